"""How far out each measure is, by the top tenth of its own earlier values."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.changes.measures import MEASURES, PLACES, Measure, What
from entropyd.estimation.changes.results import THRESHOLD
from entropyd.estimation.sketches.entries import Floats

_ENOUGH = 10
"""With fewer earlier values than this, a measure's least noise is raised."""

_TAIL = 0.1
_EXCESSES = 6.5
"""A change is this many mean excesses into the tail. Were the tail exponential, one step in 6,600
would be."""

_SETTLING = 20
"""The doubt in a tail known from m values, as 1 + 20/m."""

_UNSEEN = 40
"""The same for the first sighting of a symbol, which is then a change after some 500 steps."""

_FIRST_STEPS = 60
"""A stream's first steps are left out once it can spare them, since much looked new in those."""

_NUMBER_NOISE = 0.05
"""Of the root of the usual number of new symbols. It keeps a crowded step from standing out."""


def _worth(measure: Measure) -> float:
    if measure.what is What.NEW_SYMBOLS:
        return 1.4  # A burst is one symbol however large it is, so this tail is short.
    if measure.span == 1 and measure.what is not What.ENTROPY:
        return 0.7  # Bursts give one step a longer tail than several.
    return 1.0


_WORTH = np.array([_worth(measure) for measure in MEASURES])
_IS_NUMBER = np.array([measure.what is What.NEW_SYMBOLS for measure in MEASURES])
_IS_FIRST_SEEN = np.array([measure == (What.NEW_SYMBOLS, 1) for measure in MEASURES])


class Tails(NamedTuple):
    """Each has a value for each of MEASURES."""

    median: Floats
    edge: Floats
    """Where the tail begins."""
    reach: Floats
    """How far past that a value scores the threshold. NaN if it has no earlier value."""

    def scores(self, values: Floats) -> Floats:
        """0 for a value that is short of the tail, or that cannot be judged."""
        return np.fmax(THRESHOLD * (values - self.edge) / self.reach, 0)


def tails_of(earlier: NDArray[np.float32], noises: Floats) -> Tails:
    """`earlier` has a row for each measure, oldest step first. NaN stands for no value."""
    [measured] = (~np.isnan(earlier[PLACES[What.RISE, 1]])).nonzero()
    spared = max(min(len(measured) - _ENOUGH, len(measured) // 2, _FIRST_STEPS), 0)
    ranked = np.sort(earlier[:, measured[spared] if len(measured) else 0 :])
    is_missing = np.isnan(ranked)  # Those are sorted last.
    known = np.maximum(np.where(is_missing[:, -1], is_missing.argmax(axis=1), ranked.shape[1]), 1)
    last, rows = known - 1, np.arange(len(ranked))
    edge_at = (last * (1 - _TAIL)).astype(np.intp)
    edge, median = ranked[rows, edge_at], ranked[rows, last // 2]
    excesses = np.fmax(ranked[:, edge_at.min() :] - edge[:, None], 0).sum(axis=1, dtype=np.float64)
    # A tail of few values can be short by chance, so the way up to it counts as one more.
    mean_excess = (excesses + edge - median) / (last - edge_at + 1)
    doubt = 1 + _SETTLING / known
    # That no symbol has been new means little in a short history.
    noises = noises * np.where(
        _IS_FIRST_SEEN, 1 + _UNSEEN / known, np.sqrt(np.maximum(_ENOUGH / known, 1))
    )
    noises = np.where(_IS_NUMBER, np.hypot(noises, _NUMBER_NOISE * edge), noises)
    reach = _EXCESSES / _WORTH * np.hypot(doubt * mean_excess, noises)
    return Tails(median.astype(np.float64), edge.astype(np.float64), reach)
