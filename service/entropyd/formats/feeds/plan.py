"""What the collector makes of each record."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

Shaper: TypeAlias = Callable[[str], str | None]
"""None for a value that cannot take the shape."""


class Pseudonyms(Protocol):
    """Made by someone else, who holds the key and is best asked for many at once."""

    def fetch(self, texts: Iterable[str]) -> None: ...

    def of(self, text: str) -> str: ...


class Source(NamedTuple):
    field: str
    shaper: Shaper | None = None
    foresee: Callable[[Iterable[str | None]], None] | None = None
    """Is shown the values that the shaper will get next."""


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
