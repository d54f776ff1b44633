"""What is kept of a period: sketches of its counts, and the names of a few symbols.

A sketch that is shrunk after every addition loses a symbol that arrives little by little. So a
profile that still grows is a pile of sketches, and only those of about equal weight are merged and
shrunk. Packing it, once it has stopped, shrinks the pile to one.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import zstandard
from msgspec import msgpack

from entropyd.estimation.sketches import entries
from entropyd.estimation.sketches.entries import Entries, Hashes, Ints, among, hashed
from entropyd.estimation.sketches.sketch import Sketch, entries_of, from_entries
from entropyd.estimation.summary import Summary, difference, summarize

TOP_SIZE = 100
_EXAMPLES = 12
_PIECE_SYMBOLS = 16_384
_MAX_PIECES = 5
_WEIGHT_RATIO = 4
"""A piece stays apart while it has under a quarter of the events of the one before it."""

_NAME_BYTES = 4_500
"""Of a packed profile, what a full sketch leaves for names: 100 ordinary ones, compressed."""
_MAX_PLAIN_NAME_BYTES = 2**16

_decode = msgpack.Decoder(tuple[list[bytes], int, int, bytes]).decode
_StoredNames = tuple[list[str], list[int], list[str]]


class Ranked(NamedTuple):
    symbol: str
    events: int
    exact: bool
    """If not, it had at least this many."""


class Names(NamedTuple):
    top: Mapping[str, bool]
    """Most frequent first, and whether the pieces hold each one's whole count."""
    examples: tuple[str, ...]
    """The symbols with the lowest hashes: a fair sample of them all."""


