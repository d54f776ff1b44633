"""How far the members of a group differ: the mutual information between symbol and member.

Each event scores how many more events of its symbol its own member has than a fair deal would give
it. Under a fair deal the score's mean is 0, however rare the symbol.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from entropyd.estimation.blocks import MIN_BLOCKS, BlockCounts, TimedProfile, grouped
from entropyd.estimation.history import Period, period_of
from entropyd.estimation.intervals import confidence
from entropyd.estimation.robust import student_t
from entropyd.estimation.sketches.entries import Entries, Floats, Places
from entropyd.estimation.sketches.profile import Profile, pooled
from entropyd.estimation.sketches.sketch import dot
from entropyd.estimation.summary import harmonics

_MOST_OVERSHOOT = math.exp(-2)
"""Scores are too high by this fraction where a member expects two events of a symbol."""

_LEAST_CUT = 1_000
"""No member is cut down to fewer events, however small the others are."""

_SUMMED_TERMS = 8

_TABLE_BLOCKS = 10
"""Fewer than one stream's, since the table has a part for each member in each."""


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

    def __init__(self, parts: Sequence[Part], merged: Entries | None = None) -> None:
        table = BlockCounts([[part.profile] for part in parts]).sampled(merged)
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
        # A pair is a symbol and a member. Its cells have one score, which is found in one of them.
        pairs = self._rows * len(self._member_sizes) + self._members
        distinct, self._pairs = np.unique(pairs, return_inverse=True)
        self._one_of_each = np.empty(len(distinct), np.intp)
        self._one_of_each[self._pairs] = np.arange(len(pairs))
        # An event is scored by the others: of its symbol in its member, in all, and of its member.
        self._own = _totals(self._pairs, self._counts) - 1
        self._everywhere = self._sample.counts[self._rows].astype(np.float64) - 1
        self._sizes = self._member_sizes[self._members] - 1.0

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
        own, everywhere = (
            np.maximum(_totals(by, counts) - 1, 0) for by in (self._pairs, self._rows)
        )
        scores = self._scores(own, everywhere, sizes[self._members] - 1, sizes.sum() - 1)
        means = np.bincount(self._members, events * scores, len(sizes)) / sizes
        found: list[float] = (means / np.log(sizes.sum() / sizes)).clip(0, 1).tolist()
        return found

    def between(self, level: float) -> Between:
        """In nats. Bursts raise the plain scores, and lower those from other blocks alone."""
        scores = self._scores(self._own, self._everywhere, self._sizes, self._n - 1)
        plain, plain_margin = self._mean(scores, level)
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

    def _scores(self, own: Floats, everywhere: Floats, sizes: Floats, total: float) -> Floats:
        some = self._one_of_each
        return excess(own[some], everywhere[some], sizes[some], total)[self._pairs]

    def _scores_from_other_blocks(self) -> Floats:
        symbol_in_block = self._rows * len(self._block_sizes) + self._blocks
        return excess(
            self._own + 1 - self._counts,
            self._everywhere + 1 - _totals(symbol_in_block, self._counts),
            self._sizes + 1 - self._part_sizes,
            self._n - self._block_sizes[self._blocks],
        )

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


def _totals(labels: Places, counts: Floats) -> Floats:
    """For each cell, the events of all cells with its label."""
    totals: Floats = np.bincount(labels, counts)[labels].astype(np.float64)
    return totals


def excess(own: Floats, everywhere: Floats, sizes: Floats, totals: Floats | float) -> Floats:
    """J(own), less its mean under a fair deal, where J(m) = 1 + 1/2 + ... + 1/m.

    The member has `own` of a symbol's `everywhere` events, and `sizes` of all `totals` events.
    With large counts this is the logarithm of how much more often the member has the symbol.
    """
    shares = sizes / np.maximum(totals, 1)
    # A member's size is fixed, so its counts vary a little less than binomial ones.
    has_several = 1 - (1 - shares) ** everywhere * (1 + everywhere * shares)
    narrowing = has_several * (1 - shares) / (2 * np.maximum(sizes, 1))
    expected: Floats = _binomial_mean(everywhere, shares) + narrowing
    return harmonics(own.astype(np.int64)) - expected


