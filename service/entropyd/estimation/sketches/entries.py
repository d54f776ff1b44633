"""A sketch's entries: a symbol's hash, a level and a count.

A symbol's depth is the number of leading zeros in its hash. An entry exists only while its level is
at most that depth, which has the chance 2^-level, so it stands for 2^level like it. A symbol can
have an entry at each of several levels, and whoever sees one of them sees all the lower ones.
"""

import struct
import threading
from collections.abc import Iterable, Sequence
from functools import cached_property
from hashlib import blake2b
from typing import Any, TypeAlias, TypeVar

import numpy as np
import zstandard
from numpy.typing import NDArray

Hashes: TypeAlias = NDArray[np.uint64]
Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Places: TypeAlias = NDArray[np.intp]

HASH_BITS = 56
LEVEL_MASK = np.uint64(0xFF)

_Array = TypeVar("_Array", bound=NDArray[Any])
_FRESH_HASH = blake2b(digest_size=8)


def hashed(symbols: Iterable[bytes]) -> Hashes:
    """The same on every machine, for ever. The last byte is left free for a level."""
    digests, fresh = [], _FRESH_HASH.copy
    for symbol in symbols:
        state = fresh()  # Copying costs half of what a new one does.
        state.update(symbol)
        digests.append(state.digest())
    return np.frombuffer(b"".join(digests), ">u8").astype(np.uint64) & ~LEVEL_MASK


def among(hashes: Hashes, others: Hashes) -> NDArray[np.bool_]:
    """The other `kind`, which numpy picks for few `others`, overflows on hashes in numpy 2.0."""
    return np.isin(hashes, others, kind="sort")


def places_in(rising: Hashes, hashes: Hashes) -> tuple[Places, Places]:
    """Which of the hashes are among the rising ones, and where."""
    places = rising.searchsorted(hashes)
    [found] = (np.append(rising, LEVEL_MASK)[places] == hashes).nonzero()  # No key has that level.
    return found, places[found]


