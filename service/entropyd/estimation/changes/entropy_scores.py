"""One of the change scores: each step's entropy against the steps before it.

The baseline is the median of the earlier entropies, each first moved to this step's number of
events. The score is the distance from it, in units of how much those steps really varied.
docs/changes.md gives the reasons and the measured error rates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.point import point_estimate
from entropyd.estimation.summary import Summary

THRESHOLD = 5.0
"""The size of score from which a step is a change."""

LOOKBACK = 60
"""A score depends on at most this many steps before its own."""

MIN_HISTORY = 10
"""Earlier steps that a score needs."""

MIN_EVENTS = 10
"""A step with fewer is neither scored nor part of a baseline."""

_SMALLEST_CHANGE = 0.02
"""In nats: 2% in effective symbols. Less is not worth an alarm, however certain it is."""

_RARE_BURST = 1.25
"""Times the root of a step's events. A nearly constant stream says little of how long its rare
bursts get, so what one of this length adds is no change."""

_NORMAL_MEDIAN = 0.6745
"""The median size of a standard normal variable."""

_CALM, _OUTLIER = 2.0, 3.5
"""Standard deviations: within the first a step is calm, and past the second it is an incident."""

_RECURRING = 3
"""Separate spikes that make a habit. Fewer do not raise the spread."""

_Floats: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class StepScore:
    score: float
    """Negative if the entropy fell."""
    entropy: float
    """In nats."""
    baseline: float
    """The entropy, in nats, that was expected at this step's number of events."""
    is_change: bool


class _Steps(NamedTuple):
    """Arrays with a row for each scored step. NaN stands for a missing or too small step."""

    n: _Floats
    entropy: _Floats
    sigma2: _Floats
    unseen_mass: _Floats
    distinct_share: _Floats


def score_steps(steps: Sequence[Summary], first: int = 0) -> list[StepScore | None]:
    """Score `steps[first:]`, oldest first. None means too little history or too few events."""
    first = slice(first, None).indices(len(steps))[0]
    start = max(first - LOOKBACK, 0)
    padding = [Summary()] * (LOOKBACK - (first - start))
    columns = np.array([_features(step) for step in (*padding, *steps[start:])]).T

    usable = ~np.isnan(columns[0])
    earlier = np.arange(len(steps) - first)[:, None] + np.arange(LOOKBACK)
    rows = np.flatnonzero(usable[LOOKBACK:] & (usable[earlier].sum(axis=1) >= MIN_HISTORY))
    now = _Steps(*columns.take(rows[:, None] + LOOKBACK, axis=1))
    past = _Steps(*columns.take(earlier[rows], axis=1))

    scores: list[StepScore | None] = [None] * len(earlier)
    table = np.hstack(_score(now, past)).tolist()
    for row, (score, entropy, baseline) in zip(rows.tolist(), table, strict=True):
        scores[row] = StepScore(score, entropy, baseline, abs(score) >= THRESHOLD)
    return scores


def _features(step: Summary) -> tuple[float, ...]:
    if step.n < MIN_EVENTS:
        return (np.nan,) * len(_Steps._fields)
    point = point_estimate(step)
    # Half an event keeps the logarithm of the unseen mass finite.
    unseen_mass = max(step.f1 + step.unstored, 0.5) / step.n
    distinct_share = (step.distinct + step.unstored) / step.n
    return step.n, point.entropy, point.sigma2, unseen_mass, distinct_share


