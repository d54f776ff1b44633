"""The rotated copies beside the logs, and which of them have been read."""

import glob
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO

from entropyd.cli.following.open_log import OpenLog, Position
from entropyd.cli.following.rotation import (
    digest,
    head_of,
    opened,
    original_of,
    read_opening,
    without_compression,
)
from entropyd.cli.inputs.sources import plain_bytes
from entropyd.cli.terminal import CommandError, warn

_UNREAD_COMPRESSIONS = ".bz2", ".xz", ".zip"
_START_BYTES = 256

_ABSENT_KEPT = 1_000
"""Of files that are no longer on disk. One may only be in the middle of being renamed."""

_SEARCHES = 5


@dataclass(frozen=True, slots=True)
class FileState:
    identity: tuple[int, int]
    size: int
    modified_at: float
    changed_at: float
    """This also moves with its name and its permissions."""


@dataclass(frozen=True, slots=True)
class Copy:
    file: str
    log_name: str
    state: FileState
    opening_digest: str = ""
    opening_length: int = 0
    start: bytes = b""
    """Of the opening, to rule out most logs quickly. There can be too many copies to keep more."""
    problem: str = ""
    """Why it cannot be read. Its opening is then empty."""

    def is_start_of(self, opening: bytes) -> bool:
        if self.opening_length == 0 or not opening.startswith(self.start):
            return False
        return digest(opening[: self.opening_length]) == self.opening_digest

    def is_unchanged(self) -> bool:
        return state_of(self.file) == self.state


def state_of(file: str) -> FileState | None:
    try:
        status = Path(file).stat()
    except OSError:
        return None
    identity = status.st_dev, status.st_ino
    return FileState(identity, status.st_size, status.st_mtime, status.st_ctime)


def inode_of(file: str) -> int | None:
    state = state_of(file)
    return state.identity[1] if state else None


def files_in(folder: Path) -> list[str]:
    try:
        with os.scandir(folder) as entries:
            return sorted(entry.path for entry in entries if entry.is_file())
    except OSError:
        return []


class CopyFinder:
    def __init__(self, given: list[str]) -> None:
        here = glob.escape(str(Path.cwd()))
        self._globs = [os.path.normpath(Path(here, each)) for each in given]
        self._examined: dict[str, Copy] = {}

    def find(self, log_names: set[str]) -> list[Copy]:
        """Those of these logs, and of logs that were given but came and went unseen."""
        copies = self._look_at(self._named_like_copies(log_names))
        self._examined = {copy.file: copy for copy in copies}
        return copies

    def copies_of(self, log_name: str) -> list[Copy]:
        named = self._named_like_copies({log_name})
        return self._look_at((file, name) for file, name in named if name == log_name)

    def _look_at(self, named: Iterable[tuple[str, str]]) -> list[Copy]:
        """A file is read only when it is new or has changed."""
        copies = []
        for file, log_name in named:
            if not (state := state_of(file)):
                continue
            copy = self._examined.get(file)
            if copy is None or (copy.state, copy.log_name) != (state, log_name):
                copy = self._examined[file] = examine(file, log_name, state)
                if not copy.is_unchanged():
                    continue
            copies.append(copy)
        return copies

    def _named_like_copies(self, log_names: set[str]) -> Iterator[tuple[str, str]]:
        """Each with the name of its log."""
        # A log that is a symbolic link, as in Kubernetes, is rotated where the link leads.
        logs = {os.path.realpath(name): name for name in log_names if os.path.islink(name)}  # noqa: PTH114
        logs |= {name: name for name in log_names}
        for folder in sorted({Path(place).parent for place in logs}):
            files = dict.fromkeys(files_in(folder))
            for file in files:
                plain = without_compression(file)
                is_being_compressed = plain != file and plain in files and plain not in logs
                if file in logs or is_being_compressed:
                    continue
                if (original := original_of(file)) in logs:
                    yield file, logs[original]
                elif plain != file and (plain in logs or self.is_given(plain)):
                    yield file, plain  # A log with a date in its name is only ever compressed.

    def is_given(self, file: str) -> bool:
        return any(fnmatchcase(file, pattern) for pattern in self._globs)


def examine(file: str, log_name: str, state: FileState) -> Copy:
    if file.endswith(_UNREAD_COMPRESSIONS):
        return Copy(file, log_name, state, problem=f"{file}: only gzip and zstd are decompressed")
    try:
        opening, _ = read_opening(file)
    except CommandError as error:
        return Copy(file, log_name, state, problem=str(error))
    return Copy(file, log_name, state, digest(opening), len(opening), opening[:_START_BYTES])


class History:
    def __init__(self, openings: Iterable[tuple[str, int]] = ()) -> None:
        self.openings = dict(openings)
        """The digest and the length of each file's opening, oldest first."""

    def has(self, copy: Copy) -> bool:
        return copy.opening_digest in self.openings

    def bytes_read_of(self, file: str) -> int:
        """A short file has another opening once it has grown, but its start is still known."""
        opening, leading_zeros = read_opening(file)
        for length in sorted(set(self.openings.values()), reverse=True):
            if length < len(opening) and digest(opening[:length]) in self.openings:
                return leading_zeros + length
        return 0

    def add_opening(self, opening: bytes) -> None:
        if opening:
            self.openings[digest(opening)] = len(opening)

    def add(self, copy: Copy) -> None:
        if copy.opening_length > 0:
            self.openings[copy.opening_digest] = copy.opening_length

    def forget_oldest(self, on_disk: list[Copy]) -> None:
        if len(self.openings) <= _ABSENT_KEPT:
            return
        present = {copy.opening_digest for copy in on_disk}
        kept = [each for each in self.openings if each not in present][-_ABSENT_KEPT:]
        kept += [each for each in self.openings if each in present]
        self.openings = {each: self.openings[each] for each in kept}


