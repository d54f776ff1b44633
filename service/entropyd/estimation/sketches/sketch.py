"""Sketches, and the summary and error that their sample of the symbols gives."""

import math
from collections.abc import Iterable, Mapping
from operator import index
from typing import NamedTuple

import numpy as np

from entropyd.estimation.sketches.entries import (
    Entries,
    Floats,
    Ints,
    check,
    hashed,
    packed,
    unpacked,
)
from entropyd.estimation.summary import SUM_SCALE, Summary, harmonics, summarize, summary_of

MAX_SKETCHED_EVENTS = 2**62
"""Counts are 64-bit integers."""


# A summary, and its error, from a sample of the symbols.
#
# A sum of f(count) over all symbols is estimated without bias if each entry adds 2^level times what
# it adds to its own symbol's f. The number of events is such a sum too, and is known. So the
# weights are adjusted to get it right, which cancels most of the noise in the others.


_ODDS = np.ldexp(1.0, np.arange(256))


def dot(one: Floats, other: Floats) -> float:
    """`@` would wake a pool of threads, which costs more than the sum."""
    return float(np.einsum("i,i", one, other))


class Sample:
    """Entries, with the weights that make them stand for all `n` events.

    A sum over all symbols is that of `weights` times f(`counts`). Each entry plays the part of a
    symbol with the counts of its own level and those below.
    """

    def __init__(self, entries: Entries, n: int) -> None:
        self.entries, self.n = entries, n
        self.counts = entries.running(entries.counts)
        self.odds: Floats = _ODDS.take(entries.levels)
        self._events = entries.counts.astype(np.float64)
        self._sampled = int(np.count_nonzero(entries.levels))
        self._missing = n - dot(self.odds, self._events)
        leverage = self._covariances(self._events)
        self._leverage: Floats = leverage / max(dot(leverage, self._events), 1.0)
        weights = self.odds + self._missing * self._leverage
        # An entry gives back the weight of the one above it, which takes its place.
        above = np.roll(weights, -1)
        above[entries.firsts - 1] = 0
        self.weights: Floats = weights - above

    @property
    def unplaced(self) -> float:
        """Events that no entry stands for. They count as symbols seen once."""
        return 0.0 if self._sampled else self._missing

    def variance(self, terms: Floats, unit: float) -> int:
        """Of the weighted sum of `terms`. `unit` is a typical term, for what no entry shows."""
        residuals = terms - dot(self._leverage, terms) * self._events
        shown = max(dot(residuals, self._covariances(residuals)), 0.0)
        unshown = self.odds.max(initial=1.0) ** 2 + self._missing**2 / (1 + self._sampled)
        return math.ceil(shown + float(unshown) * unit**2)

    def _covariances(self, terms: Floats) -> Floats:
        """Each entry's covariance with the sum of `terms`, for each unit of its own term.

        Two entries of one symbol have the covariance 2^lower level - 1, and are both seen with the
        chance 2^-higher level.
        """
        entries, odds = self.entries, self.odds
        weighted = odds * terms
        above = entries.by_symbol(weighted)[entries.owners] - entries.running(weighted)
        return odds * entries.running(weighted - terms) + (odds - 1) * above


def estimated_summary(sample: Sample) -> Summary:
    entries, n, counts, weights = sample.entries, sample.n, sample.counts, sample.weights
    rarity = harmonics(counts - 1)
    terms = counts * rarity
    s1 = min(max(dot(weights, terms), 0.0), n * float(harmonics(np.array(n - 1))))
    s2 = max(dot(weights, terms * rarity), s1 * s1 / n)
    s3 = max(dot(weights, np.log(counts.astype(np.float64)) * counts), 0.0)

    few = np.bincount(np.minimum(counts, 5), weights, minlength=6).astype(float).clip(0)[1:]
    few[0] += sample.unplaced
    few[:4] *= min(1.0, n / max(dot(few[:4], np.arange(1.0, 5)), 1.0))
    f1, f2, f3, f4 = (math.floor(symbols + 1e-6) for symbols in few[:4])
    return Summary(
        n,
        min(max(f1 + f2 + f3 + f4 + round(few[4]), entries.symbols), n),
        s1_scaled=int(s1 * SUM_SCALE),
        s2_scaled=int(s2 * SUM_SCALE),
        s3_scaled=int(s3 * SUM_SCALE),
        f1=f1,
        f2=f2,
        f3=f3,
        f4=f4,
        s1_variance=sample.variance(entries.steps(terms), 1.0),
        f2_variance=sample.variance(entries.steps((counts == 2).astype(np.float64)), 0.5),
    )


