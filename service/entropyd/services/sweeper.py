"""A round of all streams, for the work that no request happens to trigger."""

import asyncio
import logging
import math
import random
import time
from collections.abc import AsyncIterator

from entropyd.core.errors import Code, EntropydError
from entropyd.services.alarms.notices import report_on
from entropyd.services.alarms.scoring import Scoring
from entropyd.services.readings import Readings
from entropyd.services.right_of_way import RightOfWay
from entropyd.store import Report, Snapshot, Store

_PAUSE_S, _WATCHFUL_PAUSE_S = 20, 2
_PAUSE_A_STREAM_S = 0.001
_PAGE = 200
_FILINGS_A_VISIT = 50
"""Enough for days of one-minute steps, and few enough that a flood starves no other stream."""
_STEPS_A_FILING, _SYMBOLS_A_FILING, _LIVELY_S = 5, 20_000, 120
"""A filing rewrites an hour and a day, however little it adds. So small steps go together."""
_CHORES_S, _LEAST_CHORES_S = 15, 5
"""A round leaves the rest of its filing and renewing to the next, so that scores are not late."""

_JUMP_S, _DISTRUST_S = 60, 3_600

_log = logging.getLogger("entropyd")


class Sweeper:
    def __init__(
        self,
        store: Store,
        readings: Readings,
        scoring: Scoring,
        *,
        notifies: bool,
        watches_clock: bool,
    ) -> None:
        self._store = store
        self._readings = readings
        self._scoring = scoring
        self._notifies = notifies
        self.way = RightOfWay()
        self._watches_clock = watches_clock
        self._clock_lead_s: float | None = None
        self._expire_from = 0.0
        self._streams = 0
        self._resume_after = ""
        self._step_ends_at = math.inf

    async def run(self) -> None:
        is_behind, began = False, time.monotonic()
        while True:
            period_s = _WATCHFUL_PAUSE_S + _PAUSE_A_STREAM_S * self._streams * (not is_behind)
            period_s = min(period_s, _PAUSE_S) if self._notifies or is_behind else _PAUSE_S
            pause_s = max(began + period_s - time.monotonic(), _WATCHFUL_PAUSE_S)
            # Workers that sweep at different moments find each other's work done. But the end of
            # a step brings enough scoring for all.
            until_step_ends_s = max(self._step_ends_at - time.monotonic(), 1)
            await asyncio.sleep(min(pause_s * random.uniform(0.5, 1.5), until_step_ends_s))
            began, self._step_ends_at = time.monotonic(), math.inf
            try:
                is_behind = not await self.sweep(chores_s=_CHORES_S)
            except EntropydError as error:
                _log.debug("a sweep stopped: %s", error)
            except Exception:
                _log.exception("a sweep failed")

    async def sweep(self, chores_s: float = math.inf) -> bool:
        """False if chores are left."""
        told = await self._store.outbox.told_streams() if self._notifies else []
        reports = {name: Report(name) for name in told}
        found: list[Snapshot] = []
        async for snapshots in self._pages():
            ends_at = time.monotonic() + _until_a_step_ends_s(snapshots)
            self._step_ends_at = min(self._step_ends_at, ends_at)
            trends = await self._scoring.trends(snapshots, within_s=None, way=self.way)
            for snapshot in snapshots if self._notifies else ():
                trend = trends.get(snapshot.name)
                if report := trend and report_on(snapshot, trend):
                    reports[snapshot.name] = report
                elif snapshot.error and not snapshot.view.is_gone:
                    reports.pop(snapshot.name, None)  # There is no telling.
            found += snapshots
        self._streams = len(found)
        if self._watches_clock:
            self._watch_clock(await self._store.health.time_s() - time.monotonic())
        # All at once, so that streams which change together make one message.
        await self._store.outbox.report(list(reports.values()))

        deadline = time.monotonic() + chores_s
        if deadline < math.inf:
            deadline = min(deadline, max(self._step_ends_at, time.monotonic() + _LEAST_CHORES_S))
        for snapshot in sorted(found, key=lambda each: each.name <= self._resume_after):
            if time.monotonic() > deadline:
                return False
            await self.way.give()
            await self._do_chores(snapshot, is_thorough=math.isinf(chores_s))
            self._resume_after = snapshot.name
        return True

    def _watch_clock(self, lead_s: float) -> None:
        """Deleting cannot be undone, so it waits to see whether a jump of the clock was a fault."""
        last, self._clock_lead_s = self._clock_lead_s, lead_s
        if last is not None and abs(lead_s - last) > _JUMP_S:
            self._expire_from = time.monotonic() + _DISTRUST_S
            _log.warning("Redis's clock has jumped by %+d s.", lead_s - last)

    async def _pages(self) -> AsyncIterator[list[Snapshot]]:
        async for names in self._store.registry.pages("", None, _PAGE):
            await self.way.give()
            views = await self._store.upkeep.visit(names, deadline=math.inf, trend=True)
            yield list(map(Snapshot, names, views))

    async def _do_chores(self, snapshot: Snapshot, *, is_thorough: bool) -> None:
        store, name, view = self._store, snapshot.name, snapshot.view
        if view.is_gone:
            await store.streams.tidy(name)
        may_expire = view.is_expired and time.monotonic() >= self._expire_from
        if may_expire and await store.streams.expire(name, view.created_ms):
            _log.info("Stream %s had no write for its `expire`, and is deleted.", name)
            return
        filings = _FILINGS_A_VISIT if is_thorough or not _can_wait(snapshot) else 0
        while view.behind or (view.backlog and not view.paused and filings):
            if not view.behind:
                filings -= 1
                try:
                    for shard in snapshot.shards:
                        await store.filing.slice(shard)
                except EntropydError as error:
                    if error.code is Code.STORE_UNAVAILABLE:
                        raise
                    _log.debug("filing of %s stopped: %s", name, error)
                    return
            view = await store.upkeep.slice(name)
        await self._readings.renew([Snapshot(name, view)], within_s=math.inf)


def _until_a_step_ends_s(snapshots: list[Snapshot]) -> float:
    """Short steps are left out, or the rounds would never pause."""
    steps = ((each.settings.step_s or 0, each.view.clock) for each in snapshots if not each.error)
    return min((step - now % step for step, now in steps if step >= _PAUSE_S), default=math.inf)


def _can_wait(snapshot: Snapshot) -> bool:
    """Its filing can, since there is little to file and more is about to come."""
    view, backlog = snapshot.view, snapshot.view.backlog
    if backlog is None or backlog.inbox_entries or backlog.closed_steps >= _STEPS_A_FILING:
        return False
    is_small = backlog.closed_steps * backlog.first_step_symbols < _SYMBOLS_A_FILING
    return is_small and view.clock - (view.updated_ms or 0) // 1_000 < _LIVELY_S
