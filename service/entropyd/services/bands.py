"""Robust intervals for times of under four steps, which borrow them from their neighbours."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from typing import Protocol

from entropyd.estimation.blocks.neighbours import REACH, Borrowed
from entropyd.estimation.blocks.periods import Period, bands_of

_NEIGHBOURS = 2 * REACH
"""A point at one end of the history has all its neighbours on the other side."""


class ReadPoints(Protocol):
    """The newest `limit` periods of a length that overlap a time, oldest first."""

    async def __call__(
        self,
        *,
        after_s: int = ...,
        before_s: int = ...,
        length_s: int | None = ...,
        limit: int = ...,
        at_n: int | None = ...,
    ) -> list[Period]: ...


async def band_of(
    part: tuple[int, int] | None, read: ReadPoints, lengths_s: Sequence[int]
) -> Borrowed | None:
    """Of the step, hour or day with this start and end."""
    if part is None:
        return None
    length_s, end = _point_holding(part, lengths_s)
    run = await read(after_s=end - length_s, before_s=end, length_s=length_s)
    return (await _bands(run, length_s, read, lengths_s)).get(end)


async def lend_bands(
    points: Sequence[Period], length_s: int, read: ReadPoints, lengths_s: Sequence[int]
) -> None:
    """Give each point of a history that has no spread the band of its busiest part."""
    borrowers: dict[int, list[tuple[Period, int]]] = defaultdict(list)
    for point in points:
        if point.busiest and not point.spread:
            part_s, end = _point_holding(point.busiest, lengths_s)
            borrowers[part_s].append((point, end))
    for part_s, alike in borrowers.items():
        run = points
        if part_s != length_s:
            run = await read(after_s=alike[0][1] - part_s, before_s=alike[-1][1], length_s=part_s)
        bands = await _bands(run, part_s, read, lengths_s)
        for point, end in alike:
            point.spread = bands.get(end)


def _point_holding(part: tuple[int, int], lengths_s: Sequence[int]) -> tuple[int, int]:
    """Its length and end. In a group whose members' steps differ, it is longer than the part."""
    start, end = part
    length_s = next((each for each in lengths_s if each >= end - start), lengths_s[-1])
    return length_s, start - start % length_s + length_s


async def _bands(
    run: Sequence[Period], length_s: int, read: ReadPoints, lengths_s: Sequence[int]
) -> dict[int, Borrowed | None]:
    if not run:
        return {}
    start, end = run[0].end - length_s, run[-1].end
    earlier = await read(before_s=start, length_s=length_s, limit=_NEIGHBOURS)
    later = await _next_points(read, end, length_s)
    holders = [
        await read(after_s=start, before_s=end, length_s=longer_s)
        for longer_s in lengths_s
        if longer_s > length_s and longer_s % length_s == 0
    ]
    return await asyncio.to_thread(bands_of, [*earlier, *run, *later], holders)


async def _next_points(read: ReadPoints, after_s: int, length_s: int) -> list[Period]:
    """However far apart they are. Only the newest can be asked for by number."""
    newest = await read(after_s=after_s, length_s=length_s, limit=_NEIGHBOURS)
    if len(newest) < _NEIGHBOURS:
        return newest
    found: list[Period] = []
    span_s = _NEIGHBOURS * length_s
    while len(found) < _NEIGHBOURS and after_s < newest[-1].end:
        found += await read(after_s=after_s, before_s=after_s + span_s, length_s=length_s)
        after_s, span_s = after_s + span_s, 4 * span_s
    return found[:_NEIGHBOURS]
