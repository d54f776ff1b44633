"""The spread of all time and of each window, kept so that a reading need not scan any counts."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS
from entropyd.estimation.blocks.spread import Spread, spread_of
from entropyd.store import SharedTasks, Snapshot, Store, Table

_PATIENCE_S = 1
_QUICKLY_SCANNED = 20_000
_NEW_SHARE = 0.05
"""A spread is renewed once this much of its window's time, or of all time's events, is new."""
SCANNED_A_SECOND = 50_000
"""A large table is scanned no oftener than keeps to this rate, however often it is read."""


class _Kept(msgspec.Struct, array_like=True, gc=False):
    source: tuple[int, int, int]
    """It changes when a finished step does, or a step finishes or leaves."""
    n: int
    made_at: int
    spread: Spread | None


_decode = msgspec.json.Decoder(dict[int, _Kept]).decode


class Spreads:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._renewing: SharedTasks[str] = SharedTasks()

    def last_made(self, snapshot: Snapshot, table: Table) -> Spread | None:
        kept = _kept(snapshot).get(table.window_s or 0)
        return kept.spread if kept else None

    async def for_reading(
        self, snapshot: Snapshot, table: Table, *, is_robust: bool
    ) -> Spread | None:
        """A reader waits only where the kept one would mislead, as after a load."""
        kept = _kept(snapshot).get(table.window_s or 0)
        # Other methods need it only for a warning, and can leave a large table to the sweeper.
        is_worth_it = is_robust or table.summary.distinct <= _QUICKLY_SCANNED
        if not (is_worth_it and _is_due(snapshot, table, kept)):
            return kept.spread if kept else None
        renewing = self._start(snapshot, [table])
        if _misleads(table, kept):
            with suppress(TimeoutError, EntropydError):
                snapshot.view.spreads = await asyncio.wait_for(
                    asyncio.shield(renewing), _PATIENCE_S
                )
        return self.last_made(snapshot, table)

    async def renew(self, snapshot: Snapshot, *, only_misleading: bool) -> None:
        if snapshot.view.steps < MIN_BLOCKS and not any(snapshot.kept_from):
            return
        kept = _kept(snapshot)
        due = [
            table
            for table in snapshot.tables()
            if _is_due(snapshot, table, last := kept.get(table.window_s or 0))
            and (not only_misleading or _misleads(table, last))
        ]
        if due:
            snapshot.view.spreads = await asyncio.shield(self._start(snapshot, due))

    async def close(self) -> None:
        await self._renewing.close()

    def _start(self, snapshot: Snapshot, tables: Sequence[Table]) -> "asyncio.Task[str]":
        key = snapshot.name, *(table.window_s for table in tables)
        return self._renewing.start(key, lambda: self._renewed(snapshot, tables))

    async def _renewed(self, snapshot: Snapshot, tables: Sequence[Table]) -> str:
        history, name, made = self._store.history, snapshot.name, {}
        for table in tables:
            if table.summary.n < MIN_BLOCKS:
                counts = BlockCounts([])
            elif table.window_s:
                counts = BlockCounts(await history.steps(name, table.start or 0, table.end or 0))
            else:
                found = await history.range(name, None, None, exact=False)
                counts = BlockCounts(found.periods, found.lengths)
            spread = (
                await asyncio.to_thread(spread_of, counts) if len(counts) >= MIN_BLOCKS else None
            )
            source, n = _source(snapshot, table), table.summary.n
            made[table.window_s or 0] = _Kept(source, n, snapshot.view.clock, spread)
        encoded = msgspec.json.encode(_kept(snapshot) | made)
        await self._store.cache(snapshot, "spreads", encoded)
        return encoded.decode()


def _kept(snapshot: Snapshot) -> dict[int, _Kept]:
    """By the window's length, or 0 for all time."""
    try:
        return _decode(snapshot.view.spreads or "{}")
    except msgspec.DecodeError:
        return {}  # Another release wrote it.


def _source(snapshot: Snapshot, table: Table) -> tuple[int, int, int]:
    return *snapshot.view.past, (table.start or 0) if table.summary.n else 0


def _misleads(table: Table, kept: _Kept | None) -> bool:
    return not (kept and kept.spread and kept.n <= 2 * table.summary.n <= 4 * kept.n)


def _is_due(snapshot: Snapshot, table: Table, kept: _Kept | None) -> bool:
    view, n = snapshot.view, table.summary.n
    if view.steps < MIN_BLOCKS and not any(view.floors):
        return False
    if table.window_s and table.window_s < MIN_BLOCKS * snapshot.settings.lengths_s[0]:
        return False
    if kept is None:
        return n > 0
    if kept.source == _source(snapshot, table):
        return False
    step, age = snapshot.settings.lengths_s[0], view.clock - kept.made_at
    if _misleads(table, kept):
        return True
    if view.clock // step == kept.made_at // step:
        return False
    if table.window_s is None:
        return n >= (1 + _NEW_SHARE) * kept.n
    return age >= max(
        _NEW_SHARE * (table.window_s - step), table.summary.distinct / SCANNED_A_SECOND
    )
