"""Entropy estimates with confidence intervals, from counts. No service is needed.

>>> from entropyd.estimation import estimate
>>> round(estimate({"a": 5, "b": 5}).entropy, 6)
0.745635
"""

from entropyd.estimation.comparison import Comparison, Difference, SymbolShares, compare
from entropyd.estimation.reading import (
    AtN,
    Estimate,
    EstimateWarning,
    Interval,
    Method,
    Unit,
    estimate,
    estimate_blocks,
)
from entropyd.estimation.sketches.sketch import Sketch, sketch
from entropyd.estimation.summary import Summary, summarize

__all__ = [
    "AtN",
    "Comparison",
    "Difference",
    "Estimate",
    "EstimateWarning",
    "Interval",
    "Method",
    "Sketch",
    "Summary",
    "SymbolShares",
    "Unit",
    "compare",
    "estimate",
    "estimate_blocks",
    "sketch",
    "summarize",
]
