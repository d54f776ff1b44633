"""The rotated copies that lie beside the logs."""

import glob
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from entropyd.cli.exits import CommandError
from entropyd.cli.following.rotation import digest, original_of, read_opening, without_compression

_UNREAD_COMPRESSIONS = ".bz2", ".xz", ".zip"
_START_BYTES = 256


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
