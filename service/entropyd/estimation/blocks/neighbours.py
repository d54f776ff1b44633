"""A band for a single period, which has no blocks inside it. It borrows from those around it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from entropyd.estimation import intervals
from entropyd.estimation.blocks.cutting import MAX_BLOCKS, MIN_BLOCKS
from entropyd.estimation.blocks.spread import RAREST_SURPRISE
from entropyd.estimation.blocks.student import student_t
from entropyd.estimation.point import point_estimate
from entropyd.estimation.summary import Summary
from entropyd.estimation.unseen import estimate_shortfall

REACH = MAX_BLOCKS // 2
"""Periods on each side."""

_POOLED_PERIODS = 10
"""A longer period shows what these miss only if it holds about this many."""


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
    enough = (holder for holder in holders if holder.n >= _POOLED_PERIODS * usual_size)
    return next(enough, holders[-1] if holders else None)
