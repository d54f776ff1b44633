"""Intervals for a summary with unstored events.

Those events may be new symbols or stored ones, in any grouping. Each input of an interval is
replaced by its worst case over all of them, so the result holds the interval, and with it the
entropy, that a stream with no limit would report.
"""

import math

from entropyd.estimation.intervals import Ends, Level, evenness_margin, upper_margin
from entropyd.estimation.point import PointEstimate
from entropyd.estimation.summary import Summary, harmonic
from entropyd.estimation.unseen import worst_shortfall

_ROUNDING = 1e-12
"""Above the rounding error of any entropy, so that a bound that is reached exactly still holds."""


def wald(summary: Summary, point: PointEstimate, level: Level) -> Ends:
    margin = level.z * math.sqrt(_largest_sigma2(summary, point) / summary.n) + _ROUNDING
    return point.entropy - largest_drop(summary) - margin, point.entropy + margin


def adjusted(summary: Summary, point: PointEstimate, level: Level) -> Ends:
    n, f1 = summary.n, summary.f1 + summary.unstored
    drop, sigma2 = largest_drop(summary), _largest_sigma2(summary, point)
    # A shortfall b <= f1^2 / 2n lifts the lower end by b, and its noise lowers it by at most
    # 2 z b / sqrt(f1). Whatever f1 is, the net loss is under z^4 / n.
    margin = level.z * math.sqrt(sigma2 / n) + evenness_margin(n, level) + level.z**4 / n
    lower = max(0.0, point.entropy - drop - margin - _ROUNDING)
    if f1 == n:
        return lower, None
    rarity = point.rarity + drop
    margin = upper_margin(n, f1, sigma2, rarity, rarity, worst_shortfall(summary), level)
    return lower, point.entropy + margin + _ROUNDING


def largest_drop(summary: Summary) -> float:
    """How far below the reported entropy the unlimited stream's can be.

    A symbol's term m J(m - 1) is convex and zero at m = 1. So the entropy is highest if every
    unstored event is a new symbol, and lowest if all belong to the most frequent one.
    """
    stored = summary.n - summary.unstored
    largest = stored - max(summary.distinct - 1, 0)
    grown = largest + summary.unstored
    return (grown * harmonic(grown - 1) - largest * harmonic(max(largest - 1, 0))) / summary.n


def _largest_sigma2(summary: Summary, point: PointEstimate) -> float:
    """A bound on the unlimited stream's sigma2: its mean square about the reported mean.

    Each event's J(m - 1) lies from `rarity` below that mean to `entropy` above it. An unstored
    event can move from the one end to the other, and it raises the J(m - 1) of the m events that
    it joins by at most 1/m each.
    """
    each = max(point.entropy**2 - point.rarity**2, 0.0) + 2 * point.entropy
    return point.sigma2 + summary.unstored / summary.n * each + _ROUNDING
