"""Confidence intervals, in nats, that take events to be independent."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

from entropyd.estimation.summary import EULER_GAMMA, PointEstimate, Summary, harmonic

# What symbols not yet seen add to the entropy, in nats.
#
# The harmonic estimator falls short by the sum over k >= n of M(k)/k, where M(k) is the expected
# unseen mass after k events (Mesner, Proposition II.3). M(n) is about f1/n, and falls at the rate
# 2 f2/f1 per unit of ln n. How it goes on falling is unknown, so the shortfall is a range.


_RAREST_SURPRISE = 64 * math.log(2)
"""Unseen symbols are taken to be no rarer than random 64-bit identifiers."""

_SHAPE_ERRORS = 2.5
"""Standard errors by which f3 must contradict a power law. With fewer, chance does it too often."""

_MODEL_ERROR = 0.25
"""The least relative error of the extrapolation: more data does not make a tail a power law."""

_SMOOTH_FROM = 64
_GAUSS_LAGUERRE = tuple((2 + root, (2 - root) / 4) for root in (-math.sqrt(2), math.sqrt(2)))


class Shortfall(NamedTuple):
    low: float
    """If the unseen symbols are all equally likely, which is the least that f1 and f2 allow."""
    high: float
    """If they follow a power law, or the nearest tail to one that f3 allows."""
    relative_error: float
    """The standard error of ln(high), from noise in f2 or doubt in the model."""
    ceiling: float
    """If they are all as rare as symbols are taken to get."""


def estimate_shortfall(summary: Summary) -> Shortfall:
    """The shortfall's range, with unstored events as singletons."""
    n, f1 = summary.n, summary.f1 + summary.unstored
    if f1 == 0:
        return Shortfall(0.0, 0.0, 0.0, 0.0)
    f2 = _smoothed(summary.f2)
    decay, next_decay = 2 * f2 / f1, 3 * summary.f3 / f2
    # 0 for equally likely symbols, and 1 for a power law of any exponent.
    shape = next_decay - decay
    # Poisson noise in f3 (plus one, so that none is not certainty), f2 and f1. An f3 above a power
    # law's is judged by the power law's noise, or it would hide behind its own.
    expected = min(next_decay, decay + 1)
    variance = (3 * expected + 9 / f2 + (expected + decay) ** 2) / f2 + decay * decay / f1
    # A sketch counts the rare symbols from a sample, which is as if there were fewer.
    thinning = 1 + summary.f2_variance / f2
    doubt = _SHAPE_ERRORS * math.sqrt(variance * thinning)
    nearest = min(max(1.0, shape - doubt), max(shape + doubt, 0.0))
    found = _shortfall(n, f1, f2, chao_wang_jost(n, f1, summary.f2), nearest)
    if thinning == 1:
        return found
    return found._replace(
        relative_error=max(found.relative_error, min(math.sqrt(thinning / f2), 2))
    )


def worst_shortfall(summary: Summary) -> Shortfall:
    """At least what `estimate_shortfall` gives for any symbols that the unstored events had."""
    n, moved = summary.n, summary.unstored
    f1, fewest_f2 = summary.f1 + moved, max(summary.f2 - moved, 0)
    f2 = _smoothed(fewest_f2)
    shape = 3 * (summary.f3 + moved) / f2 - 2 * f2 / f1
    # Chao-Wang-Jost is largest at f2 = 1, not at 0.
    return _shortfall(n, f1, f2, chao_wang_jost(n, f1, max(fewest_f2, 1)), max(shape, 1.0))


def _smoothed(f2: int) -> float:
    """Jeffreys' estimate of a Poisson mean, which is never zero."""
    return f2 + 0.5


def _shortfall(n: int, f1: int, f2: float, geometric: float, shape: float) -> Shortfall:
    ceiling = max(geometric, f1 / n * (_RAREST_SURPRISE - math.log(n)))
    power_law = min(max(geometric, f1 * (f1 - 1) / (2 * f2 * n)), ceiling)
    if shape <= 1:
        high = geometric + shape * (power_law - geometric)
    else:
        # More singletons than the repeated symbols explain: the surplus may be one-off identifiers.
        surplus = (shape - 1) / (shape - 1 + 2 * f2 / f1)
        high = power_law + surplus * (ceiling - power_law)
    return Shortfall(geometric, high, max(1 / math.sqrt(f2), _MODEL_ERROR), ceiling)


