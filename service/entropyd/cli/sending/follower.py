"""Counting the files that have the names given, and their rotated copies, whenever they change."""

import os
import signal
import socket
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from entropyd.cli.inputs.planner import SAMPLE_BYTES, UNDECIDED, sampler_of
from entropyd.cli.inputs.rotation import digest, original_of, without_compression
from entropyd.cli.inputs.sources import blaming, matching
from entropyd.cli.sending import copies
from entropyd.cli.sending.counting import FileCounter
from entropyd.cli.sending.log_file import OPENING_BYTES, UNREADABLE, FileReplaced, LogFile
from entropyd.cli.sending.memory import WHOLE, LastSeen, Memory
from entropyd.cli.sending.migration import Positions, take_over
from entropyd.cli.sending.posting import Poster
from entropyd.cli.terminal import CommandError, warn
from entropyd.core.errors import EntropydError, printable
from entropyd.formats import MAGIC_BYTES
from entropyd.protocol import FollowedFile, FollowerReport
from entropyd_client import AccessDeniedError, RefusedError

LINGER_S = 60
"""A server goes on writing to its renamed log until it is told to reopen."""

_POLL_S = 0.25
_SEARCH_S = 5
"""Between searches for copies, which are slow in a large folder."""
_RETRY_S = 60
"""For a file that has failed and has not changed."""
_REPORT_S = 30
_CLOCK_SLACK_S = 60
"""Files' times are coarse, and may come from another machine's clock."""
_FILES_REPORTED = 1_000


class _State(NamedTuple):
    identity: tuple[int, int]
    size: int
    modified_at: float
    changed_at: float
    """This also moves with its name and its permissions."""

    @classmethod
    def of(cls, status: os.stat_result) -> "_State":
        return cls((status.st_dev, status.st_ino), status.st_size, status.st_mtime, status.st_ctime)


@dataclass
class _Open:
    file: LogFile
    path: str
    log: str
    """The file itself, or the log that it is a copy of."""
    size_when_named: int
    counter: FileCounter | None = None
    sampled_size: int = 0


class _Failure(NamedTuple):
    state: _State
    problem: str | None
    """None for a compressed file that may still be being written."""
    at: float


