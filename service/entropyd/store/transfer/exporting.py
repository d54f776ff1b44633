"""Reading a whole stream out. It is held meanwhile, and its shards become one."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator, Sequence
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from entropyd.core.errors import EntropydError
from entropyd.estimation import Summary
from entropyd.estimation.sketches.profile import Profile, joined
from entropyd.store.alarms.scores import Scores
from entropyd.store.history.filing import Filing, room_of
from entropyd.store.history.profiles import Profiles
from entropyd.store.manage.hold import Hold, in_chunks
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.encoding import (
    ALL_TIME_OVERFLOW,
    TIERS,
    Filed,
    Slot,
    decode_settings,
    decode_summary,
)
from entropyd.store.scripts.replies import Held, Marks, Reply
from entropyd.store.shards import Shards, joint_marks
from entropyd.store.transfer import lines

_AT_ONCE = 50


class Exports:
    def __init__(self, calls: Calls, shards: Shards, filing: Filing) -> None:
        self._calls = calls
        self._shards = shards
        self._filing = filing

    async def export(self, name: str) -> AsyncGenerator[bytes]:
        """Writes to the stream wait until the last piece has been taken."""
        count = 0
        async with aclosing(self._lines(name)) as found:
            async for line in found:
                yield lines.encode_line([line])
                count += 1
        yield lines.encode_line([lines.End(count)])

    async def _lines(self, name: str) -> AsyncGenerator[lines.Line]:
        before = await self._calls.periods(name)
        old = before.checked(name).state.unsketched
        while old and before.state.sealed_before < old.end and await self._filing.slice(name):
            before = await self._calls.periods(name)  # A migration need hold up no writer.
        async with AsyncExitStack() as stack:
            holds: list[Hold] = []
            for part in (await self._shards.read(name)).checked(name).parts or [name]:
                hold = Hold(self._calls, part)
                await hold.require_ok(hold.take())
                await stack.enter_async_context(hold.until_done())
                hold.others = holds
                holds.append(hold)
            for hold in holds:
                while await self._filing.slice_as(hold.name, hold.holder):
                    await hold.renew()
            shards = {hold: await hold.read() for hold in holds}
            first = shards[holds[0]]
            yield lines.Stream(
                1,
                name,
                decode_settings(first.settings).as_json(),
                joint_marks([held.marks for held in shards.values()]),
                first.growing if len(holds) == 1 else (),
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


class _Share(NamedTuple):
    """A shard's part of a count table."""

    hold: Hold
    stem: str
    summary: Summary
    overflow: int


_Profiles = dict[Slot, dict[Hold, Filed]]


async def _contents(shards: dict[Hold, Held]) -> tuple[dict[int | None, list[_Share]], _Profiles]:
    tables: dict[int | None, list[_Share]] = defaultdict(list)
    profiles: _Profiles = defaultdict(dict)
    for hold, held in shards.items():
        keys, name = hold.calls.keys, hold.name
        for tier in TIERS:
            for point in await hold.points(tier):
                if point.summary:
                    stem, summary = keys.step(name, point.start), decode_summary(point.summary)
                    tables[point.start].append(_Share(hold, stem, summary, point.overflow))
                if point.filed:
                    profiles[Slot(tier, point.start)][hold] = point.filed
        if held.all is not None and held.overflow:
            stem, summary = keys.table(name, None), decode_summary(held.all)
            tables[None].append(_Share(hold, stem, summary, held.overflow.events))
            if held.overflow.filed:
                profiles[ALL_TIME_OVERFLOW][hold] = held.overflow.filed
    return tables, profiles


async def _table_lines(start: int | None, shares: Sequence[_Share]) -> AsyncGenerator[lines.Line]:
    unknown = sum(share.summary.unstored for share in shares)
    yield lines.Table(start, unknown, sum(share.overflow for share in shares))
    for hold, stem, summary, _ in shares:
        counts = await hold.counts(stem)
        if sum(counts.values()) + summary.unstored != summary.n:
            raise _damaged(hold.name)
        for some in in_chunks(counts):
            await hold.renew()
            yield lines.Counts(some)


async def _period_lines(profiles: _Profiles, marks: Marks) -> list[lines.Period]:
    found: dict[Slot, list[lines.Period]] = {slot: [] for slot in profiles}
    for hold in {hold for filed in profiles.values() for hold in filed}:
        await hold.renew()
        slots = [slot for slot in profiles if hold in profiles[slot]]
        stored = await Profiles(hold.calls, hold.name).stored(slots)
        for slot, profile in zip(slots, stored, strict=True):
            if profile is None or not profiles[slot][hold].describes(profile):
                raise _damaged(hold.name)
            found[slot].append(lines.Period(*slot, profiles[slot][hold], profile))

    def one(slot: Slot, shares: list[lines.Period]) -> lines.Period:
        if len(shares) == 1:
            return shares[0]
        whole = joined([Profile.from_bytes(share.profile) for share in shares])
        if slot.start >= (marks.unsplit_before or 0):
            whole = replace(whole, known_summary=Filed.of_sum([s.filed for s in shares]).summary)
        whole = whole.packed(*room_of(slot))
        return lines.Period(*slot, Filed.of(whole), whole.to_bytes())

    return await asyncio.to_thread(lambda: list(map(one, found, found.values())))


def _damaged(name: str) -> EntropydError:
    damage = Reply(status="damaged", detail="a table or profile disagrees with its summary")
    return damage.error(name)
