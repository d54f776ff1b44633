"""What a reading of all time, a window or a range is made from."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import MAX_EVENTS, Tally, added, events_in, most_frequent
from entropyd.estimation import Summary
from entropyd.estimation.blocks import MIN_BLOCKS, BlockCounts, Cutter
from entropyd.estimation.history import busiest_of
from entropyd.estimation.rarefaction import Rarefied, Spectrum, of_spectrum, rarefied
from entropyd.estimation.robust import Borrowed, Spread, spread_of
from entropyd.estimation.sketches.profile import TOP_SIZE, Profile, joined, pooled
from entropyd.estimation.summary import summary_of, symbols_with_each_count
from entropyd.readings.spreads import (
    SCANNED_A_SECOND,
    ReadPoints,
    Spreads,
    TableCache,
    band_of,
    cache_key,
)
from entropyd.store import Range, SharedTasks, Snapshot, Store, Table, Top, WindowChoice
from entropyd.store.tasks import isolated

_QUICKLY_SCANNED = 100_000
"""A table with no more symbols than this is estimated again whenever it has changed."""


@dataclass(slots=True)
class Reading:
    table: Table
    updated_ms: int | None
    spread: Spread | Borrowed | None = None
    lag_s: int | None = None
    range: Range | None = None
    at_n: int | None = None
    """What was asked for. `rarefied` is None if there are fewer events."""
    rarefied: Rarefied | None = None


class _Estimated(msgspec.Struct, gc=False):
    """The summary of a table that lacks some of its events, from its profiles."""

    source: tuple[int | None, int | None, int]
    """The table's start, end and events."""
    made_at: int
    summary: Summary


class Readings:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._spreads = Spreads(store)
        self._estimates = TableCache(store, "derived", dict[int, _Estimated])
        self._estimating: SharedTasks[_Estimated] = SharedTasks()

    async def of_table(self, name: str, choice: WindowChoice, at_n: int | None = None) -> Reading:
        snapshot = await self._store.reader.snapshot(name, choice)
        if snapshot.range_for(choice):
            return await self.of_lacking_window(snapshot, choice, at_n)
        table = snapshot.table(choice)
        if table.awaits_compaction or table.needs_profiles:
            await self._renew_estimates(snapshot, [choice])
            table = snapshot.table(choice)
        spread = await self._spreads.for_reading(snapshot, table)
        found = self._reading(snapshot, table, spread)
        if at_n is None:
            return found
        return replace(found, at_n=at_n, rarefied=await self._rarefied(snapshot, table, at_n))

    async def of_range(
        self, name: str, after_s: int | None, before_s: int | None, at_n: int | None = None
    ) -> Reading:
        found = await self._store.history.range(name, after_s, before_s)
        return await reading_of_range(found, partial(self._store.history.points, name), at_n)

    async def of_lacking_window(
        self, snapshot: Snapshot, choice: WindowChoice, at_n: int | None = None
    ) -> Reading:
        """One that the stream does not keep running is read from its history."""
        span = snapshot.range_for(choice)
        assert span is not None
        assert isinstance(choice, int)
        found = await self.of_range(snapshot.name, *span, at_n)
        return replace(found, table=replace(found.table, window_s=choice), lag_s=snapshot.lag_s)

    def of_snapshot(self, snapshot: Snapshot, table: Table) -> Reading:
        """A snapshot's table, with what was derived for it when it was last renewed."""
        return self._reading(snapshot, table, self._spreads.last_made(snapshot, table))

    async def renew(self, snapshots: Sequence[Snapshot], *, within_s: float | None) -> None:
        """Bring what is derived from these up to date. In limited time, only what is far off."""
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                for snapshot in snapshots:
                    with isolated(f"renewing the caches of {snapshot.name}"):
                        if snapshot.may_need_profiles:
                            choices = [table.window_s for table in snapshot.tables()]
                            await self._renew_estimates(snapshot, choices)
                        await self._spreads.renew(snapshot, only_misleading=within_s is not None)

    async def top_of_table(self, name: str, choice: WindowChoice) -> Top:
        if isinstance(choice, int):
            snapshot = await self._store.reader.snapshot(name)
            if span := snapshot.range_for(choice):
                top, _ = await self.top_of_range(name, *span)
                return replace(top, window_s=choice)
        table, top = await self._store.reader.top(name, choice)
        if table.window_s and table.needs_profiles:
            parts = [it.profile for it in await self._store.history.steps_of_window(name, table)]
            return replace(
                await top_of_periods(table.start, table.end, parts), window_s=table.window_s
            )
        if table.window_s and table.summary.unstored:
            top.inexact = set(top.counts)
        elif table.awaits_compaction or table.summary.overflow:
            rest = await top_of_periods(None, None, [await self._store.history.overflow(name)])
            counts = Counter(top.counts) + Counter(rest.counts)
            top.inexact = set(counts) if table.needs_profiles else rest.inexact
            top.counts = most_frequent(counts, TOP_SIZE)
            top.n += rest.n
        return top

    async def top_of_range(
        self, name: str, after_s: int | None, before_s: int | None
    ) -> tuple[Top, Range]:
        found = await self._store.history.range(name, after_s, before_s)
        return await top_of_periods(found.start, found.end, found.profiles), found

    async def top_of_step(self, name: str, time_s: int) -> Top | None:
        for step in await self._store.history.points(name, after_s=time_s, before_s=time_s + 1):
            top = await self._store.reader.open_step_top(name, step.start)
            if top and top.n >= step.summary.n and not step.summary.overflow:
                return top
            steps = await self._store.history.steps(name, step.start, step.end)
            top = await top_of_periods(step.start, step.end, [each.profile for each in steps])
            return top if top.counts else None
        return None

    async def close(self) -> None:
        await self._spreads.close()
        await self._estimating.close()

    async def _renew_estimates(self, snapshot: Snapshot, choices: Sequence[WindowChoice]) -> None:
        name = snapshot.name
        if any(snapshot.table(choice).awaits_compaction for choice in choices):
            await self._store.history.compact_inbox(name)
            snapshot.view = (await self._store.reader.snapshot(name)).view
        renewed = {
            cache_key(table): await self._estimate(snapshot, table)
            for table in map(snapshot.table, choices)
            if table.needs_profiles
            and _is_due(snapshot, table, self._estimates.get(snapshot, table))
        }
        if renewed:
            await self._estimates.put(snapshot, renewed)

    async def _estimate(self, snapshot: Snapshot, table: Table) -> _Estimated:
        async def estimate() -> _Estimated:
            parts = await self._profiles(snapshot, table)
            summary = await asyncio.to_thread(lambda: pooled(parts).summary)
            turned_away = table.summary.unstored + table.summary.overflow
            summary = replace(summary, overflow=turned_away - summary.unstored)
            return _Estimated(_source(table), snapshot.view.clock, summary)

        return await self._estimating.join((snapshot.name, _source(table)), estimate)

    async def _rarefied(self, snapshot: Snapshot, table: Table, at_n: int) -> Rarefied | None:
        if table.summary.n < at_n:
            return None
        if not table.window_s and table.summary.distinct > _QUICKLY_SCANNED:
            raise EntropydError(
                Code.INVALID_PARAMETER,
                f"at_n reads every count, and all time has over {_QUICKLY_SCANNED:,} symbols. "
                "Ask for a window, or a range such as from=-30d",
            )
        parts = [part for part in await self._profiles(snapshot, table) if part.n]
        return await asyncio.to_thread(lambda: rarefied(BlockCounts.in_order(parts), at_n))

    async def _profiles(self, snapshot: Snapshot, table: Table) -> list[Profile]:
        history, name = self._store.history, snapshot.name
        if table.window_s:
            return [step.profile for step in await history.steps_of_window(name, table)]
        return [await history.all_time_table(snapshot), await history.overflow(name)]

    def _reading(
        self, snapshot: Snapshot, table: Table, spread: Spread | Borrowed | None
    ) -> Reading:
        estimated = self._estimates.get(snapshot, table) if table.needs_profiles else None
        if estimated:
            start, end, _ = estimated.source
            is_behind = table.catching_up or estimated.source != _source(table)
            table = Table(estimated.summary, table.window_s, start, end, is_behind)
        elif table.lacks_compacted_events:
            table = replace(table, catching_up=True)  # Nothing else in the reading would say so.
        return Reading(table, snapshot.updated_ms, spread, snapshot.lag_s)