def _score(now: _Steps, past: _Steps) -> tuple[_Floats, _Floats, _Floats]:
    history = np.count_nonzero(~np.isnan(past.n), axis=1, keepdims=True)
    middle = (
        np.hstack([(history - 1) // 2, history // 2]) + LOOKBACK * np.arange(len(history))[:, None]
    )

    def median(values: _Floats) -> _Floats:
        # NaN sorts last. np.nanmedian gives the same, many times slower.
        pair = np.sort(values, axis=1).take(middle)
        return (pair[:, :1] + pair[:, 1:]) / 2

    # The estimator's mean rises with ln n at a slope that is exactly the unseen mass.
    growth = np.log(now.n / past.n)
    expected = past.entropy + growth * _mean_slope(now.unseen_mass, past.unseen_mass)
    baseline = np.maximum(median(expected), 0.0)

    usual_sigma2 = median(past.sigma2)
    past_noise = _noise(past, usual_sigma2)
    residuals = expected - baseline
    deviations = np.abs(residuals) / past_noise
    burstiness = _burstiness(deviations, median(deviations))
    # More events than usual do not narrow the spread: not all of it need be sampling noise.
    noise = np.maximum(_noise(now, usual_sigma2), median(past_noise))
    # A short history gives a rough spread, as in Student's t.
    spread = np.sqrt(burstiness) * noise * (1 + THRESHOLD / history)

    # The slope is itself uncertain. It is at least the unseen mass of the larger step, and at most
    # the share of bursts that bring a new symbol. Moves that it could explain are not changes.
    departure = now.entropy - baseline
    gentle = np.minimum(now.unseen_mass, past.unseen_mass)
    steep = np.minimum(burstiness * _mean_slope(now.distinct_share, past.distinct_share), 1.0)
    furthest = median(past.entropy + growth * np.where(growth * departure > 0, steep, gentle))
    explained = np.maximum((furthest - baseline) * np.sign(departure), 0.0)

    burst = np.minimum(_RARE_BURST / np.sqrt(now.n), 0.25)
    smallest = np.maximum(burst * (1 - np.log(burst)), _SMALLEST_CHANGE)
    unit = np.maximum(spread + explained / THRESHOLD, smallest / THRESHOLD)
    own = np.abs(departure) / unit
    # Two steps in a row that are both this far out, on the same side, add their evidence.
    previous = residuals[:, -1:] * np.sign(departure) / unit
    previous *= np.minimum(noise / past_noise[:, -1:], 1.0)
    score = np.fmax(own, np.minimum(own, previous) * _worth_of_a_pair(residuals, history))
    return np.sign(departure) * score, now.entropy, baseline


def _worth_of_a_pair(residuals: _Floats, history: NDArray[np.intp]) -> _Floats:
    """sqrt(2) for independent steps, falling to 1 where the stream drifts."""
    # Sheppard's formula gives the correlation from the signs alone, so incidents weigh little.
    agreement = np.nansum(np.sign(residuals[:, 1:] * residuals[:, :-1]), axis=1, keepdims=True)
    correlation = np.sin(np.pi / 2 * np.maximum(agreement, 0.0) / (history - 1))
    worth: _Floats = np.sqrt(2 / (1 + correlation))
    return worth


def _burstiness(deviations: _Floats, median_deviation: _Floats) -> _Floats:
    """How many times the variance of independent events the earlier steps show; at least 1."""
    rough = np.maximum(median_deviation / _NORMAL_MEDIAN, 1.0)
    # Incidents are left out, so that one does not hide the next.
    ordinary = deviations <= _OUTLIER * rough
    squares = np.where(ordinary, deviations, 0.0) ** 2
    variance = squares.sum(axis=1, keepdims=True) / (ordinary.sum(axis=1, keepdims=True) - 1)
    # But spikes that keep coming are the stream's habit, and a change must be twice their size.
    onsets = np.where(deviations[:, :-1] <= _CALM * rough, np.fmax(deviations[:, 1:], 0.0), 0.0)
    habit = np.sort(onsets, axis=1)[:, -_RECURRING, None]
    burstiness: _Floats = np.maximum(np.maximum(variance, (2 * habit / THRESHOLD) ** 2), 1.0)
    return burstiness


def _mean_slope(one: _Floats, other: _Floats) -> _Floats:
    """The mean over ln n of a power of n, from its two ends: their logarithmic mean."""
    # The offset avoids 0/0 where the ends are equal.
    exponent = np.abs(np.log(one / other)) + 1e-12
    return np.maximum(one, other) * -np.expm1(-exponent) / exponent


def _noise(steps: _Steps, usual_sigma2: _Floats) -> _Floats:
    """The standard error for independent events, and never less than what one odd event adds."""
    sigma2 = np.maximum((steps.sigma2 + usual_sigma2) / 2, usual_sigma2)
    one_event = (1 + np.log(steps.n)) / steps.n
    return np.sqrt(sigma2 / steps.n + one_event**2)
