"""The robust interval: `adjusted` over again, with blocks in the part of events.

Events in a burst are not independent, but stretches of time nearly are. It has four parts:

- The centre and the noise come from a jackknife that leaves out each block, with Student's t.
- The shortfall is a power law's, M1 F1 / 2 F2. F1 symbols are in one block and F2 in two, and M1 is
  the share of events that the first have. A burst across a boundary is in two neighbours, so such
  pairs beyond chance count as being in one.
- A missed symbol is allowed for as in `adjusted`, with bursts in the place of events.
- A missed block takes the place of that where it is larger. A rare large step of failed logins may
  try hundreds of names, and the jackknife gives the small steps of that kind little weight.

The result is widened to hold the adjusted interval. A period with too few blocks borrows the noise
of the periods around it, and cannot tell an incident among those from a burst.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from entropyd.estimation import intervals
from entropyd.estimation.blocks import MAX_BLOCKS, MIN_BLOCKS, BlockCounts
from entropyd.estimation.intervals import confidence, estimate_shortfall, evenness_margin
from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.sketches.sketch import dot
from entropyd.estimation.summary import EULER_GAMMA, Summary, plugin, point_estimate

RAREST_SURPRISE = 32 * math.log(2)
"""Symbols that come in bursts are taken to be no rarer than IPv4 addresses."""

_GUESS_WEIGHT = 10
"""Blocks of one symbol say nothing of how long a rare one's burst would be. So a guess, midway on a
log scale between one event and a whole block, counts as this many sightings."""

_CHANCE_ERRORS = 2
"""Standard errors by which a block must stand out. A step that has just begun is noisy, not odd."""

_BURSTY = 2.0
"""Times the variance of independent events. At that, a 95% interval holds 83% of the time."""

REACH = MAX_BLOCKS // 2
"""Periods on each side."""

POOLED_PERIODS = 10
"""A longer period shows what these miss only if it holds about this many."""


@dataclass(frozen=True, slots=True)
class Spread:
    """What blocks say of the error of their entropy, in nats. It still serves after a few more."""

    blocks: int
    centre: float
    """The jackknife's estimate, less the harmonic one."""
    noise: float
    shortfall: float
    """What unseen symbols add, if they follow a power law."""
    relative_error: float
    ceiling: float
    bursts: float
    """The events, in bursts."""
    rarity: float
    missed_block: float
    """What one more block, of an unusual kind and a large size, would add."""
    is_bursty: bool

    def margins(self, level: float) -> tuple[float, float]:
        """How far below and above the harmonic estimate the entropy can be."""
        normal, noise = confidence(level), student_t(level, self.blocks - 1) * self.noise
        unseen = min(self.shortfall * math.exp(normal.z * self.relative_error), self.ceiling)
        hidden = normal.hidden_events * max(self.rarity / self.bursts, self.missed_block) / 2
        below = math.hypot(noise, evenness_margin(self.bursts, normal)) - self.centre
        return below, self.centre + unseen + hidden + math.hypot(hidden, noise)


def spread_of(counts: BlockCounts) -> Spread | None:
    """None if there are too few blocks."""
    if (blocks := len(counts)) < MIN_BLOCKS:
        return None
    sketch_variance = counts.summary.s1_variance / counts.summary.n**2
    counts = counts.thinned()
    summary = counts.summary
    n, point, observed = summary.n, point_estimate(summary), plugin(summary)
    without = _leave_one_out(counts, observed)
    variance = (blocks - 1) * float(without.var())

    cells, weights = counts.cells, counts.sample.weights
    seen_in = np.bincount(cells.rows, minlength=len(weights)).astype(np.float64)
    sightings = max(dot(weights, seen_in) - blocks, 0.0)
    burst = _burst(counts)
    guess = math.sqrt(n / blocks)
    bursts = n * (sightings + _GUESS_WEIGHT) / (sightings * burst + _GUESS_WEIGHT * guess)
    mass, shortfall, relative_error = _unseen(counts, seen_in)
    ceiling = mass * max(RAREST_SURPRISE - math.log(bursts), 1.0)

    if_independent = (
        point.sigma2 + (summary.distinct + math.log(n) ** 2) / n
    ) / n + summary.s1_variance / n**2
    return Spread(
        blocks,
        blocks * observed - (blocks - 1) * float(without.mean()) - point.entropy,
        math.sqrt(variance + sketch_variance),
        shortfall,
        relative_error,
        ceiling,
        bursts,
        max(math.log(bursts) + EULER_GAMMA - observed, 1.0),
        _missed_block(counts, without, point.sigma2 * n / bursts),
        _exceeds(variance / if_independent, blocks - 1) or _exceeds(burst, sightings),
    )


