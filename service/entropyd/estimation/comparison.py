"""Whether two runs of blocks come from one source, and how far apart they are.

Pearson's chi-square takes every burst for a difference. This asks instead whether different blocks
of one side depart from the other side in the same way, and never multiplies a block's counts with
its own or its neighbour's. The divergence estimates half the sum of (p - q)² / (p + q) over the
symbols that recur. If the sides were alike, a block would depart from their joint shares either
way as often, so the p-value ranks the result among those with the departures' signs flipped.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.blocks import MAX_BLOCKS, MIN_BLOCKS, Block, BlockCounts, profiles_of
from entropyd.estimation.rarefaction import checked_size, rarefied
from entropyd.estimation.reading import AtN, Estimate, Unit, reading
from entropyd.estimation.robust import spread_of
from entropyd.estimation.sketches.entries import Entries, Floats, hashed
from entropyd.estimation.sketches.profile import hashes_of, joined
from entropyd.estimation.sketches.sketch import dot, entries_of, threshold_of

_LARGEST_CHOSEN_N = 500

_FEW_RECUR = 0.05
"""Symbols that come once look the same from one source as from two. With no more than this share
of events left to go by, a small divergence would say that the sides are alike when they are not."""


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
    """Whether the symbols' shares differ, whatever the entropy does.

    Like `divergence` and `p_value`, it is None with too few blocks, or if hardly any symbol recurs.
    """
    symbols: tuple[SymbolShares, ...] = ()
    """Those whose share moved most."""
    difference_at_n: AtN | None = None
    """b's entropy less a's at an equal number of events. None if a side has fewer."""
    recurring: float | None = None
    """The share of events whose symbols recur, which is all that the test of shares can go by."""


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
    first, second = BlockCounts.in_order(profiles_of(a)), BlockCounts.in_order(profiles_of(b))
    return compare_counts(first, second, unit=unit, level=level, limit=limit, at_n=at_n)


def compare_counts(
    first: BlockCounts,
    second: BlockCounts,
    *,
    unit: Unit,
    level: float,
    limit: int,
    at_n: int | None,
) -> Comparison:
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
    found = Comparison(
        a,
        b,
        _difference(a, b),
        symbols=_moved(sides, limit),
        difference_at_n=_difference_at_n(a.at_n, b.at_n),
    )
    if min(map(len, sides)) < MIN_BLOCKS:
        return found
    table, chance = SharesTable(*sides), 1 - level + 1e-12
    p_value, recurring = table.p_value(), table.recurring()
    # At a level that the flips cannot reach, the answer would be "no" whatever the data.
    is_reachable = max(2.0 ** (2 - sum(map(len, sides))), 2 / FLIPS) <= chance
    different = p_value <= chance if is_reachable else None
    # One steady symbol that moves among one-offs is still worth telling.
    if recurring < _FEW_RECUR and not (different and table.has_regular_symbol):
        return replace(found, recurring=recurring)
    return replace(
        found,
        divergence=table.divergence(),
        p_value=p_value,
        different=different,
        recurring=recurring,
    )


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


# Whether two runs of blocks have the same symbols in the same shares, and how far apart they are.
#
# No sum here multiplies a block's counts with its own, or with its neighbour's. So a burst adds
# nothing on average, and neither does the noise of a small side.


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