class RotatedFiles:
    def __init__(self, given: list[str], *, began_at: float) -> None:
        self.history = History()
        self.began_at = began_at
        self._finder = CopyFinder(given)
        self._unreadable: set[FileState] = set()
        # The copies of a log that is yet to appear count too.
        self._given_names = {os.path.abspath(it) for it in given if not original_of(it)}  # noqa: PTH100

    def find(self, names: set[str]) -> list[Copy]:
        return self._finder.find(names | self._given_names)

    def is_compressed_log(self, file: str) -> bool:
        plain = without_compression(file)
        return plain != file and self._finder.is_given(plain)

    def pass_over_existing(self, names: set[str], other_files: list[str]) -> None:
        for copy in self.find(names):
            self.history.add(copy)
        for file in other_files:
            if state := state_of(file):
                self.history.add(examine(file, file, state))

    def pass_over_heads(self, head_digests: Collection[str], names: set[str]) -> None:
        """Release 1.1.0 knew a file by its head alone."""
        for copy in self.find(names):
            if digest(head_of(copy.file)) in head_digests:
                self.history.add(copy)

    def note_finished(self, log: OpenLog) -> None:
        self.history.add_opening(log.opening)
        for copy in self._finder.copies_of(log.name):
            if _is_copy_of(log, copy):
                self.history.add(copy)

    def has_copy_of(self, log: OpenLog) -> bool:
        return any(_is_copy_of(log, copy) for copy in self._finder.copies_of(log.name))

    def missed(self, copies: list[Copy], logs: list[OpenLog]) -> list[Copy]:
        """The fullest come first, in case one is a copy of the start of another."""
        missed = []
        for copy in copies:
            if copy.opening_length == 0 or self.is_accounted_for(copy, logs):
                continue
            if copy.state.modified_at < self.began_at:
                self.history.add(copy)
            else:
                missed.append(copy)
        return sorted(
            missed, key=lambda it: (it.opening_length, it.state.modified_at), reverse=True
        )

    def is_accounted_for(self, copy: Copy, logs: list[OpenLog]) -> bool:
        return self.history.has(copy) or any(_is_copy_of(log, copy) for log in logs)

    def open_missed(self, copy: Copy) -> tuple[IO[bytes], int] | None:
        """The open file, and where its new lines begin. None if it is damaged, or just changed."""
        if copy.state in self._unreadable:
            return None
        try:
            offset = self.history.bytes_read_of(copy.file)
            source = opened(copy.file)
        except CommandError as error:
            if copy.is_unchanged():
                self._unreadable.add(copy.state)
                warn(f"The lines of a rotated file are not sent. {error}")
            return None
        if not copy.is_unchanged():
            source.close()
            return None
        return source, offset

    def locate_after_restart(
        self, position: Position, taken: Collection[str]
    ) -> tuple[str, IO[bytes]] | None:
        name = position.name
        if name in taken:
            return self.locate(position, taken)
        if inode_of(name) == position.inode and (source := position.found_in(name)):
            return name, source
        if found := self.locate(position, taken):
            return found
        if source := position.found_in(name):  # Its folder was copied, or is mounted anew.
            return name, source
        return None

    def locate(
        self, position: Position, taken: Collection[str] = ()
    ) -> tuple[str, IO[bytes]] | None:
        """Open the rotated file that holds what was read up to a position, and name it."""
        searched = None
        for _ in range(_SEARCHES):  # A rotation that is under way moves files during the search.
            candidates = self._candidates(position)
            if candidates == searched:
                break
            for file in candidates:
                if file not in taken and (source := position.found_in(file)):
                    return file, source
            searched = candidates
        return None

    def pass_over_shorter(self, position: Position) -> bool:
        """Copies that end before the position hold nothing new. Returns whether there is one.

        Lines that come between the copying and the truncation are read, but are in no copy.
        """
        found = False
        for copy in self._finder.copies_of(position.name):
            if position.begins_like(copy.file):
                with suppress(CommandError):
                    if sum(map(len, plain_bytes(copy.file))) < position.offset:
                        self.history.add(copy)
                        found = True
        return found

    def _candidates(self, position: Position) -> list[str]:
        """The likeliest first: the same inode under any name, and then the newest unread copy."""
        renamed = []
        if inode_of(position.name) != position.inode:
            beside = files_in(Path(position.name).parent)
            renamed = [file for file in beside if inode_of(file) == position.inode]
        copies = self._finder.copies_of(position.name)
        copies.sort(key=lambda copy: (self.history.has(copy), -copy.state.modified_at))
        return renamed + [copy.file for copy in copies]


def _is_copy_of(log: OpenLog, copy: Copy) -> bool:
    """Whether it is the log's own file, or has the same content as far as it goes."""
    return copy.state.identity == log.identity or copy.is_start_of(log.opening)