class Follower:
    """Methods take the time of day, which is compared with files' own times."""

    def __init__(self, given: list[str], poster: Poster, advance: Callable[[int], None]) -> None:
        self._given, self._poster, self._advance = given, poster, advance
        self._literal = [_absolute(each) for each in given if not set(each) & set("*?[")]
        self._name, self._memory = "", Memory(printable(socket.gethostname()), since=0)
        self._named: dict[str, _State] = {}
        self._copies: dict[str, str] = {}
        self._open: dict[tuple[int, int], _Open] = {}
        self._closed: dict[tuple[int, int], tuple[int, float]] = {}
        """The size and the time that each had then."""
        self._failures: dict[str, _Failure] = {}
        self._truncated: deque[bytes] = deque(maxlen=20)
        """What was counted of the openings of files that truncation has emptied."""
        self._polled_at = self._searched_at = self._reported_at = 0.0
        self._reported: object = None

    def begin(self, now: float, old_positions: Path, *, skip_existing: bool) -> None:
        poster, host = self._poster, self._memory.host
        command = digest(ascii((sorted(map(_absolute, self._given)), poster.target)).encode())
        self._look_at_names()
        if found := self._earlier_self(poster.memories(command)):
            self._name, self._memory = found
            self._memory.host = host
        else:
            self._name, self._memory.since = f"{command}:{uuid.uuid4().hex}", now
        positions = None if found else take_over(old_positions, poster.client)
        if positions:
            self._memory = positions.memory(host)
        poster.planner.choices, poster.date_orders = self._memory.choices, self._memory.date_orders
        self._search(now)
        # Together they tell more than a log that has only just been rotated.
        with suppress(CommandError, EntropydError):
            poster.planner.look_at({it: sampler_of(it, is_growing=True) for it in self._named})
        if positions:
            self._carry_over(positions)
        elif not found:
            self._leave_out_existing(named_too=skip_existing)
        self._report(now)

    def poll(self, now: float) -> None:
        was_away, self._polled_at = abs(now - self._polled_at) > _SEARCH_S, now
        self._look_at_names()
        self._drop_truncated()
        rotated = self._rotated_logs()
        if has_searched := bool(rotated) or abs(now - self._searched_at) >= _SEARCH_S:
            self._search(now)
        for log in rotated:
            self._trace(log, may_have_lost=was_away)
        states = self._states()
        # A log is opened before its copies, which are compared with it, and counted after them.
        for path in [it for it in self._named if not self._is_named_like_a_copy(it)]:
            with self._isolating(path, states[path], now):
                self._opened(path, states[path], now)
        for path, state in sorted(states.items(), key=lambda it: it[1].modified_at):
            with self._isolating(path, state, now):
                if each := self._opened(path, state, now):
                    self._count(each, state, now)
        self._remember_logs()
        self._failures = {path: it for path, it in self._failures.items() if path in states}
        present = {state.identity for state in states.values()}
        self._closed = {key: it for key, it in self._closed.items() if key in present}
        if has_searched and not self._failures and now - self._memory.since > 2 * _CLOCK_SLACK_S:
            self._memory.since = now - _CLOCK_SLACK_S
        self._report(now)

    def end(self, now: float) -> None:
        self._searched_at = 0.0
        self.poll(now)
        self._poster.tell(FollowerReport(self._name, self._memory.dumped(), []))

    def close(self) -> None:
        for each in self._open.values():
            each.file.close()

    def _earlier_self(self, stored: dict[str, str]) -> tuple[str, Memory] | None:
        """A container has another host name each time, but it finds the same files."""
        memories = [(name, Memory.loaded(text)) for name, text in stored.items()]
        memories.sort(key=lambda it: (it[1].host == self._memory.host, it[1].since), reverse=True)
        for name, memory in memories:
            if memory.host == self._memory.host:
                return name, memory
            paths = [*memory.logs, *self._copies_for(memory)]
            paths += (
                it for log, seen in memory.logs.items() for it in copies.renamed(log, seen.inode)
            )
            openings = [seen.opening for seen in memory.logs.values() if seen.opening]
            if any(copies.holds(path, opening) for path in paths for opening in openings):
                return name, memory
        return None

    def _existing(self) -> Iterator[tuple[str, LogFile]]:
        """Those that can be read, with the named ones first."""
        for path in dict.fromkeys([*self._named, *self._copies]):
            with suppress(*UNREADABLE), LogFile(path) as file:
                if file.opening:
                    yield path, file

    def _leave_out_existing(self, *, named_too: bool) -> None:
        wanted: list[bytes] = []
        for path, file in self._existing():
            with suppress(*UNREADABLE):
                if path not in self._named:
                    self._memory.bystanders[path] = LastSeen(file.status.st_ino, file.opening_check)
                if path in self._named and not named_too:
                    wanted.append(file.opening)
                # To skip a backup of a named file would skip the start of that file too.
                elif not any(opening.startswith(file.opening) for opening in wanted):
                    self._memory.skip(file)

    def _carry_over(self, positions: Positions) -> None:
        for path, file in self._existing():
            with suppress(CommandError, *UNREADABLE):
                was_meant = path in self._named or file.status.st_mtime >= self._memory.since
                if was_meant and (counted := positions.counted_in(file)):
                    self._memory.skip(file, counted)
                    options = self._poster.planner.options_for(self._copies.get(path, path))
                    if options is not UNDECIDED:
                        FileCounter(file, path, options, self._poster).mark_as_counted(counted)

    def _look_at_names(self) -> None:
        paths = (_absolute(file) for given in self._given for file in matching(given))
        self._named = {it: state for it in paths if os.path.isfile(it) and (state := _state(it))}  # noqa: PTH113

    def _search(self, now: float) -> None:
        self._searched_at, self._copies = now, self._copies_for(self._memory)

    def _copies_for(self, memory: Memory) -> dict[str, str]:
        logs = {*self._literal, *self._named, *memory.logs}
        found = copies.copies_of(logs, self._given)
        for log, folder in memory.folders.items():
            found |= dict.fromkeys(copies.copies_in(folder, log), log)
        return found

    def _is_named_like_a_copy(self, path: str) -> bool:
        original = original_of(path)
        return (
            without_compression(path) != path
            or original in self._named
            or original in self._memory.logs
        )

    def _drop_truncated(self) -> None:
        for each in list(self._open.values()):
            try:
                each.file.require_unchanged()
            except UNREADABLE:
                self._drop(each)

    def _drop(self, each: _Open) -> None:
        """Its copy gives the rest."""
        if each.counter:
            self._truncated.append(each.file.opening_so_far[: each.counter.offset])
        del self._open[_State.of(each.file.status).identity]
        each.file.close()
        self._searched_at = 0.0

    def _rotated_logs(self) -> list[str]:
        """Those whose names no longer lead to the files that were last seen there."""

        def is_still_there(log: str, seen: LastSeen) -> bool:
            state = self._named.get(log)
            if state is None or seen.opening is None:
                return state is not None and state.identity[1] == seen.inode
            if state.identity in self._open and state.identity[1] == seen.inode:
                return True
            return not os.access(log, os.R_OK) or copies.holds(log, seen.opening)

        return [log for log, seen in self._memory.logs.items() if not is_still_there(log, seen)]

    def _trace(self, log: str, *, may_have_lost: bool) -> None:
        """Find the file that had the name. Rotation deletes the oldest copy first, so while that
        one is left, so are all that came after it."""
        memory, seen, state = self._memory, self._memory.logs.pop(log), self._named.get(log)
        if state and state.identity[1] == seen.inode and seen.table:
            memory.tables[log] = seen.table
        self._copies = self._copies_for(memory) | copies.copies_of([log], self._given)
        if (opening := seen.opening) is None:
            return
        beside = [it for it, original in self._copies.items() if original == log]
        for path in [*copies.renamed(log, seen.inode), *sorted(beside, key=_age)]:
            if copies.holds(path, opening) or self._is_early_copy(path):
                self._copies.setdefault(path, log)
                return
        for folder in copies.folders_near(log):
            if any(copies.holds(path, opening) for path in copies.copies_in(folder, log)):
                memory.folders[log] = folder
                self._copies |= dict.fromkeys(copies.copies_in(folder, log), log)
                return
        # A glob also matches copies, and old daily logs that are meant to be deleted.
        if may_have_lost and (log in self._literal or (state and not original_of(log))):
            warn(
                f"{log} was rotated while it was not being read, and its copy is gone. Any lines "
                "that were only in deleted files are lost."
            )

    def _is_early_copy(self, path: str) -> bool:
        with suppress(*UNREADABLE), LogFile(path) as file:
            return _begins_any(file, self._truncated)
        return False

    def _states(self) -> dict[str, _State]:
        """Of every file that may hold something to count."""
        states = dict(self._named)
        for path in self._copies.keys() - states.keys():
            if (state := _state(path)) and state.modified_at >= self._memory.since:
                states[path] = state
        found = {state.identity for state in states.values()}
        for identity in self._open.keys() - found:  # It was deleted, or got an unusual name.
            each = self._open[identity]
            states[f"{each.log} (inode {identity[1]})"] = _State.of(each.file.status)
        return states

    @contextmanager
    def _isolating(self, path: str, state: _State, now: float) -> Iterator[None]:
        """What goes wrong with one file stops no other."""
        try:
            with blaming(path), suppress(FileNotFoundError):  # It is being rotated.
                yield
        except FileReplaced:
            if state.identity in self._open:
                self._drop(self._open[state.identity])
        except AccessDeniedError:
            raise
        except (CommandError, RefusedError) as error:
            last = self._failures.get(path)
            source = _state(plain) if (plain := without_compression(path)) != path else None
            is_being_packed = source and source.modified_at <= state.modified_at
            problem = None if is_being_packed else str(error).removeprefix(f"{path}: ")
            self._failures[path] = _Failure(state, problem, now)
            if problem and not (last and last.problem == problem):
                warn(f"{path} is not being counted, and is tried again: {problem}")

    def _opened(self, path: str, state: _State, now: float) -> _Open | None:
        """None if there is nothing to do for it."""
        if failure := self._failures.get(path):
            is_changed = failure.state != state or not failure.problem
            if abs(now - failure.at) < (_SEARCH_S if is_changed else _RETRY_S):
                return None
        each = self._open.get(state.identity)
        if each is None and self._closed.get(state.identity) != (state.size, state.modified_at):
            file = LogFile(path)
            is_packed = without_compression(path) != path
            is_ready = file.opening and not (is_packed and state.size < MAGIC_BYTES)
            is_unwanted = path not in self._named and self._memory.is_bystander(path, file)
            if not is_ready or is_unwanted or _State.of(file.status).identity != state.identity:
                self._failures.pop(path, None)
                file.close()
                return None
            log = self._copies.get(path) or path
            if self._is_named_like_a_copy(path) and original_of(path) in self._named:
                log = original_of(path) or log
            each = self._open[state.identity] = _Open(file, path, log, state.size)
        if each and each.path != path:
            each.path, each.size_when_named = path, state.size
        return each

    def _count(self, each: _Open, state: _State, now: float) -> None:
        file, is_copy = each.file, each.path not in self._named
        is_copy |= self._is_named_like_a_copy(each.path)
        has_grown = each.path in self._named and state.size > each.size_when_named
        # Until another file has a log's name, its writer has not moved on.
        is_replaced = each.log in self._named or not file.status.st_nlink
        is_over = is_copy and is_replaced and not has_grown and now - state.changed_at > LINGER_S
        is_over |= file.compression is not None
        others = (it.file.opening for it in self._open.values() if it is not each)
        try:
            if is_copy and _begins_any(file, self._truncated):
                self._memory.skip(file)  # Lines came between the copying and the truncation.
            elif not (is_copy and _begins_any(file, others)) and (counter := self._counter(each)):
                counter.count(to_end=is_over, between=self._between_pieces)
                if counter.refusal:
                    raise CommandError(counter.refusal)
            self._failures.pop(each.path, None)
        finally:
            if is_over:
                del self._open[state.identity]
                file.close()
        if is_over:
            self._closed[state.identity] = state.size, state.modified_at

    def _counter(self, each: _Open) -> FileCounter | None:
        """None until its fields are known. If they change, the new streams get the whole file."""
        planner, file, memory = self._poster.planner, each.file, self._memory
        if (start := each.counter.start if each.counter else memory.start_of(file)) == WHOLE:
            return None
        size = file.size
        if size > each.sampled_size and not SAMPLE_BYTES < each.sampled_size > size / 2:
            planner.look_at({each.log: file.sample})
            each.sampled_size = size
        options = planner.options_for(each.log)
        if options is not UNDECIDED and not (each.counter and each.counter.options is options):
            table = memory.tables.get(each.log)
            each.counter = FileCounter(
                file, each.path, options, self._poster, start=start, table=table
            )
        return each.counter

    def _between_pieces(self, size: int) -> None:
        self._advance(size)
        if time.time() - self._reported_at > _REPORT_S:
            self._report(time.time())

    def _remember_logs(self) -> None:
        for log, state in self._named.items():
            each = self._open.get(state.identity)
            if each and each.counter and not self._is_named_like_a_copy(log):
                with suppress(*UNREADABLE):
                    table = each.counter.table or self._memory.logs.get(log, _UNSEEN).table
                    self._memory.logs[log] = LastSeen(
                        state.identity[1], each.file.opening_check, table
                    )
            elif not self._is_named_like_a_copy(log):
                self._memory.logs.setdefault(log, LastSeen(state.identity[1], None))

    def _report(self, now: float) -> None:
        failing = {path: it.problem for path, it in self._failures.items() if it.problem}
        paths = dict.fromkeys([*failing, *self._literal, *self._named])
        files = [it for path in paths if (it := self._described(path, failing.get(path)))]
        memory = self._memory.dumped()
        news = memory, [(it.path, it.state, it.problem) for it in files]
        if news != self._reported or now - self._reported_at > _REPORT_S:
            self._poster.tell(FollowerReport(self._name, memory, files[:_FILES_REPORTED]))
            self._reported, self._reported_at = news, now

    def _described(self, path: str, problem: str | None) -> FollowedFile | None:
        """None for a copy that is done with."""
        found = self._named.get(path)
        if found and found.identity in self._closed and not problem:
            return None
        each = self._open.get(found.identity) if found else None
        counter = each.counter if each else None
        read = counter.offset + each.file.hole if each and counter else 0
        state: Literal["following", "waiting", "failing"]
        state = "failing" if problem else "following" if counter else "waiting"
        unread = max(found.size - read, 0) if found else 0
        return FollowedFile(
            self._memory.host, printable(path), state, problem and printable(problem), unread
        )


