"""One worker's parts, and the sweeps that it makes of all streams."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Callable, Sequence

from entropyd.core.config import Config
from entropyd.incidents.delivery import Delivery
from entropyd.incidents.listing import Listing
from entropyd.incidents.monitor import Monitor
from entropyd.incidents.notifying import Notifier
from entropyd.ingest.admission import Admission
from entropyd.ingest.feeds import Feeds
from entropyd.ingest.parsing import BodyParsing
from entropyd.ingest.sampling import Sampling
from entropyd.readings.history import Series
from entropyd.readings.streams import Readings
from entropyd.store import Clock, Snapshot, Store, Urgency
from entropyd.store.tasks import isolated

# Deleting streams that have been idle for their `expire`.
#
# That cannot be undone, and a clock that is wrong makes every stream look idle. So Redis's clock
# and this machine's must both say that a stream is, and Redis's must have been seen to run evenly.


_JUMP_S = 60
_LONGEST_WATCH_S = 3_600
"""After a start or a jump, no stream expires for this long, or for its `expire` if that is less."""

_log = logging.getLogger("entropyd")


class Expiry:
    def __init__(self, store: Store, clock: Clock | None) -> None:
        self._streams = store.streams
        self._wall_clock = clock or time.time
        self._even_clock = clock or time.monotonic
        self._watched_since = self._even_clock()
        self._last_offsets_s: tuple[float, float] | None = None

    def offsets_s(self, snapshots: Sequence[Snapshot]) -> list[float]:
        """From a clock that never jumps to that of each stream which has just been read."""
        now = self._even_clock()
        return [snapshot.view.clock - now for snapshot in snapshots if not snapshot.error]

    def watch_for_jumps(self, offsets_s: Sequence[float]) -> None:
        """Takes those of one round. The nodes of a Cluster each have a clock, hence both ends."""
        if not offsets_s:
            return
        last, ends = self._last_offsets_s, (min(offsets_s), max(offsets_s))
        self._last_offsets_s = ends
        if last is None:
            return
        jump_s = max(ends[0] - last[0], ends[1] - last[1], key=abs)
        if abs(jump_s) > _JUMP_S:
            self._watched_since = self._even_clock()
            _log.warning("Redis's clock has jumped by %+d s.", jump_s)

    async def delete_if_due(self, snapshot: Snapshot) -> bool:
        view = snapshot.view
        if view.expires_ms is None:
            return False
        if view.expires_ms // 1_000 > view.clock or view.expires_ms > 1_000 * self._wall_clock():
            return False
        watch_s = min(snapshot.settings.expire_s or 0, _LONGEST_WATCH_S)
        if self._even_clock() - self._watched_since < watch_s:
            return False
        last_second = (view.updated_ms or 0) // 1_000 + _LONGEST_WATCH_S  # Times may be ahead.
        if is_deleted := await self._streams.expire(snapshot.name, view.created_ms, last_second):
            _log.info("Stream %s had no write for its `expire`, and is deleted.", snapshot.name)
        return is_deleted


# A round of all streams, for the work that no request happens to trigger.
#
# A round first scores every stream and tells of incidents. Then it does each one's chores: expiry,
# upkeep, compaction and renewing its caches.


_PERIOD_S, _SHORTEST_PERIOD_S = 20, 2
_PERIOD_A_STREAM_S = 0.01
_PAGE = 200
_COMPACTIONS_A_VISIT = 50
"""Enough for days of one-minute steps, and few enough that a flood starves no other stream."""
_ACTIVE_S = 120
"""A stream that was written this lately will soon have more to compact."""
_CHORES_S = 15
"""A round leaves the rest of its chores to the next, so that scores are not late."""
_LEAST_CHORES = 1 / 4
"""Of the time that a round has taken so far. Chores get this much even if a step ends."""


class Sweeper:
    def __init__(
        self,
        store: Store,
        readings: Readings,
        monitor: Monitor,
        notifier: Notifier,
        clock: Clock | None,
    ) -> None:
        self.pause = monitor.pause
        self._store = store
        self._readings = readings
        self._monitor = monitor
        self._expiry = Expiry(store, clock)
        self._notifier = notifier
        self._streams = 0
        self._step_ends_at = math.inf

    async def run(self) -> None:
        is_done, began = True, time.monotonic()
        while True:
            await asyncio.sleep(self._time_to_next_round_s(began, has_chores_left=not is_done))
            began = time.monotonic()
            with isolated("a sweep"), self._monitor.watch.noting_outages():
                is_done = await self.sweep(chores_s=_CHORES_S)

    async def sweep(self, chores_s: float | None = None) -> bool:
        """False if chores are left. With no limit on their time, none is put off."""
        with isolated("telling of troubles"):
            await self._notifier.tell_of_troubles()
        began, snapshots = time.monotonic(), await self._visit_all()
        await self._monitor.catch_up(each for each in snapshots if each.view.is_listed)
        if chores_s is not None:
            now = time.monotonic()
            chores_s = min(chores_s, max(self._step_ends_at - now, _LEAST_CHORES * (now - began)))
        return await self._do_all_chores(snapshots, chores_s)

    def _time_to_next_round_s(self, last_began: float, *, has_chores_left: bool) -> float:
        period_s = min(_SHORTEST_PERIOD_S + _PERIOD_A_STREAM_S * self._streams, _PERIOD_S)
        if has_chores_left:
            period_s = _SHORTEST_PERIOD_S
        now = time.monotonic()
        # Workers that sweep at different moments find each other's work done. But the end of a
        # step brings enough scoring for all.
        wait_s = max(last_began + period_s - now, _SHORTEST_PERIOD_S) * random.uniform(0.5, 1.5)
        return min(wait_s, max(self._step_ends_at - now, 1))

    async def _visit_all(self) -> list[Snapshot]:
        found: list[Snapshot] = []
        clock_offsets_s: list[float] = []
        self._step_ends_at = math.inf
        async for names in self._store.registry.pages("", None, _PAGE):
            await self.pause.wait()
            page = list(map(Snapshot, names, await self._store.upkeep.visit(names, trend=True)))
            clock_offsets_s += self._expiry.offsets_s(page)
            ends_at = time.monotonic() + _until_a_step_ends_s(page)
            self._step_ends_at = min(self._step_ends_at, ends_at)
            found += page
        self._streams = len(found)
        self._expiry.watch_for_jumps(clock_offsets_s)
        return found

    async def _do_all_chores(self, snapshots: Sequence[Snapshot], within_s: float | None) -> bool:
        deadline = math.inf if within_s is None else time.monotonic() + within_s
        # So that workers share the chores, and the deadline starves no stream.
        for snapshot in random.sample(snapshots, len(snapshots)):
            if time.monotonic() > deadline:
                return False
            await self.pause.wait()
            with isolated(f"the chores of {snapshot.name}"):
                await self._do_chores(snapshot, may_put_off=within_s is not None)
        return True

    async def _do_chores(self, snapshot: Snapshot, *, may_put_off: bool) -> None:
        store, name, view = self._store, snapshot.name, snapshot.view
        if view.is_gone:
            await store.streams.unlist_if_gone(name)
        if snapshot.error or await self._expiry.delete_if_due(snapshot):
            return
        compactions_left = (
            0 if may_put_off and _compaction_can_wait(snapshot) else _COMPACTIONS_A_VISIT
        )
        while view.behind or (view.backlog and compactions_left and not view.paused):
            if not view.behind:
                compactions_left -= 1
                for part in snapshot.parts:
                    await store.compaction.slice(part)
            view = await store.upkeep.slice(name)
        await self._readings.renew([Snapshot(name, view)], within_s=None)


def _until_a_step_ends_s(snapshots: Sequence[Snapshot]) -> float:
    """Short steps are left out, or the rounds would never pause."""
    steps = ((each.settings.step_s or 0, each.view.clock) for each in snapshots if not each.error)
    return min((step - now % step for step, now in steps if step >= _PERIOD_S), default=math.inf)


def _compaction_can_wait(snapshot: Snapshot) -> bool:
    view = snapshot.view
    if view.backlog is None or view.updated_ms is None:
        return False
    is_active = view.clock - view.updated_ms // 1_000 < _ACTIVE_S
    return is_active and view.backlog.urgency is Urgency.LATER


class Engine:
    """One worker's store, and all that works on it."""

    def __init__(
        self,
        config: Config,
        clock: Clock | None = None,
        count_message: Callable[[str, bool], None] = lambda *_: None,
        count_refused: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.store = Store(config, clock)
        self.parsing = BodyParsing(config.limits)
        self.sampling = Sampling(self.store, config, clock)
        self.admission = Admission(self.store, self.sampling, count_refused)
        self.feeds = Feeds(self.store, config)
        self.readings = Readings(self.store)
        self.delivery = Delivery(self.store, config.notify_urls, config.public_url, count_message)
        targets, minor = [target.key for target in self.delivery.targets], config.notify_minor
        notifier = Notifier(self.store, self.admission, targets, clock, tells_minor=minor)
        self.monitor = Monitor(self.store, config, notifier, clock)
        self.listing = Listing(self.store, self.monitor)
        self.series = Series(self.store, self.monitor)
        self.sweeper = Sweeper(self.store, self.readings, self.monitor, notifier, clock)

    async def run(self) -> None:
        """The work in the background, until this is cancelled."""
        await asyncio.gather(self.sweeper.run(), self.feeds.keep_saved(), self._deliver())

    async def _deliver(self) -> None:
        await self.store.has_migrated.wait()
        await asyncio.gather(*map(self.delivery.run, self.delivery.targets))

    async def close(self) -> None:
        self.parsing.close()
        await self.monitor.close()
        await self.readings.close()
        await self.store.close()
