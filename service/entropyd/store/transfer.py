"""Reading a whole stream out, and writing one in. It is locked meanwhile."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterator, Sequence
from contextlib import AsyncExitStack, aclosing, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import NamedTuple

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.core.tallies import most_frequent
from entropyd.estimation import Summary, summarize
from entropyd.estimation.sketches.profile import TOP_SIZE, Profile, joined
from entropyd.store import export_lines
from entropyd.store.calls import Calls, Recount, Sources
from entropyd.store.files import texts_in
from entropyd.store.history.compaction import Compaction, room_of
from entropyd.store.history.profiles import Profiles
from entropyd.store.incidents import Scores
from entropyd.store.layout import (
    ALL_TIME_OVERFLOW,
    CHUNK,
    TIERS,
    Compacted,
    Slot,
    decode_settings,
    decode_summary,
    encode_settings,
)
from entropyd.store.lock import LOCK_MS, Lock, in_chunks, recount
from entropyd.store.replies import Locked, Marks, Reply
from entropyd.store.shards import Shards, by_shard, joint_marks, shard_names
from entropyd.store.streams import Registry, Streams

_AT_ONCE = 50


class Exports:
    def __init__(self, calls: Calls, shards: Shards, compaction: Compaction) -> None:
        self._calls = calls
        self._shards = shards
        self._compaction = compaction

    async def export(self, name: str) -> AsyncGenerator[bytes]:
        """Writes to the stream wait until the last piece has been taken."""
        count = 0
        async with aclosing(self._lines(name)) as found:
            async for line in found:
                yield export_lines.encode_line([line])
                count += 1
        yield export_lines.encode_line([export_lines.End(count)])

    async def _lines(self, name: str) -> AsyncGenerator[export_lines.Line]:
        before = await self._calls.periods(name)
        old = before.checked(name).state.unsketched
        while old and before.state.sealed_before < old.end and await self._compaction.slice(name):
            before = await self._calls.periods(name)  # A migration need hold up no writer.
        async with AsyncExitStack() as stack:
            locks: list[Lock] = []
            for part in (await self._shards.read(name)).checked(name).parts or [name]:
                lock = Lock(self._calls, part)
                await lock.require_ok(lock.take())
                await stack.enter_async_context(lock.until_done())
                lock.others = locks
                locks.append(lock)
            for lock in locks:
                while await self._compaction.slice_as(lock.name, lock.holder):
                    await lock.renew()
            shards = {lock: await lock.read() for lock in locks}
            first = shards[locks[0]]
            yield export_lines.Stream(
                2,
                name,
                decode_settings(first.settings).as_json(),
                joint_marks([locked.marks for locked in shards.values()]),
                first.growing if len(locks) == 1 else (),
                await Scores(self._calls).incidents(name),
            )
            tables, profiles = await _contents(shards)
            for start, shares in tables.items():
                async for line in _table_lines(start, shares):
                    yield line
            slots = iter(profiles)
            while some := {slot: profiles[slot] for slot in islice(slots, _AT_ONCE)}:
                for period in await _period_lines(some, first.marks):
                    yield period
            stored = await texts_in(self._calls.link, self._calls.keys.bookmarks(name))
            bookmarks = iter(sorted(stored.items()))
            while some_bookmarks := dict(islice(bookmarks, CHUNK)):
                yield export_lines.Bookmarks(some_bookmarks)


class _Share(NamedTuple):
    """A shard's part of a count table."""

    lock: Lock
    stem: str
    summary: Summary
    overflow: int


_Profiles = dict[Slot, dict[Lock, Compacted]]


async def _contents(shards: dict[Lock, Locked]) -> tuple[dict[int | None, list[_Share]], _Profiles]:
    tables: dict[int | None, list[_Share]] = defaultdict(list)
    profiles: _Profiles = defaultdict(dict)
    for lock, locked in shards.items():
        keys, name = lock.calls.keys, lock.name
        for tier in TIERS:
            for point in await lock.points(tier):
                if point.summary:
                    stem, summary = keys.step(name, point.start), decode_summary(point.summary)
                    tables[point.start].append(_Share(lock, stem, summary, point.overflow))
                if point.compacted:
                    profiles[Slot(tier, point.start)][lock] = point.compacted
        if locked.all is not None and locked.overflow:
            stem, summary = keys.table(name, None), decode_summary(locked.all)
            tables[None].append(_Share(lock, stem, summary, locked.overflow.events))
            if locked.overflow.compacted:
                profiles[ALL_TIME_OVERFLOW][lock] = locked.overflow.compacted
    return tables, profiles


