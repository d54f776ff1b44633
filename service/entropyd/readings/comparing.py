"""Comparing two ranges."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from entropyd.estimation import Comparison, Method, Unit
from entropyd.estimation.comparison import Side, compared, equal_size
from entropyd.estimation.reading import reading
from entropyd.readings.streams import Reading, reading_of_range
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

    size = at_n or equal_size(ranges[0].counts, ranges[1].counts)
    readings, sides = [], []
    for asked, found in zip((a, b), ranges, strict=True):
        read = await reading_of_range(found, partial(store.history.points, asked.stream), size)
        readings.append(replace(read, at_n=at_n))
        estimated = reading(read.table.summary, read.spread, unit, level, method, read.rarefied)
        sides.append(Side(found.counts, estimated))
    comparison = await asyncio.to_thread(compared, sides[0], sides[1], level=level, limit=limit)
    return readings[0], readings[1], comparison
