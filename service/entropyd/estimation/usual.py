"""Where a point of a history ordinarily lies, from the points before it.

An interval says how well a point's events pin down the entropy of their source. The usual range
says what such points have read so far. docs/methods.md gives the method.
"""

from bisect import bisect_left
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from entropyd.estimation.point import point_estimate
from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.summary import Summary, harmonic

LOOKBACK = 240
"""A point is set beside this many ordinary ones before it."""

_NEAREST = 80
"""Of those, it takes the ones nearest to it in size. These are enough for 95%."""

_FEWEST = 20


class Seen(NamedTuple):
    entropy: float
    n: int
    unseen_mass: float
    """It is also how fast the entropy grows with the logarithm of the events."""
    is_ordinary: bool
    """No incident went on."""

    @classmethod
    def of(cls, summary: Summary, *, is_ordinary: bool) -> "Seen":
        unseen_mass = (summary.f1 + summary.unstored) / summary.n
        return cls(point_estimate(summary).entropy, summary.n, unseen_mass, is_ordinary)


class Usual(NamedTuple):
    entropy: float
    lower: float
    upper: float


def usual_ranges(points: Sequence[Seen], level: float, *, first: int = 0) -> list[Usual | None]:
    """In nats, for the points from `first` on. None while too few ordinary ones came before.

    >>> steady = [Seen(2 + step % 3 / 4, 100, 0.0, True) for step in range(60)]
    >>> usual_ranges(steady, 0.95)[-1]
    Usual(entropy=2.25, lower=2.0, upper=2.5)
    """
    places = [at for at, point in enumerate(points) if point.is_ordinary]
    # The harmonic estimate of n events is at most J(n - 1), which serves as their logarithm too.
    sizes = np.array([harmonic(points[at].n - 1) for at in places])
    slopes = np.array([points[at].unseen_mass for at in places])
    intercepts = np.array([points[at].entropy for at in places]) - slopes * sizes

    def usual_at(at: int) -> Usual | None:
        earlier = bisect_left(places, at)
        if earlier < _FEWEST:
            return None
        size = harmonic(points[at].n - 1)
        newest_first = np.arange(max(earlier - LOOKBACK, 0), earlier)[::-1]
        by_distance = np.argsort(np.abs(sizes[newest_first] - size), kind="stable")
        nearest = newest_first[by_distance[:_NEAREST]]
        found = _quantiles(intercepts[nearest] + slopes[nearest] * size, level)
        return Usual(*(min(max(value, 0.0), size) for value in found))

    return [usual_at(at) for at in range(first, len(points))]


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
