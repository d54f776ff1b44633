"""Which stored periods make up a range. No I/O."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from entropyd.estimation import Summary
from entropyd.estimation.blocks import LEAST_ROLL_UPS
from entropyd.estimation.sketches.profile import STEP_SYMBOLS
from entropyd.store.layout import (
    Compacted,
    Slot,
    Tier,
    decode_settings,
    decode_summary,
    distinct_of,
)
from entropyd.store.replies import HistoryState, StoredPoint

Points: TypeAlias = Sequence[Sequence[StoredPoint]]
"""By tier, newest first."""


class Share(NamedTuple):
    """What one shard has of a period: a profile, and the count tables of steps in it."""

    shard: str
    compacted: Compacted | None
    tables: Sequence[StoredPoint]

    @property
    def summary(self) -> Summary | None:
        if not self.tables:
            return self.compacted.summary if self.compacted else None
        is_alone = len(self.tables) == 1 and not self.compacted
        return decode_summary(self.tables[0].summary) if is_alone else None


@dataclass(slots=True)
class Block:
    """A step, hour or day."""

    slot: Slot
    end: int
    shares: Sequence[Share]
    is_split: bool
    """No two of its shares have a symbol in common."""

    @property
    def length(self) -> int:
        return self.end - self.slot.start

    @property
    def summary(self) -> Summary | None:
        """None where it takes the profiles to know."""
        if len(self.shares) == 1:
            return self.shares[0].summary
        known = [summary for share in self.shares if (summary := share.summary)]
        if self.is_split and len(known) == len(self.shares):
            return sum(known, Summary())
        return None

    @property
    def is_exact(self) -> bool:
        return all(
            all(distinct_of(table.summary) <= STEP_SYMBOLS for table in tables)
            and (compacted is None or compacted.is_exact)
            for _, compacted, tables in self.shares
        )

    @property
    def entries(self) -> int:
        return sum(
            sum(distinct_of(table.summary) for table in tables)
            + (distinct_of(compacted.stored) if compacted else 0)
            for _, compacted, tables in self.shares
        )


class _Shard:
    def __init__(self, name: str, points: Points) -> None:
        self._name = name
        self._tables = [point for point in reversed(points[Tier.STEPS]) if point.summary]
        self._table_starts = [point.start for point in self._tables]
        self._compacted = [{p.start: p.compacted for p in tier if p.compacted} for tier in points]

    def starts(self, tier: Tier, length: int) -> set[int]:
        return {*self._compacted[tier], *(start - start % length for start in self._table_starts)}

    def share(self, tier: Tier, start: int, end: int) -> Share | None:
        compacted, starts = self._compacted[tier].get(start), self._table_starts
        tables = self._tables[bisect_left(starts, start) : bisect_left(starts, end)]
        return Share(self._name, compacted, tables) if compacted or tables else None


class Outline:
    """A stream's points over some time, by shard. Each tier is whole from its floor on."""

    def __init__(
        self, state: HistoryState, tiers: Sequence[Tier], points: Mapping[str, Points]
    ) -> None:
        self.state = state
        self.lengths = decode_settings(state.settings).lengths_s
        self._shards = [_Shard(name, own) for name, own in points.items()]
        self._starts = {tier: self._starts_in_any_shard(tier) for tier in tiers}

    def _starts_in_any_shard(self, tier: Tier) -> list[int]:
        length = self.lengths[tier]
        return sorted({start for shard in self._shards for start in shard.starts(tier, length)})

    def blocks(self, tier: Tier, after: int, before: int) -> list[Block]:
        """Those that overlap a time and have events, whether or not the tier is whole there."""
        starts, length = self._starts[tier], self.lengths[tier]
        inside = starts[bisect_left(starts, after - length + 1) : bisect_left(starts, before)]
        return [self._block(tier, start, start + length) for start in inside]

    def _block(self, tier: Tier, start: int, end: int) -> Block:
        shares = [share for shard in self._shards if (share := shard.share(tier, start, end))]
        is_split = start >= self.state.unsplit_before or not any(
            share.compacted for share in shares
        )
        return Block(Slot(tier, start), end, shares, is_split)

    def cover(self, after: int, before: int, tier: Tier = Tier.DAYS) -> list[Block]:
        """The fewest blocks that hold a time. One at an end overshoots if it cannot be split."""
        floor, found = self.state.floors[tier], []
        if after < min(before, floor) and tier is not Tier.STEPS:
            found += self.cover(after, min(before, floor), tier.finer)
        if max(after, floor) >= before:
            return found
        for block in self.blocks(tier, max(after, floor), before):
            start, end = max(after, block.slot.start), min(before, block.end)
            if (start, end) != (block.slot.start, block.end) and self._has_finer(tier, start):
                found += self.cover(start, end, tier.finer)
            else:
                found.append(block)
        return found

    def split(self, block: Block) -> list[Block]:
        """Into the next finer periods, if they are still kept."""
        tier, start = block.slot
        return self.cover(start, block.end, tier.finer) if self._has_finer(tier, start) else [block]

    def enough_for_a_spread(self, blocks: list[Block]) -> list[Block]:
        """The same events, split as far as `by_time` needs them, where finer ones are kept."""
        for tier in Tier.DAYS, Tier.HOURS:
            if len({block.slot.start // self.lengths[tier] for block in blocks}) >= LEAST_ROLL_UPS:
                break
            blocks = [
                finer
                for block in blocks
                for finer in (self.split(block) if block.slot.tier == tier else [block])
            ]
        return blocks

    def made_exact(self, blocks: list[Block], most_entries: int) -> list[Block]:
        """The same events in finer blocks, if that makes their sum exact."""
        found, left, entries = [], blocks[::-1], 0
        while left:
            block = left.pop()
            if block.is_exact:
                found.append(block)
                entries += block.entries
            elif (finer := self.split(block)) != [block] and entries < most_entries:
                left += reversed(finer)
            else:
                return blocks
        return found

    def length_at(self, time: int) -> int:
        """Of the finest periods that are kept at a time."""
        pairs = zip(self.lengths, self.state.floors, strict=True)
        return next((length for length, floor in pairs if floor <= time), self.lengths[Tier.STEPS])

    def _has_finer(self, tier: Tier, start: int) -> bool:
        return any(floor <= start for floor in self.state.floors[:tier])
