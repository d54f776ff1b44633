"""History with robust bands. A point with too few steps inside it borrows from its neighbours."""

import asyncio
from bisect import bisect_right
from collections.abc import Sequence

from entropyd.estimation.blocks.neighbours import REACH, borrowed
from entropyd.estimation.blocks.periods import Period
from entropyd.store import Snapshot, Store


async def add_borrowed_bands(
    store: Store, snapshot: Snapshot, points: list[Period], length_s: int | None
) -> None:
    if all(point.spread for point in points):
        return
    history, name, (step, *longer) = store.history, snapshot.name, snapshot.settings.lengths_s
    length, first, last = length_s or step, points[0], points[-1]
    before = await history.points(
        name, before_s=first.end - length, length_s=length_s, limit=2 * REACH
    )
    after = await history.points(
        name, after_s=last.end, before_s=last.end + 2 * REACH * length, length_s=length_s
    )
    around = [*before, *points, *after]
    holders = [
        await history.points(name, after_s=first.start, before_s=last.end, length_s=longer_s)
        for longer_s in longer
        if longer_s > length
    ]

    await asyncio.to_thread(lend_bands, around, holders)


def lend_bands(points: Sequence[Period], holders: Sequence[Sequence[Period]]) -> None:
    """`holders` are the longer periods of the same time, such as its hours and its days."""
    starts = [[holder.start for holder in tier] for tier in holders]
    held_by = [
        [
            tier[at - 1].summary
            for tier, tier_starts in zip(holders, starts, strict=True)
            if (at := bisect_right(tier_starts, point.start)) and point.start < tier[at - 1].end
        ]
        for point in points
    ]
    for point, band in zip(points, borrowed([p.summary for p in points], held_by), strict=True):
        point.spread = point.spread or band
