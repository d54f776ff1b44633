"""Reading logs as they grow, across rotation by renaming and by truncation."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from io import FileIO
from pathlib import Path

from entropyd.cli.inputs.sources import READ_BYTES, STANDARD_INPUT, Parser, Part, blaming, read
from entropyd.formats import Batch, Options, looks_compressed

_POLL_S = 0.25
_MARK_BYTES = 1024
LINGER_S = 60
"""A server goes on writing to its renamed log until it is told to reopen."""


class _OpenLog:
    def __init__(self, file: str, options: Options) -> None:
        self.source = FileIO(file)
        self.grew_at = 0.0
        self._new_parser = partial(Parser, file, options)
        self.parser = self._new_parser()
        self._mark = b""  # the bytes read last

    def parts(self, now: float, advance: Callable[[int], None]) -> Iterator[Part]:
        if self._was_truncated():
            yield self.parser.finish()
            self.parser, self._mark = self._new_parser(), b""
            self.source.seek(0)
        # Stopping at the present size lets a log that never rests be sent all the same.
        size = os.fstat(self.source.fileno()).st_size
        if self.source.tell() >= size:
            return
        self.grew_at = now
        while self.source.tell() < size and (chunk := self.source.read(READ_BYTES)):
            self._mark = (self._mark + chunk)[-_MARK_BYTES:]
            advance(len(chunk))
            yield from self.parser.feed(chunk)
        yield self.parser.pause()

    def _was_truncated(self) -> bool:
        """The size alone cannot tell: the file may have grown back since."""
        self.source.seek(-len(self._mark), os.SEEK_CUR)
        return self.source.read(len(self._mark)) != self._mark


class Tail:
    """Whichever file has this name, and those that had it lately."""

    def __init__(self, file: str, options: Options, advance: Callable[[int], None]) -> None:
        self._file = file
        self._options = options
        self._advance = advance
        with blaming(file):
            self._logs = [_OpenLog(file, options)]

    def poll(self, now: float) -> Iterator[Part]:
        with blaming(self._file):
            # Between the renaming and the creation of the next, no file has the name.
            with suppress(FileNotFoundError):
                self._notice_rotation(now)
            for log in list(self._logs):
                yield from log.parts(now, self._advance)
                if log is not self._logs[-1] and now - log.grew_at > LINGER_S:
                    yield log.parser.finish()
                    log.source.close()
                    self._logs.remove(log)

    def close(self) -> None:
        for log in self._logs:
            log.source.close()

    def _notice_rotation(self, now: float) -> None:
        named = Path(self._file).stat()
        if not any(os.path.samestat(named, os.fstat(log.source.fileno())) for log in self._logs):
            self._logs[-1].grew_at = now
            self._logs.append(_OpenLog(self._file, self._options))


def follow(
    files: list[str], options: Options, advance: Callable[[int], None], *, skip_existing: bool
) -> Iterator[Part]:
    """Ends at SIGINT or SIGTERM, after one last look."""
    growing = [file for file in files if _can_grow(file, files)]
    with ExitStack() as stack:
        tails = [stack.enter_context(closing(Tail(file, options, advance))) for file in growing]
        for file in files:
            if file not in growing and not (skip_existing and Path(file).is_file()):
                yield from read(file, options, advance, live=True)
        for tail in tails:
            # Skipped lines are still read, for a header that the later ones need.
            yield from (part for part in tail.poll(time.monotonic()) if not skip_existing)
        stop = _StopRequest(stack)
        while tails:
            yield Part("", Batch(), due=True)
            time.sleep(_POLL_S)
            last = stop.made
            for tail in tails:
                yield from tail.poll(time.monotonic())
            if last:
                return


def _can_grow(file: str, files: list[str]) -> bool:
    # Beside access.log, access.log.1 is read once: what comes to bear its name was read already.
    if any(file.startswith((f"{other}.", f"{other}-")) for other in files):
        return False
    if file == STANDARD_INPUT or not Path(file).is_file():
        return False
    with blaming(file), FileIO(file) as source:
        return not looks_compressed(source.read(4))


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
