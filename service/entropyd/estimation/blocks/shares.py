"""Whether two runs of blocks have the same symbols in the same shares, and how far apart they are.

No sum here multiplies a block's counts with its own, or with its neighbour's. So a burst adds
nothing on average, and neither does the noise of a small side.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MAX_BLOCKS
from entropyd.estimation.sketches.entries import Entries, Floats, hashed
from entropyd.estimation.sketches.sketch import entries_of
from entropyd.estimation.sketches.sums import dot
from entropyd.estimation.sketches.visibility import threshold_of

FLIPS = 2_000
_MAX_ROWS = 20_000

_ROUNDING = 1e-12
"""Statistics that are this close are equal. On steady traffic all of them are only rounding."""


class SharesTable:
    """The counts of symbols that recur, and that both sides see equally well."""

    def __init__(self, a: BlockCounts, b: BlockCounts) -> None:
        parts = [entries_of(profile.sketch) for side in (a, b) for profile in side.profiles]
        self._in_a = np.arange(len(parts)) < len(a)
        self._sizes = np.concatenate([a.sizes, b.sizes])
        self._totals = float(a.sizes.sum()), float(b.sizes.sum())

        hashes = np.concatenate([part.hashes[part.firsts] for part in parts])
        events = np.concatenate([part.by_symbol(part.counts) for part in parts]).astype(np.float64)
        blocks = np.repeat(np.arange(len(parts)), [part.symbols for part in parts])
        symbols, rows, seen_in = np.unique(hashes, return_inverse=True, return_counts=True)
        on_a = np.bincount(rows, events * (blocks < len(a)), len(symbols))
        on_b = np.bincount(rows, events, len(symbols)) - on_a
        places = np.arange(len(parts)) + ~self._in_a
        self._pairs = _pair_weights(self._sizes, self._in_a, np.abs(places - places[:, None]) > 1)
        sums, squares = (np.bincount(rows, places[blocks] ** power) for power in (1, 2))
        recurs = seen_in * squares - sums * sums > 1  # It is not in one block, or two neighbours.
        is_regular = 2 * seen_in >= min(len(a), len(b))
        shares = np.maximum(on_a / self._totals[0], on_b / self._totals[1])
        shares = np.where(is_regular, shares, (on_a + on_b) / sum(self._totals))

        pieces = (piece for side in (a, b) for period in side.periods for piece in period.pieces)
        depths = Entries(symbols, seen_in).depths
        needed = threshold_of(pieces).needed_depths(shares)
        # Very many symbols are sampled in the same way, each with a chance that follows its share.
        least_share = 1 / sum(self._totals)
        while np.count_nonzero(kept := recurs & (needed <= depths)) > _MAX_ROWS:
            least_share *= 2
            needed = np.maximum(needed, np.ceil(np.log2(least_share / shares)).astype(np.int64))
        self._weights: Floats = np.ldexp(1.0, needed[kept])
        self._is_regular = is_regular[kept]
        self._counts = np.zeros((len(self._weights), len(parts)))
        is_kept = kept[rows]
        self._counts[(np.cumsum(kept) - 1)[rows[is_kept]], blocks[is_kept]] = events[is_kept]
        self._pooled: Floats = self._counts.sum(axis=1) / sum(self._totals)
        self._departures: Floats = self._counts - np.outer(self._pooled, self._sizes)

    @property
    def has_regular_symbol(self) -> bool:
        return bool(self._is_regular.any())

    def recurring(self) -> float:
        """The share of events that its symbols have, as a mean of the two sides."""
        return min(dot(self._weights, self._both_shares()) / 2, 1.0)

    def _both_shares(self) -> Floats:
        return self._counts @ np.where(self._in_a, *(1 / total for total in self._totals))

    def divergence(self) -> float:
        """Half the sum of (p - q)^2 / (p + q), the triangular discrimination."""
        # A rare symbol's share on the small side is mostly noise. Its pooled one is steadier.
        # For each symbol, an estimate of (p - q)^2 that has no bias.
        gaps = self._weights * ((self._departures @ self._pairs) * self._departures).sum(axis=1)
        found = dot(gaps, 0.5 / np.maximum(self._both_shares(), 2 * self._pooled))
        return min(found, 1.0) if found > _ROUNDING else 0.0

    def p_value(self) -> float:
        """If the sides are alike, a block's departure from the pooled shares has either sign.

        One statistic adds up all symbols, and one takes the symbol that differs most steadily. The
        p-value is that of whichever is the more extreme.
        """
        a, b = self._totals
        signs, departures = _signs()[:, : len(self._sizes)], self._departures
        products = (departures.T * (self._weights / self._pooled)) @ departures
        overall = ((signs @ (products * self._pairs)) * signs).sum(axis=1)

        regular = np.flatnonzero(self._is_regular)
        regular = regular[np.argsort(-self._pooled[regular])[:1_000]]
        chosen = departures[regular] * np.where(self._in_a, 1 / a, -1 / b)
        # What bursts of its size would give keeps a symbol that a small side has yet to meet from
        # looking steadily absent.
        expected = np.maximum(
            (departures[regular] ** 2).sum(axis=1) / (a + b), self._pooled[regular]
        )
        scales = (chosen * chosen).sum(axis=1) + expected * (1 / a + 1 / b)
        steadiest = ((signs @ chosen.T) ** 2 / scales).max(axis=1, initial=0.0)
        ranks = np.minimum(_as_extreme(overall), _as_extreme(steadiest))
        return float(np.mean(ranks <= ranks[0]))


def _pair_weights(sizes: Floats, in_a: NDArray[np.bool_], are_apart: NDArray[np.bool_]) -> Floats:
    """Of the products of two blocks' counts, so that they add up to p^2 + q^2 - 2 p q.

    A block weighs as much across the sides as within its own. So the shares that they have in
    common cancel exactly, and leave no noise that a steady stream's flips would lack.
    """
    within = np.zeros(are_apart.shape)
    for side in in_a, ~in_a:
        pairs = are_apart & np.outer(side, side)
        within[pairs] = 1 / np.outer(sizes, sizes)[pairs].sum()
    own = within @ sizes
    weights: Floats = within - np.outer(own, own) * (in_a != in_a[:, None])
    return weights


def _as_extreme(values: Floats) -> NDArray[np.intp]:
    """For each value, how many are at least as large."""
    tie = max(1e-9 * float(np.abs(values).max()), _ROUNDING)
    return len(values) - np.searchsorted(np.sort(values), values - tie)


@cache
def _signs() -> Floats:
    """Always the same, so that a comparison is too. The first row is the data as they are."""
    signs = np.where(hashed(b"%d" % i for i in range(FLIPS * 2 * MAX_BLOCKS)) >> 63, -1.0, 1.0)
    signs[: 2 * MAX_BLOCKS] = 1
    return signs.reshape(FLIPS, 2 * MAX_BLOCKS)
