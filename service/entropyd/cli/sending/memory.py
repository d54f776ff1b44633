"""What a follower keeps in the service, beside the bookmarks.

None of it says what has been counted, so a follower that loses it counts nothing twice.
"""

import json

import msgspec
from msgspec import Struct

from entropyd.cli.sending.log_file import OPENING_BYTES, Bookmark, Check, LogFile, find_bookmark
from entropyd.formats import Choice, DateOrder, Layout

WHOLE = 2**62
"""As an offset: all of a compressed file, whose size takes long to learn."""


class LastSeen(Struct, frozen=True):
    """The file that last had some name."""

    inode: int
    opening: Check | None
    """None while it is empty."""
    table: Layout | None = None


class Memory(Struct):
    host: str
    since: float
    """A rotated copy that was last written before this time has been read, or was not meant."""
    logs: dict[str, LastSeen] = {}
    skipped: dict[str, list[Bookmark]] = {}
    """By files' ids: what was there at the first start, and was not to be counted."""
    bystanders: dict[str, LastSeen] = {}
    """The files that only had names like copies then. One may be another log."""
    folders: dict[str, str] = {}
    """For logs whose copies go elsewhere."""
    tables: dict[str, Layout] = {}
    """For logs that truncation has left with no header."""
    choices: dict[str, Choice] = {}
    date_orders: dict[str, DateOrder] = {}

    @classmethod
    def loaded(cls, text: str) -> "Memory":
        return msgspec.convert(json.loads(text), cls)

    def dumped(self) -> str:
        # Only the standard encoder takes the lone surrogates of a name that is not UTF-8.
        return json.dumps(msgspec.to_builtins(self))

    def skip(self, file: LogFile, end: int | None = None) -> None:
        """Up to its present end, unless told otherwise."""
        if end is None:
            end = WHOLE if file.compression and len(file.opening) == OPENING_BYTES else file.size
        checks = [file.opening_check, *([] if end == WHOLE else [file.check_at(end)])]
        if file.opening and self.start_of(file) < end:
            checks = [check for check in checks if check.offset <= end]
            self.skipped.setdefault(file.id, []).append(Bookmark().extended(0, end, checks))

    def is_bystander(self, path: str, file: LogFile) -> bool:
        seen = self.bystanders.get(path)
        return bool(
            seen and seen.inode == file.status.st_ino and seen.opening and file.has(seen.opening)
        )

    def start_of(self, file: LogFile) -> int:
        skipped = {str(at): each for at, each in enumerate(self.skipped.get(file.id, []))}
        return find_bookmark(file, skipped)[1].first_unread(0)
