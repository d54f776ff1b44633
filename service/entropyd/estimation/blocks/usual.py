"""Where a point of a history ordinarily lies, from the points before it.

An interval says how well a point's events pin down the entropy of their source. The usual range
says what such points have read so far. docs/methods/usual-range.md gives the method.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from entropyd.estimation.blocks.periods import Period, Usual
from entropyd.estimation.point import point_estimate
from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.summary import harmonic

LOOKBACK = 240
"""A point is set beside this many ordinary ones before it."""

_NEAREST = 80
"""Of those, it takes the ones nearest to it in size. These are enough for 95%."""

_FEWEST = 20

_MOST_DISTURBED = 0.01
"""A point is ordinary while incidents take no more than this of its time."""


class Disturbances:
    """The starts and ends of the incidents of a stream, or of a group's members."""

    def __init__(self, spans: Sequence[tuple[int, int]], streams: int = 1) -> None:
        self._starts, self._ends = (sorted(span[side] for span in spans) for side in (0, 1))
        self._start_sums = [0, *accumulate(self._starts)]
        self._end_sums = [0, *accumulate(self._ends)]
        self._streams = streams

    def spare(self, point: Period) -> bool:
        disturbed_s = self._seconds_before(point.end) - self._seconds_before(point.start)
        return disturbed_s <= _MOST_DISTURBED * self._streams * (point.end - point.start)

    def _seconds_before(self, time: int) -> int:
        begun, ended = bisect_left(self._starts, time), bisect_left(self._ends, time)
        return (begun - ended) * time - self._start_sums[begun] + self._end_sums[ended]


def is_precedent(point: Period, incidents: Disturbances) -> bool:
    """One event reads 0 whatever the traffic is like, so it shows nothing."""
    return point.summary.n > 1 and incidents.spare(point)


class _Seen(NamedTuple):
    point: Period
    entropy: float
    slope: float
    """How fast it grows with the logarithm of the events."""


def add_usual_ranges(
    points: Sequence[Period], earlier: Sequence[Period], incidents: Disturbances, level: float
) -> None:
    """Both are oldest first. A point gets none while too few ordinary ones came before it."""
    ordinary = [point for point in (*earlier, *points) if is_precedent(point, incidents)]
    plain = _Precedents(list(map(_seen, ordinary)))
    at_n = _Precedents([_Seen(p, p.rarefied.entropy, 0.0) for p in ordinary if p.rarefied])
    for point in points:
        point.usual = plain.usual(point, level)
        if point.rarefied:
            point.usual_at_n = at_n.usual(point, level)


def _seen(point: Period) -> _Seen:
    summary = point.summary
    unseen_mass = (summary.f1 + summary.unstored) / summary.n
    return _Seen(point, point_estimate(summary).entropy, unseen_mass)


class _Precedents:
    def __init__(self, seen: Sequence[_Seen]) -> None:
        self._starts = [each.point.start for each in seen]
        self._sizes = np.array([_size(each.point) for each in seen])
        self._slopes = np.array([each.slope for each in seen])
        self._intercepts = np.array([each.entropy for each in seen]) - self._slopes * self._sizes

    def usual(self, point: Period, level: float) -> Usual | None:
        earlier, size = bisect_left(self._starts, point.start), _size(point)
        if earlier < _FEWEST:
            return None
        newest_first = np.arange(max(earlier - LOOKBACK, 0), earlier)[::-1]
        by_distance = np.argsort(np.abs(self._sizes[newest_first] - size), kind="stable")
        nearest = newest_first[by_distance[:_NEAREST]]
        found = _quantiles(self._intercepts[nearest] + self._slopes[nearest] * size, level)
        return Usual(*(min(max(value, 0.0), size) for value in found))


def _size(point: Period) -> float:
    """The most that its events can read, which is about their logarithm."""
    return harmonic(point.summary.n - 1)


def _quantiles(values: Floats, level: float) -> Usual:
    """One more value falls into each gap between the sorted ones with the same chance."""
    gaps, tail = len(values) + 1, (1 - level) / 2
    shown_tail = max(tail, 1 / gaps)
    ranks = gaps * np.array([0.5, shown_tail, 1 - shown_tail])
    middle, lower, upper = np.interp(ranks, np.arange(1, gaps), np.sort(values)).tolist()
    if tail == shown_tail:
        return Usual(middle, lower, upper)
    # The level asks for more than these few can show, so their extremes are stretched.
    stretch = NormalDist().inv_cdf(tail) / NormalDist().inv_cdf(shown_tail)
    return Usual(middle, middle - stretch * (middle - lower), middle + stretch * (upper - middle))
