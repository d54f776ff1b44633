"""Recomputing a stream's summaries from its counts, and mending what disagrees."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace

from msgspec import msgpack

from entropyd.core.durations import format_duration
from entropyd.core.stream_settings import Settings
from entropyd.estimation import Summary, summarize
from entropyd.store.history.filing import Cause, InboxEntry, read_inbox
from entropyd.store.manage.history_check import HistoryCheck, label
from entropyd.store.manage.hold import Hold, in_chunks, recount
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.encoding import (
    TIERS,
    Slot,
    StoredSummary,
    Tier,
    decode_summary,
    encode_settings,
    encode_summary,
    events_of,
    leaders_of,
)
from entropyd.store.scripts.replies import FirstShard, Held, Marks, StoredPoint, Unsketched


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
        self._hold = Hold(calls, name)
        self._problems: list[str] = []

    async def run(
        self, defaults: Settings, find_sibling: Callable[[], Awaitable[FirstShard | None]]
    ) -> Verdict:
        """A shard that has lost its state takes the settings of another, if it has a sibling."""
        held = await self._hold.take()
        sibling = await find_sibling() if held.status in ("damaged", "missing") else None
        if held.status == "damaged" or sibling:
            advice = "" if sibling else "; a repair sets defaults"
            self._problems.append(f"its settings and summaries were lost{advice}")
            if not self._repair:
                return Verdict(self._problems)
            await self._restore_state(defaults, sibling)
            held = await self._hold.take()
        held.checked(self._name)
        async with self._hold.until_done():
            await self._check(held)
        return Verdict(self._problems, repaired=self._repair and bool(self._problems))

    async def _check(self, held: Held) -> None:
        hold, keys, name, marks = self._hold, self._calls.keys, self._name, held.marks
        if not held.history_intact:
            self._problems.append("history: some of its points, profiles or inbox are gone")
        tables_from = max(marks.sealed_before, marks.unsketched.end if marks.unsketched else 0)
        points = {p.start: p for p in await hold.points(Tier.STEPS, tables_from) if p.summary}
        for window in held.windows:
            table = await self._table(keys.table(name, window.length), window.summary)
            inside = (p for start, p in points.items() if window.start <= start < window.end)
            if not window.behind and table.summary.n != sum(map(_events_in_step, inside)):
                table.problem = table.problem or "it does not hold the events of its steps"
            self._note(f"window {format_duration(window.length)}", table)

        sketched = await HistoryCheck(hold, held, self._problems, repair=self._repair).run()
        starts = set(points)
        if self._problems or self._repair:
            # Only a lost history leaves steps unlisted, and finding them scans all of Redis.
            starts |= await self._steps_with_keys()
        open_events = 0
        for start in sorted(starts):
            open_events += await self._check_step(start, points.get(start), tables_from)
        if open_events != held.open_events and not self._problems:
            self._problems.append("the total of the open steps is wrong")

        mended, overflow = None, sketched + await self._overflow_in_inbox()
        if held.all is not None:
            table = await self._table(keys.table(name, None), held.all)
            lost = (held.overflow.events if held.overflow else 0) - overflow
            if lost:
                table.problem = table.problem or "its sketch lacks events that it turned away"
                table.summary += Summary(n=max(lost, 0), unstored=max(lost, 0))
            if self._note("all time", table):
                mended = await asyncio.to_thread(recount, table.summary, table.counts)
        if self._repair and self._problems:
            await hold.require_ok(
                self._calls.repair_stream(
                    name,
                    holder=hold.holder,
                    open_events=open_events,
                    overflow=overflow,
                    recount=mended,
                )
            )

    async def _check_step(self, start: int, point: StoredPoint | None, tables_from: int) -> int:
        """Returns the events that the step's table holds, and turned away."""
        hold, stem = self._hold, self._calls.keys.step(self._name, start)
        step = label(Slot(Tier.STEPS, start))
        if start < tables_from:
            self._problems.append(f"{step}: it is closed, but still has keys")
            if self._repair:
                for part in "counts", "leaders", "symbols", "missed", "profile":
                    await hold.command("UNLINK", stem + part)
            return 0
        table = await self._table(stem, point.summary if point else encode_summary(Summary()))
        sizes = (
            await hold.command("LLEN", f"{stem}symbols"),
            await hold.command("HLEN", f"{stem}missed"),
        )
        if point is None or sizes != (point.chunks, point.missed):
            table.problem = table.problem or "its list of symbols is incomplete"
        overflow = point.overflow if point and table.summary.n else 0
        if self._note(step, table) and self._repair:
            for chunk, counts in enumerate(in_chunks(table.counts)):
                await hold.put_symbols(start, chunk, counts)
            mended = await asyncio.to_thread(recount, table.summary, table.counts)
            await hold.require_ok(
                self._calls.repair_step(
                    self._name, holder=hold.holder, start=start, overflow=overflow, recount=mended
                )
            )
        return table.summary.n + overflow

    async def _table(self, stem: str, stored: StoredSummary) -> _Table:
        counts = await self._hold.counts(stem)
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
        elif await self._hold.command("SCARD", f"{stem}leaders") != leaders_of(stored):
            problem = "its top symbols are incomplete"
        return _Table(counts, found, problem)

    async def _overflow_in_inbox(self) -> int:
        events, at = 0, 0
        while page := await read_inbox(self._calls, self._name, at, 20):
            at += len(page)
            for cause, _, chunks in (msgpack.decode(entry, type=InboxEntry) for entry in page):
                if cause is Cause.ALL_TIME_OVERFLOW:
                    events += sum(sum(amounts) for _, amounts in chunks)
        return events

    async def _restore_state(self, defaults: Settings, sibling: FirstShard | None) -> None:
        hold, keys = self._hold, self._calls.keys
        tiers = [await hold.points(tier) for tier in TIERS]
        settings, steps = defaults, tiers[Tier.STEPS]
        if steps:
            settings = settings.changed({"step": format_duration(steps[0].length)})
        if await hold.command("EXISTS", f"{keys.table(self._name, None)}counts"):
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
        await hold.require_ok(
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
