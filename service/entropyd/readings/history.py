"""History as a reader gets it: points with their usual ranges, and with robust bands."""

import asyncio
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from entropyd.estimation.history import (
    LOOKBACK,
    Disturbances,
    Period,
    add_usual_ranges,
    is_precedent,
)
from entropyd.incidents.monitor import Monitor
from entropyd.incidents.stored import episodes_of
from entropyd.readings.groups import Group
from entropyd.readings.spreads import ReadPoints, lend_bands
from entropyd.store import Snapshot, Store

_SCORING_S, _GROUP_SCORING_S = 3, 0.5
"""A usual range leaves out the incidents that are known by then. One member's matter less."""


class PointsAsked(NamedTuple):
    after_s: int
    before_s: int
    length_s: int | None
    limit: int
    at_n: int | None
    level: float
    is_robust: bool


class Series:
    def __init__(self, store: Store, monitor: Monitor) -> None:
        self._store = store
        self._monitor = monitor

    async def of_stream(self, snapshot: Snapshot, asked: PointsAsked) -> list[Period]:
        """The snapshot must have been read with `trend`."""
        read = partial(self._store.history.points, snapshot.name)
        points = await _newest(partial(read, with_spreads=asked.is_robust), asked)
        await self._monitor.with_scores([snapshot], within_s=_SCORING_S)
        await self._complete(points, read, [snapshot], snapshot.settings.lengths_s, asked)
        return points

    async def of_group(self, group: Group, asked: PointsAsked) -> list[Period]:
        points = await _newest(partial(group.points, with_spreads=asked.is_robust), asked)
        await self._monitor.with_scores(group.members, within_s=_GROUP_SCORING_S)
        await self._complete(points, group.points, group.members, group.lengths_s, asked)
        return points

    async def _complete(
        self,
        points: list[Period],
        read: ReadPoints,
        streams: Sequence[Snapshot],
        lengths_s: Sequence[int],
        asked: PointsAsked,
    ) -> None:
        """Other points are read too, so that a point is the same whatever was asked with it."""
        if not points:
            return
        length = asked.length_s or lengths_s[0]
        first_start, last_end = points[0].end - length, points[-1].end
        incidents = await self._incidents(streams, last_end)
        at_n = asked.at_n if any(point.rarefied for point in points) else None
        read_alike = partial(read, length_s=asked.length_s, at_n=at_n)
        earlier = await _earlier(read_alike, first_start, length, incidents, at_n)
        await asyncio.to_thread(add_usual_ranges, points, earlier, incidents, asked.level)
        if asked.is_robust:
            await lend_bands(points, length, read, lengths_s)

    async def _incidents(self, streams: Sequence[Snapshot], before_s: int) -> Disturbances:
        spans = []
        for stream in streams:
            episodes = await episodes_of(self._store, stream, 0, before_s)
            spans += [(episode.began, episode.end) for episode in episodes]
        return Disturbances(spans, len(streams))


async def _newest(read: ReadPoints, asked: PointsAsked) -> list[Period]:
    return await read(
        after_s=asked.after_s,
        before_s=asked.before_s,
        length_s=asked.length_s,
        limit=asked.limit,
        at_n=asked.at_n,
    )


async def _earlier(
    read: ReadPoints, before_s: int, length_s: int, incidents: Disturbances, at_n: int | None
) -> list[Period]:
    """As far back as a usual range looks."""

    def counts(point: Period) -> bool:
        return is_precedent(point, incidents) and (at_n is None or point.rarefied is not None)

    found: list[Period] = []
    while (lacking := LOOKBACK - sum(map(counts, found))) > 0:
        wanted = max(lacking, len(found) // 4)  # A long incident must not take many calls.
        more = await read(before_s=before_s, limit=wanted)
        found = more + found
        if len(more) < wanted:
            break
        before_s = more[0].end - length_s
    return found
