"""Reading a whole stream out, and writing one in. Both hold the stream, so that it is whole."""

import asyncio
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, suppress
from dataclasses import dataclass, field
from itertools import islice

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.estimation import Summary, summarize
from entropyd.store.alarms.score_book import ScoreBook
from entropyd.store.history.filing import ALL_TIME_OVERFLOW, Filing
from entropyd.store.history.profiles import Profiles
from entropyd.store.manage.hold import HOLD_MS, Hold, recount
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.manage.registry import Registry
from entropyd.store.scripts.calls import Calls, Recount, Taken
from entropyd.store.scripts.encoding import (
    CHUNK,
    STEPS,
    TIERS,
    Slot,
    StoredSummary,
    decode_settings,
    decode_summary,
    encode_settings,
)
from entropyd.store.scripts.replies import Reply
from entropyd.store.transfer import lines

_AT_ONCE = 50


class Transfer:
    def __init__(self, calls: Calls, filing: Filing, streams: Streams, registry: Registry) -> None:
        self._calls = calls
        self._filing = filing
        self._streams = streams
        self._registry = registry

    async def export(self, name: str) -> AsyncGenerator[bytes]:
        """Writes to the stream wait until the last piece has been taken."""
        count = 0
        async with aclosing(self._lines(name)) as found:
            async for line in found:
                yield lines.encode_line([line])
                count += 1
        yield lines.encode_line([lines.End(count)])

    async def load(self, name: str, checked: Iterator[lines.Line]) -> None:
        """The stream appears whole, or not at all."""
        head = await asyncio.to_thread(next, checked)
        assert isinstance(head, lines.Stream)
        hold, settings = Hold(self._calls, name), encode_settings(lines.settings_of(head))
        await self._streams.make_room(name)
        await self._calls.link.check_ready()
        await hold.ok(
            self._calls.restore_state(
                name, settings=settings, marks=head.marks, holder=hold.holder, for_ms=HOLD_MS
            )
        )
        try:
            async with hold.until_done():
                await self._registry.confirm(name)
                await _Import(hold, head).run(checked)
        except EntropydError:
            with suppress(EntropydError):
                await self._streams.tidy(name)
            raise

    async def _lines(self, name: str) -> AsyncGenerator[lines.Line]:
        hold, keys = Hold(self._calls, name), self._calls.keys
        before = await self._calls.periods(name)
        old = before.checked(name).state.unsketched
        while old and before.state.sealed_before < old.end and await self._filing.slice(name):
            before = await self._calls.periods(name)  # A migration need hold up no writer.
        await hold.ok(hold.take())
        async with hold.until_done():
            while await self._filing.slice_as(name, hold.holder):
                await hold.renew()
            held = await hold.look()
            settings = decode_settings(held.settings).as_json()
            incidents = await ScoreBook(self._calls).incidents(name)
            yield lines.Stream(1, name, settings, held.marks, held.growing, incidents)

            tiers = [await hold.points(tier) for tier in TIERS]
            tables: list[tuple[int | None, str, StoredSummary, int]] = [
                (point.start, keys.step(name, point.start), point.summary, point.overflow)
                for point in tiers[STEPS]
                if point.summary
            ]
            if held.all is not None and held.overflow:
                tables.append((None, keys.table(name, None), held.all, held.overflow.events))
            for start, stem, stored, overflow in tables:
                counts, summary = await hold.counts(stem), decode_summary(stored)
                if sum(counts.values()) + summary.unstored != summary.n:
                    raise _damaged(name)
                yield lines.Table(start, summary.unstored, overflow)
                pairs = iter(counts.items())
                while some := dict(islice(pairs, CHUNK)):
                    await hold.renew()
                    yield lines.Counts(some)

            filed = {Slot(t, p.start): p.filed for t in TIERS for p in tiers[t] if p.filed}
            if held.overflow and held.overflow.filed:
                filed[ALL_TIME_OVERFLOW] = held.overflow.filed
            slots, profiles = iter(filed), Profiles(self._calls, name)
            while batch := list(islice(slots, _AT_ONCE)):
                await hold.renew()
                for slot, profile in zip(batch, await profiles.stored(batch), strict=True):
                    if profile is None or not filed[slot].describes(profile):
                        raise _damaged(name)
                    yield lines.Period(*slot, filed[slot], profile)


@dataclass
class _Table:
    """One that is being written."""

    line: lines.Table
    summary: Summary
    chunks: int = 0
    best: dict[str, int] = field(default_factory=dict)

    def add(self, counts: dict[str, int]) -> None:
        self.summary += summarize(counts)
        self.chunks += 1
        both = self.best | counts
        self.best = {symbol: both[symbol] for symbol in recount(Summary(), both).leaders}


class _Import:
    def __init__(self, hold: Hold, head: lines.Stream) -> None:
        self._hold = hold
        self._head = head
        self._table: _Table | None = None
        self._all_time: Recount | None = None
        self._open_events = self._overflow = 0

    async def run(self, checked: Iterator[lines.Line]) -> None:
        hold, calls = self._hold, self._hold.calls
        while batch := await asyncio.to_thread(lambda: list(islice(checked, _AT_ONCE))):
            await calls.link.check_ready()  # The scripts below would run on in a full Redis.
            for line in batch:
                if isinstance(line, lines.Counts) and self._table:
                    await hold.put_symbols(self._table.line.step, self._table.chunks, line.counts)
                    self._table.add(line.counts)
                    continue
                await self._finish_table()
                if isinstance(line, lines.Table):
                    self._table = _Table(line, Summary(n=line.unknown, unstored=line.unknown))
            await self._file([line for line in batch if isinstance(line, lines.Period)])
        state_key, _ = calls.keys.declared(hold.name)
        await hold.command(
            "HSET", state_key, "incidents", msgspec.json.encode(self._head.incidents)
        )
        await hold.ok(
            calls.repair_stream(
                hold.name,
                holder=hold.holder,
                open_events=self._open_events,
                overflow=self._overflow,
                recount=self._all_time,
            )
        )

    async def _finish_table(self) -> None:
        hold, table, self._table = self._hold, self._table, None
        if table is None:
            return
        line, whole = table.line, recount(table.summary, table.best)
        if line.step is None:
            self._all_time, self._overflow = whole, line.overflow
            return
        self._open_events += table.summary.n + line.overflow
        await hold.ok(
            hold.calls.repair_step(
                hold.name,
                holder=hold.holder,
                start=line.step,
                overflow=line.overflow,
                recount=whole,
            )
        )

    async def _file(self, periods: list[lines.Period]) -> None:
        hold = self._hold
        profiles = await asyncio.to_thread(
            lambda: {Slot(line.tier, line.start): line.loaded() for line in periods}
        )
        held = await hold.look()
        taken = Taken(created_ms=held.created_ms, filings=held.filings)
        await hold.ok(
            hold.calls.file(
                hold.name, taken, profiles, growing=self._head.growing, holder=hold.holder
            )
        )


def _damaged(name: str) -> EntropydError:
    return Reply(status="damaged", detail="a table or profile disagrees with its summary").error(
        name
    )
