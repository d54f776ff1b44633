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
from entropyd.store.history.outline import Block, Outline, Points
from entropyd.store.history.profiles import (
    BlockProfiles,
    HistoryChanged,
    Profiles,
    retry_if_changed,
)
from entropyd.store.link import all_of
from entropyd.store.read.snapshot import Snapshot, Table
from entropyd.store.read.whole_streams import across_shards, joint_state
from entropyd.store.scripts.calls import END_OF_TIME, Calls, Span
from entropyd.store.scripts.encoding import (
    ALL_TIME_OVERFLOW,
    TIERS,
    Tier,
    decode_settings,
    decode_summary,
)
from entropyd.store.scripts.replies import HistoryState, StoredPoint
from entropyd.store.scripts.shards import other_shards

_POINTS_A_CALL = 5_000
_BLOCKS_AT_ONCE = 200

Step: TypeAlias = tuple[int, int, Profile]
"""Its start and end too."""


@dataclass(slots=True)
class Range:
    start: int | None
    end: int | None
    """What was read. None at an end that was left open, if there are no events."""
    periods: list[Profile]
    """Its steps, hours or days, oldest first."""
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
    at_n: int | None


class History:
    def __init__(self, calls: Calls, filing: Filing) -> None:
        self._calls = calls
        self._filing = filing

    async def range(
        self, name: str, after_s: int | None, before_s: int | None, *, exact: bool = True
    ) -> Range:
        """The events of a time, widened to whole stored periods.

        Where it can be `exact` it is, though that may take many more of them.
        """
        profiles = BlockProfiles(self._calls)
        after, before = after_s or 0, END_OF_TIME if before_s is None else before_s

        async def attempt() -> Range:
            outline = await self._outline(name, after, before)
            state, blocks = outline.state, outline.cover(after, before)
            if decode_settings(state.settings).step_s is None:
                raise EntropydError(
                    Code.INVALID_PARAMETER, f"stream {name} has no step, so it keeps no ranges"
                )
            start, end = _bounds(outline, blocks, after_s, before_s)
            if start is not None and end is not None:
                if after == before or _may_lack_tables(state, blocks, after, before):
                    outline = await self._outline(name, start, end)
                    state = outline.state
                # Where nothing follows, a whole hour or day can stand for the part that was asked.
                blocks = outline.cover(start, END_OF_TIME if end > state.latest else end)
            finer = outline.enough_for_a_spread(outline.made_exact(blocks) if exact else blocks)
            is_one = len(blocks) == 1 and not all(block.is_exact for block in finer)
            return Range(
                start,
                end,
                await profiles.of(state, finer),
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
            outline = await self._outline(name, after_s, before_s, tiers=(Tier.STEPS,))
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

        async def attempt() -> list[Period]:
            newest = limit if length == step else END_OF_TIME
            outline = await self._outline(name, after, before, tiers=tiers, limit=newest)
            blocks = outline.cover(after, before, tiers[-1])
            grouped = groupby(blocks, lambda block: block.slot.start // length * length)
            groups = [(start, list(group)) for start, group in grouped][-limit:]
            batch: list[_Wanted] = []
            for start, group in reversed([pair for pair in groups if pair[0] not in made]):
                batch.append(_wanted(outline, start, group, with_spread=with_spreads, at_n=at_n))
                if len(batch) * len(batch[-1].blocks) >= _BLOCKS_AT_ONCE:
                    made.update(await self._periods(outline.state, batch, length, tiers))
                    batch = []
            made.update(await self._periods(outline.state, batch, length, tiers))
            return [made[start] for start, _ in groups]

        return await retry_if_changed(name, attempt)

    async def first_steps(self, name: str, after_s: int, before_s: int, limit: int) -> list[Step]:
        """The oldest that history keeps in a time, as far as they are filed."""
        profiles = BlockProfiles(self._calls)

        async def attempt() -> list[Step]:
            outline = await self._outline(name, after_s, before_s, tiers=(Tier.STEPS,))
            blocks = outline.cover(after_s, before_s, Tier.STEPS)[:limit]
            loaded = await profiles.of(outline.state, blocks)
            return [(b.slot.start, b.end, p) for b, p in zip(blocks, loaded, strict=True)]

        return await retry_if_changed(name, attempt)

    async def overflow(self, name: str) -> Profile:
        """Of the events that the full all-time table turned away."""

        async def attempt() -> Profile:
            found: list[Profile] = []
            for shard, state in (await self._with_empty_inboxes(name)).items():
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
        return joint_state(list((await self._with_empty_inboxes(name)).values()))

    async def _with_empty_inboxes(self, name: str) -> dict[str, HistoryState]:
        async def emptied(shard: str) -> HistoryState:
            reply = await self._calls.periods(shard)
            return await self._filing.empty_inbox(shard, reply.checked(shard).state)

        first = await emptied(name)
        others = other_shards(name, first.settings)
        async with across_shards(self._calls, name):
            states = await all_of(list(map(emptied, others)))
        return dict(zip((name, *others), (first, *states), strict=True))

    async def _outline(
        self,
        name: str,
        after: int,
        before: int,
        *,
        tiers: Sequence[Tier] = TIERS,
        limit: int = END_OF_TIME,
    ) -> Outline:
        listed = partial(self._listed, after=after, before=before, tiers=tiers, limit=limit)
        first = await listed(name)
        others = other_shards(name, first[0].settings)
        async with across_shards(self._calls, name):
            states, points = zip(first, *await all_of(list(map(listed, others))), strict=True)
        return Outline(joint_state(states), tiers, dict(zip((name, *others), points, strict=True)))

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

    async def _periods(
        self,
        state: HistoryState,
        wanted: Sequence[_Wanted],
        length: int,
        tiers: Sequence[Tier],
    ) -> dict[int, Period]:
        blocks = [block for each in wanted for block in each.blocks]
        loaded = iter(await BlockProfiles(self._calls).of(state, blocks))
        floor = min(state.floors[tier] for tier in tiers)
        step = decode_settings(state.settings).lengths_s[Tier.STEPS]

        def period(each: _Wanted) -> Period:
            summary, spread, at_size, end = each.summary, None, None, each.start + length
            if each.blocks:
                periods = list(islice(loaded, len(each.blocks)))
                counts = BlockCounts(periods, [block.length for block in each.blocks])
                summary = summary or counts.summary
                if each.has_spread:
                    spread = spread_of(counts)
                at_size = rarefied(counts, each.at_n)
            assert summary is not None
            is_partial = length > step and state.is_unsketched(each.start, end)
            is_open = end > state.closed_before
            return Period(
                max(each.start, floor), end, summary, is_open, is_partial, spread, at_size
            )

        def periods() -> dict[int, Period]:
            return {each.start: period(each) for each in wanted}

        return await asyncio.to_thread(periods) if blocks else periods()


def _wanted(
    outline: Outline, start: int, blocks: list[Block], *, with_spread: bool, at_n: int | None
) -> _Wanted:
    summary = blocks[0].summary if len(blocks) == 1 else None
    if with_spread and len(finer := outline.enough_for_a_spread(blocks)) >= MIN_BLOCKS:
        return _Wanted(start, summary, finer, has_spread=True, at_n=at_n)
    needs_counts = summary is None or (at_n is not None and at_n <= summary.n)
    return _Wanted(start, summary, blocks if needs_counts else [], has_spread=False, at_n=at_n)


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
