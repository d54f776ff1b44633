"""An open file's plain bytes, and the bookmarks that say how much of it has been read."""

import os
import re
import zlib
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from msgspec import Struct

from entropyd.cli.inputs.rotation import digest
from entropyd.core.config import MIB
from entropyd.core.errors import EntropydError
from entropyd.formats import (
    HOLE_BYTES,
    MAGIC_BYTES,
    Opening,
    compression_of_file,
    decompressing,
    plain_file,
)

OPENING_BYTES = 2**16
_BLOCK_BYTES = 2**12
_FIRST_LINE_BYTES = _WITNESS_BYTES = 1_024
_EARLIER_CHECKS = 8
_RECORD_END = re.compile(rb"\n\0?|\}(?=\{)")  # In UTF-16 a zero follows the line feed.


class Check(NamedTuple):
    """It tells whether a file is one that was read up to an offset."""

    offset: int
    digest: str


class FileReplaced(Exception):
    """It no longer holds what was read of it, as after a copy-and-truncate rotation."""


UNREADABLE = OSError, EntropydError, FileReplaced


class LogFile:
    """Offsets are in its plain bytes, after any hole. Methods raise one of UNREADABLE."""

    def __init__(self, path: str) -> None:
        with ExitStack() as on_failure:
            self._raw = on_failure.enter_context(Path(path).open("rb", buffering=0))
            self.compression = compression_of_file(self._raw.read(MAGIC_BYTES))
            self._raw.seek(0)
            with decompressing(self.compression):
                self._plain = plain_file(self._raw, self.compression)
                self.hole = self._leading_zeros()
            self.opening_so_far = b""
            self._last_read = 0, b""
            self._extend_opening()
            on_failure.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._plain.close()
        self._raw.close()

    @property
    def status(self) -> os.stat_result:
        return os.fstat(self._raw.fileno())

    @property
    def size(self) -> int:
        return self._blocks[0] if self.compression else max(self.status.st_size - self.hole, 0)

    @property
    def opening(self) -> bytes:
        """Its first bytes."""
        if len(self.opening_so_far) < OPENING_BYTES and not self.compression:
            self._extend_opening()
        return self.opening_so_far

    @property
    def id(self) -> str:
        """It stays as the file grows. Other files with the same first line have it too."""
        return digest(self.opening[:_FIRST_LINE_BYTES].partition(b"\n")[0].rstrip(b"\r"))[:16]

    @property
    def opening_check(self) -> Check:
        return self.check_at(len(self.opening))

    def read(self, offset: int, most_bytes: int) -> bytes:
        data = self._read(offset, most_bytes)
        self.require_unchanged()
        if data and offset + len(data) > self._last_read[0] + len(self._last_read[1]):
            witness = data[-_WITNESS_BYTES:]
            self._last_read = offset + len(data) - len(witness), witness
        return data

    def require_unchanged(self) -> None:
        """Its size cannot tell, since a truncated file may have grown back."""
        for offset, data in (0, self.opening_so_far[:_WITNESS_BYTES]), self._last_read:
            if not self.compression and self._read(offset, len(data)) != data:
                raise FileReplaced

    def sample(self, most_bytes: int) -> Opening:
        data = self.read(0, most_bytes)
        return Opening(data, is_whole=bool(self.compression) and len(data) < most_bytes)

    def check_at(self, offset: int) -> Check:
        """Of its opening, and of the last whole block before the offset."""
        known, block = self.opening[:offset], offset // _BLOCK_BYTES - 1
        if offset > OPENING_BYTES and self.compression:
            known += b"%d" % self._blocks[1][block]
        elif offset > OPENING_BYTES:
            known += b"%d" % zlib.crc32(self.read(block * _BLOCK_BYTES, _BLOCK_BYTES))
        return Check(offset, digest(known)[:16])

    def has(self, check: Check) -> bool:
        is_within = check.offset <= len(self.opening) or check.offset <= self.size
        return is_within and self.check_at(check.offset) == check

    def record_end(self, offset: int) -> int:
        """The offset if a line ends there, or else where that line ends. Past the size if never."""
        start = max(offset - 2, 0)
        for end in _RECORD_END.finditer(self.read(start, 2 * MIB)):
            if start + end.end() >= offset:
                return start + end.end()
        return self.size + 1

    @cached_property
    def _blocks(self) -> tuple[int, list[int]]:
        """A compressed file's size and checksums. One pass saves a pass for each bookmark."""
        size, checksums = 0, []
        while block := self._read(size, _BLOCK_BYTES):
            size += len(block)
            checksums.append(zlib.crc32(block))
        return size, checksums

    def _extend_opening(self) -> None:
        self.opening_so_far += self.read(
            len(self.opening_so_far), OPENING_BYTES - len(self.opening_so_far)
        )

    def _read(self, offset: int, most_bytes: int) -> bytes:
        with decompressing(self.compression):
            self._plain.seek(self.hole + offset)
            return self._plain.read(most_bytes)

    def _leading_zeros(self) -> int:
        """A writer that does not append leaves a hole where its log was truncated."""
        zeros = 0
        while piece := self._plain.read(OPENING_BYTES):
            zeros += len(piece) - len(rest := piece.lstrip(b"\0"))
            if rest:
                break
        return zeros if zeros >= HOLE_BYTES else 0


