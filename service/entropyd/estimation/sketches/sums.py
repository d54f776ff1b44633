"""A summary, and its error, from a sample of the symbols.

A sum of f(count) over all symbols is estimated without bias if each entry adds 2^level times what
it adds to its own symbol's f. The number of events is such a sum too, and is known. So the weights
are adjusted to get it right, which cancels most of the noise in the others.
"""

import math

import numpy as np

from entropyd.estimation.sketches.entries import Entries, Floats
from entropyd.estimation.summary import SUM_SCALE, Summary, harmonics


def dot(one: Floats, other: Floats) -> float:
    """`@` would wake a pool of threads, which costs more than the sum."""
    return float(np.einsum("i,i", one, other))


class Sample:
    """Entries, with the weights that make them stand for all `n` events."""

    def __init__(self, entries: Entries, n: int) -> None:
        self._entries = entries
        self._odds: Floats = np.ldexp(1.0, entries.levels)
        self._events = entries.counts.astype(np.float64)
        self._sampled = int(np.count_nonzero(entries.levels))
        self.missing = n - dot(self._odds, self._events)
        leverage = self._covariances(self._events)
        self._leverage: Floats = leverage / max(dot(leverage, self._events), 1.0)
        self.weights: Floats = self._odds + self.missing * self._leverage

    def variance(self, terms: Floats, unit: float) -> int:
        """Of the weighted sum of `terms`. `unit` is a typical term, for what no entry shows."""
        residuals = terms - dot(self._leverage, terms) * self._events
        shown = max(dot(residuals, self._covariances(residuals)), 0.0)
        unshown = self._odds.max(initial=1.0) ** 2 + self.missing**2 / (1 + self._sampled)
        return math.ceil(shown + float(unshown) * unit**2)

    def _covariances(self, terms: Floats) -> Floats:
        """Each entry's covariance with the sum of `terms`, for each unit of its own term.

        Two entries of one symbol have the covariance 2^lower level - 1, and are both seen with the
        chance 2^-higher level.
        """
        entries, odds = self._entries, self._odds
        weighted = odds * terms
        above = entries.by_symbol(weighted)[entries.owners] - entries.running(weighted)
        return odds * entries.running(weighted - terms) + (odds - 1) * above


def estimated_summary(entries: Entries, n: int) -> Summary:
    sample = Sample(entries, n)
    counts = entries.running(entries.counts)
    # Each running count takes its entry's weight, and gives back that of the entry above.
    above = np.roll(sample.weights, -1)
    above[entries.firsts - 1] = 0
    weights = sample.weights - above

    rarity = harmonics(counts - 1)
    terms = counts * rarity
    s1 = min(max(dot(weights, terms), 0.0), n * float(harmonics(np.array(n - 1))))
    s2 = max(dot(weights, terms * rarity), s1 * s1 / n)
    s3 = max(dot(weights, np.log(counts.astype(np.float64)) * counts), 0.0)

    few = np.bincount(np.minimum(counts, 5), weights, minlength=6).astype(float).clip(0)[1:]
    if not entries.levels.any():
        few[0] += sample.missing  # No entry stands for them, so they count as symbols seen once.
    few[:4] *= min(1.0, n / max(dot(few[:4], np.arange(1.0, 5)), 1.0))
    f1, f2, f3, f4 = (math.floor(symbols + 1e-6) for symbols in few[:4])
    return Summary(
        n,
        min(max(f1 + f2 + f3 + f4 + round(few[4]), entries.symbols), n),
        s1_scaled=int(s1 * SUM_SCALE),
        s2_scaled=int(s2 * SUM_SCALE),
        s3_scaled=int(s3 * SUM_SCALE),
        f1=f1,
        f2=f2,
        f3=f3,
        f4=f4,
        s1_variance=sample.variance(entries.steps(terms), 1.0),
        f2_variance=sample.variance(entries.steps((counts == 2).astype(np.float64)), 0.5),
    )
