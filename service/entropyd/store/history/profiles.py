"""Loading profiles: those that are compacted, and those of count tables."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

from msgspec import msgpack

from entropyd.core.errors import Code, EntropydError
from entropyd.estimation import Summary
from entropyd.estimation.sketches.profile import STEP_ROOM, Profile, joined, profile_of
from entropyd.store.calls import Calls, scan_counts
from entropyd.store.history.outline import Block, Share
from entropyd.store.layout import Compacted, Slot, decode_summary, distinct_of
from entropyd.store.link import all_of
from entropyd.store.replies import HistoryState, Reply, StoredPoint

_PROFILES_A_CALL = 50
_TABLES_AT_ONCE = 32
_SYMBOLS_A_PIECE = 50_000
_FEW_SYMBOLS = 400
"""So few take less time to sketch than to hand to a thread, to cache, or to fetch alone."""
_COLLISIONS = 4
"""Symbols of one table that may have the same hash as another."""
_TRIES = 20
_UNCHANGED_TRIES = 3
"""A reading that fails this often with no compaction in between has met damage."""

_Result = TypeVar("_Result")


class HistoryChanged(Exception):
    """What was to be read has changed since it was listed."""

    def __init__(self, state: HistoryState) -> None:
        self.version = state.version


async def retry_if_changed(name: str, attempt: Callable[[], Awaitable[_Result]]) -> _Result:
    """Repeat a reading that history changed under."""
    last_version, unchanged_tries = None, 0
    for _ in range(_TRIES):
        try:
            return await attempt()
        except HistoryChanged as changed:
            unchanged_tries = unchanged_tries + 1 if changed.version == last_version else 1
            last_version = changed.version
        if unchanged_tries >= _UNCHANGED_TRIES:
            raise Reply(status="damaged", detail="a period and its point disagree").error(name)
    raise EntropydError(Code.OVERLOADED, f"the history of stream {name} keeps changing; try again")


class Profiles:
    """For one piece of work on one shard. A second try loads only what has changed."""

    def __init__(self, calls: Calls, name: str) -> None:
        self._calls = calls
        self._name = name
        self._compacted: dict[tuple[Slot, int], Profile] = {}
        self._tables: dict[int, Profile] = {}

    async def compacted(
        self, state: HistoryState, wanted: Mapping[Slot, Compacted]
    ) -> dict[Slot, Profile]:
        # The newest go first, being the likeliest to change.
        lacking = [
            s for s in reversed(list(wanted)) if (s, wanted[s].checksum) not in self._compacted
        ]
        is_whole = True
        for at in range(0, len(lacking), _PROFILES_A_CALL):
            slots = lacking[at : at + _PROFILES_A_CALL]
            # These take a few milliseconds. Threads would only fight for the interpreter.
            for slot, stored in zip(slots, await self.stored(slots), strict=True):
                compacted = wanted[slot]
                if stored and compacted.describes(stored):
                    profile = Profile.from_bytes(stored, compacted.summary)
                    self._compacted[slot, compacted.checksum] = profile
                else:
                    is_whole = False
        if not is_whole:
            raise HistoryChanged(state)
        return {
            slot: self._compacted[slot, compacted.checksum] for slot, compacted in wanted.items()
        }

    async def stored(self, slots: Sequence[Slot]) -> list[bytes | None]:
        key = self._calls.keys.profiles(self._name)
        found: list[bytes | None] = await self._calls.link.command(
            "HMGET", key, *(slot.field for slot in slots)
        )
        return found

    async def tables(
        self, state: HistoryState, points: Sequence[StoredPoint], *, exact: bool = False
    ) -> dict[int, Profile]:
        """By start. Unless they must be `exact`, those of large finished steps are cut to size."""
        lacking = [point for point in points if point.start not in self._tables]
        for at in range(0, len(lacking), _TABLES_AT_ONCE):
            some = lacking[at : at + _TABLES_AT_ONCE]
            small = [point for point in some if _is_small(state, point)]
            rest = [point for point in some if not _is_small(state, point)]
            loaded = await self._small_tables(state, small, exact)
            loaded += await all_of([self._table(state, point, exact) for point in rest])
            self._tables.update(zip((it.start for it in small + rest), loaded, strict=True))
        return {point.start: self._tables[point.start] for point in points}

    async def scanned(
        self, state: HistoryState, stem: str, summary: Summary, *, exact: bool = False
    ) -> Profile:
        """Of a table that only grows. It may hold events that came after its summary."""
        parts: list[Profile] = []
        symbols: list[bytes] = []
        counts: list[bytes] = []

        def sketch_some() -> None:
            parts.append(profile_of(symbols, list(map(int, counts)), overflow=False))
            symbols.clear()
            counts.clear()

        def finish() -> Profile:
            sketch_some()
            return joined(parts)

        seen = 0
        async for page in scan_counts(self._calls.link, stem):
            symbols += page
            counts += page.values()
            seen += len(page)
            if len(symbols) >= _SYMBOLS_A_PIECE:
                await asyncio.to_thread(sketch_some)
        profile = await asyncio.to_thread(finish)
        if profile.sketch.size < seen - _COLLISIONS:  # A scan that meets a failover repeats.
            raise HistoryChanged(state)
        return _checked(state, profile, seen, summary, exact=exact)

    async def _small_tables(
        self, state: HistoryState, points: Sequence[StoredPoint], exact: bool
    ) -> list[Profile]:
        keys = (f"{self._calls.keys.step(self._name, point.start)}counts" for point in points)
        tables = await self._calls.link.commands([("HGETALL", key) for key in keys])
        found = []
        for point, table in zip(points, tables, strict=True):
            profile = profile_of(list(table), list(map(int, table.values())), overflow=False)
            summary = decode_summary(point.summary)
            found.append(_checked(state, profile, len(table), summary, exact=exact))
        return found

    async def _table(self, state: HistoryState, point: StoredPoint, exact: bool) -> Profile:
        calls, name, summary = self._calls, self._name, decode_summary(point.summary)
        if _is_unsketched(state, point):
            return await self._from_top_symbols(state, point, summary)
        stem = calls.keys.step(name, point.start)
        is_cached = point.start + point.length <= state.clock
        if is_cached and (stored := await calls.link.command("GET", f"{stem}profile")):
            cached = Profile.from_bytes(stored, summary)
            if cached.n == summary.n and (cached.is_exact or not exact):
                return cached
        profile = await self.scanned(state, stem, summary, exact=exact)
        if is_cached and not exact:
            profile = await asyncio.to_thread(profile.packed, *STEP_ROOM)
            with suppress(EntropydError):  # A full Redis must still serve readings.
                await calls.cache_step(name, state.created_ms, point.start, profile.to_bytes())
        return profile

    async def _from_top_symbols(
        self, state: HistoryState, point: StoredPoint, summary: Summary
    ) -> Profile:
        """Format 1 kept no more of a sealed step."""
        link, keys = self._calls.link, self._calls.keys
        stored = await link.command("HGET", keys.tops(self._name), point.start)
        if stored is None:
            now = await self._calls.periods(self._name)
            if now.state.version != state.version:
                raise HistoryChanged(state)
        symbols, counts = msgpack.decode(stored) if stored else ([], [])
        profile = profile_of([symbol.encode() for symbol in symbols], counts, overflow=False)
        return _with_summary(profile, summary, summary.n - profile.n)


class BlockProfiles:
    """As `Profiles`, for whole streams."""

    def __init__(self, calls: Calls) -> None:
        self._of_shard = cache(partial(Profiles, calls))

    async def of(self, state: HistoryState, blocks: Sequence[Block]) -> list[Profile]:
        parts: list[list[Profile]] = [[] for _ in blocks]
        shares: dict[str, list[tuple[int, Share]]] = defaultdict(list)
        for at, block in enumerate(blocks):
            for share in block.shares:
                shares[share.shard].append((at, share))
        for shard, own in shares.items():
            profiles = self._of_shard(shard)
            compacted = await profiles.compacted(
                state, {blocks[at].slot: s.compacted for at, s in own if s.compacted}
            )
            tables = await profiles.tables(state, [table for _, s in own for table in s.tables])
            for at, share in own:
                if share.compacted:
                    parts[at].append(compacted[blocks[at].slot])
                parts[at] += (tables[table.start] for table in share.tables)
        if all(len(some) == 1 for some in parts):
            return [only for [only] in parts]
        return await asyncio.to_thread(lambda: list(map(_of_block, blocks, parts)))


def _of_block(block: Block, parts: Sequence[Profile]) -> Profile:
    whole = joined(parts)
    summary = block.summary if len(parts) > 1 else None
    return replace(whole, known_summary=summary) if summary and summary.n == whole.n else whole


def _is_unsketched(state: HistoryState, point: StoredPoint) -> bool:
    return state.unsketched is not None and point.start < state.unsketched.end


def _is_small(state: HistoryState, point: StoredPoint) -> bool:
    return distinct_of(point.summary) <= _FEW_SYMBOLS and not _is_unsketched(state, point)


def _checked(
    state: HistoryState, profile: Profile, symbols: int, summary: Summary, *, exact: bool
) -> Profile:
    """A table that was sealed meanwhile has too few symbols."""
    if symbols < summary.distinct or (exact and profile.n + summary.unstored != summary.n):
        raise HistoryChanged(state)
    return _with_summary(profile, summary, summary.unstored)


def _with_summary(profile: Profile, summary: Summary, unknown: int) -> Profile:
    is_current = profile.n + unknown == summary.n
    return Profile(profile.pieces, profile.names, unknown, 0, summary if is_current else None)
