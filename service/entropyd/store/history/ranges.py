"""Reading history: any range as one, or as a series of points."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby, islice
from typing import NamedTuple

from entropyd.core.durations import format_duration
from entropyd.core.errors import Code, EntropydError
from entropyd.estimation import Summary
from entropyd.estimation.blocks import BlockCounts, TimedProfile
from entropyd.estimation.history import Period, period_of
from entropyd.estimation.sketches.profile import Profile, joined, pooled
from entropyd.store.calls import END_OF_TIME, Calls, Span
from entropyd.store.history.compaction import Compaction
from entropyd.store.history.outline import Block, Outline, Points
from entropyd.store.history.profiles import (
    BlockProfiles,
    HistoryChanged,
    Profiles,
    retry_if_changed,
)
from entropyd.store.layout import ALL_TIME_OVERFLOW, TIERS, Tier, decode_settings, decode_summary
from entropyd.store.replies import HistoryState, StoredPoint
from entropyd.store.shards import Shards, joint_state
from entropyd.store.snapshot import Snapshot, Table

_POINTS_A_CALL = 5_000

_BLOCKS_AT_ONCE = 200

EXACT_ENTRIES = 4_000_000
"""Bounds the memory of a reading. A day of full one-minute sketches is within it."""


class Listing:
    def __init__(self, calls: Calls, shards: Shards, compaction: Compaction) -> None:
        self._calls = calls
        self._shards = shards
        self._compaction = compaction

    async def with_empty_inboxes(self, name: str) -> dict[str, HistoryState]:
        async def emptied(part: str) -> HistoryState:
            reply = await self._calls.periods(part)
            return await self._compaction.empty_inbox(part, reply.checked(part).state)

        return await self._shards.each(name, emptied, lambda state: state.settings)

    async def outline(
        self,
        name: str,
        after: int,
        before: int,
        *,
        tiers: Sequence[Tier] = TIERS,
        limit: int = END_OF_TIME,
    ) -> Outline:
        listed = partial(self._listed, after=after, before=before, tiers=tiers, limit=limit)
        found = await self._shards.each(name, listed, lambda result: result[0].settings)
        state = joint_state([state for state, _ in found.values()])
        return Outline(state, tiers, {part: points for part, (_, points) in found.items()})

    async def _listed(
        self, name: str, *, after: int, before: int, tiers: Sequence[Tier], limit: int
    ) -> tuple[HistoryState, Points]:
        points: list[list[StoredPoint]] = [[] for _ in tiers]
        spans = [Span(tier, after, before, min(limit, _POINTS_A_CALL)) for tier in tiers]
        state = None
        while spans:
            reply = await self._calls.periods(name, spans)
            if state and reply.checked(name).state.filings != state.filings:
                raise HistoryChanged(state)
            state, more = reply.checked(name).state, []
            for span, page in zip(spans, reply.points, strict=True):
                points[span.tier] += page
                if len(page) == span.limit and (left := limit - len(points[span.tier])):
                    more.append(Span(span.tier, after, page[-1].start, min(left, _POINTS_A_CALL)))
            spans = more
        assert state is not None
        return state, points


@dataclass
class Range:
    start: int | None
    end: int | None
    """What was read. None at an end that was left open, if there are no events."""
    parts: list[TimedProfile]
    """Its steps, hours or days, oldest first."""
    lengths_s: Sequence[int]
    """Of its stream's step, hour and day."""
    stored_summary: Summary | None
    """That of the one stored period which it is, if its parts give none that is exact."""
    updated_ms: int | None
    reaches_unsketched: bool
    was_cut: bool
    """It was asked from before the oldest history that is kept."""

    @property
    def profiles(self) -> list[Profile]:
        return [part.profile for part in self.parts]

    @cached_property
    def counts(self) -> BlockCounts:
        return BlockCounts.by_time(self.parts, self.lengths_s)


class _Wanted(NamedTuple):
    """A point to make."""

    start: int
    summary: Summary | None
    blocks: list[Block]
    """Its steps, hours or days."""
    is_loaded: bool
    """Its summary alone will not do."""


class _Extras(NamedTuple):
    """What a point is to have besides its summary."""

    spread: bool
    parts: bool
    at_n: int | None