class Sketch:
    """Counts in bounded memory, which merge without loss. `sketch` makes one.

    It holds hashes, not symbols. Until it is shrunk, everything read from it is exact.

    >>> monday, tuesday = sketch({"/": 5, "/about": 1}), sketch({"/": 2, "/login": 1})
    >>> (monday + tuesday).summary() == summarize([7, 1, 1])
    True
    """

    __slots__ = ("_entries", "_n")

    def __init__(self) -> None:
        """A sketch of no events."""
        self._entries, self._n = Entries.merged([]), 0

    @property
    def n(self) -> int:
        """Events. This is always exact."""
        return self._n

    @property
    def size(self) -> int:
        """The symbols that it holds."""
        return self._entries.symbols

    @property
    def is_exact(self) -> bool:
        """It holds every symbol's whole count."""
        return int(self._entries.counts.sum()) == self._n and not np.count_nonzero(
            self._entries.levels
        )

    @classmethod
    def merged(cls, sketches: Iterable["Sketch"]) -> "Sketch":
        """The sketch of all their events. It is the same in any order, and quicker than `+`."""
        parts = list(sketches)
        n = sum(part.n for part in parts)
        if n > MAX_SKETCHED_EVENTS:
            raise ValueError(f"the sketches hold {n} events, which is over the limit of 2^62")
        return from_entries(Entries.merged([part._entries for part in parts]), n)

    def shrunk(self, size: int) -> "Sketch":
        """A sketch of at most `size` symbols: the frequent ones, and a sample of the rest.

        Each shrinking adds error, so merge first and shrink last.
        """
        if index(size) < 1:
            raise ValueError(f"size must be at least 1, not {size}")
        return from_entries(self._entries.thinned(size), self._n)

    def summary(self) -> Summary:
        """What `estimate` needs. Unless the sketch is exact, it is an estimate with an error."""
        if not self.is_exact:
            return estimated_summary(Sample(self._entries, self._n))
        counts, symbols = np.unique(self._entries.counts, return_counts=True)
        return summary_of(dict(zip(counts.tolist(), symbols.tolist(), strict=True)))

    def to_bytes(self) -> bytes:
        """About eight bytes a symbol. Every later release can read them."""
        return packed(self._entries, self._n)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Sketch":
        """The reverse of `to_bytes`. Raises ValueError for anything else."""
        entries, n = unpacked(data)
        check(entries, n)
        return from_entries(entries, n)

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch.merged([self, other]) if isinstance(other, Sketch) else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sketch):
            return NotImplemented
        ours, theirs = self._entries, other._entries
        same = np.array_equal(ours.keys, theirs.keys) and np.array_equal(ours.counts, theirs.counts)
        return same and self._n == other._n

    def __repr__(self) -> str:
        return f"<Sketch of {self.n} events, holding {self.size} symbols>"


def sketch(counts: Mapping[str, int], /, *, size: int | None = None) -> Sketch:
    """Sketch a mapping of symbols to counts, keeping at most `size` symbols if that is given.

    Raises ValueError for a symbol that is not text, or a count that `summarize` would refuse.

    >>> small = sketch({f"user{number}": 1 + number % 3 for number in range(50_000)}, size=2_000)
    >>> small.n, small.size <= 2_000, small.is_exact
    (99999, True, False)
    """
    if not isinstance(counts, Mapping) or not all(isinstance(symbol, str) for symbol in counts):
        raise ValueError("expected a mapping of text to counts, such as a collections.Counter")
    n = summarize(counts).n
    amounts = np.array([int(count) for count in counts.values()], np.int64)
    hashes = hashed(symbol.encode(errors="surrogatepass") for symbol in counts)
    whole = from_entries(Entries.added(hashes[amounts > 0], amounts[amounts > 0]), n)
    return whole if size is None else whole.shrunk(size)


def from_entries(entries: Entries, n: int) -> Sketch:
    made = Sketch.__new__(Sketch)
    made._entries, made._n = entries, n
    return made


def entries_of(source: Sketch) -> Entries:
    return source._entries


# Which symbols several sketches all see equally well.
#
# That a symbol is missing from a shrunk sketch means something only if it would have been kept: if
# it is frequent, or its hash is deep enough for any count.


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
