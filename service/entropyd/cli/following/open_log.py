"""One file that is being followed."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import IO

from entropyd.cli.exits import CommandError
from entropyd.cli.following.rotation import MARK_BYTES, copies_of, digest, head_of, opened
from entropyd.cli.inputs.sources import READ_BYTES, Parser, Part
from entropyd.formats import Layout, Options

_REREAD_BYTES = 2**21
"""More than the longest record."""


@dataclass(frozen=True, slots=True)
class Position:
    """Every whole record before the offset has been taken."""

    name: str
    inode: int
    offset: int
    head: str
    mark: str
    """Digests of the first bytes, and of those before the offset."""
    first_table: Layout | None
    last_table: Layout | None

    def found_in(self, file: str) -> IO[bytes] | None:
        """The file, open, if it holds what was read."""
        size = min(self.offset, MARK_BYTES)
        if digest(head_of(file)[:size]) == self.head:
            with suppress(OSError, CommandError):
                source = opened(file)
                source.seek(self.offset - size)
                if digest(source.read(size)) == self.mark:
                    return source
                source.close()
        return None

    def found_in_copy(self) -> tuple[str, IO[bytes]] | None:
        copies = copies_of(self.name, self.inode) if self.offset else ()
        return next(((copy, it) for copy in copies if (it := self.found_in(copy))), None)


class OpenLog:
    def __init__(
        self, name: str, source: IO[bytes], options: Options, table: Layout | None = None
    ) -> None:
        self.name = name
        self.source = source
        self.status = os.fstat(source.fileno())
        self.grew_at = 0.0
        self.ended: list[bytes] = []
        """The heads of what it held before each truncation."""
        self._options = options
        self._offset: int
        self.head: bytes
        self._mark: bytes
        self._begin(table)

    @property
    def position(self) -> Position:
        tables = self._table, self.parser.reader.table
        marks = digest(self.head), digest(self._mark)
        return Position(self.name, self.status.st_ino, self._offset, *marks, *tables)

    def parts(self, now: float, advance: Callable[[int], None]) -> Iterator[Part]:
        if self._was_truncated():
            # The copy has what was written between the last look and the truncation.
            if found := self.position.found_in_copy():
                with found[1] as copy:
                    yield from self._read(copy, _size(copy), advance)
            yield self.parser.finish()
            self.ended.append(self.head)
            self._begin(self.parser.reader.table)
        # Stopping at the present size lets a log that never rests be sent all the same.
        if self._offset < (size := _size(self.source)):
            self.grew_at = now
            yield from self._read(self.source, size, advance)
            yield self.parser.pause()

    def skip_to(self, offset: int | None = None) -> None:
        """What is skipped is still read, as far as a header or a half-written record needs."""
        offset = _size(self.source) if offset is None else offset
        self._discard_to(min(offset, _REREAD_BYTES))
        if offset > 3 * _REREAD_BYTES and b"\0" not in self._mark and self.parser.reader.is_by_line:
            self.parser.reader.feed(b"\n")
            self._offset = self.source.seek(offset - _REREAD_BYTES)
            self._offset += self.source.read(_REREAD_BYTES // 2).find(b"\n") + 1
        self._discard_to(offset)

    def _begin(self, table: Layout | None) -> None:
        self._table, self.parser = table, Parser(self.name, self._options, table)
        self._offset, self.head, self._mark = 0, b"", b""

    def _discard_to(self, offset: int) -> None:
        for _ in self._read(self.source, offset, lambda _: None):
            pass
        self.parser.pause()

    def _read(self, source: IO[bytes], end: int, advance: Callable[[int], None]) -> Iterator[Part]:
        source.seek(self._offset)
        while chunk := source.read(max(min(READ_BYTES, end - self._offset), 0)):
            self._offset += len(chunk)
            self.head += chunk[: MARK_BYTES - len(self.head)]
            self._mark = (self._mark + chunk)[-MARK_BYTES:]
            advance(len(chunk))
            yield from self.parser.feed(chunk)

    def _was_truncated(self) -> bool:
        """The size alone cannot tell: the file may have grown back since."""
        self.source.seek(self._offset - len(self._mark))
        return self.source.read(len(self._mark)) != self._mark


def _size(source: IO[bytes]) -> int:
    return os.fstat(source.fileno()).st_size
