"""The spread of all time and of each window, kept so that a reading need not scan any counts."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS
from entropyd.estimation.blocks.spread import Spread, spread_of
from entropyd.services.table_cache import SCANNED_A_SECOND, TableCache, cache_key
from entropyd.store import SharedTasks, Snapshot, Store, Table

_PATIENCE_S = 1
_QUICKLY_SCANNED = 20_000
_NEW_SHARE = 0.05
"""A spread is renewed once this much of its window's time, or of all time's events, is new."""


class _Kept(msgspec.Struct, array_like=True, gc=False):
    source: tuple[int, int, int]
    """It changes when a finished step does, or a step finishes or leaves."""
    n: int
    made_at: int
    spread: Spread | None


class Spreads:
    def __init__(self, store: Store) -> None:
        self._history = store.history
        self._cache = TableCache(store, "spreads", dict[int, _Kept])
        self._renewing: SharedTasks[str | None] = SharedTasks()

    def last_made(self, snapshot: Snapshot, table: Table) -> Spread | None:
        kept = self._cache.get(snapshot, table)
        return kept.spread if kept else None

    async def for_reading(
        self, snapshot: Snapshot, table: Table, *, is_robust: bool
    ) -> Spread | None:
        """A reader waits only where the kept one would mislead, as after a load."""
        kept = self._cache.get(snapshot, table)
        # Other methods need it only for a warning, and can leave a large table to the sweeper.
        is_worth_it = is_robust or table.summary.distinct <= _QUICKLY_SCANNED
        if not (is_worth_it and _is_due(snapshot, table, kept)):
            return kept.spread if kept else None
        renewing = self._start_renewing(snapshot, [table])
        if _misleads(table, kept):
            with suppress(TimeoutError, EntropydError):
                renewed = asyncio.shield(renewing)
                snapshot.view.spreads = await asyncio.wait_for(renewed, _PATIENCE_S)
        return self.last_made(snapshot, table)

    async def renew(self, snapshot: Snapshot, *, only_misleading: bool) -> None:
        if not _has_enough_steps(snapshot):
            return
        due = []
        for table in snapshot.tables():
            kept = self._cache.get(snapshot, table)
            if _is_due(snapshot, table, kept) and (_misleads(table, kept) or not only_misleading):
                due.append(table)
        if due:
            snapshot.view.spreads = await asyncio.shield(self._start_renewing(snapshot, due))

    async def close(self) -> None:
        await self._renewing.close()

    def _start_renewing(
        self, snapshot: Snapshot, tables: Sequence[Table]
    ) -> "asyncio.Task[str | None]":
        """The task gives the whole cache, for the snapshots of all who share it."""

        async def renew() -> str | None:
            made = {cache_key(table): await self._make(snapshot, table) for table in tables}
            await self._cache.put(snapshot, made)
            return snapshot.view.spreads

        return self._renewing.start((snapshot.name, *map(cache_key, tables)), renew)

    async def _make(self, snapshot: Snapshot, table: Table) -> _Kept:
        name, spread = snapshot.name, None
        if table.summary.n < MIN_BLOCKS:
            counts = BlockCounts([])
        elif table.window_s:
            counts = BlockCounts(await self._history.steps_of_window(name, table))
        else:
            found = await self._history.range(name, None, None, exact_entries=0)
            counts = BlockCounts(found.periods, found.lengths)
        if len(counts) >= MIN_BLOCKS:
            spread = await asyncio.to_thread(spread_of, counts)
        return _Kept(_source(snapshot, table), table.summary.n, snapshot.view.clock, spread)


def _source(snapshot: Snapshot, table: Table) -> tuple[int, int, int]:
    """An empty window's start is left out, or an idle stream's would be made again each step."""
    start = table.start if table.start and table.summary.n else 0
    return *snapshot.view.past, start


def _has_enough_steps(snapshot: Snapshot) -> bool:
    has_dropped_some = any(snapshot.kept_from)
    return snapshot.view.steps >= MIN_BLOCKS or has_dropped_some


def _misleads(table: Table, kept: _Kept | None) -> bool:
    """There is none, or the table's events have halved or doubled since it was made."""
    if kept is None or kept.spread is None:
        return True
    return not kept.n / 2 <= table.summary.n <= 2 * kept.n


def _is_due(snapshot: Snapshot, table: Table, kept: _Kept | None) -> bool:
    now, step = snapshot.view.clock, snapshot.settings.lengths_s[0]
    if not _has_enough_steps(snapshot):
        return False
    if table.window_s and table.window_s < MIN_BLOCKS * step:
        return False
    if kept is None:
        return table.summary.n > 0
    if kept.source == _source(snapshot, table):
        return False
    if _misleads(table, kept):
        return True
    if now // step == kept.made_at // step:
        return False
    if table.window_s is None:
        return table.summary.n >= (1 + _NEW_SHARE) * kept.n
    least_age_s = max(
        _NEW_SHARE * (table.window_s - step), table.summary.distinct / SCANNED_A_SECOND
    )
    return now - kept.made_at >= least_age_s
