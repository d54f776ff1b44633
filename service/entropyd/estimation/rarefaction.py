"""The entropy at a chosen number of events, m: the mean of the harmonic estimates of all subsets
of m of the n events. That has the same expectation whatever n is.

If K of an event's m - 1 companions in a subset share its symbol, its surprise is J(m - 1) - J(K).
K is hypergeometric, so the mean costs the same for any n and m. Everything is in nats.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from entropyd.estimation.sketches.entries import Floats, Ints
from entropyd.estimation.sketches.sums import dot
from entropyd.estimation.summary import harmonic, harmonics

_NEGLIGIBLE = math.exp(-30)
_MOST_MATCHES = 90
"""Where K = 0 is not negligible its mean is under 30, and values past this add nothing."""

_HARMONICS = np.array([harmonic(k) for k in range(_MOST_MATCHES + 1)])


@dataclass(frozen=True, slots=True)
class Spectrum:
    """How many symbols have each count. Any of the `n` events that are in none are singletons."""

    counts: Ints
    symbols: Floats
    n: int

    @classmethod
    def of(cls, counts: Ints, weights: Floats, n: int) -> "Spectrum":
        """From counts in any order, each of which stands for its weight in symbols."""
        different, places = np.unique(counts, return_inverse=True)
        return cls(different, np.bincount(places, weights).astype(np.float64), n)

    @classmethod
    def exact(cls, symbols_with: Mapping[int, int]) -> "Spectrum":
        n = sum(count * symbols for count, symbols in symbols_with.items())
        symbols = np.array(list(symbols_with.values()), np.float64)
        return cls(np.array(list(symbols_with), np.int64), symbols, n)

    def entropy_at(self, m: int) -> float:
        most = harmonic(m - 1)
        entropy = most - dot(self.symbols, terms(self.counts, self.n, m)) / self.n
        return min(max(entropy, 0.0), most)

    def variance_at(self, m: int) -> float:
        """If the events are independent: the jackknife that leaves out one event at a time."""
        rest = self.n - 1
        if not rest:
            return 0.0
        both = terms(np.concatenate([self.counts, self.counts - 1]), rest, min(m, rest))
        drops = both[: len(self.counts)] - both[len(self.counts) :]
        shares = self.symbols * self.counts / self.n
        return max(dot(shares, drops * drops) - dot(shares, drops) ** 2, 0.0) / rest


def terms(counts: Ints, n: int, m: int) -> Floats:
    """Each count times the mean of J(K). At m = n they add up to the summary's S1."""
    others, companions = n - 1, m - 1
    if not companions:
        return np.zeros(len(counts))
    alike = (counts - 1).clip(0, others)
    # Where K is all but never 0, a subset shows the symbol as well as all the events do.
    means: Floats = harmonics(alike) - (harmonic(others) - harmonic(companions))
    fewer, more = np.minimum(alike, companions), np.maximum(alike, companions)
    may_miss = (fewer + more <= others) & ((1 - more / others) ** fewer > _NEGLIGIBLE)
    means[may_miss] = _mean_harmonic(fewer[may_miss], more[may_miss], others)
    return counts * means


def _mean_harmonic(fewer: Ints, more: Ints, population: int) -> Floats:
    """Of the overlap of two random sets of these sizes, which need not overlap at all."""
    k = np.arange(min(int(fewer.max(initial=0)), _MOST_MATCHES), dtype=np.float64)
    a, b = fewer[:, None], more[:, None]
    # The chance of each overlap from 1 up, over that of none.
    odds = np.cumprod((a - k) * (b - k) / ((k + 1) * (population - a - b + k + 1)), axis=1)
    means: Floats = np.einsum("ij,j", odds, _HARMONICS[1 : len(k) + 1]) / (1 + odds.sum(axis=1))
    return means