def _leave_one_out(counts: BlockCounts, observed: float) -> Floats:
    """The plug-in entropy without each block."""
    sample, (rows, blocks, events) = counts.sample, counts.cells
    totals, weights = sample.counts.astype(np.float64), sample.weights[rows]
    rest = totals[rows] - events
    lost = (totals * np.log(totals))[rows] - rest * np.log(np.maximum(rest, 1))
    drops = np.bincount(blocks, weights * lost, len(counts)).astype(np.float64)
    if (sampled := (sample.odds - 1)[rows]).any():
        # As for the whole, the known number of events takes out most of a sketch's noise.
        known = np.array([profile.sketch.n for profile in counts.profiles], np.float64)
        missing = known - np.bincount(blocks, weights * events, len(counts))
        drops += missing * dot(sampled, lost) / dot(sampled, events)
    n = float(counts.summary.n)
    left = np.maximum(n - counts.sizes, 1)
    entropies: Floats = np.log(left) - (n * (math.log(n) - observed) - drops) / left
    return entropies.clip(0, np.log(left))


def _missed_block(counts: BlockCounts, without: Floats, variance: float) -> float:
    """The jackknife hardly feels a small block, however varied. Its like may yet come large.

    `variance` is that of a block's mean surprise by chance, times its events.
    """
    sizes, n, observed = counts.sizes, float(counts.summary.n), plugin(counts.summary)
    surprises = (observed - without) * (n - sizes) / sizes
    above_mean = (surprises - dot(surprises, sizes) / n).clip(0, math.log(n))
    beyond_chance = (above_mean**2 - _CHANCE_ERRORS**2 * variance / sizes).clip(0)
    share_of_a_block = dot(sizes, sizes) / n**2
    return math.sqrt(beyond_chance.mean()) * share_of_a_block


def _burst(counts: BlockCounts) -> float:
    """How many events come together, on average over the symbols; 1 if they are independent.

    It follows from how often two events of one symbol share a block, beyond what chance gives.
    """
    sample, (rows, _, events), sizes = counts.sample, counts.cells, counts.sizes
    totals, n = sample.counts.astype(np.float64), float(sizes.sum())
    chance = min(dot(sizes, sizes - 1) / (n * (n - 1)), 1 - 1e-9)
    together = np.bincount(rows, events * (events - 1), len(totals)) / totals
    excess = dot(sample.weights, together - chance * (totals - 1)) / (1 - chance)
    return min(1 + max(excess, 0.0) / max(counts.summary.distinct, 1), float(sizes.max()))


def _unseen(counts: BlockCounts, seen_in: Floats) -> tuple[float, float, float]:
    """The unseen mass, the shortfall that a power law gives, and its relative error."""
    sample, (rows, blocks, _), summary = counts.sample, counts.cells, counts.summary
    totals, share = sample.counts.astype(np.float64), 2 / len(counts)
    lone, paired = sample.weights * (seen_in == 1), sample.weights * (seen_in == 2)
    unplaced = sample.unplaced + summary.unstored
    mass = max(dot(lone, totals), 0.0) + unplaced
    once, twice = max(float(lone.sum()), 0.0) + unplaced, max(float(paired.sum()), 0.0)
    if not mass and not twice:
        return 0.0, 0.0, 0.0
    unevenness = min(max(dot(lone, totals * totals), 0.0) / max(mass, 1.0) ** 2, 1.0)

    # One burst across a boundary is in two neighbouring blocks. Count those beyond chance as one.
    is_pair = seen_in[rows] == 2
    rows, blocks = rows[is_pair], blocks[is_pair]
    sums, squares = (np.bincount(rows, blocks**power, len(totals)) for power in (1, 2))
    neighbours = float(paired[2 * squares - sums * sums == 1].sum())
    noise = math.sqrt((twice + summary.f2_variance) * share * (1 - share))
    crossing = min(max(neighbours - share * twice - noise, 0.0) / (1 - share), twice)
    mass = min(mass + max(dot(paired, totals), 0.0) * crossing / max(twice, 1.0), summary.n)
    once, twice = once + crossing, twice - crossing + 0.5
    error = math.sqrt(1 / twice + unevenness + summary.f2_variance / twice**2)
    return mass / summary.n, mass / summary.n * once / (2 * twice), min(error, 1.0)


