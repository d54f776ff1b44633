"""The entropy of some blocks at a chosen number of events, and how sure it is."""

import math
from dataclasses import dataclass
from operator import index

import numpy as np

from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS
from entropyd.estimation.blocks.neighbours import Borrowed
from entropyd.estimation.blocks.spread import Spread
from entropyd.estimation.blocks.student import student_t
from entropyd.estimation.intervals import confidence, evenness_margin
from entropyd.estimation.rarefaction import Spectrum, terms
from entropyd.estimation.summary import harmonic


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
