"""Files and pipes to batches of events, in constant memory, and what that came to."""

import glob
import os
import select
import stat
import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from io import FileIO
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from entropyd.cli.terminal import CommandError, ExitCode, counted
from entropyd.core.errors import EntropydError, excerpt
from entropyd.formats import (
    Batch,
    Layout,
    LogReader,
    Options,
    Sample,
    advice,
    decompress,
    fields_in,
)

STANDARD_INPUT = "-"
READ_BYTES = 2**18
_BATCH_BYTES = 2**20
_LULL_S = 1
_LONGEST_HOLD_S = 30

_sampled_pipes: dict[str, tuple[list[bytes], Generator[bytes]]] = {}
"""A pipe cannot be read twice, so what a sample took of it waits here, with the rest."""

_ERRORS_KEPT = 10
_ALIKE_KEPT = 3
_FIELDS_SHOWN = 24


class LocalZone(tzinfo):
    """It asks the C library, since a zone need not have a name that zoneinfo knows."""

    def utcoffset(self, moment: datetime | None) -> timedelta | None:
        return _here(moment).utcoffset()

    def tzname(self, moment: datetime | None) -> str | None:
        return _here(moment).tzname()

    def dst(self, moment: datetime | None) -> None:
        return None


def _here(moment: datetime | None) -> datetime:
    return (moment.replace(tzinfo=None) if moment else datetime.now()).astimezone()  # noqa: DTZ005


class Part(NamedTuple):
    """Some of an input's events. `due` says that no more should be waited for."""

    file: str
    batch: Batch
    due: bool = False
    head: str = ""
    """The start of an input whose whole lines are counted."""


def named_inputs(files: list[str] | None, *, must_exist: bool = True) -> list[str]:
    if not files and (sys.stdin is None or sys.stdin.isatty()):
        raise CommandError("name a file, or pipe a log in", ExitCode.USAGE)
    if not must_exist:
        return files or [STANDARD_INPUT]
    found = [file for given in files or () for file in matching(given) or [given]]
    for file in found:
        with blaming(file):
            _status(file)  # A mistyped name should show before any work.
    return found or [STANDARD_INPUT]


def matching(given: str) -> list[str]:
    """A name that exists, or the files that it matches as a glob."""
    if given == STANDARD_INPUT or os.path.exists(given):  # noqa: PTH110 (it never raises)
        return [given]
    return sorted(filter(os.path.isfile, glob.glob(given, recursive=True)))  # noqa: PTH207


def _status(file: str) -> os.stat_result:
    return os.fstat(0) if file == STANDARD_INPUT else Path(file).stat()


def sizes_of(files: list[str]) -> list[int] | None:
    """None when there is a pipe among them."""
    statuses = list(map(_status, files))
    is_regular = all(stat.S_ISREG(status.st_mode) for status in statuses)
    return [status.st_size for status in statuses] if is_regular else None


def total_bytes(files: list[str]) -> int | None:
    sizes = sizes_of(files)
    return None if sizes is None else sum(sizes)


def label(file: str) -> str:
    return "standard input" if file == STANDARD_INPUT else file


