"""History with robust bands. A point with too few steps inside it borrows from its neighbours."""

import asyncio
from bisect import bisect_right

from entropyd.estimation.blocks.neighbours import REACH, borrowed
from entropyd.store import Period, Snapshot, Store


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

    def lend() -> None:
        starts = [[holder.start for holder in tier] for tier in holders]
        held_by = [
            [
                tier[at - 1].summary
                for tier, tier_starts in zip(holders, starts, strict=True)
                if (at := bisect_right(tier_starts, point.start)) and point.start < tier[at - 1].end
            ]
            for point in around
        ]
        bands = borrowed([point.summary for point in around], held_by)
        for point, band in zip(around, bands, strict=True):
            point.spread = point.spread or band

    await asyncio.to_thread(lend)
