"""Taking over the file of positions that a follower of release 1.1.0 or 1.2.0 kept."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from entropyd.cli.inputs.rotation import digest
from entropyd.cli.sending.log_file import OPENING_BYTES, LogFile
from entropyd.cli.sending.memory import LastSeen, Memory
from entropyd.cli.terminal import CommandError
from entropyd.formats import Choice, Layout
from entropyd_client import Client

_MARK_BYTES = 1_024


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
    name = digest(ascii(identity).encode())[:24]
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
