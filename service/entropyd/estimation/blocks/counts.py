"""Each symbol's count in each block, as a sparse table."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.blocks.cutting import TimedProfile, by_time, grouped
from entropyd.estimation.sketches.entries import Entries, Floats, merging_order, run_starts
from entropyd.estimation.sketches.profile import Profile, pooled
from entropyd.estimation.sketches.sketch import entries_of, from_entries
from entropyd.estimation.sketches.sums import Sample, estimated_summary
from entropyd.estimation.summary import Summary

_MANY_ENTRIES, _THIN_SYMBOLS = 100_000, 2_000


class Cells(NamedTuple):
    rows: NDArray[np.intp]
    blocks: NDArray[np.intp]
    counts: Floats


class BlockCounts:
    """Its rows are the entries of the blocks' merged sketch: with exact counts, the symbols."""

    def __init__(self, blocks: Sequence[Sequence[Profile]]) -> None:
        """The periods in each block, oldest first. All have events."""
        self.periods = [period for block in blocks for period in block]
        self.profiles = list(map(pooled, blocks))
        self.sizes: Floats = np.array([profile.n for profile in self.profiles], np.float64)

    @classmethod
    def in_order(cls, periods: Sequence[Profile]) -> "BlockCounts":
        """Neighbours share a block if there are many."""
        return cls(grouped(periods))

    @classmethod
    def by_time(cls, parts: Sequence[TimedProfile], lengths_s: Sequence[int]) -> "BlockCounts":
        return cls(by_time(parts, lengths_s))

    def __len__(self) -> int:
        return len(self.profiles)

    @cached_property
    def summary(self) -> Summary:
        whole = pooled(self.periods)
        if len(self.periods) < 2:
            return whole.summary
        merged = from_entries(self.entries, whole.n - whole.unknown)
        known = merged.summary() if merged.is_exact else estimated_summary(self.sample)
        return known + Summary(n=whole.unknown, unstored=whole.unknown, overflow=whole.overflow)

    def thinned(self) -> "BlockCounts":
        """Fewer symbols, if these are many and an estimate anyway."""
        return self.sampled() if self.entries.levels.any() else self

    def sampled(self) -> "BlockCounts":
        """Fewer symbols, if these are many."""
        merged, rows = self._merged
        if len(rows) < _MANY_ENTRIES or merged.symbols <= _THIN_SYMBOLS:
            return self
        stays, keys = merged.raised(_THIN_SYMBOLS)
        new_keys = merged.keys.copy()
        new_keys[stays] = keys
        thin = []
        ends = np.cumsum([len(part.keys) for part in self._parts])
        for profile, part, own in zip(
            self.profiles, self._parts, np.split(rows, ends), strict=False
        ):
            kept = np.flatnonzero(stays[own])
            entries = Entries.added(new_keys[own[kept]], part.counts[kept])
            thin.append(
                Profile((from_entries(entries, profile.sketch.n),), unknown=profile.unknown)
            )
        return BlockCounts([[profile] for profile in thin])

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.entries, sum(profile.sketch.n for profile in self.profiles))

    @property
    def entries(self) -> Entries:
        return self._merged[0]

    @cached_property
    def cells(self) -> Cells:
        """A row holds its symbol's counts at its own level and those below, as in a `Sample`."""
        merged, rows = self._merged
        parts = self._parts
        blocks = np.repeat(np.arange(len(parts)), [len(part.keys) for part in parts])
        counts = np.concatenate([part.running(part.counts) for part in parts]).astype(np.float64)
        if merged.symbols == len(merged.keys):
            return Cells(rows, blocks, counts)
        # A block's entry counts in each row from its own up to that of the block's next entry.
        ends = np.append(merged.firsts[1:], len(merged.keys))[merged.owners[rows]]
        later = np.flatnonzero(~np.concatenate([part.is_first for part in parts]))
        ends[later - 1] = rows[later]
        spans = ends - rows
        starts = np.repeat(rows - (np.cumsum(spans) - spans), spans)
        starts += np.arange(len(starts))
        return Cells(starts, np.repeat(blocks, spans), np.repeat(counts, spans))

    @cached_property
    def _parts(self) -> list[Entries]:
        return [entries_of(profile.sketch) for profile in self.profiles]

    @cached_property
    def _merged(self) -> tuple[Entries, NDArray[np.intp]]:
        """The merged entries, and the row of each block's each entry."""
        keys = np.concatenate([part.keys for part in self._parts])
        order = merging_order(keys)
        keys = keys[order]
        is_new = run_starts(keys)
        rows = np.empty(len(keys), np.intp)
        rows[order] = np.cumsum(is_new) - 1
        starts = np.flatnonzero(is_new)
        counts = np.concatenate([part.counts for part in self._parts])[order]
        return Entries(keys[starts], np.add.reduceat(counts, starts)), rows
