"""Comparing two ranges."""

import asyncio
from dataclasses import replace
from typing import NamedTuple

from entropyd.estimation import Comparison, Method, Unit
from entropyd.estimation.blocks.comparison import Side, compared, equal_size
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.reading import reading
from entropyd.services.readings import Reading, reading_of_range
from entropyd.store import Store


class Asked(NamedTuple):
    stream: str
    after_s: int | None
    before_s: int | None


async def compare_ranges(
    store: Store,
    a: Asked,
    b: Asked,
    *,
    unit: Unit,
    level: float,
    method: Method,
    limit: int,
    at_n: int | None,
) -> tuple[Reading, Reading, Comparison]:
    ranges = [await store.history.range(*asked) for asked in (a, b)]

    def work() -> tuple[Reading, Reading, Comparison]:
        readings, sides = [], []
        both = [BlockCounts(found.periods, found.lengths) for found in ranges]
        size = at_n or equal_size(*both)
        for found, counts in zip(ranges, both, strict=True):
            read = reading_of_range(found, counts, size)
            readings.append(replace(read, at_n=at_n))
            estimated = reading(read.table.summary, read.spread, unit, level, method, read.rarefied)
            sides.append(Side(counts, estimated))
        return readings[0], readings[1], compared(sides[0], sides[1], level=level, limit=limit)

    return await asyncio.to_thread(work)
