"""Files and pipes to batches of events, in constant memory."""

import os
import select
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

from entropyd.cli.exits import CommandError, ExitCode
from entropyd.core.errors import EntropydError
from entropyd.formats import Batch, Options, Reader, decompress

STANDARD_INPUT = "-"
READ_BYTES = 2**18
_BATCH_BYTES = 2**20
_LULL_S = 1
_LONGEST_HOLD_S = 30


class Part(NamedTuple):
    """Some of an input's events. `due` says that no more should be waited for."""

    file: str
    batch: Batch
    due: bool = False


def checked_options(**choices: Any) -> Options:
    try:
        return Options(**choices)
    except EntropydError as error:
        raise CommandError(error.detail, ExitCode.USAGE) from error


def named_inputs(files: list[str] | None) -> list[str]:
    if not files and (sys.stdin is None or sys.stdin.isatty()):
        raise CommandError("name a file, or pipe a log in", ExitCode.USAGE)
    for file in files or ():
        with blaming(file):
            _status(file)  # A mistyped name should show before any work.
    return files or [STANDARD_INPUT]


def _status(file: str) -> os.stat_result:
    return os.fstat(0) if file == STANDARD_INPUT else Path(file).stat()


def total_bytes(files: list[str]) -> int | None:
    """None when there is a pipe among them."""
    statuses = list(map(_status, files))
    if all(stat.S_ISREG(status.st_mode) for status in statuses):
        return sum(status.st_size for status in statuses)
    return None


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

    def __init__(self, file: str, options: Options) -> None:
        self._file = label(file)
        self._reader = Reader(options)
        self._held = 0

    def feed(self, data: bytes) -> Iterator[Part]:
        self._reader.feed(data)
        self._held += len(data)
        if self._held >= _BATCH_BYTES:
            self._held = 0
            yield Part(self._file, self._reader.take())

    def pause(self) -> Part:
        """Everything up to the last whole record, for an input that goes on."""
        self._reader.settle()
        return Part(self._file, self._reader.take())

    def finish(self) -> Part:
        return Part(self._file, self._reader.finish())


def read(
    file: str, options: Options, advance: Callable[[int], None], *, live: bool = False
) -> Iterator[Part]:
    """With `live`, a pipe that makes its reader wait has its parts come due as it goes."""
    parser = Parser(file, options)
    piped = file == STANDARD_INPUT
    with blaming(file), FileIO(0 if piped else file, closefd=not piped) as source:
        # Windows cannot wait on a pipe with a time limit.
        watched = live and not source.seekable() and os.name == "posix"
        for data in decompress(_chunks(source, advance, watched)):
            if data:
                yield from parser.feed(data)
            else:
                yield parser.pause()._replace(due=True)
        yield parser.finish()


def _chunks(source: FileIO, advance: Callable[[int], None], watched: bool) -> Iterator[bytes]:
    """An empty chunk marks a lull."""
    held_since = None
    while True:
        if held_since is not None:
            held_s = time.monotonic() - held_since
            ready, _, _ = select.select([source], [], [], max(0, _LULL_S - held_s))
            if not ready or held_s > _LONGEST_HOLD_S:
                held_since = None
                yield b""
        if not (chunk := source.read(READ_BYTES)):
            return
        if watched and held_since is None:
            held_since = time.monotonic()
        advance(len(chunk))
        yield chunk
