"""Entries as bytes: about eight for a symbol, and two for each further entry of it.

    version (1)  symbols (4)  entries (4)  events (8)
    the low five bytes of each gap between hashes, which no compression would shorten
    Zstandard of: the gaps' high two bytes, the levels, and the counts' bytes, a column at a time

Numbers are little-endian. A level has 128 added on a symbol's first entry.
"""

import struct
import threading
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from entropyd.estimation.sketches.entries import Entries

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
