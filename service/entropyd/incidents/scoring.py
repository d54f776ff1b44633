"""Bringing a stream's change scores up to date, and reading them."""

import asyncio
import random
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

from entropyd.incidents.detector.results import Change
from entropyd.incidents.detector.routine import StreamIncident
from entropyd.incidents.grouping import Episode, episodes_in
from entropyd.incidents.progress import Progress, Watch, is_due, progress_of, rules_of
from entropyd.incidents.rounds import Round
from entropyd.store import END_OF_TIME, Clock, SharedTasks, Snapshot, Store, for_each
from entropyd.store.tasks import BackgroundPause, isolated

_STREAMS_AT_ONCE = 2
"""One computes while the other waits for Redis. More would only fight for the interpreter."""
LISTING_S = 10

_Item = TypeVar("_Item", Change, StreamIncident)


class AllChanges(NamedTuple):
    """The newest of many streams, oldest first, each with its stream's name."""

    changes: list[tuple[str, Change]]
    routine: list[tuple[str, StreamIncident]]
    pending: int
    """Streams that could not be scored in time."""


class Scoring:
    def __init__(self, store: Store, clock: Clock | None = None) -> None:
        self.watch = Watch(store, clock)
        self._store = store
        self._rounds: SharedTasks[None] = SharedTasks()

    async def current(self, name: str) -> tuple[Snapshot, Progress | None]:
        """With every step scored that had settled when this was called."""
        first = snapshot = await self._store.reader.snapshot(name, trend=True)
        while is_behind(trend := progress_of(snapshot), snapshot, first):
            await self._round(snapshot)
            snapshot = await self._store.reader.snapshot(name, trend=True)
            if snapshot.created_ms != first.created_ms:  # It was deleted and made anew.
                first = snapshot
        return snapshot, trend

    async def changes(self, snapshot: Snapshot, after_s: int, before_s: int) -> list[Change]:
        """Those that overlap a time, as last scored."""
        trend, scores = progress_of(snapshot), self._store.scores
        if trend is None or trend.change is None or trend.change.end <= after_s:
            return []
        stored = await scores.changes(snapshot.name, after_s, before_s)
        if earlier := await scores.change_before(snapshot.name, min(after_s, before_s)):
            stored.insert(0, earlier)
        if trend.is_silent and stored and stored[-1].start == trend.change.start:
            stored[-1] = trend.change  # It has gone on since it was stored.
        return [change for change in stored if change.end > after_s]

    async def episodes(self, snapshot: Snapshot, after_s: int, before_s: int) -> list[Episode]:
        """Those that overlap a time, each of them whole."""
        earlier = await self._store.scores.change_before(snapshot.name, after_s)
        since = earlier.incident_start if earlier else after_s
        changes = await self.changes(snapshot, since, END_OF_TIME)
        episodes = episodes_in(snapshot.name, changes, snapshot.settings.lengths_s[0])
        return [each for each in episodes if each.end > after_s and each.start < before_s]

    async def routine(
        self, snapshot: Snapshot, after_s: int, before_s: int
    ) -> list[StreamIncident]:
        """The incidents that overlap a time and were passed over."""
        trend = progress_of(snapshot)
        if trend is None or trend.routine_end <= after_s:
            return []
        incidents = await self._store.scores.incidents(snapshot.name)
        return [it for it in incidents if it.routine and it.end > after_s and it.start < before_s]

    async def all_changes(
        self, snapshots: Sequence[Snapshot], after_s: int, before_s: int, *, limit: int
    ) -> AllChanges:
        trends = await self.trends(snapshots, within_s=LISTING_S)
        change_ends = {name: trend.change.end for name, trend in trends.items() if trend.change}
        routine_ends = {name: trend.routine_end for name, trend in trends.items()}
        return AllChanges(
            await _newest(self.changes, snapshots, change_ends, (after_s, before_s), limit),
            await _newest(self.routine, snapshots, routine_ends, (after_s, before_s), limit),
            len([s for s in snapshots if is_behind(trends.get(s.name), s, s)]),
        )

    async def trends(
        self,
        snapshots: Sequence[Snapshot],
        *,
        within_s: float | None,
        pause: BackgroundPause | None = None,
    ) -> dict[str, Progress]:
        """Of snapshots read with `trend`. Any that are not renewed in time are as last made."""
        trends = {s.name: trend for s in snapshots if (trend := progress_of(s))}
        due = [s for s in snapshots if is_due(s, trends.get(s.name))]
        # The oldest first, so that a short deadline starves no stream. Otherwise in no order, so
        # that workers share the work.
        random.shuffle(due)
        in_order = sorted(due, key=lambda s: trends[s.name].next_start if s.name in trends else 0)

        async def score(snapshot: Snapshot) -> None:
            if pause:
                await pause.wait()
            with isolated(f"scoring {snapshot.name}"):
                renewed, trend = await self.current(snapshot.name)
                snapshot.view.trend = renewed.view.trend
                if trend:
                    trends[snapshot.name] = trend

        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await for_each(in_order, score, min(len(due), _STREAMS_AT_ONCE))
        return trends

    async def close(self) -> None:
        await self._rounds.close()

    async def _round(self, snapshot: Snapshot) -> None:
        await self._rounds.join(snapshot.name, Round(self._store, self.watch, snapshot).run)


async def _newest(
    read: Callable[[Snapshot, int, int], Awaitable[list[_Item]]],
    snapshots: Sequence[Snapshot],
    ends: Mapping[str, int],
    time: tuple[int, int],
    limit: int,
) -> list[tuple[str, _Item]]:
    """Of all streams' items in a time. `ends` says when each stream's newest ended."""
    (since, before), found = time, list[tuple[str, _Item]]()
    for snapshot in sorted(snapshots, key=lambda each: -ends.get(each.name, 0)):
        # Once the list is full, a stream whose items are all older adds nothing.
        if len(found) == limit:
            since = max(since, found[0][1].start)
        if ends.get(snapshot.name, 0) <= since:
            break
        with isolated(f"reading the changes of {snapshot.name}"):
            found += ((snapshot.name, item) for item in await read(snapshot, since, before))
        found = sorted(found, key=lambda pair: (pair[1].start, pair[0]))[-limit:]
    return found


def is_behind(trend: Progress | None, now: Snapshot, asked: Snapshot) -> bool:
    """Whether it lacks a step that had settled by `asked`. Later ones need not hold up a reader."""
    if not is_due(now, trend):
        return False
    if trend is None or trend.rules != rules_of(asked.settings):
        return True
    if trend.is_due_at(asked.view.clock):
        return True
    return any(made < wanted for made, wanted in zip(trend.past, asked.view.past, strict=True))
