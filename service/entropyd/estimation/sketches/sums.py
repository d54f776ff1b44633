"""A summary, and its error, from a sample of the symbols.

A sum of f(count) over all symbols is estimated without bias if each entry adds 2^level times what
it adds to its own symbol's f. The number of events is such a sum too, and is known. So the weights
are adjusted to get it right, which cancels most of the noise in the others.
"""

import math

import numpy as np

from entropyd.estimation.sketches.entries import Entries, Floats
from entropyd.estimation.summary import SUM_SCALE, Summary, harmonics

_ODDS = np.ldexp(1.0, np.arange(256))


def dot(one: Floats, other: Floats) -> float:
    """`@` would wake a pool of threads, which costs more than the sum."""
    return float(np.einsum("i,i", one, other))


class Sample:
    """Entries, with the weights that make them stand for all `n` events.

    A sum over all symbols is that of `weights` times f(`counts`). Each entry plays the part of a
    symbol with the counts of its own level and those below.
    """

    def __init__(self, entries: Entries, n: int) -> None:
        self.entries, self.n = entries, n
        self.counts = entries.running(entries.counts)
        self.odds: Floats = _ODDS.take(entries.levels)
        self._events = entries.counts.astype(np.float64)
        self._sampled = int(np.count_nonzero(entries.levels))
        self._missing = n - dot(self.odds, self._events)
        leverage = self._covariances(self._events)
        self._leverage: Floats = leverage / max(dot(leverage, self._events), 1.0)
        weights = self.odds + self._missing * self._leverage
        # An entry gives back the weight of the one above it, which takes its place.
        above = np.roll(weights, -1)
        above[entries.firsts - 1] = 0
        self.weights: Floats = weights - above

    @property
    def unplaced(self) -> float:
        """Events that no entry stands for. They count as symbols seen once."""
        return 0.0 if self._sampled else self._missing

    def variance(self, terms: Floats, unit: float) -> int:
        """Of the weighted sum of `terms`. `unit` is a typical term, for what no entry shows."""
        residuals = terms - dot(self._leverage, terms) * self._events
        shown = max(dot(residuals, self._covariances(residuals)), 0.0)
        unshown = self.odds.max(initial=1.0) ** 2 + self._missing**2 / (1 + self._sampled)
        return math.ceil(shown + float(unshown) * unit**2)

    def _covariances(self, terms: Floats) -> Floats:
        """Each entry's covariance with the sum of `terms`, for each unit of its own term.

        Two entries of one symbol have the covariance 2^lower level - 1, and are both seen with the
        chance 2^-higher level.
        """
        entries, odds = self.entries, self.odds
        weighted = odds * terms
        above = entries.by_symbol(weighted)[entries.owners] - entries.running(weighted)
        return odds * entries.running(weighted - terms) + (odds - 1) * above


def estimated_summary(sample: Sample) -> Summary:
    entries, n, counts, weights = sample.entries, sample.n, sample.counts, sample.weights
    rarity = harmonics(counts - 1)
    terms = counts * rarity
    s1 = min(max(dot(weights, terms), 0.0), n * float(harmonics(np.array(n - 1))))
    s2 = max(dot(weights, terms * rarity), s1 * s1 / n)
    s3 = max(dot(weights, np.log(counts.astype(np.float64)) * counts), 0.0)

    few = np.bincount(np.minimum(counts, 5), weights, minlength=6).astype(float).clip(0)[1:]
    few[0] += sample.unplaced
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
