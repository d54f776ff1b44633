"""Counted events, and the form in which their symbols are stored."""

import heapq
from collections.abc import Mapping, Sequence
from hashlib import blake2b
from itertools import islice
from typing import TypeAlias, TypeVar, cast

Tally: TypeAlias = Mapping[int | None, Mapping[str, int]]
"""Counts by epoch second, or by the start of a step. None stands for the time of arrival."""

MAX_EVENTS = 10**15
"""In a stream, and so in any one count."""

_Counts = TypeVar("_Counts", bound=Mapping[str, int])

MAX_SYMBOL_BYTES = 256


def events_in(tally: Tally) -> int:
    return sum(sum(counts.values()) for counts in tally.values())


def most_frequent(counts: Mapping[str, int], limit: int) -> dict[str, int]:
    """Most frequent first. Symbols with equal counts are in their own order."""
    return dict(heapq.nsmallest(limit, counts.items(), key=lambda pair: (-pair[1], pair[0])))


def added(tables: Sequence[Mapping[str, int]]) -> Mapping[str, int]:
    """The sum of count tables, with symbols in the order of their first appearance."""
    if len(tables) == 1:
        return tables[0]
    total = dict(tables[0]) if tables else {}
    present = total.get
    for table in islice(tables, 1, None):
        for symbol, count in table.items():
            total[symbol] = present(symbol, 0) + count
    return total


def arriving_after(latest: float, tally: Mapping[int | None, _Counts]) -> dict[int | None, _Counts]:
    """With the events that are dated later moved to the time of arrival.

    The furthest go first. So a retry, for which fewer are too far ahead, can be given the first
    try's limit, and then has its symbols in the same order.
    """
    ahead = sorted((second for second in tally if second and second > latest), reverse=True)
    kept = {second: counts for second, counts in tally.items() if not second or second <= latest}
    if ahead:
        tables = [tally[second] for second in (None, *ahead) if second in tally]
        kept[None] = cast("_Counts", added(tables))
    return kept


def digest(text: str) -> str:
    return blake2b(text.encode(errors="surrogatepass"), digest_size=16).hexdigest()


def stored_form(symbol: str) -> str:
    """Valid UTF-8 of at most 256 bytes: the symbol itself, or its start and a digest."""
    try:
        if len(symbol.encode()) <= MAX_SYMBOL_BYTES:
            return symbol
    except UnicodeEncodeError:
        pass
    suffix = f"…{digest(symbol)}"
    room = MAX_SYMBOL_BYTES - len(suffix.encode())
    start = symbol[:room].encode(errors="backslashreplace").replace(b"\\udc", b"\\x")
    return start[:room].decode(errors="ignore") + suffix


def stored_forms(symbols: Sequence[str]) -> Sequence[str]:
    """`stored_form` of each, checked in bulk since few symbols need a change."""
    if max(map(len, symbols), default=0) <= MAX_SYMBOL_BYTES and "".join(symbols).isascii():
        return symbols
    forms = {symbol: stored_form(symbol) for symbol in set(symbols)}
    return list(map(forms.__getitem__, symbols))
