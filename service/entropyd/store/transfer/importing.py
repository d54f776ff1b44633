"""Writing a whole stream in. It is held and hidden until all of it is there."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.core.tallies import most_frequent
from entropyd.estimation import Summary, summarize
from entropyd.estimation.sketches.profile import TOP_SIZE, Profile
from entropyd.store.manage.hold import HOLD_MS, Hold, recount
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.manage.registry import Registry
from entropyd.store.scripts.calls import Calls, Recount, Sources
from entropyd.store.scripts.encoding import TIERS, Slot, encode_settings
from entropyd.store.shards import by_shard, shard_names
from entropyd.store.transfer import lines

_AT_ONCE = 50


class Imports:
    def __init__(self, calls: Calls, streams: Streams, registry: Registry) -> None:
        self._calls = calls
        self._streams = streams
        self._registry = registry

    async def load(self, name: str, checked: Iterator[lines.Line], shards: int | None) -> None:
        """The stream appears whole, or not at all. It keeps its shards unless told otherwise."""
        head = await asyncio.to_thread(next, checked)
        assert isinstance(head, lines.Stream)
        settings, marks = lines.settings_of(head), head.marks
        shards = await self._streams.prepare_import(name, shards) or settings.shards
        if shards > 1:
            # The shards have room for symbols that the one table turned away.
            marks.unsplit_before, marks.overlaps = marks.latest + 1, True
        await self._calls.link.check_ready()
        stored, holds = encode_settings(replace(settings, shards=shards)), list[Hold]()
        try:
            async with AsyncExitStack() as stack:
                created_ms = None
                for shard in shard_names(name, shards):
                    hold = Hold(self._calls, shard)
                    made = self._calls.begin_import(
                        shard,
                        settings=stored,
                        marks=marks,
                        holder=hold.holder,
                        for_ms=HOLD_MS,
                        created_ms=created_ms,
                    )
                    await hold.require_ok(made)
                    await stack.enter_async_context(hold.until_done())
                    hold.others = holds
                    holds.append(hold)
                    created_ms = (await hold.read()).created_ms
                await self._registry.confirm(name)
                await _Import(holds, head).run(checked)
        except EntropydError:
            with suppress(EntropydError):
                await self._streams.unlist_if_gone(name)
            raise


@dataclass
class _Shard:
    hold: Hold
    open_events: int = 0
    overflow: int = 0
    all_time: Recount | None = None
    # Of the table that is being written:
    summary: Summary = field(default_factory=Summary)
    chunks: int = 0
    best: dict[str, int] = field(default_factory=dict)

    async def add(self, step: int | None, counts: dict[str, int]) -> None:
        await self.hold.put_symbols(step, self.chunks, counts)
        self.summary += summarize(counts)
        self.chunks += 1
        self.best = most_frequent(self.best | counts, TOP_SIZE)

    async def finish_table(self, line: lines.Table) -> None:
        hold, summary = self.hold, self.summary + Summary(n=line.unknown, unstored=line.unknown)
        whole = recount(summary, self.best)
        self.summary, self.chunks, self.best = Summary(), 0, {}
        if line.step is None:
            self.all_time, self.overflow = whole, line.overflow
            return
        self.open_events += summary.n + line.overflow
        await hold.require_ok(
            hold.calls.repair_step(
                hold.name,
                holder=hold.holder,
                start=line.step,
                overflow=line.overflow,
                recount=whole,
            )
        )

    async def finish(self) -> None:
        hold = self.hold
        await hold.require_ok(
            hold.calls.repair_stream(
                hold.name,
                holder=hold.holder,
                open_events=self.open_events,
                overflow=self.overflow,
                recount=self.all_time,
            )
        )


class _Import:
    """Counts go to their shards. A profile cannot be split, so the first shard has those."""

    def __init__(self, holds: Sequence[Hold], head: lines.Stream) -> None:
        self._shards = list(map(_Shard, holds))
        self._hold = holds[0]
        self._head = head
        self._table: lines.Table | None = None

    async def run(self, checked: Iterator[lines.Line]) -> None:
        hold, calls, shards = self._hold, self._hold.calls, self._shards
        while batch := await asyncio.to_thread(lambda: list(islice(checked, _AT_ONCE))):
            await calls.link.check_ready()  # The scripts below would run on in a full Redis.
            await hold.renew()
            for line in batch:
                if isinstance(line, lines.Counts) and self._table:
                    shares = by_shard(line.counts, len(shards))
                    for shard, share in zip(shards, shares, strict=True):
                        if share:
                            await shard.add(self._table.step, share)
                    continue
                if self._table:
                    await self._finish_table(self._table)
                self._table = line if isinstance(line, lines.Table) else None
            await self._file([line for line in batch if isinstance(line, lines.Period)])
        incidents = msgspec.json.encode(self._head.incidents)
        await hold.command("HSET", calls.keys.state(hold.name), "incidents", incidents)
        for shard in reversed(shards):
            await shard.finish()

    async def _finish_table(self, line: lines.Table) -> None:
        """A step's uncounted events go to a shard that has a table for it."""
        takers = (shard for shard in self._shards if shard.chunks and line.step is not None)
        taker = next(takers, self._shards[0])
        for shard in self._shards:
            await shard.finish_table(line if shard is taker else lines.Table(line.step, 0, 0))

    async def _file(self, periods: list[lines.Period]) -> None:
        """The other shards list them too, so that all drop the same ones as history fills."""
        profiles = await asyncio.to_thread(
            lambda: {Slot(line.tier, line.start): line.loaded() for line in periods}
        )
        listed = [slot for slot in profiles if slot.tier in TIERS]
        await _file_in(self._hold, profiles, growing=self._head.growing)
        for shard in self._shards[1:]:
            await _file_in(shard.hold, {}, listed=listed)


async def _file_in(
    hold: Hold,
    profiles: dict[Slot, Profile],
    *,
    growing: Sequence[Slot] = (),
    listed: Sequence[Slot] = (),
) -> None:
    held = await hold.read()
    sources = Sources(created_ms=held.created_ms, filings=held.filings)
    await hold.require_ok(
        hold.calls.file(
            hold.name, sources, profiles, growing=growing, holder=hold.holder, listed=listed
        )
    )