async def _table_lines(
    start: int | None, shares: Sequence[_Share]
) -> AsyncGenerator[export_lines.Line]:
    unknown = sum(share.summary.unstored for share in shares)
    yield export_lines.Table(start, unknown, sum(share.overflow for share in shares))
    for lock, stem, summary, _ in shares:
        counts = await lock.counts(stem)
        if sum(counts.values()) + summary.unstored != summary.n:
            raise _damaged(lock.name)
        for some in in_chunks(counts):
            await lock.renew()
            yield export_lines.Counts(some)


async def _period_lines(profiles: _Profiles, marks: Marks) -> list[export_lines.Period]:
    found: dict[Slot, list[export_lines.Period]] = {slot: [] for slot in profiles}
    for lock in {lock for compacted in profiles.values() for lock in compacted}:
        await lock.renew()
        slots = [slot for slot in profiles if lock in profiles[slot]]
        stored = await Profiles(lock.calls, lock.name).stored(slots)
        for slot, profile in zip(slots, stored, strict=True):
            if profile is None or not profiles[slot][lock].describes(profile):
                raise _damaged(lock.name)
            found[slot].append(export_lines.Period(*slot, profiles[slot][lock], profile))

    def one(slot: Slot, shares: list[export_lines.Period]) -> export_lines.Period:
        if len(shares) == 1:
            return shares[0]
        whole = joined([Profile.from_bytes(share.profile) for share in shares])
        if slot.start >= (marks.unsplit_before or 0):
            whole = replace(
                whole, known_summary=Compacted.of_sum([s.compacted for s in shares]).summary
            )
        whole = whole.packed(*room_of(slot))
        return export_lines.Period(*slot, Compacted.of(whole), whole.to_bytes())

    return await asyncio.to_thread(lambda: list(map(one, found, found.values())))


def _damaged(name: str) -> EntropydError:
    damage = Reply(status="damaged", detail="a table or profile disagrees with its summary")
    return damage.error(name)


class Imports:
    def __init__(self, calls: Calls, streams: Streams, registry: Registry) -> None:
        self._calls = calls
        self._streams = streams
        self._registry = registry

    async def load(
        self, name: str, checked: Iterator[export_lines.Line], shards: int | None
    ) -> None:
        """The stream appears whole, or not at all. It keeps its shards unless told otherwise."""
        head = await asyncio.to_thread(next, checked)
        assert isinstance(head, export_lines.Stream)
        settings, marks = export_lines.settings_of(head), head.marks
        shards = await self._streams.prepare_import(name, shards) or settings.shards
        if shards > 1:
            # The shards have room for symbols that the one table turned away.
            marks.unsplit_before, marks.overlaps = marks.latest + 1, True
        await self._calls.link.check_ready()
        stored, locks = encode_settings(replace(settings, shards=shards)), list[Lock]()
        try:
            async with AsyncExitStack() as stack:
                created_ms = None
                for shard in shard_names(name, shards):
                    lock = Lock(self._calls, shard)
                    made = self._calls.begin_import(
                        shard,
                        settings=stored,
                        marks=marks,
                        holder=lock.holder,
                        for_ms=LOCK_MS,
                        created_ms=created_ms,
                    )
                    await lock.require_ok(made)
                    await stack.enter_async_context(lock.until_done())
                    lock.others = locks
                    locks.append(lock)
                    created_ms = (await lock.read()).created_ms
                await self._registry.confirm(name)
                await _Import(locks, head).run(checked)
        except EntropydError:
            with suppress(EntropydError):
                await self._streams.unlist_if_gone(name)
            raise


