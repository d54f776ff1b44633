"""The summary: a few whole numbers from which every reading follows.

With J(m) = 1 + 1/2 + ... + 1/m, and m the count of each symbol:

    S1 = sum m J(m - 1)        S2 = sum m J(m - 1)^2        S3 = sum m ln m

The sums are kept as integers, so any order or batching of the same events gives the same bits.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from entropyd.core.tallies import MAX_EVENTS

Counts: TypeAlias = Iterable[float] | Mapping[Any, float] | NDArray[Any]

SUM_SCALE = 2**52
"""Every non-zero term is a double of at least 1, so it is a whole number of 1 / SUM_SCALE."""

EULER_GAMMA = 0.5772156649015329

_TABLE_SIZE = 64
_TABLE = tuple(accumulate((1 / k for k in range(1, _TABLE_SIZE)), initial=0.0))


# The store's lib/summary.lua does the same operations in the same order, to give the same bits.
def harmonic(m: int) -> float:
    """J(m) = 1 + 1/2 + ... + 1/m."""
    if m < _TABLE_SIZE:
        return _TABLE[m]
    inverse = 1 / m
    square = inverse * inverse
    tail = square * (1 / 12 - square * (1 / 120 - square / 252))
    return math.log(m) + (EULER_GAMMA + (inverse / 2 - tail))


def harmonics(m: NDArray[np.int64]) -> NDArray[np.float64]:
    """`harmonic` of each, to about ten digits."""
    large = np.maximum(m, _TABLE_SIZE)
    series = np.log(large) + EULER_GAMMA + (0.5 - 1 / 12 / large) / large
    return np.where(m < _TABLE_SIZE, np.take(_TABLE, m, mode="clip"), series)


def _terms(m: int) -> tuple[float, float, float]:
    j = harmonic(m - 1)
    return m * j, m * j * j, m * math.log(m)


@dataclass(frozen=True, slots=True)
class Summary:
    """What the estimators need to know of a set of counts. `summarize` builds one.

    Summaries of disjoint sets of symbols add:

    >>> summarize([3, 1]) + summarize([2]) == summarize([1, 2, 3])
    True
    """

    n: int = 0
    """Events."""
    distinct: int = 0
    """Symbols with a count."""
    s1_scaled: int = 0
    s2_scaled: int = 0
    s3_scaled: int = 0
    f1: int = 0
    """Symbols seen exactly once. `f2` to `f4` follow suit."""
    f2: int = 0
    f3: int = 0
    f4: int = 0
    unstored: int = 0
    """Events, included in n, whose symbols are unknown."""
    overflow: int = 0
    """Events, included in n, that a full count table turned away and a sketch took."""
    s1_variance: int = 0
    """What sketches add to the variance of `s1`. It is 0 in an exact summary."""
    f2_variance: int = 0

    @property
    def s1(self) -> float:
        """The sum of m J(m - 1) over the counts m."""
        return self.s1_scaled / SUM_SCALE

    @property
    def s2(self) -> float:
        """The sum of m J(m - 1)^2 over the counts m."""
        return self.s2_scaled / SUM_SCALE

    @property
    def s3(self) -> float:
        """The sum of m ln m over the counts m."""
        return self.s3_scaled / SUM_SCALE

    def __add__(self, other: "Summary") -> "Summary":
        if not isinstance(other, Summary):
            return NotImplemented
        return Summary(*(getattr(self, name) + getattr(other, name) for name in self.__slots__))


def difference(whole: Summary, part: Summary) -> Summary:
    """The reverse of adding. Where `whole` is an estimate, no field falls below zero."""
    return Summary(*(max(getattr(whole, f) - getattr(part, f), 0) for f in Summary.__slots__))


def summarize(counts: Counts) -> Summary:
    """Summarize counts, one for each symbol: an iterable, a mapping's values or a numpy array.

    Zeros are ignored. Raises ValueError for a count that is not a whole number from 0 up, or if
    there are over 10^15 events.

    >>> summary = summarize({"/": 5, "/about": 1, "/gone": 0})
    >>> summary.n, summary.distinct, summary.f1
    (6, 2, 1)
    """
    return summary_of(symbols_with_each_count(counts))


def symbols_with_each_count(counts: Counts) -> Counter[int]:
    symbols_with: Counter[int] = Counter()
    for count, symbols in _tally(counts):
        symbols_with[_whole(count)] += symbols
    del symbols_with[0]
    n = sum(m * symbols for m, symbols in symbols_with.items())
    if n > MAX_EVENTS:
        raise ValueError(f"the counts add up to {n}, which is over the limit of 10^15 events")
    return symbols_with


def summary_of(symbols_with: Mapping[int, int]) -> Summary:
    """From the number of symbols that have each count."""
    n = s1 = s2 = s3 = 0
    for m, symbols in symbols_with.items():
        term1, term2, term3 = _terms(m)
        n += symbols * m
        s1 += symbols * int(term1 * SUM_SCALE)
        s2 += symbols * int(term2 * SUM_SCALE)
        s3 += symbols * int(term3 * SUM_SCALE)
    few = (symbols_with.get(k, 0) for k in (1, 2, 3, 4))
    return Summary(n, sum(symbols_with.values()), s1, s2, s3, *few)


def _tally(counts: Counts) -> Iterable[tuple[object, int]]:
    """Each different count, with the number of symbols that have it."""
    if isinstance(counts, str | bytes):
        raise ValueError("expected counts, not text; count symbols with collections.Counter")
    if isinstance(counts, np.ndarray) and counts.dtype.kind in "iuf":
        values, symbols = np.unique(counts, return_counts=True)
        return zip(values.tolist(), symbols.tolist(), strict=True)
    items = iter(counts.values() if isinstance(counts, Mapping) else counts)
    try:
        return Counter(items).items()
    except TypeError as error:
        raise ValueError(f"each count must be a number ({error})") from error


def _whole(count: Any) -> int:
    if type(count) is int and 0 <= count <= MAX_EVENTS:
        return count
    if not isinstance(count, Real | Decimal) or count != count:
        raise ValueError(
            f"count {count!r} is not a number; count raw symbols with collections.Counter"
        )
    number: Any = count.item() if isinstance(count, np.generic) else count
    if number < 0:
        raise ValueError(f"count {count} is negative")
    if number > MAX_EVENTS:
        raise ValueError("a count is over the limit of 10^15")
    if number != int(number):
        raise ValueError(f"count {count} is fractional; pass counts, not shares")
    return int(number)


# Point estimates, in nats, of a summary with at least one event.
#
# O. C. Mesner, *The Harmonic Entropy Estimator*, defines `entropy` and `sigma2`. Each is one exact
# integer expression and one division, so nothing cancels. An unstored event adds nothing to the
# sums, which is just what a symbol seen once adds.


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
