"""Files and pipes to batches of events, in constant memory, and what that came to."""

import glob
import os
import select
import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

from entropyd.cli.terminal import CommandError, ExitCode, counted
from entropyd.core.errors import EntropydError, excerpt
from entropyd.formats import (
    MAGIC_BYTES,
    Batch,
    Layout,
    LogReader,
    Opening,
    Options,
    advice,
    compression_of_file,
    decompressing,
    fields_in,
    plain_file,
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
    """Some of an input's events."""

    file: str
    batch: Batch
    is_at_lull: bool = False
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


def is_pipe(file: str) -> bool:
    return file == STANDARD_INPUT or (os.path.exists(file) and not os.path.isfile(file))  # noqa: PTH110, PTH113


def total_bytes(files: list[str]) -> int | None:
    return None if any(map(is_pipe, files)) else sum(_status(file).st_size for file in files)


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
    """A reader whose batches know their file."""

    def __init__(self, file: str, options: Options, table: Layout | None = None) -> None:
        self._file = label(file)
        self.reader = LogReader(options, table)
        self._counts_lines = not (options.fields or options.format)

    def take(self) -> Part:
        return self._part(self.reader.take())

    def pause(self) -> Part:
        """Everything up to the last whole record, for an input that goes on."""
        self.reader.settle()
        return self.take()

    def finish(self) -> Part:
        return self._part(self.reader.finish())

    def _part(self, batch: Batch) -> Part:
        is_lines = self._counts_lines and batch.format == "text"
        return Part(self._file, batch, head=self.reader.head if is_lines else "")


def read(
    file: str, options: Options, advance: Callable[[int], None], *, live: bool = False
) -> Iterator[Part]:
    """Each part holds enough for repeats to merge. A `live` pipe also gives one at each lull."""
    parser, held = Parser(file, options), 0
    with blaming(file):
        for data in plain_bytes(file, advance, live=live):
            parser.reader.feed(data)
            held += len(data)
            if held >= _BATCH_BYTES or not data:
                held = 0
                yield parser.take() if data else parser.pause()._replace(is_at_lull=True)
        yield parser.finish()


def sample(file: str, most_bytes: int, *, live: bool = False) -> Opening:
    """Its start, which is still there to be read. A `live` pipe's ends at its next lull."""
    taken, rest = _sampled_pipes.pop(file, ([], plain_bytes(file, live=live)))
    length, is_whole = sum(map(len, taken)), False
    while length < most_bytes:
        if (piece := next(rest, None)) is None:
            is_whole = True
            break
        taken.append(piece)
        length += len(piece)
        if live and not piece:
            break
    if is_pipe(file):
        _sampled_pipes[file] = taken, rest
    else:
        rest.close()
    return Opening(b"".join(taken)[:most_bytes], is_whole)


def plain_bytes(
    file: str, advance: Callable[[int], None] = lambda _: None, *, live: bool = False
) -> Generator[bytes]:
    """If it is `live`, an empty piece marks a lull."""
    if file in _sampled_pipes:
        for piece in chain(*_sampled_pipes.pop(file)):
            advance(len(piece))
            yield piece
        return
    piped = file == STANDARD_INPUT
    with blaming(file), open(0 if piped else file, "rb", closefd=not piped) as source:
        compression = compression_of_file(source.peek(MAGIC_BYTES))
        # Windows cannot wait on a pipe with a time limit.
        is_watched = live and not source.seekable() and os.name == "posix"
        with decompressing(compression):
            plain: Any = plain_file(source, compression)
            done, held_since = 0, None
            while piece := plain.read1(READ_BYTES):
                before, done = done, source.tell() if source.seekable() else done + len(piece)
                advance(done - before)
                yield piece
                held_since = held_since or time.monotonic()
                if is_watched and _is_lull(source, time.monotonic() - held_since):
                    held_since = None
                    yield b""


def _is_lull(pipe: IO[bytes], held_s: float) -> bool:
    ready, _, _ = select.select([pipe], [], [], max(0, _LULL_S - held_s))
    return not ready or held_s > _LONGEST_HOLD_S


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