class History:
    def __init__(self, calls: Calls, shards: Shards, compaction: Compaction) -> None:
        self._calls = calls
        self._listing = Listing(calls, shards, compaction)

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
                _timed(finer, await profiles.of(state, finer)),
                outline.lengths,
                blocks[0].summary if is_one else None,
                state.updated_ms,
                state.is_unsketched(start or 0, end or before),
                after_s is not None and after_s < min(state.floors),
            )

        await self.compact_inbox(name)
        return await retry_if_changed(name, attempt)

    async def steps_of_window(self, name: str, window: Table) -> list[TimedProfile]:
        return await self.steps(name, window.start or 0, window.end or 0)

    async def steps(self, name: str, after_s: int, before_s: int) -> list[TimedProfile]:
        """Even those below the floor, which a window keeps whatever history does."""
        profiles = BlockProfiles(self._calls)

        async def attempt() -> list[TimedProfile]:
            outline = await self._listing.outline(name, after_s, before_s, tiers=(Tier.STEPS,))
            blocks = outline.blocks(Tier.STEPS, after_s, before_s)
            return _timed(blocks, await profiles.of(outline.state, blocks))

        await self.compact_inbox(name)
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
        with_parts: bool = False,
        at_n: int | None = None,
        compacted: HistoryState | None = None,
    ) -> list[Period]:
        """The newest `limit` periods of a length that overlap a time, oldest first.

        `with_parts` is for a caller who adds up several streams. It gives nothing but the parts.
        One who reads several times gives what `compact_inbox` gave.
        """
        state = compacted or await self.compact_inbox(name)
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
        extras = _Extras(with_spreads, with_parts, at_n)

        async def attempt() -> list[Period]:
            newest = limit if length == step else END_OF_TIME
            outline = await self._listing.outline(name, after, before, tiers=tiers, limit=newest)
            blocks = outline.cover(after, before, tiers[-1])
            grouped = groupby(blocks, lambda block: block.slot.start // length * length)
            groups = [(start, list(group)) for start, group in grouped][-limit:]
            batch: list[_Wanted] = []
            for start, group in reversed([pair for pair in groups if pair[0] not in made]):
                batch.append(_wanted(outline, start, group, extras))
                if batch[-1].is_loaded and len(batch) * len(batch[-1].blocks) >= _BLOCKS_AT_ONCE:
                    made.update(await self._periods(outline.state, batch, length, tiers, extras))
                    batch = []
            made.update(await self._periods(outline.state, batch, length, tiers, extras))
            return [made[start] for start, _ in groups]

        return await retry_if_changed(name, attempt)

    async def first_steps(
        self, name: str, after_s: int, before_s: int, *, counted_from: int, limit: int, step_s: int
    ) -> list[TimedProfile]:
        """The oldest that history keeps in a time. The limit starts at `counted_from`."""
        profiles = BlockProfiles(self._calls)

        async def attempt() -> list[TimedProfile]:
            # Only the newest can be asked for by number, and all the rest may be very many.
            for span_s in limit * step_s, 8 * limit * step_s, before_s:
                end = min(counted_from + span_s, before_s)
                outline = await self._listing.outline(name, after_s, end, tiers=(Tier.STEPS,))
                blocks = outline.cover(after_s, end, Tier.STEPS)
                wanted = limit + len([it for it in blocks if it.slot.start < counted_from])
                if len(blocks) >= wanted or end == before_s:
                    break
            return _timed(blocks[:wanted], await profiles.of(outline.state, blocks[:wanted]))

        return await retry_if_changed(name, attempt)

    async def overflow(self, name: str) -> Profile:
        """Of the events that the full all-time table turned away."""

        async def attempt() -> Profile:
            found: list[Profile] = []
            for part, state in (await self._listing.with_empty_inboxes(name)).items():
                compacted = (
                    {ALL_TIME_OVERFLOW: state.overflow_filed} if state.overflow_filed else {}
                )
                found += (await Profiles(self._calls, part).compacted(state, compacted)).values()
            return await asyncio.to_thread(joined, found) if len(found) > 1 else pooled(found)

        return await retry_if_changed(name, attempt)

    async def all_time_table(self, snapshot: Snapshot) -> Profile:
        """This scans every count."""

        async def scan(part: str) -> Profile:
            stored = (await self._calls.read(part)).checked(part).all
            summary = decode_summary(stored) if stored else Summary()
            stem = self._calls.keys.table(part, None)
            return await Profiles(self._calls, part).scanned(HistoryState(), stem, summary)

        return pooled(
            [await retry_if_changed(part, partial(scan, part)) for part in snapshot.parts]
        )

    async def compact_inbox(self, name: str) -> HistoryState:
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
        blocks = [block for each in wanted if each.is_loaded for block in each.blocks]
        loaded = iter(_timed(blocks, await BlockProfiles(self._calls).of(state, blocks)))
        floor = min(state.floors[tier] for tier in tiers)
        lengths_s = decode_settings(state.settings).lengths_s

        def period(each: _Wanted) -> Period:
            start, end = max(each.start, floor), each.start + length
            only = each.blocks[0]
            point = Period(start, end, Summary(), False, busiest=(only.slot.start, only.end))
            if each.is_loaded:
                parts = list(islice(loaded, len(each.blocks)))
                if extras.parts:
                    point.parts = parts
                else:
                    point = period_of(start, end, parts, lengths_s, extras.at_n)
            point.summary = each.summary or point.summary
            point.open = end > state.closed_before
            is_roll_up = length > lengths_s[Tier.STEPS]
            point.reaches_unsketched = is_roll_up and state.is_unsketched(each.start, end)
            return point

        def periods() -> dict[int, Period]:
            return {each.start: period(each) for each in wanted}

        return await asyncio.to_thread(periods) if blocks else periods()


def _wanted(outline: Outline, start: int, blocks: list[Block], extras: _Extras) -> _Wanted:
    summary = blocks[0].summary if len(blocks) == 1 else None
    if extras.spread:
        blocks = outline.enough_for_a_spread(blocks)
    if summary is None or extras.parts or len(blocks) > 1:
        return _Wanted(start, summary, blocks, is_loaded=True)
    return _Wanted(start, summary, blocks, is_loaded=0 < (extras.at_n or 0) <= summary.n)


def _timed(blocks: Sequence[Block], profiles: Sequence[Profile]) -> list[TimedProfile]:
    pairs = zip(blocks, profiles, strict=True)
    return [TimedProfile(block.slot.start, block.end, profile) for block, profile in pairs]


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
