"""What a reading of all time, a window or a range is made from."""

import asyncio
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import MAX_EVENTS, Tally, added, events_in
from entropyd.estimation import Summary, summarize
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS, Cutter
from entropyd.estimation.blocks.spread import Spread, spread_of
from entropyd.estimation.sketches.profile import TOP_SIZE, Profile, joined, pooled
from entropyd.services.spreads import SCANNED_A_SECOND, Spreads
from entropyd.store import Range, SharedTasks, Snapshot, Store, Table, Top, WindowChoice

_SCAN_AT_WILL = 100_000


@dataclass(slots=True)
class Reading:
    table: Table
    updated_ms: int | None
    spread: Spread | None = None
    lag_s: int | None = None
    range: Range | None = None


class _Estimated(msgspec.Struct, gc=False):
    """The summary of a table that turned events away, from its profiles."""

    source: tuple[int | None, int | None, int]
    """The table's start, end and events."""
    made_at: int
    summary: Summary


class Readings:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._spreads = Spreads(store)
        self._estimating: SharedTasks[_Estimated] = SharedTasks()

    async def of_table(self, name: str, choice: WindowChoice, *, is_robust: bool = True) -> Reading:
        snapshot = await self._store.reader.snapshot(name, choice)
        table = snapshot.table(choice)
        if table.awaits_filing or table.needs_profiles:
            await self._renew(snapshot, [choice])
            table = snapshot.table(choice)
        spread = await self._spreads.for_reading(snapshot, table, is_robust=is_robust)
        return _reading(snapshot, table, spread)

    async def of_range(self, name: str, after_s: int | None, before_s: int | None) -> Reading:
        found = await self._store.history.range(name, after_s, before_s)
        return await asyncio.to_thread(
            reading_of_range, found, BlockCounts(found.periods, found.lengths)
        )

    def of_snapshot(self, snapshot: Snapshot, table: Table) -> Reading:
        """A snapshot's table, with what was derived for it when it was last renewed."""
        return _reading(snapshot, table, self._spreads.last_made(snapshot, table))

    async def renew(self, snapshots: Sequence[Snapshot], *, within_s: float) -> None:
        """Bring what is derived from these up to date. In limited time, only what is far off."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + within_s
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline if math.isfinite(deadline) else None):
                for snapshot in snapshots:
                    with suppress(EntropydError):
                        if snapshot.is_saturated:
                            await self._renew(snapshot, [t.window_s for t in snapshot.tables()])
                        await self._spreads.renew(snapshot, only_misleading=math.isfinite(within_s))

    async def top_of_table(self, name: str, choice: WindowChoice) -> Top:
        table, top = await self._store.reader.top(name, choice)
        if table.window_s and table.needs_profiles:
            parts = await self._window_parts(name, table)
            return replace(await _top(table.start, table.end, parts), window_s=table.window_s)
        if table.window_s and table.summary.unstored:
            top.inexact = set(top.counts)
        elif table.awaits_filing or table.summary.overflow:
            rest = await _top(None, None, [await self._store.history.overflow(name)])
            counts = Counter(top.counts) + Counter(rest.counts)
            top.inexact = set(counts) if table.needs_profiles else rest.inexact
            top.counts = dict(sorted(counts.items(), key=lambda p: (-p[1], p[0]))[:TOP_SIZE])
            top.n += rest.n
        return top

    async def top_of_range(
        self, name: str, after_s: int | None, before_s: int | None
    ) -> tuple[Top, Range]:
        found = await self._store.history.range(name, after_s, before_s)
        return await _top(found.start, found.end, found.periods), found

    async def top_of_step(self, name: str, time_s: int) -> Top | None:
        for step in await self._store.history.points(name, after_s=time_s, before_s=time_s + 1):
            top = await self._store.reader.open_step_top(name, step.start)
            if top and top.n >= step.summary.n and not step.summary.overflow:
                return top
            steps = await self._store.history.steps(name, step.start, step.end)
            top = await _top(step.start, step.end, steps)
            return top if top.counts else None
        return None

    async def close(self) -> None:
        await self._spreads.close()
        await self._estimating.close()

    async def _renew(self, snapshot: Snapshot, choices: Sequence[WindowChoice]) -> None:
        name = snapshot.name
        if any(snapshot.table(choice).awaits_filing for choice in choices):
            await self._store.history.file_inbox(name)
            snapshot.view = (await self._store.reader.snapshot(name)).view
        cached = _cached(snapshot)
        renewed = {
            table.window_s or 0: await self._estimate(snapshot, table)
            for table in map(snapshot.table, choices)
            if table.needs_profiles and _is_due(snapshot, table, cached.get(table.window_s or 0))
        }
        if renewed:
            encoded = msgspec.json.encode(cached | renewed)
            snapshot.view.derived = encoded.decode()
            await self._store.cache(snapshot, "derived", encoded)

    async def _estimate(self, snapshot: Snapshot, table: Table) -> _Estimated:
        history, name = self._store.history, snapshot.name

        async def estimate() -> _Estimated:
            if table.window_s:
                parts = await self._window_parts(name, table)
            else:
                parts = [await history.all_time_table(snapshot), await history.overflow(name)]
            summary = await asyncio.to_thread(lambda: pooled(parts).summary)
            turned_away = table.summary.unstored + table.summary.overflow
            summary = replace(summary, overflow=turned_away - summary.unstored)
            return _Estimated(_source(table), snapshot.view.clock, summary)

        return await self._estimating.join((name, _source(table)), estimate)

    async def _window_parts(self, name: str, table: Table) -> list[Profile]:
        return await self._store.history.steps(name, table.start or 0, table.end or 0)


def _reading(snapshot: Snapshot, table: Table, spread: Spread | None) -> Reading:
    estimated = table.needs_profiles and _cached(snapshot).get(table.window_s or 0)
    if estimated:
        start, end, _ = estimated.source
        is_behind = table.catching_up or estimated.source != _source(table)
        table = Table(estimated.summary, table.window_s, start, end, is_behind)
    return Reading(table, snapshot.updated_ms, spread, snapshot.lag_s)


def reading_of_tally(tally: Tally) -> Reading:
    """Of events that are not stored."""
    if events_in(tally) > MAX_EVENTS:
        raise EntropydError(
            Code.TOO_MANY_EVENTS, "the counts add up to over the limit of 10^15 events"
        )
    if len(tally) < MIN_BLOCKS:
        return Reading(Table(summarize(added(list(tally.values())))), None)
    cutter = Cutter()
    cutter.add(tally)
    counts = BlockCounts(cutter.blocks())
    return Reading(Table(counts.summary), None, spread_of(counts))


def reading_of_range(found: Range, counts: BlockCounts) -> Reading:
    table = Table(found.stored_summary or counts.summary, None, found.start, found.end)
    return Reading(table, found.updated_ms, spread_of(counts), range=found)


def _source(table: Table) -> tuple[int | None, int | None, int]:
    return table.start, table.end, table.summary.n


def _is_due(snapshot: Snapshot, table: Table, last: _Estimated | None) -> bool:
    if last is None:
        return True
    size, age = table.summary.distinct, snapshot.view.clock - last.made_at
    is_affordable = size <= _SCAN_AT_WILL or age >= size / SCANNED_A_SECOND
    return last.source != _source(table) and is_affordable


def _cached(snapshot: Snapshot) -> dict[int, _Estimated]:
    """By the window's length, or 0 for all time."""
    try:
        return msgspec.json.decode(snapshot.view.derived or "{}", type=dict[int, _Estimated])
    except msgspec.DecodeError:
        return {}  # Another release wrote it.


async def _top(start: int | None, end: int | None, parts: Sequence[Profile]) -> Top:
    def rank() -> Top:
        whole = joined(parts)
        ranked = whole.ranked()
        counts = {entry.symbol: entry.events for entry in ranked}
        return Top(start, end, whole.n, counts, inexact={e.symbol for e in ranked if not e.exact})

    return await asyncio.to_thread(rank)