def run_starts(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Marks the first of each run of equal values."""
    marks = np.empty(len(values), bool)
    marks[:1] = True
    np.not_equal(values[1:], values[:-1], out=marks[1:])
    return marks


class Entries:
    """`keys` are hashes with the level in the last byte, rising and all different."""

    def __init__(self, keys: Hashes, counts: Ints) -> None:
        self.keys = keys
        self.counts = counts

    @classmethod
    def added(cls, keys: Hashes, counts: Ints) -> "Entries":
        """From keys in any order, adding the counts of those that are equal."""
        return cls.added_from(keys, counts)[0]

    @classmethod
    def added_from(cls, keys: Hashes, counts: Ints) -> tuple["Entries", Places]:
        """The same, and for each entry a place in `keys` that it came from."""
        order = keys.argsort()
        keys = keys[order]
        [starts] = run_starts(keys).nonzero()
        return cls(keys[starts], np.add.reduceat(counts[order], starts)), order[starts]

    @classmethod
    def merged(cls, parts: Sequence["Entries"]) -> "Entries":
        if len(parts) < 2:
            return parts[0] if parts else cls(np.empty(0, np.uint64), np.empty(0, np.int64))
        keys = np.concatenate([part.keys for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        return cls.added(keys, counts)

    @cached_property
    def hashes(self) -> Hashes:
        return self.keys & ~LEVEL_MASK

    @cached_property
    def levels(self) -> NDArray[np.uint8]:
        return self.keys.astype(np.uint8)

    @property
    def depths(self) -> Ints:
        # The low bits go first, as a double would round them up into the leading one.
        _, bits = np.frexp((self.keys >> np.uint64(11)).astype(np.float64))
        depths: Ints = 53 - bits.astype(np.int64)
        return depths

    @cached_property
    def is_first(self) -> NDArray[np.bool_]:
        """Marks each symbol's lowest entry."""
        return run_starts(self.hashes)

    @cached_property
    def firsts(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.is_first)

    @cached_property
    def owners(self) -> NDArray[np.intp]:
        """Each entry's symbol, numbered from 0."""
        return np.cumsum(self.is_first) - 1

    @property
    def symbols(self) -> int:
        return len(self.firsts)

    def running(self, values: _Array) -> _Array:
        """For each entry, the sum over its symbol's entries up to and including it."""
        if self.symbols == len(values):
            return values
        running = values.copy()
        for later in self._by_rank:
            running[later] += running[later - 1]
        return running

    @cached_property
    def _by_rank(self) -> list[NDArray[np.intp]]:
        """The symbols' second entries, their third, and so on."""
        follows = np.append(~self.is_first, False)
        ranks = [np.flatnonzero(self.is_first & follows[1:]) + 1]
        while len(later := ranks[-1][follows[ranks[-1] + 1]] + 1):
            ranks.append(later)
        return ranks

    def by_symbol(self, values: _Array) -> _Array:
        if self.symbols == len(values):
            return values
        totals: _Array = np.add.reduceat(values, self.firsts)  # type: ignore[assignment]
        return totals

    def steps(self, values: Floats) -> Floats:
        """The reverse of `running`: what each entry adds to the one below it."""
        below = np.roll(values, 1)
        below[self.firsts] = 0
        return values - below

    def seen(self, hashes: Hashes, top_level: int = HASH_BITS) -> Ints:
        """The events that these symbols' entries hold, which is the least that they had."""
        total = np.concatenate([[0], np.cumsum(self.counts)])
        last = np.searchsorted(self.keys, hashes | np.uint64(top_level), side="right")
        events: Ints = total[last] - total[np.searchsorted(self.keys, hashes)]
        return events

    def thinned(self, size: int, spared: Hashes | None = None) -> "Entries":
        """At most `size` symbols. Those `spared`, which are fewer, stay as they are."""
        if self.symbols <= size:
            return self
        stays, keys = self.raised(size, spared)
        return Entries.added(keys, self.counts[stays])

    def raised(self, size: int, spared: Hashes | None = None) -> tuple[NDArray[np.bool_], Hashes]:
        """Which entries stay when it is cut to `size` symbols, and their new keys.

        A symbol whose count is a fraction of the threshold stays with about that chance.
        """
        hashes, depths = self.hashes, self.depths
        counts = self.running(self.counts).astype(np.float64)
        if spared is not None:
            counts[among(hashes, spared)] = np.inf
        reach = np.maximum.reduceat(np.ldexp(counts, depths), self.firsts)
        threshold = np.partition(reach, -size - 1)[-size - 1] * (1 + 1e-9)
        stays = (reach > threshold)[self.owners]

        wanted = np.ceil(np.log2(np.maximum(threshold / counts[stays], 1))).astype(np.int64)
        levels = np.maximum(self.levels[stays], wanted)
        # An entry need not rise past its symbol's later ones: it is seen whenever they are.
        offsets = self.owners[stays] << 8
        levels = np.minimum.accumulate((levels + offsets)[::-1])[::-1] - offsets
        return stays, hashes[stays] | levels.astype(np.uint64)


# Entries as bytes: about eight for a symbol, and two for each further entry of it.
#
#     version (1)  symbols (4)  entries (4)  events (8)
#     the low five bytes of each gap between hashes, which no compression would shorten
#     Zstandard of: the gaps' high two bytes, the levels, and the counts' bytes, a column at a time
#
# Numbers are little-endian. A level has 128 added on a symbol's first entry.


_VERSION = 1
_HEADER = struct.Struct("<BIIq")
_RANDOM_BYTES = 5
_RANDOM_MASK = np.uint64(2 ** (8 * _RANDOM_BYTES) - 1 << 8)
_FIRST = 128
_MAX_ENTRIES_A_SYMBOL = 54


class _Coders(threading.local):
    """Making one takes longer than using it, and it cannot be shared between threads."""

    def __init__(self) -> None:
        self.inflate = zstandard.ZstdDecompressor().decompress
        self.deflate_columns = zstandard.ZstdCompressor(level=1).compress
        self.deflate_text = zstandard.ZstdCompressor().compress


_CODERS = _Coders()


def inflated(frame: bytes) -> bytes:
    return _CODERS.inflate(frame)


def deflated(text: bytes) -> bytes:
    return _CODERS.deflate_text(text)


def packed(entries: Entries, n: int) -> bytes:
    gaps = _bytes_of(np.diff(entries.hashes[entries.firsts], prepend=np.uint64(0)))
    levels = entries.levels + entries.is_first * np.uint8(_FIRST)
    columns = gaps[:, 1 + _RANDOM_BYTES :].T, levels, _bytes_of(entries.counts).T
    return (
        _HEADER.pack(_VERSION, entries.symbols, len(levels), n)
        + gaps[:, 1 : 1 + _RANDOM_BYTES].tobytes()
        + _CODERS.deflate_columns(b"".join(column.tobytes() for column in columns))
    )


def unpacked(data: bytes) -> tuple[Entries, int]:
    """Raises ValueError if the sizes do not add up. `check` looks at the contents."""
    try:
        version, symbols, size, n = _HEADER.unpack_from(data)
        if version != _VERSION:
            raise ValueError(f"it is of version {version}, and this release knows {_VERSION}")
        rest = data[_HEADER.size + symbols * _RANDOM_BYTES :]
        expected = 2 * symbols + 9 * size
        if size > symbols * _MAX_ENTRIES_A_SYMBOL or zstandard.frame_content_size(rest) != expected:
            raise ValueError("its sizes disagree")
        columns = np.frombuffer(inflated(rest), np.uint8)
        # Eight bytes read from one before each gap's five put those five in their place.
        gaps = np.ndarray(symbols, "<u8", data, _HEADER.size - 1, _RANDOM_BYTES) & _RANDOM_MASK
        high = gaps.view(np.uint8)
        high[6::8], high[7::8] = columns[:symbols], columns[symbols : 2 * symbols]
        levels = columns[2 * symbols : 2 * symbols + size]
        counts = columns[2 * symbols + size :].reshape(8, size).T.copy().view("<i8").ravel()
        hashes = gaps.cumsum()
        if size > symbols:
            hashes = hashes[np.cumsum(levels >= _FIRST) - 1]
        return Entries(hashes | levels & _FIRST - 1, counts), n
    except (struct.error, zstandard.ZstdError, IndexError, ValueError) as error:
        raise ValueError(f"these bytes are not a sketch: {error}") from None


def check(entries: Entries, n: int) -> None:
    """Raises ValueError for entries that no counts could have given."""
    keys, counts = entries.keys, entries.counts
    if (keys[1:] <= keys[:-1]).any() or (entries.levels > entries.depths).any():
        raise ValueError("these bytes are not a sketch: its hashes are out of order")
    if (counts < 1).any() or sum(counts.tolist()) > n:
        raise ValueError("these bytes are not a sketch: its counts disagree with its total")


def _bytes_of(numbers: NDArray[Any]) -> NDArray[np.uint8]:
    return numbers.astype("<u8").view(np.uint8).reshape(-1, 8)
