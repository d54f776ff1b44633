"""How many events of a symbol a member would have, if events were dealt to members at random."""

from functools import cache

import numpy as np

from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.summary import harmonics

_SUMMED_TERMS = 8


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