class Bookmark(Struct, array_like=True, frozen=True):
    """What one stream has had of one file."""

    spans: tuple[tuple[int, int], ...] = ()
    """The records that end in these have counted. One that passes the last check by a byte also
    took in a last line that had no end."""
    checks: tuple[Check, ...] = ()
    """The furthest is last. The others are within the opening, and tell an earlier copy."""

    def covers(self, start: int, end: int) -> bool:
        return any(first <= start and end <= last for first, last in self.spans)

    def first_unread(self, start: int) -> int:
        return next((last for first, last in self.spans if first <= start <= last), start)

    def extended(self, start: int, end: int, checks: Iterable[Check]) -> "Bookmark":
        spans: list[tuple[int, int]] = []
        for first, last in sorted([*self.spans, (start, end)]):
            if spans and first <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(last, spans[-1][1])
            else:
                spans.append((first, last))
        *earlier, furthest = sorted({*self.checks, *checks})
        within = [check for check in earlier if check.offset <= OPENING_BYTES]
        return Bookmark(tuple(spans), (*within[-_EARLIER_CHECKS:], furthest))

    def in_file(self, file: LogFile) -> "Bookmark":
        """A line that had no end when it was counted may have grown since."""
        if not self.spans or not self.spans[-1][1] > self.checks[-1].offset < file.size:
            return self
        first, end = self.spans[-1][0], file.record_end(self.checks[-1].offset)
        return Bookmark((*self.spans[:-1], (first, end)), self.checks)


def find_bookmark(file: LogFile, stored: Mapping[str, Bookmark]) -> tuple[str | None, Bookmark]:
    """The file's own, with its key. Or else a new one, with what it shares with another file."""
    best: tuple[int, bool, str | None, Bookmark] = 0, False, None, Bookmark()
    for key, bookmark in stored.items():
        furthest = bookmark.checks[-1]
        shared = next(filter(file.has, reversed(bookmark.checks)), None)
        if shared is None:
            continue
        # A shorter file with the same whole opening is an earlier copy.
        is_own = shared == furthest or (
            shared.offset == OPENING_BYTES and furthest.offset > file.size
        )
        if (shared.offset, is_own) <= best[:2]:
            continue
        if not is_own:
            spans = ((first, min(last, shared.offset)) for first, last in bookmark.spans)
            bookmark = Bookmark(tuple(it for it in spans if it[0] < it[1]), (shared,))
        best = shared.offset, is_own, key if is_own else None, bookmark
    return best[2:]
