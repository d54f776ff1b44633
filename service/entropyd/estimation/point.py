"""Point estimates, in nats, of a summary with at least one event.

O. C. Mesner, *The Harmonic Entropy Estimator*, defines `entropy` and `sigma2`. Each is one exact
integer expression and one division, so nothing cancels. An unstored event adds nothing to the
sums, which is just what a symbol seen once adds.
"""

import math
from typing import NamedTuple

from entropyd.estimation.summary import SUM_SCALE, Summary, harmonic


class PointEstimate(NamedTuple):
    entropy: float
    """The harmonic estimator, J(n - 1) - S1/n."""
    sigma2: float
    """The estimated variance of log p(X), S2/n - (S1/n)^2."""
    rarity: float
    """S1/n: how much more surprising than the average event a singleton is."""


def point_estimate(summary: Summary) -> PointEstimate:
    scale, s1 = summary.n * SUM_SCALE, summary.s1_scaled
    if _is_constant(summary):
        return PointEstimate(0.0, 0.0, s1 / scale)
    excess = int(harmonic(summary.n - 1) * SUM_SCALE) * summary.n - s1
    spread = summary.s2_scaled * scale - s1 * s1
    return PointEstimate(max(excess, 0) / scale, max(spread, 0) / (scale * scale), s1 / scale)


def plugin(summary: Summary) -> float:
    """The entropy of the observed shares, ln n - S3/n."""
    if _is_constant(summary):
        return 0.0
    excess = int(summary.n * math.log(summary.n) * SUM_SCALE) - summary.s3_scaled
    return max(excess, 0) / (summary.n * SUM_SCALE)


def _is_constant(summary: Summary) -> bool:
    return summary.distinct == 1 and not summary.unstored
