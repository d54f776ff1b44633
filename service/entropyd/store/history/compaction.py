"""Compaction: the inbox and the tables of closed steps become profiles of steps, hours and days.

A worker reads them, does the arithmetic, and hands the result to one script, which stores it and
drops its sources only if no other compaction came between. So each event is taken once, and a
worker that dies leaves nothing half done.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from msgspec import msgpack

from entropyd.core.errors import Code, EntropydError
from entropyd.estimation.sketches.profile import (
    ROLL_UP_ROOM,
    STEP_ROOM,
    Profile,
    joined,
    profile_of,
)
from entropyd.store.calls import Calls, Sources, Span
from entropyd.store.history.profiles import HistoryChanged, Profiles, retry_if_changed
from entropyd.store.layout import (
    ALL_TIME_OVERFLOW,
    TIERS,
    Compacted,
    Slot,
    Tier,
    decode_settings,
    distinct_of,
)
from entropyd.store.replies import Backlog, HistoryState, Reply, StoredPoint, Urgency
from entropyd.store.tasks import SharedTasks

# One compaction's limits, from each of its two sources. They keep its script short.
_MAX_STEPS, _MAX_HOURS, _MAX_SYMBOLS, _MAX_ENTRIES = 180, 16, 300_000, 500
_GROWING_A_TIER = 2
"""Profiles that are not yet cut to size: one for live traffic, and one for a backfill."""
_PATIENCE_S = 10

_log = logging.getLogger("entropyd")


class InboxReason(IntEnum):
    """Why events are in the inbox."""

    LATE = 0
    STEP_OVERFLOW = 1
    ALL_TIME_OVERFLOW = 2


class InboxEntry(NamedTuple):
    cause: InboxReason
    start: int
    chunks: list[tuple[list[str], list[int]]]


class Compaction:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._slices: SharedTasks[bool] = SharedTasks()
        self._background: SharedTasks[None] = SharedTasks()

    async def slice(self, name: str) -> bool:
        """Do one compaction, or wait for the one in flight. False if there was nothing to do."""
        return await self._slices.join(name, lambda: self.slice_as(name, None))

    async def slice_as(self, name: str, holder: str | None) -> bool:
        return await retry_if_changed(name, _Slice(self._calls, name, holder).run)

    async def empty_inbox(self, name: str, state: HistoryState) -> HistoryState:
        """Return the state once all that was in the inbox in this one is compacted."""
        goal, created_ms = state.taken + state.inbox, state.created_ms
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _PATIENCE_S
        while state.inbox and state.taken < goal and state.created_ms == created_ms:
            if state.paused:
                raise Reply(status="paused").error(name)
            if loop.time() > deadline:
                raise EntropydError(
                    Code.OVERLOADED, f"stream {name} is still compaction late events"
                )
            await self.slice(name)
            state = (await self._calls.periods(name)).checked(name).state
        return state

    async def after_write(self, name: str, backlog: Backlog) -> None:
        if backlog.urgency >= Urgency.NOW:
            self._background.start(name, lambda: self._slice_in_background(name))
        if backlog.urgency is Urgency.BEFORE_NEXT_WRITE:
            await self.slice(name)

    async def close(self) -> None:
        await self._background.close()
        await self._slices.close()

    async def _slice_in_background(self, name: str) -> None:
        try:
            await self.slice(name)
        except EntropydError as error:
            _log.debug("compaction of %s stopped: %s", name, error)


class _Slice:
    """One compaction."""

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

        profiles = Profiles(calls, name)
        closed = closed[: _how_many(((p.start, _symbols_of(p)) for p in closed), state)]
        tables = await profiles.tables(state, [p for p in closed if p.summary], exact=True)
        inbox = await read_inbox(calls, name, 0, min(state.inbox, _MAX_ENTRIES))
        sources, additions = await asyncio.to_thread(_take, state, closed, tables, inbox)

        earlier = await self._load_compacted(state, profiles, additions)
        sealed = {Slot(Tier.STEPS, start) for start in tables}
        new, growing = await asyncio.to_thread(_add, state, earlier, additions, sealed)
        # A profile that is no longer among those growing is stored again, cut to size.
        stopped = [slot for slot in state.growing if slot not in growing and slot not in new]
        new |= await self._load_compacted(state, profiles, stopped)
        new = await asyncio.to_thread(_ready_to_store, new, growing)

        stored = await calls.compact(name, sources, new, growing=growing, holder=holder)
        if stored.status != "outdated":
            stored.checked(name)
        return True

    async def _load_compacted(
        self, state: HistoryState, profiles: Profiles, slots: Collection[Slot]
    ) -> dict[Slot, Profile]:
        """Those of the slots that have a profile."""
        if not slots:
            return {}
        periods = [slot for slot in slots if slot != ALL_TIME_OVERFLOW]
        spans = [Span(tier, start, start + 1, 1) for tier, start in periods]
        reply = await self._calls.periods(self._name, holder=self._holder, spans=spans)
        if reply.checked(self._name).state.filings != state.filings:
            raise HistoryChanged(state)
        pairs = zip(periods, reply.points, strict=True)
        compacted = {
            slot: point.compacted for slot, points in pairs for point in points if point.compacted
        }
        if ALL_TIME_OVERFLOW in slots and state.overflow_filed:
            compacted[ALL_TIME_OVERFLOW] = state.overflow_filed
        return await profiles.compacted(reply.state, compacted)


async def read_inbox(calls: Calls, name: str, first: int, count: int) -> list[bytes]:
    key = calls.keys.inbox(name)
    return await calls.link.command("LRANGE", key, first, first + count - 1) if count else []


def room_of(slot: Slot) -> tuple[int, int]:
    return STEP_ROOM if slot.tier is Tier.STEPS else ROLL_UP_ROOM


def _symbols_of(point: StoredPoint) -> int:
    return distinct_of(point.summary) if point.summary else 0


def _how_many(sources: Iterable[tuple[int, int]], state: HistoryState) -> int:
    """How many of these, each a step's start and its symbols, one compaction takes: 1 or more."""
    hour_s = decode_settings(state.settings).lengths_s[Tier.HOURS]
    steps, hours, symbols, count = set(), set(), 0, 0
    for start, size in sources:
        steps.add(start)
        hours.add(start // hour_s)
        symbols += size
        if count and (len(steps) > _MAX_STEPS or len(hours) > _MAX_HOURS or symbols > _MAX_SYMBOLS):
            break
        count += 1
    return count


def _take(
    state: HistoryState,
    closed: Sequence[StoredPoint],
    tables: Mapping[int, Profile],
    inbox: Sequence[bytes],
) -> tuple[Sources, dict[Slot, Profile]]:
    """What this compaction takes away, and what each period gains by it."""
    entries = [msgpack.decode(entry, type=InboxEntry) for entry in inbox]
    sizes = [sum(len(symbols) for symbols, _ in entry.chunks) for entry in entries]
    count = _how_many(zip((entry.start for entry in entries), sizes, strict=True), state)
    sources = Sources(
        created_ms=state.created_ms,
        filings=state.filings,
        entries=count,
        symbols=sum(sizes[:count]),
        sealed=[(start, profile.n) for start, profile in tables.items()],
        sealed_before=closed[-1].start + closed[-1].length if closed else None,
    )
    additions: dict[Slot, Profile] = {}
    gains = list(tables.items())
    for (cause, start), profile in _profiles_of(entries[:count]).items():
        if cause is InboxReason.ALL_TIME_OVERFLOW:
            additions[ALL_TIME_OVERFLOW] = profile
        else:
            gains.append((start, profile))
    return sources, additions | _in_every_tier(state, gains)


def _profiles_of(entries: Sequence[InboxEntry]) -> dict[tuple[InboxReason, int], Profile]:
    """By cause and step. Those written last come last."""
    counts: dict[tuple[InboxReason, int], tuple[list[bytes], list[int]]] = {}
    for cause, start, chunks in entries:
        symbols, amounts = counts.pop((cause, start), ([], []))
        for some_symbols, some_amounts in chunks:
            symbols += map(str.encode, some_symbols)
            amounts += some_amounts
        counts[cause, start] = symbols, amounts
    return {
        (cause, start): profile_of(symbols, amounts, overflow=cause is not InboxReason.LATE)
        for (cause, start), (symbols, amounts) in counts.items()
    }


def _in_every_tier(state: HistoryState, gains: list[tuple[int, Profile]]) -> dict[Slot, Profile]:
    """From the gains of steps, by their starts, to those of every period that history keeps."""
    lengths = decode_settings(state.settings).lengths_s
    found: dict[Slot, Profile] = {}
    for tier in TIERS:
        parts: dict[int, list[Profile]] = defaultdict(list)
        for start, profile in gains:
            parts[start - start % lengths[tier]].append(profile)
        gains = [(start, joined(profiles)) for start, profiles in parts.items()]
        floor = state.floors[tier]
        if tier is Tier.STEPS:
            # A window needs what its steps turned away, even if history keeps no steps.
            floor = min(floor, state.seal_limit)
        found |= {Slot(tier, start): profile for start, profile in gains if start >= floor}
    return found


def _add(
    state: HistoryState,
    earlier: Mapping[Slot, Profile],
    additions: Mapping[Slot, Profile],
    sealed: Collection[Slot],
) -> tuple[dict[Slot, Profile], list[Slot]]:
    """The new profiles, and the slots that may stay larger than their room: the last written."""
    new = {slot: earlier.get(slot, Profile()).plus(more) for slot, more in additions.items()}
    large = [slot for slot in state.growing if slot not in new]
    large += (slot for slot in new if slot not in sealed and not new[slot].fits(*room_of(slot)))
    growing = []
    for tier in Tier:
        growing += [slot for slot in large if slot.tier is tier][-_GROWING_A_TIER:]
    return new, growing


def _ready_to_store(
    profiles: Mapping[Slot, Profile], growing: Collection[Slot]
) -> dict[Slot, Profile]:
    ready = {}
    for slot, profile in profiles.items():
        ready[slot] = profile if slot in growing else profile.packed(*room_of(slot))
        Compacted.of(
            ready[slot]
        )  # It caches its summary and bytes, which are best made off the loop.
    return ready
