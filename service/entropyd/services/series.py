"""History with robust bands. A point with too few steps inside it borrows from its neighbours."""

import asyncio

from entropyd.estimation.blocks.neighbours import REACH
from entropyd.estimation.blocks.periods import Period, lend_bands
from entropyd.store import Snapshot, Store


async def add_borrowed_bands(
    store: Store, snapshot: Snapshot, points: list[Period], length_s: int | None
) -> None:
    if all(point.spread for point in points):
        return
    history, name = store.history, snapshot.name
    step, *longer = snapshot.settings.lengths_s
    length = step if length_s is None else length_s
    first, last = points[0], points[-1]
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
