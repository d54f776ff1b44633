"""Which files are followed: those that have the names given, and those that had them lately."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path

from entropyd.cli.following.open_log import OpenLog, Position
from entropyd.cli.following.rotation import (
    copies_of,
    digest,
    head_of,
    is_compressed,
    opened,
    original_of,
)
from entropyd.cli.inputs.sources import STANDARD_INPUT, Part, blaming, matching, read
from entropyd.cli.output.terminal import warn
from entropyd.formats import Batch, Layout, Options

LINGER_S = 60
"""A server goes on writing to its renamed log until it is told to reopen."""

_POLL_S = 0.25
_HEADS_KEPT = 1_000


@dataclass(frozen=True, slots=True)
class Progress:
    positions: tuple[Position, ...]
    finished: tuple[str, ...]
    """Digests of the heads of files that were read to their end."""


class Follower:
    def __init__(self, given: list[str], options: Options, advance: Callable[[int], None]) -> None:
        self._given = given
        self._options = options
        self._advance = advance
        self._logs: list[OpenLog] = []
        self._finished: list[str] = []
        self._passed_over: set[str] = set()
        self._tables: dict[str, Layout | None] = {}
        self._originals: set[str] = set()

    @property
    def progress(self) -> Progress:
        return Progress(tuple(log.position for log in self._logs), tuple(self._finished))

    def begin(self, *, skip_existing: bool) -> Iterator[Part]:
        """Rotated and compressed files are read now or never: they hold what was followed."""
        files = self._files()
        for file in files:
            if not self._can_grow(file, files):
                self._passed_over.add(file)
                yield from self._read_once(file, skip=skip_existing)
        self._open_new()
        for log in self._logs if skip_existing else ():
            with blaming(log.name):
                log.skip_to()

    def resume(self, saved: Progress, saved_at: float) -> Iterator[Part]:
        self._finished = list(saved.finished)
        self._originals = {position.name for position in saved.positions}
        taken = {self._reopen(position) for position in saved.positions}
        self._passed_over = set(filter(is_compressed, self._files()))
        # A log may have been rotated more than once meanwhile.
        for name in sorted(self._originals):
            for copy in copies_of(name, -1):
                is_new = copy not in taken and Path(copy).stat().st_mtime >= saved_at
                if is_new and digest(head_of(copy)) not in self._finished:
                    yield from self._read_once(copy, skip=False)

    def poll(self, now: float) -> Iterator[Part]:
        named = self._open_new()
        names = {log.name for log in named}
        for log in list(self._logs):
            with blaming(log.name):
                yield from log.parts(now, self._advance)
                self._note_finished(log.ended)
                log.ended.clear()
                # Until another file has its name, its writer has not moved on.
                is_replaced = log.name in names or not os.fstat(log.source.fileno()).st_nlink
                if log in named or not is_replaced or not log.grew_at:
                    log.grew_at = now
                elif now - log.grew_at > LINGER_S:
                    yield log.parser.finish()
                    self._note_finished([log.head])
                    log.source.close()
                    self._logs.remove(log)

    def close(self) -> None:
        for log in self._logs:
            log.source.close()

    def _files(self) -> list[str]:
        found = (os.path.abspath(file) for given in self._given for file in matching(given))  # noqa: PTH100
        return list(dict.fromkeys(filter(os.path.isfile, found)))

    def _can_grow(self, file: str, files: list[str]) -> bool:
        original = original_of(file)
        if original and (original in files or original in self._originals):
            return False
        with blaming(file):
            return not is_compressed(file)

    def _open_new(self) -> list[OpenLog]:
        """Returns the logs that have one of the names just now."""
        files, named = self._files(), []
        by_identity = {(log.status.st_dev, log.status.st_ino): log for log in self._logs}
        for file in files:
            with blaming(file), suppress(FileNotFoundError):  # It is being rotated.
                if (original := original_of(file)) in self._originals or original in files:
                    continue
                status = Path(file).stat()
                log = by_identity.get((status.st_dev, status.st_ino))
                if log is None and is_compressed(file):
                    if file not in self._passed_over:
                        warn(f"{file} is compressed, and came later, so it is not read.")
                    self._passed_over.add(file)
                    continue
                if log is None:
                    log = OpenLog(file, opened(file), self._options, self._tables.pop(file, None))
                    by_identity[log.status.st_dev, log.status.st_ino] = log
                    for older in self._logs:
                        older.grew_at = 0 if older.name == file else older.grew_at
                    self._logs.append(log)
                    self._originals.add(file)
                log.name = file
                named.append(log)
        return named

    def _reopen(self, position: Position) -> str | None:
        """Returns the name that the file has now."""
        name, is_same = position.name, False
        with suppress(OSError):
            is_same = Path(name).stat().st_ino == position.inode
        in_place = (is_same and position.found_in(name)) or None
        found = (name, in_place) if in_place else position.found_in_copy()
        if not found and position.offset and (moved := position.found_in(name)):
            found = name, moved
        if is_same and not in_place:
            self._tables[name] = position.last_table  # It was truncated.
        if not found:
            if position.offset:
                warn(
                    f"{name} was rotated away while it was not followed, so its end may be missed."
                )
            return None
        log = OpenLog(name, found[1], self._options, position.first_table)
        self._logs.append(log)
        with blaming(found[0]):
            log.skip_to(position.offset)
        return found[0]

    def _read_once(self, file: str, *, skip: bool) -> Iterator[Part]:
        if not skip:
            yield from read(file, self._options, self._advance)
        self._note_finished([head_of(file)])

    def _note_finished(self, heads: list[bytes]) -> None:
        if heads:
            self._finished = [*self._finished, *map(digest, heads)][-_HEADS_KEPT:]


def is_pipe(file: str) -> bool:
    return file == STANDARD_INPUT or (os.path.exists(file) and not os.path.isfile(file))  # noqa: PTH110, PTH113


def follow(follower: Follower, first: Iterator[Part]) -> Iterator[Part]:
    """Ends at SIGINT or SIGTERM, after one last look. A part comes due after each look."""
    with closing(follower), ExitStack() as stack:
        yield from first
        yield from follower.poll(time.monotonic())
        stop, is_last = _StopRequest(stack), False
        while True:
            yield Part("", Batch(), due=True)
            if is_last:
                return
            time.sleep(_POLL_S)
            is_last = stop.made
            yield from follower.poll(time.monotonic())


class _StopRequest:
    """The first signal asks for an orderly end. A second one interrupts."""

    def __init__(self, stack: ExitStack) -> None:
        self.made = False
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.signal(number, self._receive))

    def _receive(self, *_: object) -> None:
        if self.made:
            raise KeyboardInterrupt
        self.made = True
