"""Reading history: any range as one, or as a series of points."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice
from typing import NamedTuple, TypeAlias

from entropyd.core.durations import format_duration
from entropyd.core.errors import Code, EntropydError
from entropyd.estimation import Summary
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS
from entropyd.estimation.blocks.periods import Period
from entropyd.estimation.blocks.rarefied import rarefied
from entropyd.estimation.blocks.spread import spread_of
from entropyd.estimation.sketches.profile import Profile, joined, pooled
from entropyd.store.history.filing import Filing
from entropyd.store.history.listing import Listing
from entropyd.store.history.outline import Block, Outline
from entropyd.store.history.profiles import (
    BlockProfiles,
    Profiles,
    retry_if_changed,
)
from entropyd.store.read.snapshot import Snapshot, Table
from entropyd.store.read.whole_streams import joint_state
from entropyd.store.scripts.calls import END_OF_TIME, Calls
from entropyd.store.scripts.encoding import (
    ALL_TIME_OVERFLOW,
    TIERS,
    Tier,
    decode_settings,
    decode_summary,
)
from entropyd.store.scripts.replies import HistoryState

_BLOCKS_AT_ONCE = 200

EXACT_ENTRIES = 4_000_000
"""Bounds the memory of a reading. A day of full one-minute sketches is within it."""

Step: TypeAlias = tuple[int, int, Profile]
"""Its start and end too."""


@dataclass(slots=True)
class Range:
    start: int | None
    end: int | None
    """What was read. None at an end that was left open, if there are no events."""
    periods: list[Profile]
    """Its steps, hours or days, oldest first."""
    starts: list[int]
    lengths: list[int]
    stored_summary: Summary | None
    """That of the one stored period which it is, if its parts give none that is exact."""
    updated_ms: int | None
    reaches_unsketched: bool
    was_cut: bool
    """It was asked from before the oldest history that is kept."""


class _Wanted(NamedTuple):
    """A point to make."""

    start: int
    summary: Summary | None
    blocks: list[Block]
    """Those that it must load."""
    has_spread: bool


class _Extras(NamedTuple):
    """What a point is to have besides its summary."""

    spread: bool
    counts: bool
    at_n: int | None


class History:
    def __init__(self, calls: Calls, filing: Filing) -> None:
        self._calls = calls
        self._listing = Listing(calls, filing)

    async def range(
        self,
        name: str,
        after_s: int | None,
        before_s: int | None,
        *,
        exact_entries: int = EXACT_ENTRIES,
    ) -> Range:
        """The events of a time, widened to whole stored periods.

        It is exact if it can be, in finer periods that hold up to `exact_entries` counts.
        """
        profiles = BlockProfiles(self._calls)
        after, before = after_s or 0, END_OF_TIME if before_s is None else before_s

        async def attempt() -> Range:
            outline = await self._listing.outline(name, after, before)
            state, blocks = outline.state, outline.cover(after, before)
            if decode_settings(state.settings).step_s is None:
                raise EntropydError(
                    Code.INVALID_PARAMETER, f"stream {name} has no step, so it keeps no ranges"
                )
            start, end = _bounds(outline, blocks, after_s, before_s)
            if start is not None and end is not None:
                if after == before or _may_lack_tables(state, blocks, after, before):
                    outline = await self._listing.outline(name, start, end)
                    state = outline.state
                # Where nothing follows, a whole hour or day can stand for the part that was asked.
                blocks = outline.cover(start, END_OF_TIME if end > state.latest else end)
            finer = outline.enough_for_a_spread(outline.made_exact(blocks, exact_entries))
            is_one = len(blocks) == 1 and not all(block.is_exact for block in finer)
            return Range(
                start,
                end,
                await profiles.of(state, finer),
                [block.slot.start for block in finer],
                [block.length for block in finer],
                blocks[0].summary if is_one else None,
                state.updated_ms,
                state.is_unsketched(start or 0, end or before),
                after_s is not None and after_s < min(state.floors),
            )

        await self.file_inbox(name)
        return await retry_if_changed(name, attempt)

    async def steps_of_window(self, name: str, window: Table) -> list[Profile]:
        return await self.steps(name, window.start or 0, window.end or 0)

    async def steps(self, name: str, after_s: int, before_s: int) -> list[Profile]:
        """Even those below the floor, which a window keeps whatever history does."""
        profiles = BlockProfiles(self._calls)

        async def attempt() -> list[Profile]:
            outline = await self._listing.outline(name, after_s, before_s, tiers=(Tier.STEPS,))
            return await profiles.of(outline.state, outline.blocks(Tier.STEPS, after_s, before_s))

        await self.file_inbox(name)
        return await retry_if_changed(name, attempt)

    async def points(
        self,
        name: str,
        *,
        after_s: int = 0,
        before_s: int = END_OF_TIME,
        length_s: int | None = None,
        limit: int = END_OF_TIME,
        with_spreads: bool = False,
        with_counts: bool = False,
        at_n: int | None = None,
    ) -> list[Period]:
        """The newest `limit` periods of a length that overlap a time, oldest first."""
        state = await self.file_inbox(name)
        settings = decode_settings(state.settings)
        step = settings.lengths_s[Tier.STEPS]
        length = length_s or step
        if length % step or (length_s and settings.step_s is None):
            has = f"a step of {format_duration(step)}" if settings.step_s else "no step"
            raise EntropydError(
                Code.INVALID_PARAMETER, f"step must be a multiple of the stream's; {name} has {has}"
            )
        # Only periods that lie wholly within a point can make it up.
        tiers = [Tier.STEPS]
        if length_s:
            tiers = [tier for tier in TIERS if length % settings.lengths_s[tier] == 0]
        after, before = _round_down(after_s, length), _round_up(before_s, length)
        made: dict[int, Period] = {}
        extras = _Extras(with_spreads, with_counts, at_n)

        async def attempt() -> list[Period]:
            newest = limit if length == step else END_OF_TIME
            outline = await self._listing.outline(name, after, before, tiers=tiers, limit=newest)
            blocks = outline.cover(after, before, tiers[-1])
            grouped = groupby(blocks, lambda block: block.slot.start // length * length)
            groups = [(start, list(group)) for start, group in grouped][-limit:]
            batch: list[_Wanted] = []
            for start, group in reversed([pair for pair in groups if pair[0] not in made]):
                batch.append(_wanted(outline, start, group, extras))
                if len(batch) * len(batch[-1].blocks) >= _BLOCKS_AT_ONCE:
                    made.update(await self._periods(outline.state, batch, length, tiers, extras))
                    batch = []
            made.update(await self._periods(outline.state, batch, length, tiers, extras))
            return [made[start] for start, _ in groups]

        return await retry_if_changed(name, attempt)

    async def first_steps(self, name: str, after_s: int, before_s: int, limit: int) -> list[Step]:
        """The oldest that history keeps in a time, as far as they are filed."""
        profiles = BlockProfiles(self._calls)

        async def attempt() -> list[Step]:
            outline = await self._listing.outline(name, after_s, before_s, tiers=(Tier.STEPS,))
            blocks = outline.cover(after_s, before_s, Tier.STEPS)[:limit]
            loaded = await profiles.of(outline.state, blocks)
            return [(b.slot.start, b.end, p) for b, p in zip(blocks, loaded, strict=True)]

        return await retry_if_changed(name, attempt)

    async def overflow(self, name: str) -> Profile:
        """Of the events that the full all-time table turned away."""

        async def attempt() -> Profile:
            found: list[Profile] = []
            for shard, state in (await self._listing.with_empty_inboxes(name)).items():
                filed = {ALL_TIME_OVERFLOW: state.overflow_filed} if state.overflow_filed else {}
                found += (await Profiles(self._calls, shard).filed(state, filed)).values()
            return await asyncio.to_thread(joined, found) if len(found) > 1 else pooled(found)

        return await retry_if_changed(name, attempt)

    async def all_time_table(self, snapshot: Snapshot) -> Profile:
        """This scans every count."""

        async def scan(shard: str) -> Profile:
            stored = (await self._calls.read(shard)).checked(shard).all
            summary = decode_summary(stored) if stored else Summary()
            stem = self._calls.keys.table(shard, None)
            return await Profiles(self._calls, shard).scanned(HistoryState(), stem, summary)

        return pooled(
            [await retry_if_changed(shard, partial(scan, shard)) for shard in snapshot.shards]
        )

    async def file_inbox(self, name: str) -> HistoryState:
        """Have history hold every event that has been acknowledged."""
        return joint_state(list((await self._listing.with_empty_inboxes(name)).values()))

    async def _periods(
        self,
        state: HistoryState,
        wanted: Sequence[_Wanted],
        length: int,
        tiers: Sequence[Tier],
        extras: _Extras,
    ) -> dict[int, Period]:
        blocks = [block for each in wanted for block in each.blocks]
        loaded = iter(await BlockProfiles(self._calls).of(state, blocks))
        floor = min(state.floors[tier] for tier in tiers)
        step = decode_settings(state.settings).lengths_s[Tier.STEPS]

        def period(each: _Wanted) -> Period:
            periods, end = list(islice(loaded, len(each.blocks))), each.start + length
            counts = BlockCounts(periods, [block.length for block in each.blocks])
            return Period(
                start=max(each.start, floor),
                end=end,
                summary=each.summary or counts.summary,
                open=end > state.closed_before,
                reaches_unsketched=length > step and state.is_unsketched(each.start, end),
                spread=spread_of(counts) if each.has_spread else None,
                rarefied=rarefied(counts, extras.at_n),
                counts=pooled(periods) if extras.counts else None,
            )

        def periods() -> dict[int, Period]:
            return {each.start: period(each) for each in wanted}

        return await asyncio.to_thread(periods) if blocks else periods()


def _wanted(outline: Outline, start: int, blocks: list[Block], extras: _Extras) -> _Wanted:
    summary = blocks[0].summary if len(blocks) == 1 else None
    if extras.spread and len(finer := outline.enough_for_a_spread(blocks)) >= MIN_BLOCKS:
        return _Wanted(start, summary, finer, has_spread=True)
    if summary is None or extras.counts or (extras.at_n and extras.at_n <= summary.n):
        return _Wanted(start, summary, blocks, has_spread=False)
    return _Wanted(start, summary, [], has_spread=False)


def _round_down(time: int, length: int) -> int:
    return time - time % length


def _round_up(time: int, length: int) -> int:
    return _round_down(time + length - 1, length)


def _may_lack_tables(state: HistoryState, blocks: Sequence[Block], after: int, before: int) -> bool:
    """An hour or day that overshoots can hold count tables which were not listed."""
    return any(
        (block.slot.start < after or block.end > before) and block.end > state.sealed_before
        for block in (*blocks[:1], *blocks[-1:])
        if block.slot.tier != Tier.STEPS
    )


def _bounds(
    outline: Outline, blocks: Sequence[Block], after_s: int | None, before_s: int | None
) -> tuple[int | None, int | None]:
    """An end that was left open becomes that of the finest period with events there."""
    starts, ends = [], []
    if after_s is not None:
        after_s = max(after_s, min(outline.state.floors))
        starts.append(_round_down(after_s, outline.length_at(after_s)))
    if before_s is not None:
        ends.append(_round_up(before_s, outline.length_at(before_s - 1)))
    if blocks:
        first = _finest(outline, blocks[0], 0) if after_s is None else blocks[0]
        last = _finest(outline, blocks[-1], -1) if before_s is None else blocks[-1]
        starts.append(first.slot.start)
        ends.append(last.end)
    start, end = min(starts, default=None), max(ends, default=None)
    if start is not None and end is not None:
        start = min(start, end)
    return start, end


def _finest(outline: Outline, block: Block, index: int) -> Block:
    """The block's first (0) or last (-1) period with events, in the finest tier that has it."""
    while (finer := outline.split(block)) and finer != [block]:
        block = finer[index]
    return block
