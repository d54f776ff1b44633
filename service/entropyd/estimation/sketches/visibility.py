"""Which symbols several sketches all see equally well.

That a symbol is missing from a shrunk sketch means something only if it would have been kept: if it
is frequent, or its hash is deep enough for any count.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from entropyd.estimation.sketches.entries import Floats, Ints
from entropyd.estimation.sketches.sketch import Sketch, entries_of

_CLEARANCE = 4
"""A symbol this many times above a sketch's threshold is hardly ever missing from it."""


class Threshold(NamedTuple):
    """Below about this, symbols are sampled."""

    events: float = 1.0
    share: float = 0.0

    def needed_depths(self, shares: Floats) -> Ints:
        """From what depth a symbol with each share is in every sketch that it should be in."""
        odds = np.clip(_CLEARANCE * self.share / shares, 1, self.events)
        depths: Ints = np.ceil(np.log2(odds)).astype(np.int64)
        return depths


def threshold_of(sketches: Iterable[Sketch]) -> Threshold:
    """The highest of theirs."""
    events, share = Threshold()
    for piece in sketches:
        if not piece.is_exact:
            entries = entries_of(piece)
            stands_for = np.ldexp(entries.counts, entries.levels)[entries.levels > 0]
            own = float(np.median(stands_for)) if len(stands_for) else 2.0
            events, share = max(events, own), max(share, own / piece.n)
    return Threshold(events, share)
