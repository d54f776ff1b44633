"""The entropy at a chosen number of events, m: the mean of the harmonic estimates of all subsets
of m of the n events. That has the same expectation whatever n is.

If K of an event's m - 1 companions in a subset share its symbol, its surprise is J(m - 1) - J(K).
K is hypergeometric, so the mean costs the same for any n and m. Everything is in nats.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from operator import index

import numpy as np

from entropyd.estimation.blocks import MIN_BLOCKS, BlockCounts
from entropyd.estimation.intervals import confidence, evenness_margin
from entropyd.estimation.robust import Borrowed, Spread, student_t
from entropyd.estimation.sketches.entries import Floats, Ints
from entropyd.estimation.sketches.sketch import dot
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


@dataclass(frozen=True, slots=True)
class Rarefied:
    """In nats."""

    m: int
    n: int
    """The events that it was made from."""
    entropy: float
    noise: float
    """If the events are independent."""
    block_noise: float | None = None
    """If only the blocks are. None with too few."""

    def margins(self, level: float, spread: Spread | Borrowed | None) -> tuple[float, float]:
        """How far below and above `entropy` its expectation can be. A spread makes them robust."""
        normal = confidence(level)
        noise, draws, missed_block = normal.z * self.noise, float(self.n), 0.0
        if isinstance(spread, Spread):
            own = spread.noise if self.block_noise is None else self.block_noise
            noise = max(noise, student_t(level, spread.blocks - 1) * own)
            draws, missed_block = spread.bursts, spread.missed_block
        elif spread:
            noise = max(noise, student_t(level, spread.periods - 1) * spread.noise)
        # As in the other intervals, this is room for a rare symbol or block that the sample missed.
        rarity = harmonic(self.m - 1) - self.entropy
        missed = max(rarity / draws, min(missed_block, rarity))
        hidden = normal.hidden_events * missed / 2
        return math.hypot(noise, evenness_margin(draws, normal)), hidden + math.hypot(hidden, noise)


def checked_size(m: int) -> int:
    try:
        if index(m) >= 1:
            return index(m)
    except TypeError:
        pass
    raise ValueError(f"at_n must be a whole number of events from 1 up, not {m!r}")


def of_spectrum(spectrum: Spectrum, m: int) -> Rarefied | None:
    """None if there are fewer than m events."""
    if spectrum.n < m:
        return None
    return Rarefied(m, spectrum.n, spectrum.entropy_at(m), math.sqrt(spectrum.variance_at(m)))


def rarefied(counts: BlockCounts, m: int | None) -> Rarefied | None:
    """None if no m is asked for, or there are fewer events."""
    if m is None or sum(period.n for period in counts.periods) < m:
        return None
    spectrum, sketch_variance = _spectrum(counts), _sketch_variance(counts, m)
    noise, block_noise = math.sqrt(spectrum.variance_at(m) + sketch_variance), None
    if len(counts) >= MIN_BLOCKS:
        block_noise = math.sqrt(_jackknife(counts.thinned(), m) + sketch_variance)
    return Rarefied(m, spectrum.n, spectrum.entropy_at(m), noise, block_noise)


def _spectrum(counts: BlockCounts) -> Spectrum:
    n = sum(period.n for period in counts.periods)
    return Spectrum.of(counts.sample.counts, counts.sample.weights, n)


def _sketch_variance(counts: BlockCounts, m: int) -> float:
    if all(piece.is_exact for period in counts.periods for piece in period.pieces):
        return 0.0
    sample, n = counts.sample, sum(period.n for period in counts.periods)
    different, places = np.unique(sample.counts, return_inverse=True)
    return sample.variance(counts.entries.steps(terms(different, n, m)[places]), m / n) / n**2


def _jackknife(counts: BlockCounts, m: int) -> float:
    """The variance, from how far the entropy moves when each block is left out."""
    whole, sample, cells = _spectrum(counts), counts.sample, counts.cells
    bounds = np.searchsorted(cells.blocks, np.arange(len(counts) + 1))
    at_m, moves = whole.entropy_at(m), []
    for block, profile in enumerate(counts.profiles):
        own = slice(bounds[block], bounds[block + 1])
        totals, weights = sample.counts[cells.rows[own]], sample.weights[cells.rows[own]]
        # Only the block's own symbols move, each from its total to what is left of it.
        rest = Spectrum.of(
            np.concatenate([whole.counts, totals, totals - cells.counts[own].astype(np.int64)]),
            np.concatenate([whole.symbols, -weights, weights]),
            whole.n - profile.n,
        )
        if rest.n >= m:
            moves.append(rest.entropy_at(m) - at_m)
        else:
            moves.append(rest.entropy_at(rest.n) - whole.entropy_at(rest.n))
    return (len(counts) - 1) * float(np.var(moves))