_UNSEEN = LastSeen(0, None)


def _absolute(path: str) -> str:
    return os.path.abspath(path)  # noqa: PTH100 (a link must keep its own name)


def _state(path: str) -> _State | None:
    with suppress(OSError):
        return _State.of(Path(path).stat())
    return None


def _age(path: str) -> float:
    state = _state(path)
    return -state.modified_at if state else 0


def _begins_any(file: LogFile, openings: Iterable[bytes]) -> bool:
    """Whether it is too short for its bookmark to know it, and is the start of another file."""
    opening = file.opening
    is_short = 0 < len(opening) < OPENING_BYTES
    return is_short and any(it.startswith(opening) and it != opening for it in openings)


def follow(
    given: list[str],
    poster: Poster,
    old_positions: Path,
    advance: Callable[[int], None],
    *,
    skip_existing: bool,
) -> None:
    """Ends at SIGINT or SIGTERM, after one last look. A second signal interrupts that."""
    warn(*(f"Waiting for {name}." for name in given if not matching(name)))
    signals: list[int] = []

    def receive(number: int, _: object) -> None:
        if signals:
            raise KeyboardInterrupt
        signals.append(number)

    with ExitStack() as stack:
        follower = Follower(given, poster, advance)
        stack.callback(follower.close)
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.signal(number, receive))
        follower.begin(time.time(), old_positions, skip_existing=skip_existing)
        while not signals:
            follower.poll(time.time())
            poster.complain_once()
            time.sleep(_POLL_S)
        follower.end(time.time())
