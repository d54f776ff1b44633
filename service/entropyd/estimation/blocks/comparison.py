"""Whether two runs of blocks come from one source, and how far apart they are.

No sum here multiplies a block's counts with its own, or with its neighbour's. So a burst adds
nothing on average, and neither does the noise of a small side.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MAX_BLOCKS, MIN_BLOCKS, Block, profiles_of
from entropyd.estimation.blocks.rarefied import checked_size, rarefied
from entropyd.estimation.blocks.spread import spread_of
from entropyd.estimation.reading import AtN, Estimate, Unit, reading
from entropyd.estimation.sketches.entries import Entries, Floats, hashed
from entropyd.estimation.sketches.profile import hashes_of, joined
from entropyd.estimation.sketches.sketch import entries_of
from entropyd.estimation.sketches.sums import dot
from entropyd.estimation.sketches.visibility import threshold_of

_FLIPS = 2_000
_MAX_ROWS = 20_000
_LARGEST_CHOSEN_N = 500


@dataclass(frozen=True, slots=True)
class Difference:
    """b's entropy less a's. An end is None where a side's interval has no upper one."""

    estimate: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True, slots=True)
class SymbolShares:
    symbol: str
    share_a: float
    share_b: float


@dataclass(frozen=True, slots=True)
class Comparison:
    a: Estimate
    b: Estimate
    difference: Difference | None = None
    """None if a side has no events."""
    divergence: float | None = None
    """From 0, for one source, to 1, for two with no symbol in common."""
    p_value: float | None = None
    different: bool | None = None
    """Whether the symbols' shares differ, whatever the entropy does. None with too few blocks."""
    symbols: tuple[SymbolShares, ...] = ()
    """Those whose share moved most."""
    difference_at_n: AtN | None = None
    """b's entropy less a's at an equal number of events. None if a side has fewer."""


class Side(NamedTuple):
    counts: BlockCounts
    estimate: Estimate


def compare(
    a: Iterable[Block],
    b: Iterable[Block],
    /,
    *,
    unit: Unit = "nats",
    level: float = 0.95,
    limit: int = 10,
    at_n: int | None = None,
) -> Comparison:
    """Compare two periods, each given as `estimate_blocks` takes it.

    `at_n` is the number of events for `difference_at_n`. Without it, one is chosen.

    >>> before = [{"/": 90 + step % 3, "/login": 10} for step in range(10)]
    >>> after = [{"/": 10, "/login": 90 + step % 3} for step in range(10)]
    >>> found = compare(before, after)
    >>> found.different, round(found.difference.estimate, 3), round(found.divergence, 2)
    (True, 0.0, 0.64)
    """
    first, second = BlockCounts(profiles_of(a)), BlockCounts(profiles_of(b))
    size = equal_size(first, second) if at_n is None else checked_size(at_n)

    def side(counts: BlockCounts) -> Side:
        spread, at_size = spread_of(counts), rarefied(counts, size)
        return Side(counts, reading(counts.summary, spread, unit, level, "robust", at_size))

    return compared(side(first), side(second), level=level, limit=limit)


