"""What symbols not yet seen add to the entropy, in nats.

The harmonic estimator falls short by the sum over k >= n of M(k)/k, where M(k) is the expected
unseen mass after k events (Mesner, Proposition II.3). M(n) is about f1/n, and falls at the rate
2 f2/f1 per unit of ln n. How it goes on falling is unknown, so the shortfall is a range.
"""

import math
from typing import NamedTuple

from entropyd.estimation.summary import EULER_GAMMA, Summary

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