def _binomial_mean(trials: Floats, chances: Floats) -> Floats:
    """The mean of J(successes): the sum for v from 1 to `trials` of (1 - (1 - chance)^v) / v."""
    misses = np.maximum(1 - chances, 1e-300)
    means, power = np.zeros(len(trials)), np.ones(len(trials))
    for term in range(1, _SUMMED_TERMS + 1):
        power *= misses
        means += np.where(term <= trials, (1 - power) / term, 0)
    has_more = (trials > _SUMMED_TERMS) & (misses < 1)
    rates = -np.log(misses[has_more])
    means[has_more] += _sum_to(trials[has_more], rates) - _sum_to(_SUMMED_TERMS, rates)
    return means


def _sum_to(last: Floats | int, rates: Floats) -> Floats:
    """Of (1 - exp(-rate v)) / v, by Euler and Maclaurin's formula, but for a constant."""
    end = last + 0.5
    reach = rates * end
    slopes = (reach * np.exp(-reach) + np.expm1(-reach)) / end**2
    sums: Floats = np.interp(np.log(reach), *_integrals()) - slopes / 24
    return sums


@cache
def _integrals() -> tuple[Floats, Floats]:
    """The integral of (1 - exp(-t)) / t from 0 to x, as a table by log x."""
    logs = np.linspace(-45, 45, 18_001)
    middles = np.exp((logs[1:] + logs[:-1]) / 2)
    return logs, np.append(0.0, np.cumsum(-np.expm1(-middles) * np.diff(logs)))


class MemberPeriod(NamedTuple):
    start: int
    end: int
    member: int
    profile: Profile


@dataclass(slots=True)
class Slot:
    """A time that no member's period crosses."""

    start: int
    end: int
    periods: list[MemberPeriod]

    @property
    def timed(self) -> TimedProfile:
        return TimedProfile(self.start, self.end, pooled([each.profile for each in self.periods]))


def slots_of(members: Sequence[Sequence[TimedProfile]]) -> list[Slot]:
    """Oldest first. One member may have an hour where another has its steps."""
    periods = [
        MemberPeriod(start, end, member, profile)
        for member, parts in enumerate(members)
        for start, end, profile in parts
    ]
    slots: list[Slot] = []
    for period in sorted(periods, key=lambda each: each.start):
        if not slots or slots[-1].end <= period.start:
            slots.append(Slot(period.start, period.end, []))
        slots[-1].end = max(slots[-1].end, period.end)
        slots[-1].periods.append(period)
    return slots


def parts_of(slots: Sequence[Slot]) -> list[Part]:
    profiles: dict[tuple[int, int], list[Profile]] = defaultdict(list)
    blocks = grouped(slots, [slot.end - slot.start for slot in slots], _TABLE_BLOCKS)
    for block, its_slots in enumerate(blocks):
        for period in (period for slot in its_slots for period in slot.periods):
            profiles[period.member, block].append(period.profile)
    return [Part(*place, pooled(some)) for place, some in profiles.items()]


def united_points(
    members: Sequence[Sequence[Period]], lengths_s: Sequence[int], at_n: int | None
) -> list[Period]:
    """Each member's points are of one length, and have their `parts`."""
    by_end: dict[int, list[Period]] = defaultdict(list)
    for point in (point for points in members for point in points):
        by_end[point.end].append(point)
    return [_united(by_end[end], lengths_s, at_n) for end in sorted(by_end)]


def _united(points: Sequence[Period], lengths_s: Sequence[int], at_n: int | None) -> Period:
    parts = [slot.timed for slot in slots_of([point.parts for point in points])]
    united = period_of(points[0].start, points[0].end, parts, lengths_s, at_n)
    united.open = any(point.open for point in points)
    united.reaches_unsketched = any(point.reaches_unsketched for point in points)
    return united
