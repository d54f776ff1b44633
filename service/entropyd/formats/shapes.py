"""What is made of each record, and the shapes, which make one symbol of many values."""

import hmac
import re
from bisect import bisect
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, Protocol, TypeAlias

from entropyd.formats.addresses import OCTET, without_port
from entropyd.formats.credentials import redacted
from entropyd.formats.patterns import compiled
from entropyd.formats.templates import template

Shaper: TypeAlias = Callable[[str], str | None]
"""None for a value that cannot take the shape."""

MAX_REPLACED_CHARS = 2_048
"""Each match starts another search, so without a bound the time would not be linear."""

_IDENTIFIER = re.compile(
    r"(?<![^/])(?:\d++|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{16,}+)(?=\.\w+$|/|$)",
    re.IGNORECASE | re.ASCII,
)
_IPV4 = re.compile(rf"({OCTET}\.{OCTET}\.{OCTET})\.{OCTET}", re.ASCII)
_QUANTITY = re.compile(
    # A comma is a decimal one unless it could part thousands.
    r" *+([-+]?+(?:\d{1,30}+(?:(?:\.|,(?!\d{3}\b))\d{0,30}+)?+|\.\d{1,30}+)"
    r"(?:[eE][-+]?\d\d?)?+) ?([nuµm]?s)? *+",
    re.ASCII,
)
_IN_MILLISECONDS = {None: 0, "ns": -6, "us": -3, "µs": -3, "ms": 0, "s": 3}
"""Powers of ten."""
_EDGES = tuple(map(Decimal, ("1", "1.25", "1.6", "2", "2.5", "3.15", "4", "5", "6.3", "8", "10")))
_BUCKET = re.compile(r"0|(-?\d++(?:\.\d++)?+)\.\.-?[\d.]++")
_PSEUDONYM_BYTES = 16
_REMEMBERED = 2_048


class Pseudonyms(Protocol):
    """Made by someone else, who holds the key and is best asked for many at once."""

    def fetch(self, texts: Iterable[str]) -> None: ...

    def of(self, text: str) -> str: ...


class Source(NamedTuple):
    field: str
    shaper: Shaper | None = None
    foresee: Callable[[Iterable[str | None]], None] | None = None
    """Is shown the values that the shaper will get next."""
    missing: str | None = None
    """The symbol of the records that have no other."""


class Condition(NamedTuple):
    field: str
    holds: Callable[[str], bool]


class Plan(NamedTuple):
    streams: Mapping[str, tuple[Source, ...]]
    """By key. Several sources make a joint symbol."""
    by: Source | None = None
    ignore: tuple[Condition, ...] = ()
    only: tuple[Condition, ...] = ()
    count_field: str | None = None
    secret: bytes = b""
    """The key of its pseudonyms. With one, no message may quote the input."""
    sample: int | None = None
    """Records to keep of each step. None leaves it to the service."""


def route(target: str) -> str:
    """>>> route("/users/123/files/9f1c2e7a-0000-4000-8000-0123456789ab.png?size=2")
    '/users/:id/files/:id.png'
    """
    return _IDENTIFIER.sub(":id", redacted(target).partition("?")[0])


def bucket(text: str) -> str | None:
    """One of ten ranges a decade. A time with its unit is in milliseconds.

    >>> [bucket(text) for text in ("101.5", "0", "-3", "1.2s")]
    ['100..125', '0', '-3.15..-2.5', '1000..1250']
    """
    if not (quantity := _QUANTITY.fullmatch(text)):
        return None
    number = Decimal(quantity[1].replace(",", ".")).scaleb(_IN_MILLISECONDS[quantity[2]])
    if not number:
        return "0"
    decade = number.adjusted()
    above = bisect(_EDGES, abs(number).scaleb(-decade))
    ends = sorted(edge.scaleb(decade).copy_sign(number) for edge in _EDGES[above - 1 : above + 1])
    return "..".join(f"{end.normalize():f}" for end in ends)


def start_of_bucket(symbol: str) -> float | None:
    """None for a symbol that is no bucket."""
    return float(match[1] or 0) if (match := _BUCKET.fullmatch(symbol)) else None


def subnet(ipv4: int, ipv6: int) -> Shaper:
    """Of a list, as in X-Forwarded-For, it takes the first address."""

    def network(text: str) -> str | None:
        try:
            address: IPv4Address | IPv6Address = ip_address(without_port(text))
        except ValueError:
            return None
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        length = ipv4 if address.version == 4 else ipv6
        spare = address.max_prefixlen - length
        return f"{type(address)(int(address) >> spare << spare)}/{length}"

    def shape(text: str) -> str | None:
        if ipv4 == 24 and (usual := _IPV4.fullmatch(text)):
            return f"{usual[1]}.0/24"
        return network(text.partition(",")[0].strip()[:100])

    return shape


def replace(pattern: str, replacement: str) -> Shaper:
    """Raises ValueError for a bad pattern or replacement."""
    replaced = compiled(pattern).replacer(replacement)
    return lambda text: replaced(text[:MAX_REPLACED_CHARS])


def pseudonym(key: bytes) -> Callable[[str], str]:
    """HMAC-SHA256, which the holder of the key can repeat with any tool."""
    keyed = hmac.new(key, digestmod="sha256")

    def shape(text: str) -> str:
        state = keyed.copy()
        state.update(text.encode(errors="surrogatepass"))
        return state.hexdigest()[: 2 * _PSEUDONYM_BYTES]

    return shape


def fetching(
    pseudonyms: Pseudonyms, before: Sequence[Shaper]
) -> Callable[[Iterable[str | None]], None]:
    """Fetches the pseudonyms of values, as they are after the shapes that come first."""
    shape = chained(before) or str

    def fetch(texts: Iterable[str | None]) -> None:
        shaped = (shape(text) for text in set(texts) if text is not None)
        pseudonyms.fetch(text for text in shaped if text is not None)

    return fetch


def chained(shapers: Sequence[Shaper]) -> Shaper | None:
    def shape(text: str) -> str | None:
        shaped: str | None = text
        for shaper in shapers:
            shaped = None if shaped is None else shaper(shaped)
        return shaped

    remembered = lru_cache(_REMEMBERED)(shape)
    return (lambda text: (remembered if len(text) < 300 else shape)(text)) if shapers else None


NAMED: dict[str, Shaper] = {
    "route": route,
    "subnet": subnet(24, 48),
    "lower": str.lower,
    "template": template,
    "bucket": bucket,
}
"""The shapes that need no settings, and so can follow a field's name, as in path:route."""
