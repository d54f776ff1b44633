"""Confidence intervals, in nats, of a summary with at least one event.

docs/methods/intervals.md derives each term.
"""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

from entropyd.estimation.point import PointEstimate
from entropyd.estimation.summary import Summary
from entropyd.estimation.unseen import Shortfall

Ends: TypeAlias = tuple[float, float | None]


class Level(NamedTuple):
    """A confidence level, in the two forms that the intervals need."""

    z: float
    """The two-sided normal quantile."""
    hidden_events: float
    """The largest expected count that can plausibly show as none: 3.7 at 95%."""


@lru_cache(maxsize=64)
def confidence(level: float) -> Level:
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    each_side = (1 - float(level)) / 2
    return Level(abs(NormalDist().inv_cdf(each_side)), -math.log(each_side))


def wald(n: int, point: PointEstimate, level: Level) -> Ends:
    """The paper's interval, which ignores the bias and may reach below zero."""
    margin = level.z * math.sqrt(point.sigma2 / n)
    return point.entropy - margin, point.entropy + margin


def adjusted(summary: Summary, point: PointEstimate, shortfall: Shortfall, level: Level) -> Ends:
    """An interval that allows for unseen symbols, and for noise in sigma2 itself."""
    n = summary.n
    # Noise in the counts adds about 1/n to sigma2 for each repeated symbol but one, and only
    # half of that to the estimator's real variance.
    repeated = max(summary.distinct - summary.f1 - 1, 0)
    variance = max(point.sigma2 - repeated / (2 * n), point.sigma2 / 2)

    noise = math.sqrt(_variance_with(shortfall.low, summary.f1, n, variance, point.rarity) / n)
    margin = level.z * noise + evenness_margin(n, level)
    lower = max(0.0, point.entropy - max(margin - shortfall.low, 0.0))
    if summary.f1 == n:
        return lower, None

    # n sigma2 is about the chi-square statistic against equal shares. Counts that look like a
    # fair coin's get little room for a rare extra symbol, which would dwarf their real error.
    hidden_rarity = point.rarity
    if summary.distinct > 1:
        hidden_rarity = min(hidden_rarity, 1 + n * point.sigma2)
    margin = upper_margin(n, summary.f1, variance, point.rarity, hidden_rarity, shortfall, level)
    return lower, point.entropy + margin


def with_noise(ends: Ends, entropy: float, margin: float) -> Ends:
    """Widen an interval for independent noise in the estimate.

    The lower margin is noise too, and adds in quadrature. Much of the upper one can be bias.
    """
    lower, upper = ends
    below = entropy - lower
    lower = entropy - math.hypot(below, margin)
    if upper is None:
        return lower, None
    noise = min(upper - entropy, below) if below > margin else 0.0
    return lower, upper - noise + math.hypot(noise, margin)


def evenness_margin(n: float, level: Level) -> float:
    """What z standard errors miss near equal shares, where the error is chi-square, not normal."""
    return (1 + level.z * level.z) / (2 * n)


def upper_margin(
    n: int,
    f1: int,
    variance: float,
    rarity: float,
    hidden_rarity: float,
    shortfall: Shortfall,
    level: Level,
) -> float:
    """How far above the estimate the entropy can be.

    Sampling noise, noise in f2, and a rare symbol that the sample missed add in quadrature. The
    last enters as in Wilson's interval for a proportion, so it is all that is left at sigma2 = 0.
    """
    stretched = shortfall.high * math.exp(level.z * shortfall.relative_error)
    highest = min(stretched, shortfall.ceiling)
    noise = level.z * math.sqrt(_variance_with(highest, f1, n, variance, rarity) / n)
    hidden = level.hidden_events * hidden_rarity / (2 * n)
    return shortfall.high + hidden + math.hypot(hidden, noise, highest - shortfall.high)


def _variance_with(shortfall: float, f1: int, n: int, variance: float, rarity: float) -> float:
    """The variance per event of entropy + shortfall.

    A shortfall grows at most as f1 squared, so a singleton adds up to 2 n shortfall / f1 to its
    own term, which already lies `rarity` above the mean.
    """
    if f1 == 0:
        return variance
    return variance + 4 * shortfall * (rarity + shortfall * n / f1)