@dataclass(frozen=True)
class Profile:
    pieces: tuple[Sketch, ...] = ()
    """Heaviest first."""
    names: Names | bytes = Names({}, ())  # noqa: RUF009
    """Most readers want none, so stored ones stay packed until they are asked for."""
    unknown: int = 0
    """Events whose symbols were never sketched."""
    overflow: int = 0
    """Events in the pieces that a full count table had turned away."""
    known_summary: Summary | None = None
    """One made from more than the pieces now hold."""

    @property
    def top(self) -> Mapping[str, bool]:
        return self._names.top

    @property
    def examples(self) -> tuple[str, ...]:
        return self._names.examples

    @cached_property
    def _names(self) -> Names:
        return _unpacked_names(self.names) if isinstance(self.names, bytes) else self.names

    @cached_property
    def n(self) -> int:
        return sum(piece.n for piece in self.pieces) + self.unknown

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch.merged(self.pieces)

    @cached_property
    def is_exact(self) -> bool:
        return not self.unknown and all(piece.is_exact for piece in self.pieces)

    @cached_property
    def summary(self) -> Summary:
        if self.known_summary:
            return self.known_summary
        rest = Summary(n=self.unknown, unstored=self.unknown, overflow=self.overflow)
        return self.sketch.summary() + rest

    def ranked(self) -> list[Ranked]:
        counts = entries_of(self.sketch).seen(hashes_of(list(self.top))).tolist()
        return sorted(map(Ranked, self.top, counts, self.top.values()), key=_rank)

    def plus(self, other: "Profile") -> "Profile":
        """Both, in bounded memory."""
        both = joined([self, other], piled=True)
        is_large = sum(piece.size for piece in both.pieces) > _PIECE_SYMBOLS
        pieces = bounded(both.pieces, hashes_of(list(both.top)) if is_large else None)
        return replace(both, pieces=pieces, known_summary=_better(both.summary, self, other))

    def fits(self, symbols: int, max_bytes: int) -> bool:
        is_small = len(self.pieces) < 2 and self.sketch.size <= symbols
        return is_small and len(self.to_bytes()) <= max_bytes

    def packed(self, symbols: int, max_bytes: int) -> "Profile":
        """One sketch of at most this many symbols, and as many names as then fit."""
        if self.fits(symbols, max_bytes):
            return self
        spared = hashes_of(list(self.top))
        piece = _shrunk(self.sketch, symbols, spared)
        while (over := len(piece.to_bytes()) / (max_bytes - _NAME_BYTES)) > 1:
            piece = _shrunk(self.sketch, int(0.99 * piece.size / over), spared)
        packed = replace(self, pieces=(piece,), known_summary=self.summary)
        while len(packed.to_bytes()) > max_bytes:
            top = dict(list(packed.top.items())[: len(packed.top) * 9 // 10])
            packed = replace(packed, names=Names(top, packed.examples[: len(top) // 5]))
        return packed

    def to_bytes(self) -> bytes:
        return self._bytes

    @cached_property
    def _bytes(self) -> bytes:
        inexact = [at for at, exact in enumerate(self.top.values()) if not exact]
        examples = [name for name in self.examples if name not in self.top]
        names = entries.deflated(msgpack.encode((list(self.top), inexact, examples)))
        pieces = [piece.to_bytes() for piece in self.pieces]
        return msgpack.encode((pieces, self.unknown, self.overflow, names))

    @classmethod
    def from_bytes(
        cls, data: bytes, summary: Summary | None = None, *, trusted: bool = True
    ) -> "Profile":
        """Raises ValueError or msgspec.DecodeError for bytes that `to_bytes` did not give."""
        stored, unknown, overflow, names = _decode(data)
        pieces = tuple(
            from_entries(*entries.unpacked(piece)) if trusted else Sketch.from_bytes(piece)
            for piece in stored
        )
        profile = cls(
            pieces, names if trusted else _unpacked_names(names), unknown, overflow, summary
        )
        vars(profile)["_bytes"] = data
        return profile


def _unpacked_names(packed: bytes) -> Names:
    try:
        if not 0 <= zstandard.frame_content_size(packed) <= _MAX_PLAIN_NAME_BYTES:
            raise ValueError("its names are too long")
        top, inexact, examples = msgpack.decode(entries.inflated(packed), type=_StoredNames)
    except zstandard.ZstdError as error:
        raise ValueError(str(error)) from None
    exact = dict.fromkeys(top, True) | dict.fromkeys(map(top.__getitem__, inexact), False)
    return Names(exact, tuple(examples))


def hashes_of(names: Sequence[str]) -> Hashes:
    return hashed([name.encode("utf-8", "surrogatepass") for name in names])


def profile_of(symbols: Sequence[bytes], counts: Sequence[int], *, overflow: bool) -> Profile:
    """The exact profile of these counts. A symbol may come more than once."""
    hashes = hashed(symbols)
    entries, sources = Entries.added_from(hashes, np.array(counts, np.int64))
    n, best = int(entries.counts.sum()), _best(entries.counts)
    named = sources[best].tolist() + sources[:_EXAMPLES].tolist()
    names = [symbols[at].decode("utf-8", "surrogatepass") for at in named]
    top, examples = dict.fromkeys(names[: len(best)], True), tuple(names[len(best) :])
    return Profile((from_entries(entries, n),), Names(top, examples), overflow=n if overflow else 0)


def pooled(parts: Sequence[Profile]) -> Profile:
    """Their sum, losing no count. It has no names, which take time to choose."""
    parts = [part for part in parts if part.n]
    if len(parts) == 1:
        return parts[0]
    return Profile(
        tuple(piece for part in parts for piece in part.pieces),
        unknown=sum(part.unknown for part in parts),
        overflow=sum(part.overflow for part in parts),
    )


def joined(parts: Sequence[Profile], *, piled: bool = False) -> Profile:
    """As `pooled`, with the best of their names, and in one piece unless `piled`."""
    whole = pooled(parts)
    if any(whole is part for part in parts):
        return whole
    lossy = [part for part in parts if not part.is_exact]
    vouched = Counter(name for part in lossy for name, exact in part.top.items() if exact)
    names = list(dict.fromkeys(name for part in parts for name in (*part.top, *part.examples)))
    hashes = hashes_of(names)
    # By level 0 alone: to spare a symbol because its hash was lucky would bias the estimates.
    counts = entries_of(whole.sketch).seen(hashes, top_level=0)
    top = {names[at]: vouched[names[at]] == len(lossy) for at in _best(counts).tolist()}
    examples = tuple(names[at] for at in np.argsort(hashes)[:_EXAMPLES].tolist())
    pieces = whole.pieces if piled else (whole.sketch,)
    named = replace(whole, pieces=pieces, names=Names(top, examples))
    vars(named)["sketch"] = whole.sketch  # Merging again would double the work.
    return named


def _best(counts: Ints) -> Ints:
    """The positions of the largest counts, largest first."""
    last = max(len(counts) - TOP_SIZE, 0)
    best = np.argpartition(counts, last)[last:] if last else np.arange(len(counts))
    best = best[counts[best] > 0]
    return best[np.argsort(-counts[best], kind="stable")]


def _rank(entry: Ranked) -> tuple[int, str]:
    return -entry.events, entry.symbol


def _shrunk(piece: Sketch, symbols: int, spared: Hashes | None) -> Sketch:
    return from_entries(entries_of(piece).thinned(symbols, spared), piece.n)


def bounded(pieces: Sequence[Sketch], spared: Hashes | None = None) -> tuple[Sketch, ...]:
    """A pile of a few pieces, none of them large."""
    pile = list(pieces)
    while len(pile) > 1:
        ratios = [
            0 if heavy.size + light.size <= _PIECE_SYMBOLS else heavy.n / light.n
            for heavy, light in pairwise(pile)
        ]
        if min(ratios) >= _WEIGHT_RATIO and len(pile) <= _MAX_PIECES:
            break
        at = ratios.index(min(ratios))
        pile[at : at + 2] = [pile[at] + pile[at + 1]]
    return tuple(_shrunk(piece, _PIECE_SYMBOLS, spared) for piece in pile)


def _better(estimated: Summary, old: Profile, few: Profile) -> Summary:
    """The estimate from the sketches, or the old summary moved by the few events, if that is surer.

    Otherwise one straggler would trade a step's exact summary for an estimate.
    """
    before = old.known_summary
    if not before or old.is_exact or not few.is_exact or not few.n:
        return estimated
    added, entries = entries_of(few.sketch), entries_of(old.sketch)
    is_sure = among(added.keys, hashes_of([name for name in old.top if old.top[name]]))
    # Each of the other events joined a symbol that may have had this many that no entry shows.
    hidden = 2.0 ** int(entries.levels.max(initial=0)) + old.unknown / TOP_SIZE
    doubt = int(added.counts[~is_sure].sum()) * (1 + math.log(hidden)) / 2
    variance = math.ceil((math.sqrt(before.s1_variance) + doubt) ** 2)
    if variance > estimated.s1_variance and not (old.unknown and few.n < old.unknown):
        return estimated
    had = entries.seen(added.keys)
    moved = difference(before + summarize(had + added.counts), summarize(had))
    return replace(moved, overflow=estimated.overflow, s1_variance=variance)


# How large the profiles of a history may be, each as a number of symbols and of bytes.
#
# With the default settings these make 60 MB. Each is just under a size that Redis's allocator uses.


STEP_SYMBOLS = 2_048
STEP_ROOM = STEP_SYMBOLS, 20_400
ROLL_UP_ROOM = 6_800, 40_900
"""For an hour or a day."""