@contextmanager
def blaming(file: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CommandError(f"{label(file)}: {error.strerror}") from error
    except EntropydError as error:
        raise CommandError(f"{label(file)}: {error.detail}") from error


class Parser:
    """Gathers enough input for repeats to merge, and little enough to bound memory."""

    def __init__(self, file: str, options: Options, table: Layout | None = None) -> None:
        self._file = label(file)
        self.reader = LogReader(options, table)
        self._counts_lines = not (options.fields or options.format)
        self._held = 0

    def feed(self, data: bytes) -> Iterator[Part]:
        self.reader.feed(data)
        self._held += len(data)
        if self._held >= _BATCH_BYTES:
            self._held = 0
            yield self._part(self.reader.take())

    def pause(self) -> Part:
        """Everything up to the last whole record, for an input that goes on."""
        self.reader.settle()
        return self._part(self.reader.take())

    def finish(self) -> Part:
        return self._part(self.reader.finish())

    def _part(self, batch: Batch) -> Part:
        is_lines = self._counts_lines and batch.format == "text"
        return Part(self._file, batch, head=self.reader.head if is_lines else "")


def read(
    file: str,
    options: Options,
    advance: Callable[[int], None],
    *,
    live: bool = False,
    after: int = 0,
    size: int | None = None,
) -> Iterator[Part]:
    """With `live`, a pipe that makes its reader wait has its parts come due as it goes.

    A file is read as if it had `size` bytes. Its first `after` were read before, to their end.
    """
    parser = Parser(file, options)
    skip = sum(map(len, plain_bytes(file, size=after))) if after else 0
    is_mid_line = False
    with blaming(file):
        for data in plain_bytes(file, advance, live=live, size=size):
            if skip or is_mid_line:
                # A line that was half written then has been counted already.
                end = skip if skip > len(data) else _line_end(data, skip - 1)
                is_mid_line, skip = skip <= len(data) and not end, max(skip - len(data), 0)
                list(parser.feed(data[: end or None]))
                if skip or is_mid_line:
                    continue
                parser.pause()
                yield from parser.feed(data[end:])
            elif data:
                yield from parser.feed(data)
            else:
                yield parser.pause()._replace(due=True)
        if not is_mid_line:
            yield parser.finish()


def _line_end(data: bytes, at: int) -> int:
    """Just past the line that holds a place, or 0. In UTF-16 a zero follows the line feed."""
    end = data.find(b"\n", max(at - (data[at : at + 1] == b"\0"), 0)) + 1
    return end and end + (data[end : end + 1] == b"\0")


def sample(file: str, most_bytes: int, *, size: int | None = None, live: bool = False) -> Sample:
    """Its start, which is still there to be read. A `live` pipe's ends at its next lull."""
    taken, rest = _sampled_pipes.pop(file, ([], plain_bytes(file, live=live, size=size)))
    length, is_whole = sum(map(len, taken)), False
    while length < most_bytes:
        if (piece := next(rest, None)) is None:
            is_whole = True
            break
        taken.append(piece)
        length += len(piece)
        if live and not piece:
            break
    if file == STANDARD_INPUT or not Path(file).is_file():
        _sampled_pipes[file] = taken, rest
    else:
        rest.close()
    return Sample(b"".join(taken)[:most_bytes], is_whole)


def plain_bytes(
    file: str,
    advance: Callable[[int], None] = lambda _: None,
    *,
    live: bool = False,
    size: int | None = None,
) -> Generator[bytes]:
    if file in _sampled_pipes:
        for piece in chain(*_sampled_pipes.pop(file)):
            advance(len(piece))
            yield piece
        return
    piped = file == STANDARD_INPUT
    with blaming(file), FileIO(0 if piped else file, closefd=not piped) as source:
        # Windows cannot wait on a pipe with a time limit.
        watched = live and not source.seekable() and os.name == "posix"
        yield from decompress(
            _chunks(source, advance, watched, sys.maxsize if size is None else size)
        )


def _chunks(
    source: FileIO, advance: Callable[[int], None], watched: bool, left: int
) -> Iterator[bytes]:
    """An empty chunk marks a lull."""
    held_since = None
    while True:
        if held_since is not None:
            held_s = time.monotonic() - held_since
            ready, _, _ = select.select([source], [], [], max(0, _LULL_S - held_s))
            if not ready or held_s > _LONGEST_HOLD_S:
                held_since = None
                yield b""
        if not (chunk := source.read(min(READ_BYTES, left))):
            return
        left -= len(chunk)
        if watched and held_since is None:
            held_since = time.monotonic()
        advance(len(chunk))
        yield chunk


@dataclass
class ReadReport:
    records: int = 0
    skipped: int = 0
    ignored: int = 0
    errors: list[dict[str, Any]] = field(default_factory=list)
    formats: list[str] = field(default_factory=list)
    missing_fields: list[str] = field(default_factory=list)
    available_fields: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, part: Part) -> None:
        batch = part.batch
        self.notes += [note for note in batch.notes if note not in self.notes]
        if not batch.records:
            return
        # A field is missing only while no record of any file has had it.
        if part.head and not self.records:
            self.available_fields = list(map(excerpt, fields_in(part.head)[:_FIELDS_SHOWN]))
        missing = self.missing_fields if self.records else batch.missing_fields
        self.missing_fields = [name for name in missing if name in batch.missing_fields]
        if not part.head:
            self.available_fields = list(batch.available_fields) if self.missing_fields else []
        self.ignored += batch.ignored
        self.records += batch.records
        self.skipped += batch.skipped
        for error in batch.errors:
            alike = sum(kept["detail"] == error.detail for kept in self.errors)
            if len(self.errors) < _ERRORS_KEPT and alike < _ALIKE_KEPT:
                self.errors.append({"file": part.file, **error._asdict()})
        if batch.format not in self.formats:
            self.formats.append(batch.format)

    def require_usable(self, *, strict: bool) -> None:
        if self.records and self.skipped == self.records:
            verdict = "no record could be used"
        elif strict and (self.skipped or self.missing_fields):
            verdict = "--strict is set, so nothing was counted"
        else:
            return
        raise CommandError("\n".join([verdict, *self.complaints()]))

    def headline(self) -> str:
        formats = f" as {' and '.join(self.formats)}" if self.formats else ""
        ignored = f" ({self.ignored:,} ignored)" if self.ignored else ""
        return f"Read {counted(self.records, 'record')}{formats}{ignored}"

    def complaints(self) -> list[str]:
        lines = list(self.notes)
        if self.missing_fields:
            there = ", ".join(self.available_fields) or "none"
            lines.append(f"No record has {', '.join(self.missing_fields)}. Fields seen: {there}")
            lines.append(
                advice(" and ".join(self.formats), self.missing_fields, self.available_fields)
            )
            lines.append("`entropyd fields FILE` shows what a file holds.")
        elif self.available_fields:
            lines.append("No field was named, so each whole line was counted as one symbol.")
            lines.append(f"With --field you can count one of: {', '.join(self.available_fields)}")
        if self.skipped:
            lines.append(f"Skipped {counted(self.skipped, 'record')}:")
            lines += ["  {file}:{line}: {detail}".format_map(error) for error in self.errors]
            if self.skipped > len(self.errors):
                lines.append(f"  and {self.skipped - len(self.errors):,} more")
        return lines