def _exceeds(ratio: float, freedom: float) -> bool:
    """Whether a ratio of variances is large, and beyond chance (Wilson and Hilferty, at 99.5%)."""
    variance = 2 / (9 * max(freedom, 1.0))
    return bool(ratio > max(_BURSTY, (1 - variance + 2.58 * math.sqrt(variance)) ** 3))


@lru_cache(maxsize=512)
def student_t(level: float, freedom: int) -> float:
    """The two-sided quantile.

    >>> round(student_t(0.95, 4), 3)
    2.776
    """
    low, high = 0.0, math.pi / 2
    for _ in range(56):
        middle = (low + high) / 2
        low, high = (middle, high) if _within(middle, freedom) < level else (low, middle)
    return math.sqrt(freedom) * math.tan(high)


def _within(angle: float, freedom: int) -> float:
    """P(|t| < sqrt(freedom) tan(angle)): Abramowitz and Stegun, 26.7.3 and 26.7.4."""
    is_odd, cosine = freedom % 2, math.cos(angle)
    term, total = cosine if is_odd else 1.0, 0.0
    for power in range(is_odd, freedom - 1, 2):
        total += term
        term *= cosine * cosine * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * total) * 2 / math.pi if is_odd else math.sin(angle) * total


@dataclass(frozen=True, slots=True)
class Borrowed:
    periods: int
    noise: float
    usual: float
    """The neighbours' mean entropy."""
    usual_variety: float
    """Their symbols for each event."""
    pooled: Summary | None
    is_bursty = False

    def margins(self, level: float) -> tuple[float, float]:
        noise, unseen = student_t(level, self.periods - 1) * self.noise, 0.0
        if pooled := self.pooled:
            point, normal = point_estimate(pooled), intervals.confidence(level)
            _, upper = intervals.adjusted(pooled, point, estimate_shortfall(pooled), normal)
            # Pooling raised the entropy. Under a power law, each further such pooling would add
            # less by the factor that the symbols for each event fell.
            factor = min(pooled.distinct / pooled.n / self.usual_variety, 1 - 1e-9)
            further = max(point.entropy - self.usual, 0.0) * factor / (1 - factor)
            extrapolated = min(point.entropy + further, RAREST_SURPRISE)
            unseen = (
                math.inf if upper is None else max(upper, extrapolated, self.usual) - self.usual
            )
        return noise, noise + unseen


def borrowed(
    periods: Sequence[Summary], longer: Sequence[Sequence[Summary]]
) -> list[Borrowed | None]:
    """For each of a run of periods. `longer` has those that hold it, such as its hour and day."""
    if len(periods) < MIN_BLOCKS:
        return [None] * len(periods)
    sizes = np.array([period.n for period in periods], np.float64)
    entropies = np.array([point_estimate(period).entropy for period in periods])
    count = min(len(periods), 2 * REACH + 1)
    firsts = (np.arange(len(periods)) - REACH).clip(0, len(periods) - count)
    around = firsts[:, None] + np.arange(count)
    # From one to the next, so that a slow drift, which is no noise, adds little.
    variances = (np.diff(entropies[around]) ** 2).mean(axis=1) / 2
    usual_sizes = np.median(sizes[around], axis=1)
    noises = np.sqrt(variances * np.maximum(usual_sizes / sizes, 1))
    symbols = np.array([period.distinct + period.unstored for period in periods], np.float64)
    varieties = symbols[around].sum(axis=1) / sizes[around].sum(axis=1)
    columns = np.column_stack([noises, entropies[around].mean(axis=1), varieties, usual_sizes])
    return [
        Borrowed(count, noise, usual, variety, _pooled(holders, size))
        for (noise, usual, variety, size), holders in zip(columns.tolist(), longer, strict=True)
    ]


def _pooled(holders: Sequence[Summary], usual_size: float) -> Summary | None:
    enough = (holder for holder in holders if holder.n >= POOLED_PERIODS * usual_size)
    return next(enough, holders[-1] if holders else None)
