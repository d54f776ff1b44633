"""What changed among the symbols: the newest steps against a baseline of earlier ones.

Each measure is taken for the newest step, and as the least of the last three and of the last five,
since ordinary bursts are short. Shares are on the arcsine-root scale, where a small one and a large
one have the same noise.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.sketches.entries import Entries, Floats, Hashes, run_starts
from entropyd.estimation.sketches.profile import Profile
from entropyd.estimation.sketches.sketch import entries_of
from entropyd.estimation.sketches.visibility import Threshold, threshold_of

BASELINE, LAG = 60, 5
"""The baseline is the usual ones among the 60 steps that ended 5 steps ago."""

SURGE, NEW, ONE_OFFS, CROWD = range(4)
"""The largest gain by one symbol. The share of events whose symbols the baseline lacks. The share
of those that are a symbol's only event. The share of symbols that are new, and in every step."""

MEASURES = [
    *((what, 1) for what in (SURGE, NEW, ONE_OFFS)),
    *((what, span) for span in (3, LAG) for what in (SURGE, NEW, ONE_OFFS, CROWD)),
]
"""Each is what is measured, and over how many steps. A crowd cannot be told from one step."""

_LEAST_BASELINE = 5
_EXPECTED = 5
"""A crowd's symbol is one that the baseline would have had this many times, at its share."""


class Evidence(NamedTuple):
    """The symbols of the newest steps that the sketches see well, in the order of their hashes."""

    measures: Floats
    """In the order of MEASURES. NaN for one that cannot be measured."""
    hashes: Hashes
    shares: Floats
    """A row for each step, newest first."""
    usual_shares: Floats


class Measuring:
    """Over a run of steps, oldest first. Each must be measured or passed, in order."""

    def __init__(self, steps: Sequence[Profile]) -> None:
        self._steps = steps
        hashes, self._counts, thresholds = zip(*map(_by_symbol, steps), strict=True)
        self._hashes, symbols = np.unique(np.concatenate(hashes), return_inverse=True)
        self._symbols = [symbols[a:b] for a, b in pairwise([0, *accumulate(map(len, hashes))])]
        self._thresholds = np.array(thresholds)
        self._has_unknown = np.array([step.unknown > 0 for step in steps])
        self._baseline = np.zeros(len(self._hashes))
        self._members: list[int] = []

    @property
    def baseline_steps(self) -> list[Profile]:
        return [self._steps[at] for at in self._members]

    def advance(self, at: int, is_usual: Sequence[bool]) -> None:
        """Make the baseline that of step `at`."""
        if at >= LAG and is_usual[at - LAG]:
            self._members.append(at - LAG)
            self._baseline[self._symbols[at - LAG]] += self._counts[at - LAG]
        if self._members and self._members[0] <= at - LAG - BASELINE:
            gone = self._members.pop(0)
            self._baseline[self._symbols[gone]] -= self._counts[gone]

    def usual_shares(self, hashes: Hashes) -> Floats:
        found = np.searchsorted(self._hashes, hashes).clip(max=len(self._hashes) - 1)
        events = self._baseline[found] * (self._hashes[found] == hashes)
        shares: Floats = events / sum(step.n for step in self.baseline_steps)
        return shares

    def evidence(self, at: int) -> Evidence | None:
        if len(self._members) < _LEAST_BASELINE or not len(self._hashes):
            return None
        newest = range(at, at - LAG, -1)
        symbols = np.sort(np.concatenate([self._symbols[step] for step in newest]))
        symbols = symbols[run_starts(symbols)]
        counts = np.zeros((LAG, len(symbols)))
        for row, step in zip(counts, newest, strict=True):
            row[np.searchsorted(symbols, self._symbols[step])] = self._counts[step]
        shares = counts / np.array([[self._steps[step].n] for step in newest], np.float64)
        weights, involved = np.ones(len(symbols)), [*self._members, *newest]
        threshold = Threshold(*self._thresholds[involved].max(axis=0))
        if threshold.share:
            needed = threshold.needed_depths(shares.max(axis=0))
            seen = needed <= Entries(self._hashes[symbols], needed).depths
            symbols, counts, shares = symbols[seen], counts[:, seen], shares[:, seen]
            weights = np.ldexp(1.0, needed[seen])

        usual_events = sum(self._steps[step].n for step in self._members)
        usual = self._baseline[symbols] / usual_events
        new = weights * (usual == 0)
        lasting = np.minimum.accumulate(shares)
        found = np.empty((4, LAG))
        found[SURGE] = (_scaled(lasting) - _scaled(usual)).max(axis=1, initial=0.0)
        found[NEW] = _scaled(np.minimum.accumulate((shares * new).sum(axis=1)))
        found[ONE_OFFS] = _scaled(np.minimum.accumulate((shares * new * (counts == 1)).sum(axis=1)))
        present = (np.logical_or.accumulate(counts > 0) * weights).sum(axis=1)
        crowd = ((lasting * usual_events >= _EXPECTED) * new).sum(axis=1)
        found[CROWD] = _scaled(crowd / np.maximum(present, 1))
        if self._has_unknown[involved].any():
            found[NEW:] = np.nan
        return Evidence(found[_WHAT, _LAST], self._hashes[symbols], shares, usual)


def _by_symbol(step: Profile) -> tuple[Hashes, Floats, Threshold]:
    entries = entries_of(step.sketch)
    if step.is_exact:
        return entries.keys, entries.counts.astype(np.float64), Threshold()
    counts = entries.by_symbol(entries.counts).astype(np.float64)
    return entries.hashes[entries.firsts], counts, threshold_of(step.pieces)


def unscaled(values: Floats) -> list[float]:
    """As shares, with 0 for one that was not measured."""
    return [float(share) for share in np.sin(np.nan_to_num(values)) ** 2]


def _scaled(shares: Floats) -> Floats:
    scaled: NDArray[np.float64] = np.arcsin(np.sqrt(np.minimum(shares, 1)))
    return scaled


_WHAT, _LAST = (np.array(MEASURES) - (0, 1)).T
