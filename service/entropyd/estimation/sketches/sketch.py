"""The public face of sketches."""

from collections.abc import Iterable, Mapping
from operator import index

import numpy as np

from entropyd.estimation.sketches import packing
from entropyd.estimation.sketches.entries import Entries, hashed
from entropyd.estimation.sketches.sums import Sample, estimated_summary
from entropyd.estimation.summary import Summary, summarize, summary_of

MAX_SKETCHED_EVENTS = 2**62
"""Counts are 64-bit integers."""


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
        return packing.packed(self._entries, self._n)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Sketch":
        """The reverse of `to_bytes`. Raises ValueError for anything else."""
        entries, n = packing.unpacked(data)
        packing.check(entries, n)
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
