"""Recomputing a stream's summaries from its counts, and mending what disagrees."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from msgspec import msgpack

from entropyd.core.durations import format_duration
from entropyd.core.settings import Settings
from entropyd.estimation import Summary, summarize
from entropyd.estimation.sketches.profile import Profile, joined
from entropyd.store.calls import Calls, Sources
from entropyd.store.history.compaction import InboxEntry, InboxReason, read_inbox, room_of
from entropyd.store.history.profiles import Profiles
from entropyd.store.layout import (
    ALL_TIME_OVERFLOW,
    TIERS,
    Compacted,
    Slot,
    StoredSummary,
    Tier,
    decode_settings,
    decode_summary,
    encode_settings,
    encode_summary,
    events_of,
    leaders_of,
)
from entropyd.store.lock import Lock, in_chunks, recount
from entropyd.store.replies import FirstShard, Locked, Marks, StoredPoint, Unsketched

_AT_ONCE = 50
_PERIODS = {Tier.STEPS: "step", Tier.HOURS: "hour", Tier.DAYS: "day"}


def label(slot: Slot) -> str:
    if slot == ALL_TIME_OVERFLOW:
        return "the sketch of all time"
    return f"{_PERIODS[slot.tier]} {datetime.fromtimestamp(slot.start, UTC):%Y-%m-%dT%H:%M:%SZ}"


class HistoryCheck:
    def __init__(self, lock: Lock, locked: Locked, problems: list[str], *, repair: bool) -> None:
        self._lock = lock
        self._held = locked
        self._problems = problems
        self._repair = repair
        self._profiles = Profiles(lock.calls, lock.name)
        self._filings = locked.filings
        self._events: dict[Slot, int] = {}

    async def run(self) -> int:
        """Returns the events in the sketch of all time."""
        lock, locked = self._lock, self._held
        compacted: dict[Slot, Compacted | None] = {}
        for stored_field in await lock.command("HKEYS", lock.calls.keys.profiles(lock.name)):
            compacted[Slot.of_field(stored_field)] = None
        for tier in TIERS:
            compacted |= {
                Slot(tier, p.start): p.compacted for p in await lock.points(tier) if p.compacted
            }
        if locked.overflow and locked.overflow.compacted:
            compacted[ALL_TIME_OVERFLOW] = locked.overflow.compacted
        slots = sorted(compacted)
        for at in range(0, len(slots), _AT_ONCE):
            await lock.renew()
            some = slots[at : at + _AT_ONCE]
            for slot, stored in zip(some, await self._profiles.stored(some), strict=True):
                await self._check_profile(slot, compacted[slot], stored)
        for tier in Tier.HOURS, Tier.DAYS:
            await self._check_sums(tier)
        return self._events.get(ALL_TIME_OVERFLOW, 0)

    async def _check_profile(
        self, slot: Slot, compacted: Compacted | None, stored: bytes | None
    ) -> None:
        if compacted and compacted.describes(stored):
            self._events[slot] = compacted.n
            return
        self._problems.append(f"{label(slot)}: its {'profile' if compacted else 'point'} is lost")
        if compacted:
            # The summary is still right, though no longer the symbols.
            await self._mend(slot, Profile(unknown=compacted.n, known_summary=compacted.summary))
        elif stored:
            profile = Profile()
            with suppress(ValueError):
                profile = Profile.from_bytes(stored, trusted=False)
            await self._mend(slot, profile)

    async def _check_sums(self, tier: Tier) -> None:
        """Where this tier and the finer one are both whole, they have the same events."""
        marks = self._held.marks
        whole_from = max(marks.floors[tier], marks.floors[tier.finer], marks.uneven_before or 0)
        length = decode_settings(self._held.settings).lengths_s[tier]
        parts_by_start: dict[int, list[Slot]] = {
            s.start: [] for s in self._events if s.tier is tier
        }
        for slot in self._events:
            if slot.tier is tier.finer:
                parts_by_start.setdefault(slot.start - slot.start % length, []).append(slot)
        for start, parts in parts_by_start.items():
            slot, events = Slot(tier, start), sum(self._events[part] for part in parts)
            if start >= whole_from and self._events.get(slot, 0) != events:
                self._problems.append(f"{label(slot)}: it does not hold the events of its parts")
                if self._repair:
                    await self._rebuild(slot, parts)

    async def _rebuild(self, slot: Slot, parts: list[Slot]) -> None:
        stored = [each for part in parts for each in await self._profiles.stored([part]) if each]
        profile = await asyncio.to_thread(lambda: joined(list(map(Profile.from_bytes, stored))))
        await self._mend(slot, profile)

    async def _mend(self, slot: Slot, profile: Profile) -> None:
        self._events[slot] = profile.n
        if self._repair:
            lock, locked = self._lock, self._held
            if slot != ALL_TIME_OVERFLOW:
                profile = await asyncio.to_thread(profile.packed, *room_of(slot))
            sources = Sources(created_ms=locked.created_ms, filings=self._filings)
            await lock.require_ok(
                lock.calls.compact(
                    lock.name, sources, {slot: profile}, growing=locked.growing, holder=lock.holder
                )
            )
            self._filings += 1


@dataclass(slots=True)
class Verdict:
    problems: list[str] = field(default_factory=list)
    repaired: bool = False

    @classmethod
    def of_parts(cls, parts: Sequence["Verdict"]) -> "Verdict":
        if len(parts) == 1:
            return parts[0]
        problems = [f"shard {at}: {it}" for at, part in enumerate(parts, 1) for it in part.problems]
        return cls(problems, any(part.repaired for part in parts))


@dataclass(slots=True)
class _Table:
    """A count table as found."""

    counts: dict[str, int]
    summary: Summary
    problem: str | None


class Verification:
    """One run on one shard. Writes to the stream wait meanwhile, so that the scan is exact."""

    def __init__(self, calls: Calls, name: str, *, repair: bool) -> None:
        self._calls = calls
        self._name = name
        self._repair = repair
        self._lock = Lock(calls, name)
        self._problems: list[str] = []

    async def run(
        self, defaults: Settings, find_sibling: Callable[[], Awaitable[FirstShard | None]]
    ) -> Verdict:
        """A shard that has lost its state takes the settings of another, if it has a sibling."""
        locked = await self._lock.take()
        sibling = await find_sibling() if locked.status in ("damaged", "missing") else None
        if locked.status == "damaged" or sibling:
            advice = "" if sibling else "; a repair sets defaults"
            self._problems.append(f"its settings and summaries were lost{advice}")
            if not self._repair:
                return Verdict(self._problems)
            await self._restore_state(defaults, sibling)
            locked = await self._lock.take()
        locked.checked(self._name)
        async with self._lock.until_done():
            await self._check(locked)
        return Verdict(self._problems, repaired=self._repair and bool(self._problems))

    async def _check(self, locked: Locked) -> None:
        lock, keys, name, marks = self._lock, self._calls.keys, self._name, locked.marks
        if not locked.history_intact:
            self._problems.append("history: some of its points, profiles or inbox are gone")
        tables_from = max(marks.sealed_before, marks.unsketched.end if marks.unsketched else 0)
        points = {p.start: p for p in await lock.points(Tier.STEPS, tables_from) if p.summary}
        for window in locked.windows:
            table = await self._table(keys.table(name, window.length), window.summary)
            inside = (p for start, p in points.items() if window.start <= start < window.end)
            if not window.behind and table.summary.n != sum(map(_events_in_step, inside)):
                table.problem = table.problem or "it does not hold the events of its steps"
            self._note(f"window {format_duration(window.length)}", table)

        sketched = await HistoryCheck(lock, locked, self._problems, repair=self._repair).run()
        starts = set(points)
        if self._problems or self._repair:
            # Only a lost history leaves steps unlisted, and finding them scans all of Redis.
            starts |= await self._steps_with_keys()
        open_events = 0
        for start in sorted(starts):
            open_events += await self._check_step(start, points.get(start), tables_from)
        if open_events != locked.open_events and not self._problems:
            self._problems.append("the total of the open steps is wrong")

        mended, overflow = None, sketched + await self._overflow_in_inbox()
        if locked.all is not None:
            table = await self._table(keys.table(name, None), locked.all)
            lost = (locked.overflow.events if locked.overflow else 0) - overflow
            if lost:
                table.problem = table.problem or "its sketch lacks events that it turned away"
                table.summary += Summary(n=max(lost, 0), unstored=max(lost, 0))
            if self._note("all time", table):
                mended = await asyncio.to_thread(recount, table.summary, table.counts)
        if self._repair and self._problems:
            await lock.require_ok(
                self._calls.repair_stream(
                    name,
                    holder=lock.holder,
                    open_events=open_events,
                    overflow=overflow,
                    recount=mended,
                )
            )

    async def _check_step(self, start: int, point: StoredPoint | None, tables_from: int) -> int:
        """Returns the events that the step's table holds, and turned away."""
        lock, stem = self._lock, self._calls.keys.step(self._name, start)
        step = label(Slot(Tier.STEPS, start))
        if start < tables_from:
            self._problems.append(f"{step}: it is closed, but still has keys")
            if self._repair:
                for part in "counts", "leaders", "symbols", "missed", "profile":
                    await lock.command("UNLINK", stem + part)
            return 0
        table = await self._table(stem, point.summary if point else encode_summary(Summary()))
        sizes = (
            await lock.command("LLEN", f"{stem}symbols"),
            await lock.command("HLEN", f"{stem}missed"),
        )
        if point is None or sizes != (point.chunks, point.missed):
            table.problem = table.problem or "its list of symbols is incomplete"
        overflow = point.overflow if point and table.summary.n else 0
        if self._note(step, table) and self._repair:
            for chunk, counts in enumerate(in_chunks(table.counts)):
                await lock.put_symbols(start, chunk, counts)
            mended = await asyncio.to_thread(recount, table.summary, table.counts)
            await lock.require_ok(
                self._calls.repair_step(
                    self._name, holder=lock.holder, start=start, overflow=overflow, recount=mended
                )
            )
        return table.summary.n + overflow

    async def _table(self, stem: str, stored: StoredSummary) -> _Table:
        counts = await self._lock.counts(stem)
        claimed = decode_summary(stored)
        found = await asyncio.to_thread(summarize, counts)
        found = replace(found, n=found.n + claimed.unstored, unstored=claimed.unstored)
        problem = None
        if (found.n, found.distinct) != (claimed.n, claimed.distinct):
            problem = (
                f"the summary has {claimed.n} events of {claimed.distinct} symbols, and the counts "
                f"have {found.n} of {found.distinct}"
            )
        elif not _same_sums(found, claimed):
            problem = "the summary's sums are not those of the counts"
        elif await self._lock.command("SCARD", f"{stem}leaders") != leaders_of(stored):
            problem = "its top symbols are incomplete"
        return _Table(counts, found, problem)

    async def _overflow_in_inbox(self) -> int:
        events, at = 0, 0
        while page := await read_inbox(self._calls, self._name, at, 20):
            at += len(page)
            for cause, _, chunks in (msgpack.decode(entry, type=InboxEntry) for entry in page):
                if cause is InboxReason.ALL_TIME_OVERFLOW:
                    events += sum(sum(amounts) for _, amounts in chunks)
        return events

    async def _restore_state(self, defaults: Settings, sibling: FirstShard | None) -> None:
        lock, keys = self._lock, self._calls.keys
        tiers = [await lock.points(tier) for tier in TIERS]
        settings, steps = defaults, tiers[Tier.STEPS]
        if steps:
            settings = settings.changed({"step": format_duration(steps[0].length)})
        if await lock.command("EXISTS", f"{keys.table(self._name, None)}counts"):
            settings = replace(settings, all_time=True)
        elif any(tiers):
            settings = replace(settings, all_time=False)
        after_last = steps[-1].start + steps[-1].length if steps else 0
        closed = min(await self._steps_with_keys(), default=after_last)
        marks = Marks(closed_before=closed, sealed_before=closed, lost_before=closed)
        marks.latest = max((points[-1].start for points in tiers if points), default=0)
        if old := [point for point in steps if point.summary and point.start < closed]:
            marks.sealed_before, marks.unsketched = 0, Unsketched(old[0].start, closed, closed)
        # Nothing says any more whether older periods were dropped.
        step, hour, day = (points[0].start if points else 0 for points in tiers)
        if len(tiers[Tier.DAYS]) < settings.daily_history:
            day = 0  # There is room for more days, so none was.
        marks.floors = step, hour, day
        stored = sibling.settings if sibling else encode_settings(settings)
        await lock.require_ok(
            self._calls.restore_state(self._name, settings=stored, marks=marks, sibling=sibling)
        )

    async def _steps_with_keys(self) -> set[int]:
        keys = self._calls.keys
        found = await self._calls.link.scan_keys(keys.base(self._name) + "step:*")
        return {keys.step_start(self._name, key.decode()) for key in found}

    def _note(self, what: str, table: _Table) -> bool:
        if table.problem:
            self._problems.append(f"{what}: {table.problem}")
        return table.problem is not None


def _events_in_step(point: StoredPoint) -> int:
    return events_of(point.summary) + point.overflow


def _same_sums(found: Summary, claimed: Summary) -> bool:
    """Redis and Python may use C libraries whose logarithms differ in the last bit."""
    sums = ("s1_scaled", "s2_scaled", "s3_scaled")
    close = all(
        abs(getattr(found, s) - getattr(claimed, s)) <= getattr(found, s) >> 50 for s in sums
    )
    return close and replace(found, **{s: getattr(claimed, s) for s in sums}) == claimed
