"""Whether two runs of blocks come from one source, and how far apart they are."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import MIN_BLOCKS, Block, profiles_of
from entropyd.estimation.blocks.rarefied import checked_size, rarefied
from entropyd.estimation.blocks.shares import FLIPS, SharesTable
from entropyd.estimation.blocks.spread import spread_of
from entropyd.estimation.reading import AtN, Estimate, Unit, reading
from entropyd.estimation.sketches.profile import hashes_of, joined
from entropyd.estimation.sketches.sketch import entries_of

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
