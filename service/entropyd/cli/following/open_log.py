"""One file that is being followed."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO

from entropyd.cli.following.rotation import (
    MARK_BYTES,
    OPENING_BYTES,
    digest,
    extend_opening,
    head_of,
    opened,
)
from entropyd.cli.inputs.planner import NOTHING, SAMPLE_BYTES, Planner
from entropyd.cli.inputs.sources import READ_BYTES, Parser, Part
from entropyd.cli.terminal import CommandError
from entropyd.formats import Layout, Options, Sample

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

    def begins_like(self, file: str) -> bool:
        return digest(head_of(file)[: self.offset]) == self.head

    def found_in(self, file: str) -> IO[bytes] | None:
        """The file, open, if it holds what was read."""
        if not self.begins_like(file):
            return None
        try:
            source = opened(file)
        except CommandError:
            return None
        size = min(self.offset, MARK_BYTES)
        source.seek(self.offset - size)
        if digest(source.read(size)) == self.mark:
            return source
        source.close()
        return None


class OpenLog:
    def __init__(
        self, name: str, source: IO[bytes], options: Options, table: Layout | None = None
    ) -> None:
        self.name = name
        self.source = source
        status = os.fstat(source.fileno())
        self.identity = status.st_dev, status.st_ino
        self.quiet_since: float | None = None
        """Once another file has taken its name: since when it has not grown."""
        self._options = options
        self.begin_again(table)

    @property
    def position(self) -> Position:
        return Position(
            name=self.name,
            inode=self.identity[1],
            offset=self._offset,
            head=digest(self._head),
            mark=digest(self._mark),
            first_table=self.inherited_table,
            last_table=self.parser.reader.table,
        )

    def begin_again(self, table: Layout | None) -> None:
        """`table` is the layout of what the file held before it was truncated."""
        self.inherited_table = table
        self.parser = Parser(self.name, self._options, table)
        self.opening = b""
        self._offset = 0
        self._head = b""
        self._mark = b""
        self._sampled_size = 0

    def sample(self, most_bytes: int) -> Sample:
        self.source.seek(0)
        return Sample(self.source.read(most_bytes), is_whole=False)

    def is_planned(self, planner: Planner) -> bool:
        """Whether its fields are known. If they have changed, what follows is read with the new."""
        size = _size(self.source)
        is_short = min(size, self._sampled_size) < SAMPLE_BYTES
        if (is_short and size != self._sampled_size) or size > 2 * self._sampled_size:
            planner.look_at({self.name: self.sample})
            self._sampled_size = size
        if (options := planner.options_for(self.name)) is not self._options:
            offset, self._options = self._offset, options
            self.begin_again(self.inherited_table)
            if offset:
                self.skip_to(offset)
        return options is not NOTHING

    def has_grown(self) -> bool:
        return self._offset < _size(self.source)

    def is_deleted(self) -> bool:
        return os.fstat(self.source.fileno()).st_nlink == 0

    def was_truncated(self) -> bool:
        """The size alone cannot tell: the file may have grown back since."""
        self.source.seek(self._offset - len(self._mark))
        return self.source.read(len(self._mark)) != self._mark

    def read_on(self, source: IO[bytes], advance: Callable[[int], None]) -> Iterator[Part]:
        """From its own source, or from a copy of what that held."""
        # Stopping at the present size lets a log that never rests be sent all the same.
        yield from self._read(source, _size(source), advance)
        yield self.parser.pause()

    def skip_to(self, offset: int | None = None) -> None:
        """What is skipped is still read, as far as a header or a half-written record needs."""
        offset = _size(self.source) if offset is None else offset
        self._discard_to(min(offset, _REREAD_BYTES))
        is_long = offset > 3 * _REREAD_BYTES and len(self.opening) == OPENING_BYTES
        if is_long and b"\0" not in self._mark and self.parser.reader.is_by_line:
            self.parser.reader.feed(b"\n")
            self._offset = self.source.seek(offset - _REREAD_BYTES)
            self._offset += self.source.read(_REREAD_BYTES // 2).find(b"\n") + 1
        self._discard_to(offset)

    def _discard_to(self, offset: int) -> None:
        for _ in self._read(self.source, offset, lambda _: None):
            pass
        self.parser.pause()

    def _read(self, source: IO[bytes], end: int, advance: Callable[[int], None]) -> Iterator[Part]:
        source.seek(self._offset)
        while chunk := source.read(max(min(READ_BYTES, end - self._offset), 0)):
            self._offset += len(chunk)
            self.opening = extend_opening(self.opening, chunk)
            self._head += chunk[: MARK_BYTES - len(self._head)]
            self._mark = (self._mark + chunk)[-MARK_BYTES:]
            advance(len(chunk))
            yield from self.parser.feed(chunk)


def _size(source: IO[bytes]) -> int:
    return os.fstat(source.fileno()).st_size
