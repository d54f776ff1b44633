"""Comparing two ranges."""

import asyncio
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from entropyd.estimation import Comparison, Method, Unit
from entropyd.estimation.comparison import Side, compared, equal_size
from entropyd.estimation.history import Period
from entropyd.estimation.reading import NATS_PER_UNIT, reading
from entropyd.estimation.summary import point_estimate
from entropyd.readings.documents import Json
from entropyd.readings.history import PointsAsked, Series
from entropyd.readings.streams import Reading, reading_of_range
from entropyd.store import Store

_MOST_STEPS = 120
"""A longer period has enough steps to be judged by its own spread."""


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


def overlap(a: Asked, first: Reading, b: Asked, second: Reading) -> bool:
    one, other = first.table, second.table
    if a.stream != b.stream or not (one.summary.n and other.summary.n):
        return False
    return max(one.start or 0, other.start or 0) < min(one.end or 0, other.end or 0)


async def standing(
    store: Store, series: Series, stream: str, read: Reading, unit: Unit, level: float
) -> Json | None:
    """Where a short period lies beside the steps before it. Its own few cannot show bursts."""
    start, end = read.table.start, read.table.end
    if start is None or end is None:
        return None
    asked = PointsAsked(start, end, None, _MOST_STEPS + 1, None, level, is_robust=False)
    points = await series.of_stream(await store.reader.snapshot(stream, trend=True), asked)
    if len(points) > _MOST_STEPS:
        return None
    by_side: dict[str, list[Period]] = {"below": [], "within": [], "above": []}
    for point in points:
        if point.usual:
            entropy, (_, lower, upper) = point_estimate(point.summary).entropy, point.usual
            side = "below" if entropy < lower else "above" if entropy > upper else "within"
            by_side[side].append(point)
    for side, own in by_side.items():
        if 2 * sum(it.summary.n for it in own) > read.table.summary.n:
            busiest = max(own, key=lambda point: point.summary.n)
            assert busiest.usual
            nats = point_estimate(busiest.summary).entropy, busiest.usual.lower, busiest.usual.upper
            entropy, lower, upper = (each / NATS_PER_UNIT[unit] for each in nats)
            return {"side": side, "entropy": entropy, "lower": lower, "upper": upper}
    return None