def equal_size(a: BlockCounts, b: BlockCounts) -> int:
    """Well below the smaller side, so that each can spare any of its blocks for the jackknife."""
    smaller = int(min(a.sizes.sum(), b.sizes.sum()))
    if smaller < 2:
        return 1
    return min(max(smaller // 3, 2), _LARGEST_CHOSEN_N)


def compared(first: Side, second: Side, *, level: float, limit: int) -> Comparison:
    a, b, sides = first.estimate, second.estimate, (first.counts, second.counts)
    if not (a.n and b.n):
        return Comparison(a, b)
    divergence = p_value = different = None
    if min(map(len, sides)) >= MIN_BLOCKS:
        table, chance = _Table(*sides), 1 - level + 1e-12
        divergence, p_value = table.divergence(), table.p_value()
        # At a level that the flips cannot reach, the answer would be "no" whatever the data.
        if max(2.0 ** (2 - sum(map(len, sides))), 2 / _FLIPS) <= chance:
            different = p_value <= chance
    moved, at_n = _moved(sides, limit), _difference_at_n(a.at_n, b.at_n)
    return Comparison(a, b, _difference(a, b), divergence, p_value, different, moved, at_n)


class _Bounded(NamedTuple):
    estimate: float
    lower: float
    upper: float

    def less(self, other: "_Bounded") -> "_Bounded":
        """Each end joins the margins that point its way, as independent errors."""
        below = math.hypot(self.estimate - self.lower, other.upper - other.estimate)
        above = math.hypot(self.upper - self.estimate, other.estimate - other.lower)
        estimate = self.estimate - other.estimate
        return _Bounded(estimate, estimate - below, estimate + above)


def _difference(a: Estimate, b: Estimate) -> Difference:
    def bounded(side: Estimate) -> _Bounded:
        assert side.interval is not None
        upper = math.inf if side.interval.upper is None else side.interval.upper
        return _Bounded(side.entropy or 0.0, side.interval.lower, upper)

    estimate, *ends = bounded(b).less(bounded(a))
    return Difference(estimate, *(end if math.isfinite(end) else None for end in ends))


def _difference_at_n(a: AtN | None, b: AtN | None) -> AtN | None:
    if a is None or b is None:
        return None
    first, second = (_Bounded(side.estimate, side.lower, side.upper) for side in (a, b))
    return AtN(a.n, *second.less(first))


def _moved(sides: Sequence[BlockCounts], limit: int) -> tuple[SymbolShares, ...]:
    named = [joined(side.periods) for side in sides]
    names = list(dict.fromkeys(name for side in named for name in side.top))
    a, b = ((entries_of(side.sketch).seen(hashes_of(names)) / side.n).tolist() for side in named)
    shares = (each for each in map(SymbolShares, names, a, b) if each.share_a != each.share_b)
    ranked = sorted(shares, key=lambda each: (-abs(each.share_b - each.share_a), each.symbol))
    return tuple(ranked[:limit])


class _Table:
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
        # For each symbol, an estimate of (p - q)^2 that has no bias.
        self._gaps: Floats = self._weights * ((self._counts @ self._pairs) * self._counts).sum(
            axis=1
        )

    def divergence(self) -> float:
        """Half the sum of (p - q)^2 / (p + q), the triangular discrimination."""
        shares = self._counts @ np.where(self._in_a, *(1 / total for total in self._totals))
        # A rare symbol's share on the small side is mostly noise. Its pooled one is steadier.
        return min(max(dot(self._gaps, 0.5 / np.maximum(shares, 2 * self._pooled)), 0.0), 1.0)

    def p_value(self) -> float:
        """If the sides are alike, a block's departure from the pooled shares has either sign.

        One statistic adds up all symbols, and one takes the symbol that differs most steadily. The
        p-value is that of whichever is the more extreme.
        """
        a, b = self._totals
        signs = _signs()[:, : len(self._sizes)]
        departures = self._counts - np.outer(self._pooled, self._sizes)
        products = (departures.T * (self._weights / self._pooled)) @ departures
        overall = ((signs @ (products * self._pairs)) * signs).sum(axis=1)
        # Departures from shares that they themselves gave are biased, which the flips would hide.
        overall[0] = dot(self._gaps, 1 / self._pooled)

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
    """Of the products of two blocks' counts, so that they add up to p^2 + q^2 - 2 p q."""
    weights = np.zeros(are_apart.shape)
    for one, other in product((in_a, ~in_a), repeat=2):
        pairs = are_apart & np.outer(one, other)
        weights[pairs] = (1 if one is other else -1) / np.outer(sizes, sizes)[pairs].sum()
    return weights


def _as_extreme(values: Floats) -> NDArray[np.intp]:
    """For each value, how many are at least as large."""
    rounded = np.round(values / (np.abs(values).max() or 1.0), 9)
    return len(values) - np.searchsorted(np.sort(rounded), rounded)


@cache
def _signs() -> Floats:
    """Always the same, so that a comparison is too. The first row is the data as they are."""
    signs = np.where(hashed(b"%d" % i for i in range(_FLIPS * 2 * MAX_BLOCKS)) >> 63, -1.0, 1.0)
    signs[: 2 * MAX_BLOCKS] = 1
    return signs.reshape(_FLIPS, 2 * MAX_BLOCKS)
