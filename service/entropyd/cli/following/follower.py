"""Which files are followed: those that have the names given, and those that had them lately."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from entropyd.cli.following.open_log import OpenLog, Position
from entropyd.cli.following.rotated import Copy, History, RotatedFiles, inode_of
from entropyd.cli.following.rotation import is_compressed, original_of
from entropyd.cli.inputs.planner import Planner, sampler_of
from entropyd.cli.inputs.sources import STANDARD_INPUT, Part, blaming, matching, read
from entropyd.cli.terminal import warn
from entropyd.formats import Batch, Choice, Layout, Options

LINGER_S = 60
"""A server goes on writing to its renamed log until it is told to reopen."""

_POLL_S = 0.25
_SEARCH_S = 5
"""Between searches for missed copies, which are slow in a large folder."""
_CLOCK_SLACK_S = 60
"""Files' times are coarse, and may come from another machine's clock."""

_SHORTEST_S = 2
"""Polls are only further apart than this when the follower was held up."""


@dataclass(frozen=True, slots=True)
class Positions:
    positions: tuple[Position, ...]
    finished: tuple[str, ...] = ()
    """Release 1.1.0 saved this in place of the rest: digests of the heads of the files it read."""
    history: tuple[tuple[str, int], ...] = ()
    began_at: float | None = None
    """A rotated copy that was last written before this time was never meant to be sent."""
    choices: tuple[tuple[str, Choice], ...] = ()
    """By prefix, so that a restart goes on with the same streams."""


class Follower:
    def __init__(
        self, given: list[str], options: Options | Planner, advance: Callable[[int], None]
    ) -> None:
        self._given = given
        self._planner = Planner(options) if isinstance(options, Options) else options
        self._set_aside: list[Position] = []
        """Of files that were followed once and are not named now, in case they are again."""
        self._advance = advance
        self._logs: list[OpenLog] = []
        self._named: list[OpenLog] = []
        """The logs that had one of the names at the last look."""
        self._names: set[str] = set()
        """Every name that a log has had."""
        self._tables: dict[str, Layout | None] = {}
        """For a log that is yet to be opened, and may have lost its header to truncation."""
        self._rotated = RotatedFiles(given, began_at=time.time() - _CLOCK_SLACK_S)
        self._outages = Outages()
        self._next_search_at = 0.0
        self._not_to_warn_of: set[str] = set()

    @property
    def progress(self) -> Positions:
        return Positions(
            positions=(*(log.position for log in self._logs), *self._set_aside),
            history=tuple(self._rotated.history.openings.items()),
            began_at=self._rotated.began_at,
            choices=tuple(self._planner.choices.items()),
        )

    def begin(self, *, skip_existing: bool) -> Iterator[Part]:
        """The rotated and compressed files that exist already are read now or never."""
        files = self._files()
        self._not_to_warn_of = set(files)
        self._open_new()
        finished = [file for file in files if file not in self._names]
        # Together they tell more than a log that has only just been rotated.
        samplers = {log.name: log.sample for log in self._logs}
        self._planner.look_at(samplers | {file: sampler_of(file) for file in finished})
        self._rotated.pass_over_existing(self._names, finished)
        if skip_existing:
            for log in self._logs:
                with blaming(log.name):
                    log.skip_to()
        else:
            for file in finished:
                yield from read(file, self._planner.options_for(file), self._advance)

    def resume(self, saved: Positions, saved_at: float) -> Iterator[Part]:
        """It yields nothing: the next poll reads what was missed."""
        self._planner.choices.update(saved.choices)
        files = set(self._files())
        self._set_aside = [
            each for each in saved.positions if each.name not in files and Path(each.name).is_file()
        ]
        positions = [each for each in saved.positions if each not in self._set_aside]
        self._names = {position.name for position in positions}
        self._rotated.history = History(saved.history)
        self._rotated.began_at = saved_at if saved.began_at is None else saved.began_at
        self._outages.note_restart(saved_at)
        taken: set[str] = set()
        # The longest go first, since a short one, such as a bare header, could match their files.
        for position in sorted(positions, key=lambda each: each.offset, reverse=True):
            with blaming(position.name):
                self._reopen(position, taken)
        if saved.finished:
            self._rotated.pass_over_heads(saved.finished, self._names)
        self._not_to_warn_of = files
        yield from ()

    def poll(self, now: float) -> Iterator[Part]:
        is_after_outage = self._outages.begin_poll(now)
        if is_after_outage or now >= self._next_search_at:
            self._next_search_at = now + _SEARCH_S
            yield from self._read_logs_and_copies(now, is_after_outage=is_after_outage)
        else:
            yield from self._read_logs(now)
        yield from self._close_quiet(now)

    def search_soon(self) -> None:
        """Have the next poll look for missed copies."""
        self._next_search_at = 0.0

    def close(self) -> None:
        for log in self._logs:
            log.source.close()

    def _read_logs(self, now: float) -> Iterator[Part]:
        self._open_new()
        for log in self._logs:
            with blaming(log.name):
                yield from self._read(log, now)

    def _read_logs_and_copies(self, now: float, *, is_after_outage: bool) -> Iterator[Part]:
        names_before, named_before = set(self._names), self._named
        # Copies are found first, so that none holds more of an open log than has been read of it.
        copies = self._rotated.find(self._names)
        yield from self._read_logs(now)
        missed = self._rotated.missed(copies, self._logs)
        if is_after_outage:
            for log in named_before:
                if log not in self._named:
                    self._check_for_loss(log)
            known = [copy for copy in copies if self._rotated.is_accounted_for(copy, self._logs)]
            of_earlier_logs = [copy for copy in missed if copy.log_name in names_before]
            self._outages.report(copies, known, of_earlier_logs)
        for copy in missed:
            with blaming(copy.file):
                yield from self._read_missed(copy, now)
        self._rotated.history.forget_oldest(copies)

    def _files(self) -> list[str]:
        found = (os.path.abspath(file) for given in self._given for file in matching(given))  # noqa: PTH100
        return list(dict.fromkeys(filter(os.path.isfile, found)))

    def _open_new(self) -> None:
        files, self._named = self._files(), []
        by_identity = {log.identity: log for log in self._logs}
        for file in files:
            original = original_of(file)
            if original in self._names or original in files:
                continue
            with blaming(file), suppress(FileNotFoundError):  # It is being rotated.
                status = Path(file).stat()
                log = by_identity.get((status.st_dev, status.st_ino))
                if log is None and is_compressed(file):
                    self._warn_of_compressed(file)
                    continue
                if log is None:
                    source = Path(file).open("rb", buffering=0)  # noqa: SIM115
                    log = self._open(file, source, self._tables.pop(file, None))
                    by_identity[log.identity] = log
                    self.search_soon()
                log.name = file
                self._names.add(file)
                self._named.append(log)

    def _open(self, name: str, source: IO[bytes], table: Layout | None) -> OpenLog:
        self._logs.append(OpenLog(name, source, self._planner.options_for(name), table))
        return self._logs[-1]

    def _warn_of_compressed(self, file: str) -> None:
        """One that is a followed log compressed is among the copies. Any other is never read."""
        if file not in self._not_to_warn_of and not self._rotated.is_compressed_log(file):
            warn(f"{file} is compressed, and came later, so it is not read.")
        self._not_to_warn_of.add(file)

    def _reopen(self, position: Position, taken: set[str]) -> None:
        name = position.name
        if position.offset == 0:  # Nothing was read, so whatever became of it will count as new.
            if inode_of(name) == position.inode:
                self._tables[name] = position.first_table
            return
        found = self._rotated.locate_after_restart(position, taken)
        is_in_place = found is not None and found[0] == name
        if not is_in_place and inode_of(name) == position.inode:
            self._tables[name] = position.last_table  # It was truncated.
        if found:
            file, source = found
            taken.add(file)
            self._open(name, source, position.first_table).skip_to(position.offset)
        elif not self._rotated.pass_over_shorter(position):
            self._outages.note_vanished(name)

    def _read(self, log: OpenLog, now: float) -> Iterator[Part]:
        if log.was_truncated():
            # The copy has what was written between the last look and the truncation.
            if found := self._rotated.locate(log.position):
                with found[1] as source:
                    yield from log.read_on(source, self._advance)
            else:
                self._check_for_loss(log)
            yield log.parser.finish()
            self._rotated.note_finished(log)
            log.begin_again(log.parser.reader.table)
            self.search_soon()
        if log.has_grown() and log.is_planned(self._planner):
            log.quiet_since = now
            yield from log.read_on(log.source, self._advance)

    def _check_for_loss(self, rotated_log: OpenLog) -> None:
        """Rotation deletes the oldest first. So while it has a copy, nothing later is lost."""
        if rotated_log.opening and not self._rotated.has_copy_of(rotated_log):
            self._outages.note_vanished(rotated_log.name)

    def _read_missed(self, copy: Copy, now: float) -> Iterator[Part]:
        same_name = [log for log in self._logs if log.name == copy.log_name]
        if any(log.was_truncated() for log in same_name):
            return  # This may be the copy of that log, which the next poll finds out.
        if self._rotated.is_accounted_for(copy, self._logs):
            return  # It is a copy of one that has just been read.
        if not (found := self._rotated.open_missed(copy)):
            return
        source, offset = found
        table = next((log.inherited_table for log in same_name if log in self._named), None)
        log = self._open(copy.log_name, source, table)
        log.skip_to(offset)
        yield from self._read(log, now)
        if log.is_deleted():  # It was decompressed into a temporary file, and cannot grow.
            yield self._close(log)

    def _close_quiet(self, now: float) -> Iterator[Part]:
        names = {log.name for log in self._named}
        for log in list(self._logs):
            # Until another file has its name, its writer has not moved on.
            is_replaced = log not in self._named and (log.name in names or log.is_deleted())
            if not is_replaced:
                log.quiet_since = None
            elif log.quiet_since is None:
                log.quiet_since = now
            elif now - log.quiet_since > LINGER_S:
                with blaming(log.name):
                    yield self._close(log)

    def _close(self, log: OpenLog) -> Part:
        self._rotated.note_finished(log)
        self._logs.remove(log)
        log.source.close()
        return log.parser.finish()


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
            if is_last:
                follower.search_soon()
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


class Outages:
    def __init__(self) -> None:
        self._polled_at: float | None = None
        self._began_at: float | None = None
        """By the wall clock, for an outage that has yet to be reported on."""
        self._vanished: set[str] = set()

    def note_restart(self, stopped_at: float) -> None:
        self._began_at = stopped_at

    def begin_poll(self, now: float) -> bool:
        """Returns whether this poll is the first after an outage."""
        if self._polled_at is not None and now - self._polled_at > _SHORTEST_S:
            self._began_at = time.time() - (now - self._polled_at)
        self._polled_at = now
        return self._began_at is not None

    def note_vanished(self, log_name: str) -> None:
        """The file that was being read has no copy beside the log."""
        if self._began_at is not None:
            self._vanished.add(log_name)

    def report(self, copies: list[Copy], known: list[Copy], missed: list[Copy]) -> None:
        assert self._began_at is not None
        for copy in copies:
            if copy.problem and copy.state.modified_at >= self._began_at:
                warn(f"The lines of a rotated file are not sent. {copy.problem}")
        for name in sorted(self._vanished):
            warn(
                f"{name} was rotated away while it was not followed, and no copy of it is left to "
                "read. Any lines that were only in deleted files are lost for good."
            )
        # An empty log leaves no sign of itself. An older copy shows that none was deleted since.
        in_doubt = {copy.log_name for copy in missed} - {copy.log_name for copy in known}
        for name in sorted(in_doubt - self._vanished):
            warn(
                f"{name} was rotated while it was not followed, and all its rotated files are from "
                "that time. They are read, but if any other was deleted, its lines are lost."
            )
        self._began_at = None
        self._vanished.clear()
