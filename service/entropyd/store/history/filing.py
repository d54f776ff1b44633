"""Filing: the inbox and the tables of closed steps become profiles of steps, hours and days.

A worker reads them, does the arithmetic, and hands the result to one script, which stores it and
drops its sources only if no other filing came between. So each event is filed exactly once, and a
worker that dies leaves nothing half done.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from msgspec import msgpack

from entropyd.core.errors import Code, EntropydError
from entropyd.estimation.sketches.profile import Profile, joined, profile_of
from entropyd.estimation.sketches.room import ROLL_UP_ROOM, STEP_ROOM
from entropyd.store.history.profiles import Moved, Profiles, steadily
from entropyd.store.scripts.calls import Calls, Span, Taken
from entropyd.store.scripts.encoding import (
    DAYS,
    HOURS,
    OVERFLOW,
    STEPS,
    TIERS,
    Filed,
    Slot,
    decode_settings,
)
from entropyd.store.scripts.replies import Backlog, HistoryState, Reply, StoredPoint
from entropyd.store.scripts.shared_tasks import SharedTasks

ALL_TIME_OVERFLOW = Slot(OVERFLOW, 0)

# One filing's limits, from each of its two sources. They keep its script short.
_MAX_STEPS, _MAX_HOURS, _MAX_SYMBOLS, _MAX_ENTRIES = 180, 16, 300_000, 500
_GROWING_A_TIER = 2
"""Profiles that stay unpacked: one for live traffic, and one for a backfill."""

# In symbols: from the first, filing does not wait for the sweeper; from the second, writers wait.
_WORTH_FILING, _TOO_MUCH = 20_000, 400_000
_PERIOD_COST = 300
_PATIENCE_S = 10

_log = logging.getLogger("entropyd")


class Cause(IntEnum):
    LATE = 0
    STEP_OVERFLOW = 1
    ALL_TIME_OVERFLOW = 2


class InboxEntry(NamedTuple):
    cause: Cause
    start: int
    chunks: list[tuple[list[str], list[int]]]


class Filing:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._slices: SharedTasks[bool] = SharedTasks()
        self._hurried: SharedTasks[None] = SharedTasks()

    async def slice(self, name: str) -> bool:
        """Do one filing, or wait for the one in flight. False if there was nothing to do."""
        return await self._slices.join(name, lambda: self.slice_as(name, None))

    async def slice_as(self, name: str, holder: str | None) -> bool:
        return await steadily(name, _Slice(self._calls, name, holder).run)

    async def empty_inbox(self, name: str, state: HistoryState) -> HistoryState:
        """Return the state once all that was in the inbox in this one is filed."""
        goal, created_ms = state.taken + state.inbox, state.created_ms
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _PATIENCE_S
        while state.inbox and state.taken < goal and state.created_ms == created_ms:
            if state.paused:
                raise Reply(status="paused").error(name)
            if loop.time() > deadline:
                raise EntropydError(Code.OVERLOADED, f"stream {name} is still filing late events")
            await self.slice(name)
            state = (await self._calls.periods(name)).checked(name).state
        return state

    async def keep_pace(self, name: str, backlog: Backlog) -> None:
        """After a write. A flood is slowed to the pace of filing, so that memory stays bounded."""
        step = backlog.first_step_symbols + _PERIOD_COST
        waiting = backlog.inbox_symbols + backlog.inbox_entries * _PERIOD_COST
        waiting += backlog.closed_steps * step
        if waiting >= _WORTH_FILING:
            self._hurried.start(name, lambda: self._catch_up(name))
        # One step, however large, is never worth holding writers for.
        if waiting - step >= _TOO_MUCH:
            await self.slice(name)

    async def close(self) -> None:
        await self._hurried.close()
        await self._slices.close()

    async def _catch_up(self, name: str) -> None:
        try:
            await self.slice(name)
        except EntropydError as error:
            _log.debug("filing of %s stopped: %s", name, error)


class _Slice:
    def __init__(self, calls: Calls, name: str, holder: str | None) -> None:
        self._calls = calls
        self._name = name
        self._holder = holder

    async def run(self) -> bool:
        calls, name, holder = self._calls, self._name, self._holder
        reply = await calls.periods(name, holder=holder, sealable=_MAX_STEPS)
        state, [closed] = reply.checked(name).state, reply.points
        if state.paused or not (closed or state.inbox):
            return False
        profiles, lengths = Profiles(calls, name), decode_settings(state.settings).lengths_s
        closed = closed[: _how_many(((p.start, _symbols_of(p)) for p in closed), lengths)]
        tables = await profiles.tables(state, [p for p in closed if p.summary], whole=True)
        stored = await read_inbox(calls, name, 0, min(state.inbox, _MAX_ENTRIES))

        def prepare() -> tuple[Taken, dict[Slot, Profile]]:
            entries = [msgpack.decode(entry, type=InboxEntry) for entry in stored]
            sizes = [sum(len(symbols) for symbols, _ in entry.chunks) for entry in entries]
            count = _how_many(zip((entry.start for entry in entries), sizes, strict=True), lengths)
            taken = Taken(
                created_ms=state.created_ms,
                filings=state.filings,
                entries=count,
                symbols=sum(sizes[:count]),
                sealed=[(start, profile.n) for start, profile in tables.items()],
                sealed_before=closed[-1].start + closed[-1].length if closed else None,
            )
            return taken, _additions(state, lengths, tables, entries[:count])

        taken, additions = await asyncio.to_thread(prepare)
        old = await self._filed(state, profiles, additions)
        sealed = {Slot(STEPS, start) for start in tables}

        def add() -> tuple[dict[Slot, Profile], list[Slot]]:
            new = {slot: old.get(slot, Profile()).plus(more) for slot, more in additions.items()}
            large = [s for s in new if s not in sealed and not new[s].fits(*room_of(s))]
            return new, _newest([*(slot for slot in state.growing if slot not in new), *large])

        new, growing = await asyncio.to_thread(add)
        stopped = [slot for slot in state.growing if slot not in growing and slot not in new]
        new |= await self._filed(state, profiles, stopped)

        def pack() -> None:
            for slot, profile in new.items():
                new[slot] = profile if slot in growing else profile.packed(*room_of(slot))
                Filed.of(new[slot])  # Its summary and bytes are made here, off the event loop.

        await asyncio.to_thread(pack)
        done = await calls.file(name, taken, new, growing=growing, holder=holder)
        if done.status != "outdated":
            done.checked(name)
        return True

    async def _filed(
        self, state: HistoryState, profiles: Profiles, slots: Iterable[Slot]
    ) -> dict[Slot, Profile]:
        wanted = list(slots)
        periods = [slot for slot in wanted if slot != ALL_TIME_OVERFLOW]
        if not wanted:
            return {}
        spans = [Span(tier, start, start + 1, 1) for tier, start in periods]
        reply = await self._calls.periods(self._name, holder=self._holder, spans=spans)
        if reply.checked(self._name).state.filings != state.filings:
            raise Moved(state)
        pairs = zip(periods, reply.points, strict=True)
        filed = {slot: point.filed for slot, points in pairs for point in points if point.filed}
        if ALL_TIME_OVERFLOW in wanted and state.overflow_filed:
            filed[ALL_TIME_OVERFLOW] = state.overflow_filed
        return await profiles.filed(reply.state, filed)


async def read_inbox(calls: Calls, name: str, first: int, count: int) -> list[bytes]:
    key = calls.keys.inbox(name)
    return await calls.link.command("LRANGE", key, first, first + count - 1) if count else []


def _symbols_of(point: StoredPoint) -> int:
    return point.summary[1] if point.summary else 0


def _how_many(sources: Iterable[tuple[int, int]], lengths: Sequence[int]) -> int:
    """How many of these, each a step's start and its symbols, one filing takes. At least one."""
    steps, hours, symbols, count = set(), set(), 0, 0
    for start, size in sources:
        steps.add(start)
        hours.add(start // lengths[HOURS])
        symbols += size
        if count and (len(steps) > _MAX_STEPS or len(hours) > _MAX_HOURS or symbols > _MAX_SYMBOLS):
            break
        count += 1
    return count


def _additions(
    state: HistoryState,
    lengths: Sequence[int],
    tables: Mapping[int, Profile],
    entries: Sequence[InboxEntry],
) -> dict[Slot, Profile]:
    """What each kept period gains. Within a tier, those written last come last."""
    counts: dict[tuple[Cause, int], tuple[list[bytes], list[int]]] = {}
    for cause, start, chunks in entries:
        symbols, amounts = counts[cause, start] = counts.pop((cause, start), ([], []))
        for some_symbols, some_amounts in chunks:
            symbols += map(str.encode, some_symbols)
            amounts += some_amounts
    additions: dict[Slot, Profile] = {}
    gains = list(tables.items())
    for (cause, start), (symbols, amounts) in counts.items():
        profile = profile_of(symbols, amounts, overflow=cause is not Cause.LATE)
        if cause is Cause.ALL_TIME_OVERFLOW:
            additions[ALL_TIME_OVERFLOW] = profile
        else:
            gains.append((start, profile))

    for tier in TIERS:
        parts: dict[int, list[Profile]] = defaultdict(list)
        for start, profile in gains:
            parts[start - start % lengths[tier]].append(profile)
        gains = [(start, joined(profiles)) for start, profiles in parts.items()]
        # A window needs what its steps turned away, even if history keeps no steps.
        floor = min(state.floors[tier], state.seal_limit) if tier == STEPS else state.floors[tier]
        additions |= {Slot(tier, start): profile for start, profile in gains if start >= floor}
    return additions


def room_of(slot: Slot) -> tuple[int, int]:
    return STEP_ROOM if slot.tier == STEPS else ROLL_UP_ROOM


def _newest(slots: Sequence[Slot]) -> list[Slot]:
    tiers = (
        [slot for slot in slots if slot.tier == tier] for tier in (STEPS, HOURS, DAYS, OVERFLOW)
    )
    return [slot for same in tiers for slot in same[-_GROWING_A_TIER:]]