@dataclass
class _Shard:
    lock: Lock
    open_events: int = 0
    overflow: int = 0
    all_time: Recount | None = None
    # Of the table that is being written:
    summary: Summary = field(default_factory=Summary)
    chunks: int = 0
    best: dict[str, int] = field(default_factory=dict)

    async def add(self, step: int | None, counts: dict[str, int]) -> None:
        await self.lock.put_symbols(step, self.chunks, counts)
        self.summary += summarize(counts)
        self.chunks += 1
        self.best = most_frequent(self.best | counts, TOP_SIZE)

    async def finish_table(self, line: export_lines.Table) -> None:
        lock, summary = self.lock, self.summary + Summary(n=line.unknown, unstored=line.unknown)
        whole = recount(summary, self.best)
        self.summary, self.chunks, self.best = Summary(), 0, {}
        if line.step is None:
            self.all_time, self.overflow = whole, line.overflow
            return
        self.open_events += summary.n + line.overflow
        await lock.require_ok(
            lock.calls.repair_step(
                lock.name,
                holder=lock.holder,
                start=line.step,
                overflow=line.overflow,
                recount=whole,
            )
        )

    async def finish(self) -> None:
        lock = self.lock
        await lock.require_ok(
            lock.calls.repair_stream(
                lock.name,
                holder=lock.holder,
                open_events=self.open_events,
                overflow=self.overflow,
                recount=self.all_time,
            )
        )


class _Import:
    """Counts go to their shards. A profile cannot be split, so the first shard has those."""

    def __init__(self, locks: Sequence[Lock], head: export_lines.Stream) -> None:
        self._shards = list(map(_Shard, locks))
        self._lock = locks[0]
        self._head = head
        self._table: export_lines.Table | None = None

    async def run(self, checked: Iterator[export_lines.Line]) -> None:
        lock, calls, shards = self._lock, self._lock.calls, self._shards
        while batch := await asyncio.to_thread(lambda: list(islice(checked, _AT_ONCE))):
            await calls.link.check_ready()  # The scripts below would run on in a full Redis.
            await lock.renew()
            for line in batch:
                if isinstance(line, export_lines.Counts) and self._table:
                    shares = by_shard(line.counts, len(shards))
                    for shard, share in zip(shards, shares, strict=True):
                        if share:
                            await shard.add(self._table.step, share)
                    continue
                if self._table:
                    await self._finish_table(self._table)
                self._table = line if isinstance(line, export_lines.Table) else None
                if isinstance(line, export_lines.Bookmarks):
                    for shard in shards:
                        key = calls.keys.bookmarks(shard.lock.name)
                        await shard.lock.command("HSET", key, *chain(*line.bookmarks.items()))
            await self._file([line for line in batch if isinstance(line, export_lines.Period)])
        incidents = msgspec.json.encode(self._head.incidents)
        await lock.command("HSET", calls.keys.state(lock.name), "incidents", incidents)
        for shard in reversed(shards):
            await shard.finish()

    async def _finish_table(self, line: export_lines.Table) -> None:
        """A step's uncounted events go to a shard that has a table for it."""
        takers = (shard for shard in self._shards if shard.chunks and line.step is not None)
        taker = next(takers, self._shards[0])
        for shard in self._shards:
            await shard.finish_table(
                line if shard is taker else export_lines.Table(line.step, 0, 0)
            )

    async def _file(self, periods: list[export_lines.Period]) -> None:
        """The other shards list them too, so that all drop the same ones as history fills."""
        profiles = await asyncio.to_thread(
            lambda: {Slot(line.tier, line.start): line.loaded() for line in periods}
        )
        listed = [slot for slot in profiles if slot.tier in TIERS]
        await _compact_in(self._lock, profiles, growing=self._head.growing)
        for shard in self._shards[1:]:
            await _compact_in(shard.lock, {}, listed=listed)


async def _compact_in(
    lock: Lock,
    profiles: dict[Slot, Profile],
    *,
    growing: Sequence[Slot] = (),
    listed: Sequence[Slot] = (),
) -> None:
    locked = await lock.read()
    sources = Sources(created_ms=locked.created_ms, filings=locked.filings)
    await lock.require_ok(
        lock.calls.compact(
            lock.name, sources, profiles, growing=growing, holder=lock.holder, listed=listed
        )
    )
