"""What robust intervals are made from, kept so that a reading need not scan history."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Generic, Literal, Protocol, TypeVar

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.estimation.blocks import MIN_BLOCKS, BlockCounts
from entropyd.estimation.history import Period, bands_of, busiest_of
from entropyd.estimation.robust import POOLED_PERIODS, REACH, Borrowed, Spread, spread_of
from entropyd.store import SharedTasks, Snapshot, Store, Table, decode_cached

SCANNED_A_SECOND = 50_000
"""A large table is scanned no oftener than keeps to this rate, however often it is read."""

_Value = TypeVar("_Value")

_NEIGHBOURS = 2 * REACH
"""A point at one end of the history has all its neighbours on the other side."""

_PATIENCE_S = 1
_QUICKLY_SCANNED = 20_000
_NEW_SHARE = 0.05
"""While events keep coming, a spread is renewed once this much of its events or time is new."""
_QUIET_S = 120
"""After this long without a write it is renewed however little is new."""


def cache_key(table: Table) -> int:
    """A window's length, or 0 for all time."""
    return table.window_s or 0


class TableCache(Generic[_Value]):
    def __init__(
        self, store: Store, field: Literal["derived", "spreads"], stored: type[dict[int, _Value]]
    ) -> None:
        self._store = store
        self._field = field
        self._decoder = msgspec.json.Decoder(stored)

    def get(self, snapshot: Snapshot, table: Table) -> _Value | None:
        return self._all(snapshot).get(cache_key(table))

    async def put(self, snapshot: Snapshot, values: Mapping[int, _Value]) -> None:
        """The snapshot has them from now on, and later ones do if Redis has room."""
        encoded = msgspec.json.encode(self._all(snapshot) | dict(values))
        setattr(snapshot.view, self._field, encoded.decode())
        await self._store.cache(snapshot, self._field, encoded)

    def _all(self, snapshot: Snapshot) -> dict[int, _Value]:
        return decode_cached(getattr(snapshot.view, self._field), self._decoder) or {}


class ReadPoints(Protocol):
    """The newest `limit` periods of a length that overlap a time, oldest first."""

    async def __call__(
        self,
        *,
        after_s: int = ...,
        before_s: int = ...,
        length_s: int | None = ...,
        limit: int = ...,
        at_n: int | None = ...,
    ) -> list[Period]: ...


async def band_of(
    part: tuple[int, int] | None, read: ReadPoints, lengths_s: Sequence[int]
) -> Borrowed | None:
    """Of the step, hour or day with this start and end."""
    if part is None:
        return None
    length_s, end = _point_holding(part, lengths_s)
    run = await read(after_s=end - length_s, before_s=end, length_s=length_s)
    return (await _bands(run, length_s, read, lengths_s)).get(end)


async def lend_bands(
    points: Sequence[Period], length_s: int, read: ReadPoints, lengths_s: Sequence[int]
) -> None:
    """Give each point of a history that has no spread the band of its busiest part."""
    borrowers: dict[int, list[tuple[Period, int]]] = defaultdict(list)
    for point in points:
        if point.busiest and not point.spread:
            part_s, end = _point_holding(point.busiest, lengths_s)
            borrowers[part_s].append((point, end))
    for part_s, alike in borrowers.items():
        run = points
        if part_s != length_s:
            run = await read(after_s=alike[0][1] - part_s, before_s=alike[-1][1], length_s=part_s)
        bands = await _bands(run, part_s, read, lengths_s)
        for point, end in alike:
            point.spread = bands.get(end)


def _point_holding(part: tuple[int, int], lengths_s: Sequence[int]) -> tuple[int, int]:
    """Its length and end. In a group whose members' steps differ, it is longer than the part."""
    start, end = part
    length_s = next((each for each in lengths_s if each >= end - start), lengths_s[-1])
    return length_s, start - start % length_s + length_s


async def _bands(
    run: Sequence[Period], length_s: int, read: ReadPoints, lengths_s: Sequence[int]
) -> dict[int, Borrowed | None]:
    if not run:
        return {}
    start, end = run[0].end - length_s, run[-1].end
    earlier = await read(before_s=start, length_s=length_s, limit=_NEIGHBOURS)
    later = await _next_points(read, end, length_s)
    points, holders = [*earlier, *run, *later], []
    enough = POOLED_PERIODS * max(point.summary.n for point in points)
    for longer_s in (it for it in lengths_s if it > length_s and it % length_s == 0):
        holders.append(tier := await read(after_s=start, before_s=end, length_s=longer_s))
        if tier and tier[0].start <= start and all(it.summary.n >= enough for it in tier):
            break
    return await asyncio.to_thread(bands_of, points, holders)


async def _next_points(read: ReadPoints, after_s: int, length_s: int) -> list[Period]:
    """However far apart they are. Only the newest can be asked for by number."""
    newest = await read(after_s=after_s, length_s=length_s, limit=_NEIGHBOURS)
    if len(newest) < _NEIGHBOURS:
        return newest
    found: list[Period] = []
    span_s = _NEIGHBOURS * length_s
    while len(found) < _NEIGHBOURS and after_s < newest[-1].end:
        found += await read(after_s=after_s, before_s=after_s + span_s, length_s=length_s)
        after_s, span_s = after_s + span_s, 4 * span_s
    return found[:_NEIGHBOURS]


class _Kept(msgspec.Struct, array_like=True, gc=False):
    past: tuple[int, int]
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
        made = _Kept(snapshot.view.past, table.summary.n, snapshot.view.clock)
        if table.window_s:
            parts = await history.steps_of_window(name, table)
        else:
            parts = (await history.range(name, None, None, exact_entries=0)).parts
        made.own = await asyncio.to_thread(spread_of, BlockCounts.by_time(parts, lengths_s))
        if made.own is None:
            read = partial(history.points, name, compacted=await history.compact_inbox(name))
            made.borrowed = await band_of(busiest_of(parts), read, lengths_s)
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
    if (kept.past, kept.n) == (view.past, n):  # A window may have moved, over the same events.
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
