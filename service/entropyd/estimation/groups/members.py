"""How far the members of a group differ: the mutual information between symbol and member.

Each event scores how many more events of its symbol its own member has than a fair deal would give
it. Under a fair deal the score's mean is 0, however rare the symbol.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS
from entropyd.estimation.blocks.student import student_t
from entropyd.estimation.groups.fair_deal import excess
from entropyd.estimation.intervals import confidence
from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.sketches.profile import Profile
from entropyd.estimation.sketches.sums import dot

_MOST_OVERSHOOT = math.exp(-2)
"""Scores are too high by this fraction where a member expects two events of a symbol."""

_LEAST_CUT = 1_000
"""No member is cut down to fewer events, however small the others are."""


class Part(NamedTuple):
    """What one member had in one block of time. Both are numbered from 0, with none left out."""

    member: int
    block: int
    profile: Profile


class Between(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Members:
    """Two or more, each with events. A cell is one symbol's count in one part."""

    def __init__(self, parts: Sequence[Part]) -> None:
        table = BlockCounts([[part.profile] for part in parts]).sampled()
        members, blocks = np.array([(part.member, part.block) for part in parts]).T
        self._sample, self._n = table.sample, float(table.sizes.sum())
        self._member_sizes = np.bincount(members, table.sizes)
        self._block_sizes = np.bincount(blocks, table.sizes)
        self._surprises = np.log(self._n / self._member_sizes)

        # The rest have a value for each cell.
        self._rows, in_part, self._counts = table.cells
        self._members, self._blocks = members[in_part], blocks[in_part]
        self._part_sizes = table.sizes[in_part]
        self._events = self._counts * self._sample.weights[self._rows]
        # An event is scored by the others: of its symbol in its member, in all, and of its member.
        self._own = self._totals_by(self._members, self._counts) - 1
        self._everywhere = self._sample.counts[self._rows].astype(np.float64) - 1
        self._sizes = self._member_sizes[self._members] - 1.0
        self._scores = excess(self._own, self._everywhere, self._sizes, self._n - 1)

    def divergences(self) -> list[float]:
        """Each one's mean score, from 0 like the rest to 1 with no symbol in common with them.

        Large members are first cut down at random to the usual size. Otherwise a flooded one would
        be most of the rest, and every other would look odd.
        """
        usual_size = max(float(np.median(self._member_sizes)), _LEAST_CUT)
        kept = np.minimum(usual_size / self._member_sizes, 1)[self._members]
        drawn = np.random.default_rng(0).binomial(self._counts.astype(np.int64), kept)
        counts = drawn.astype(np.float64)
        events = counts * self._sample.weights[self._rows]
        sizes = np.maximum(np.bincount(self._members, events, len(self._member_sizes)), 1.0)
        own = np.maximum(self._totals_by(self._members, counts) - 1, 0)
        everywhere = np.maximum(np.bincount(self._rows, counts)[self._rows] - 1.0, 0)
        scores = excess(own, everywhere, sizes[self._members] - 1, sizes.sum() - 1)
        means = np.bincount(self._members, events * scores, len(sizes)) / sizes
        found: list[float] = (means / np.log(sizes.sum() / sizes)).clip(0, 1).tolist()
        return found

    def between(self, level: float) -> Between:
        """In nats. Bursts raise the plain scores, and lower those from other blocks alone."""
        plain, plain_margin = self._mean(self._scores, level)
        estimate, margin = plain, plain_margin
        if len(self._block_sizes) >= MIN_BLOCKS:
            estimate, margin = self._mean(self._scores_from_other_blocks(), level)
        rare_share = float(self._events[self._own == 0].sum()) / self._n
        lower = estimate - margin - max(min(_MOST_OVERSHOOT * estimate, rare_share), 0)
        upper = max(plain + plain_margin, estimate + margin) + self._hidden(level)
        most = self._entropy_of_members()
        return Between(*(min(max(each, 0.0), most) for each in (estimate, lower, upper)))

    def _entropy_of_members(self) -> float:
        return dot(self._member_sizes / self._n, self._surprises)

    def _scores_from_other_blocks(self) -> Floats:
        return excess(
            self._own + 1 - self._counts,
            self._everywhere + 1 - self._totals_by(self._blocks, self._counts),
            self._sizes + 1 - self._part_sizes,
            self._n - self._block_sizes[self._blocks],
        )

    def _totals_by(self, labels: NDArray[np.intp], counts: Floats) -> Floats:
        """For each cell, the events of its symbol in all cells with its label."""
        _, same = np.unique(self._rows * (labels.max() + 1) + labels, return_inverse=True)
        totals: Floats = np.bincount(same, counts)[same].astype(np.float64)
        return totals

    def _mean(self, scores: Floats, level: float) -> tuple[float, float]:
        """And its margin of error."""
        sample, n, blocks = self._sample, self._n, len(self._block_sizes)
        mean = dot(self._events, scores) / n
        quantile, variance = confidence(level).z, dot(self._events, (scores - mean) ** 2)
        if blocks >= MIN_BLOCKS:
            sums = np.bincount(self._blocks, self._events * scores, blocks)
            departures = sums - mean * self._block_sizes
            variance = max(variance, dot(departures, departures) * blocks / (blocks - 1))
            quantile = student_t(level, blocks - 1)
        by_row = np.bincount(self._rows, self._counts * scores, len(sample.counts))
        sampling = sample.variance(sample.entries.steps(by_row.astype(np.float64)), 1.0)
        # Each event is also among those that score the others, which at most doubles the variance.
        return mean, quantile * math.sqrt(max(2 * variance, 0.0) + sampling) / n

    def _hidden(self, level: float) -> float:
        """The most that the scores can have missed, in symbols too rare to show their members."""
        # A symbol seen once may belong to its member alone, and so may one that was never seen.
        is_alone = self._everywhere == 0
        alone = dot(self._events[is_alone], self._surprises[self._members[is_alone]])
        unseen = self._sample.unplaced + confidence(level).hidden_events
        alone += unseen * self._entropy_of_members()

        # By Jensen's inequality, the other rare ones hide no more than the logarithm of how much
        # more often than by chance two of their events are in one member.
        is_paired = ~is_alone & (self._sizes > 0)
        own, everywhere = self._own[is_paired], self._everywhere[is_paired]
        shares = self._sizes[is_paired] / (self._n - 1)
        rare = self._events[is_paired] * (1 - shares) ** everywhere
        events = max(float(rare.sum()), 1.0)
        agreement = dot(rare, own / (everywhere * shares)) / events
        return (max(alone, 0.0) + events * math.log(max(agreement, 1.0))) / self._n