def reading_of_tally(tally: Tally, at_n: int | None) -> Reading:
    """Of events that are not stored."""
    if events_in(tally) > MAX_EVENTS:
        raise EntropydError(
            Code.TOO_MANY_EVENTS, "the counts add up to over the limit of 10^15 events"
        )
    if len(tally) < MIN_BLOCKS:
        symbols_with = symbols_with_each_count(added(list(tally.values())))
        at_size = of_spectrum(Spectrum.exact(symbols_with), at_n) if at_n else None
        return Reading(Table(summary_of(symbols_with)), None, at_n=at_n, rarefied=at_size)
    cutter = Cutter()
    cutter.add(tally)
    counts = BlockCounts([[block] for block in cutter.blocks()])
    return Reading(
        Table(counts.summary), None, spread_of(counts), at_n=at_n, rarefied=rarefied(counts, at_n)
    )


async def reading_of_range(found: Range, read: ReadPoints, at_n: int | None = None) -> Reading:
    """`read` gives the points of the same history, for a range that is too short to do without."""

    def measure() -> Reading:
        counts = found.counts
        table = Table(found.stored_summary or counts.summary, None, found.start, found.end)
        at_size = rarefied(counts, at_n)
        return Reading(table, found.updated_ms, spread_of(counts), None, found, at_n, at_size)

    reading = await asyncio.to_thread(measure)
    reading.spread = reading.spread or await band_of(busiest_of(found.parts), read, found.lengths_s)
    return reading


def _source(table: Table) -> tuple[int | None, int | None, int]:
    return table.start, table.end, table.summary.n


def _is_due(snapshot: Snapshot, table: Table, last: _Estimated | None) -> bool:
    if last is None:
        return True
    size, age = table.summary.distinct, snapshot.view.clock - last.made_at
    is_affordable = size <= _QUICKLY_SCANNED or age >= size / SCANNED_A_SECOND
    return last.source != _source(table) and is_affordable


async def top_of_periods(start: int | None, end: int | None, parts: Sequence[Profile]) -> Top:
    def rank() -> Top:
        whole = joined(parts)
        ranked = whole.ranked()
        counts = {entry.symbol: entry.events for entry in ranked}
        return Top(start, end, whole.n, counts, inexact={e.symbol for e in ranked if not e.exact})

    return await asyncio.to_thread(rank)
