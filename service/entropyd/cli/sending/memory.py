"""What a follower keeps in the service, beside the bookmarks, and what it takes over from 1.2.0.

None of it says what has been counted, so a follower that loses it counts nothing twice.
"""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from hashlib import sha256
from pathlib import Path

import msgspec
from msgspec import Struct

from entropyd.cli.inputs.rotation import digest
from entropyd.cli.sending.log_file import OPENING_BYTES, Bookmark, Check, LogFile, find_bookmark
from entropyd.cli.terminal import CommandError
from entropyd.formats import Choice, DateOrder, Layout
from entropyd_client import Client

WHOLE = 2**62
"""As an offset: all of a compressed file, whose size takes long to learn."""
_MARK_BYTES = 1_024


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


class _Position(Struct):
    name: str
    inode: int
    offset: int
    head: str
    mark: str
    """Digests of the first bytes, and of those before the offset."""
    first_table: Layout | None
    last_table: Layout | None


class Positions(Struct):
    """What releases 1.1.0 and 1.2.0 kept in a file. Their offsets count a hole's zeros."""

    positions: list[_Position]
    finished: list[str] = []
    """In 1.1.0: digests of the heads of the files that were done with."""
    history: list[tuple[str, int]] = []
    """In 1.2.0: the digest and the length of each one's opening."""
    began_at: float | None = None
    choices: list[tuple[str, Choice]] = []

    def counted_in(self, file: LogFile) -> int:
        def head(length: int) -> str:
            return digest((bytes(min(file.hole, length)) + file.opening)[:length])

        ends = [file.size] if head(_MARK_BYTES) in self.finished else [0]
        for each in self.positions:
            end, length = each.offset - file.hole, min(each.offset, _MARK_BYTES)
            if end > 0 and head(length) == each.head:
                before = file.read(max(end - length, 0), min(end, length)).rjust(length, b"\0")
                if (
                    digest(before) == each.mark
                    or len(file.opening) == OPENING_BYTES <= file.size < end
                ):
                    ends.append(min(end, file.size))
        for opening, length in self.history:
            if digest(file.opening[:length]) == opening:
                ends.append(file.size if length == OPENING_BYTES else length)
        return max(ends)

    def memory(self, host: str) -> Memory:
        assert self.began_at is not None
        logs = {it.name: LastSeen(it.inode, None, it.last_table) for it in self.positions}
        tables = {it.name: it.first_table for it in self.positions if it.first_table}
        for each in self.positions:
            with suppress(OSError), LogFile(each.name) as file:
                was_truncated = file.status.st_ino == each.inode and not self.counted_in(file)
                if was_truncated and each.last_table:
                    tables[each.name] = each.last_table
        return Memory(host, self.began_at, logs, tables=tables, choices=dict(self.choices))


def position_file(identity: object, folder: Path | None = None) -> Path:
    """Where those releases kept the positions of a command."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    name = sha256(ascii(identity).encode()).hexdigest()[:24]
    return (folder or Path(home, "entropyd")) / f"follow-{name}.db"


def take_over(path: Path, client: Client) -> Positions | None:
    """After sending what that release had read and had yet to see confirmed."""
    if not os.path.isfile(path) or not path.stat().st_size:  # noqa: PTH113 (it never raises)
        return None
    with _reading(path) as database:
        row = database.execute("SELECT saved_at, json FROM progress").fetchone()
        for key, stream, body in database.execute(
            "SELECT key, stream, body FROM outbox"
        ).fetchall():
            client.send(stream, body, format="json", idempotency_key=key)
            database.execute("DELETE FROM outbox WHERE key = ?", [key])
        if row is None:
            return None
        saved = msgspec.json.decode(row[1], type=Positions)
        saved.began_at = saved.began_at or row[0]
        return saved


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            yield database
    except (sqlite3.Error, msgspec.DecodeError) as error:
        advice = " Stop the follower that uses it." if "locked" in str(error) else ""
        raise CommandError(
            f"the positions in {path} cannot be taken over: {error}.{advice}"
        ) from None
