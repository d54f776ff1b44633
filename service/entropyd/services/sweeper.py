"""A round of all streams, for the work that no request happens to trigger.

A round first scores every stream and tells of incidents. Then it does each one's chores: expiry,
upkeep, filing and renewing its caches.
"""

import asyncio
import math
import random
import time
from collections.abc import Sequence

from entropyd.services.alarms.scoring import Scoring
from entropyd.services.background_pause import BackgroundPause
from entropyd.services.expiry import Expiry
from entropyd.services.incidents.telling import Telling
from entropyd.services.isolation import isolated
from entropyd.services.readings import Readings
from entropyd.store import Clock, Snapshot, Store, Urgency

_PERIOD_S, _SHORTEST_PERIOD_S = 20, 2
_PERIOD_A_STREAM_S = 0.001
_PAGE = 200
_FILINGS_A_VISIT = 50
"""Enough for days of one-minute steps, and few enough that a flood starves no other stream."""
_ACTIVE_S = 120
"""A stream that was written this lately will soon have more to file."""
_CHORES_S, _LEAST_CHORES_S = 15, 5
"""A round leaves the rest of its chores to the next, so that scores are not late."""


class Sweeper:
    def __init__(
        self,
        store: Store,
        readings: Readings,
        scoring: Scoring,
        telling: Telling,
        clock: Clock | None,
    ) -> None:
        self.pause = BackgroundPause()
        self.has_migrated = asyncio.Event()
        """Notices can be sent, since any that an earlier release left have been converted."""
        self._store = store
        self._readings = readings
        self._scoring = scoring
        self._expiry = Expiry(store, clock)
        self._telling = telling
        self._streams = 0
        self._resume_after = ""
        self._step_ends_at = math.inf

    async def run(self) -> None:
        is_done, began = True, time.monotonic()
        while True:
            await asyncio.sleep(self._time_to_next_round_s(began, has_chores_left=not is_done))
            began = time.monotonic()
            with isolated("a sweep"), self._scoring.watch.noting_outages():
                is_done = await self.sweep(chores_s=_CHORES_S)

    async def sweep(self, chores_s: float | None = None) -> bool:
        """False if chores are left. With no limit on their time, none is put off."""
        told = None
        with isolated("telling of troubles"):
            await self._telling.tell_of_troubles()
        with isolated("reading what has been told"):
            if not self.has_migrated.is_set():
                await self._store.migrate()
                self.has_migrated.set()
            told = await self._store.told.records()
        snapshots = await self._score_all()
        if told is not None:
            with isolated("telling of incidents"):
                await self._telling.tell(told, snapshots)
        return await self._do_all_chores(snapshots, chores_s)

    def _time_to_next_round_s(self, last_began: float, *, has_chores_left: bool) -> float:
        period_s: float = _PERIOD_S
        if has_chores_left:
            period_s = _SHORTEST_PERIOD_S
        elif self._telling.has_targets:
            period_s = min(_SHORTEST_PERIOD_S + _PERIOD_A_STREAM_S * self._streams, _PERIOD_S)
        now = time.monotonic()
        # Workers that sweep at different moments find each other's work done. But the end of a
        # step brings enough scoring for all.
        wait_s = max(last_began + period_s - now, _SHORTEST_PERIOD_S) * random.uniform(0.5, 1.5)
        return min(wait_s, max(self._step_ends_at - now, 1))

    async def _score_all(self) -> list[Snapshot]:
        found: list[Snapshot] = []
        clock_offsets_s: list[float] = []
        self._step_ends_at = math.inf
        async for names in self._store.registry.pages("", None, _PAGE):
            await self.pause.wait()
            page = list(map(Snapshot, names, await self._store.upkeep.visit(names, trend=True)))
            clock_offsets_s += self._expiry.offsets_s(page)
            ends_at = time.monotonic() + _until_a_step_ends_s(page)
            self._step_ends_at = min(self._step_ends_at, ends_at)
            await self._scoring.trends(page, within_s=None, pause=self.pause)
            found += page
        self._streams = len(found)
        self._expiry.watch_for_jumps(clock_offsets_s)
        return found

    async def _do_all_chores(self, snapshots: Sequence[Snapshot], within_s: float | None) -> bool:
        deadline = math.inf
        if within_s is not None:
            now = time.monotonic()
            deadline = min(now + within_s, max(self._step_ends_at, now + _LEAST_CHORES_S))
        not_reached = [each for each in snapshots if each.name > self._resume_after]
        reached = [each for each in snapshots if each.name <= self._resume_after]
        for snapshot in not_reached + reached:
            if time.monotonic() > deadline:
                return False
            await self.pause.wait()
            with isolated(f"the chores of {snapshot.name}"):
                await self._do_chores(snapshot, may_put_off=within_s is not None)
            self._resume_after = snapshot.name
        return True

    async def _do_chores(self, snapshot: Snapshot, *, may_put_off: bool) -> None:
        store, name, view = self._store, snapshot.name, snapshot.view
        if view.is_gone:
            await store.streams.unlist_if_gone(name)
        if snapshot.error or await self._expiry.delete_if_due(snapshot):
            return
        filings_left = 0 if may_put_off and _filing_can_wait(snapshot) else _FILINGS_A_VISIT
        while view.behind or (view.backlog and filings_left and not view.paused):
            if not view.behind:
                filings_left -= 1
                for part in snapshot.parts:
                    await store.filing.slice(part)
            view = await store.upkeep.slice(name)
        await self._readings.renew([Snapshot(name, view)], within_s=None)


def _until_a_step_ends_s(snapshots: Sequence[Snapshot]) -> float:
    """Short steps are left out, or the rounds would never pause."""
    steps = ((each.settings.step_s or 0, each.view.clock) for each in snapshots if not each.error)
    return min((step - now % step for step, now in steps if step >= _PERIOD_S), default=math.inf)


def _filing_can_wait(snapshot: Snapshot) -> bool:
    view = snapshot.view
    if view.backlog is None or view.updated_ms is None:
        return False
    is_active = view.clock - view.updated_ms // 1_000 < _ACTIVE_S
    return is_active and view.backlog.urgency is Urgency.LATER
