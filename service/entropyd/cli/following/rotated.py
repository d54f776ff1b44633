"""What each rotated copy is to the follower: read already, being read, or missed."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import IO

from entropyd.cli.exits import CommandError
from entropyd.cli.following.copies import (
    Copy,
    CopyFinder,
    FileState,
    examine,
    files_in,
    inode_of,
    state_of,
)
from entropyd.cli.following.history import History
from entropyd.cli.following.open_log import OpenLog, Position
from entropyd.cli.following.rotation import (
    digest,
    head_of,
    opened,
    original_of,
    without_compression,
)
from entropyd.cli.inputs.sources import plain_bytes
from entropyd.cli.output.terminal import warn

_SEARCHES = 5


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