def chao_wang_jost(n: int, f1: int, f2: int) -> float:
    """The shortfall if the unseen mass falls geometrically (Chao, Wang and Jost, 2013).

    It is f1/n times the sum over j >= 0 of q^(j + 1) / (n + j). The published closed form takes
    that as the difference of two nearly equal numbers and multiplies it by q^-n, which is noise.
    """
    if f1 == 0 or (f1 == 1 and f2 == 0):
        return 0.0
    odds = 2 * f2 / ((n - 1) * f1) if f2 else 2 / ((n - 1) * (f1 - 1))
    q = 1 / (1 + odds)
    total, weight, start = 0.0, q, n
    while start < _SMOOTH_FROM:
        total += weight / start
        weight *= q
        start += 1
    return f1 / n * (total + weight * _lerch(math.log1p(odds), start))


def _lerch(rate: float, start: int) -> float:
    """The sum over j >= 0 of exp(-rate j) / (start + j).

    It equals the integral over t > 0 of exp(-start t) / (1 - exp(-(rate + t))). The integrand's
    pole gives an exponential integral, and two Gauss-Laguerre nodes take the smooth rest.
    """
    rest = 0.0
    for node, weight in _GAUSS_LAGUERRE:
        u = rate + node / start
        rest += weight * (-1 / math.expm1(-u) - 1 / u)
    return _scaled_exp1(rate * start) + rest / start


def _scaled_exp1(x: float) -> float:
    """exp(x) E1(x) for x > 0: the power series below 3, a continued fraction above."""
    if x < 3:
        total = 0.0
        for k in range(12 + int(6 * x), 0, -1):
            total = x / k * (1 / k - total)
        return math.exp(x) * (total - EULER_GAMMA - math.log(x))
    tail = 0.0
    for k in range(4 + int(80 / x), 0, -1):
        tail = k * k / (x + 2 * k + 1 - tail)
    return 1 / (x + 1 - tail)


# Confidence intervals, in nats, of a summary with at least one event.
#
# The estimate is too low by a shortfall, and has noise. With f1, f2 and f3 symbols seen once, twice
# and three times, the tail's shape is 3 f3/f2 - 2 f2/f1:
#
#     0       equally likely symbols    the shortfall is `low`, Chao, Wang and Jost's correction
#     1       any power law             f1 (f1 - 1) / (2 n f2), which `high` assumes by default
#     over 1  one-off identifiers       up to the `ceiling`, (f1/n) ln(2^64 / n)
#
# A singleton raises both the estimate and a shortfall b, so their joint variance is V(b), below.
#
#     lower   = entropy + low - z sqrt(V(low)) - (1 + z²)/2n
#     upper   = entropy + high + h + sqrt(h² + z² V(highest) + (highest - high)²)
#     highest = high exp(z max(1/sqrt(f2), 0.25))
#     h       = rarity ln(2 / (1 - level)) / 2n, for a rare symbol that the sample missed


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


# Intervals for a summary with unstored events.
#
# Those events may be new symbols or stored ones, in any grouping. Each input of an interval is
# replaced by its worst case over all of them, so the result holds the interval, and with it the
# entropy, that a stream with no limit would report.


_ROUNDING = 1e-12
"""Above the rounding error of any entropy, so that a bound that is reached exactly still holds."""


def saturated_wald(summary: Summary, point: PointEstimate, level: Level) -> Ends:
    margin = level.z * math.sqrt(_largest_sigma2(summary, point) / summary.n) + _ROUNDING
    return point.entropy - largest_drop(summary) - margin, point.entropy + margin


def saturated_adjusted(summary: Summary, point: PointEstimate, level: Level) -> Ends:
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
