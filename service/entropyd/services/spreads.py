"""The spread of all time and of each window, kept so that a reading need not scan any counts."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS
from entropyd.estimation.blocks.neighbours import Borrowed
from entropyd.estimation.blocks.periods import busiest_of
from entropyd.estimation.blocks.spread import Spread, spread_of
from entropyd.services.bands import band_of
from entropyd.services.table_cache import SCANNED_A_SECOND, TableCache, cache_key
from entropyd.store import SharedTasks, Snapshot, Store, Table

_PATIENCE_S = 1
_QUICKLY_SCANNED = 20_000
_NEW_SHARE = 0.05
"""While events keep coming, a spread is renewed once this much of its events or time is new."""
_QUIET_S = 120
"""After this long without a write it is renewed however little is new."""


class _Kept(msgspec.Struct, array_like=True, gc=False):
    past: tuple[int, int]
    start: int
    n: int
    made_at: int
    own: Spread | None = None
    borrowed: Borrowed | None = None


class Spreads:
    def __init__(self, store: Store) -> None:
        self._history = store.history
        self._cache = TableCache(store, "spreads", dict[int, _Kept])
        self._renewing: SharedTasks[str | None] = SharedTasks()

    def last_made(self, snapshot: Snapshot, table: Table) -> Spread | Borrowed | None:
        kept = self._cache.get(snapshot, table)
        return (kept.own or kept.borrowed) if kept else None

    async def for_reading(self, snapshot: Snapshot, table: Table) -> Spread | Borrowed | None:
        """A reader waits for a large table's only where the kept one would mislead."""
        kept = self._cache.get(snapshot, table)
        if _is_due(snapshot, table, kept):
            renewing = self._start_renewing(snapshot, [table])
            if table.summary.distinct <= _QUICKLY_SCANNED or _misleads(table, kept):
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
        history, name, lengths_s = self._history, snapshot.name, snapshot.settings.lengths_s
        made = _Kept(snapshot.view.past, table.start or 0, table.summary.n, snapshot.view.clock)
        if table.window_s:
            parts = await history.steps_of_window(name, table)
        else:
            parts = (await history.range(name, None, None, exact_entries=0)).parts
        made.own = await asyncio.to_thread(spread_of, BlockCounts.by_time(parts, lengths_s))
        if made.own is None:
            made.borrowed = await band_of(
                busiest_of(parts), partial(history.points, name), lengths_s
            )
        return made


def _has_enough_steps(snapshot: Snapshot) -> bool:
    has_dropped_some = any(snapshot.kept_from)
    return snapshot.view.steps >= MIN_BLOCKS or has_dropped_some


def _misleads(table: Table, kept: _Kept | None) -> bool:
    """There is none, or the table's events have halved or doubled since it was made."""
    return kept is None or not kept.n / 2 <= table.summary.n <= 2 * kept.n


def _is_due(snapshot: Snapshot, table: Table, kept: _Kept | None) -> bool:
    view, n, step = snapshot.view, table.summary.n, snapshot.settings.lengths_s[0]
    if not n or not _has_enough_steps(snapshot):
        return False
    if kept is None or _misleads(table, kept):
        return True
    if (kept.past, kept.start, kept.n) == (view.past, table.start or 0, n):
        return False
    if kept.made_at < (view.updated_ms or 0) // 1_000 + _QUIET_S <= view.clock:
        return True
    has_grown = abs(n - kept.n) >= _NEW_SHARE * kept.n
    if table.window_s is None:
        return has_grown
    # Within a step a window only grows, which matters if the events are for its earlier steps.
    if view.clock // step == kept.made_at // step:
        return has_grown and kept.past != view.past
    least_age_s = max(
        _NEW_SHARE * (table.window_s - step), table.summary.distinct / SCANNED_A_SECOND
    )
    return view.clock - kept.made_at >= least_age_s
