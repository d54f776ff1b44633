"""What a follower keeps on disk.

The places reached, and the requests made of what came before them, are saved in one transaction
and only then sent. A restart sends those that are left under their old keys. So a kill at any
moment loses nothing and doubles nothing.
"""

import os
import sqlite3
import time
import uuid
from collections.abc import Iterable, Iterator
from hashlib import sha256
from pathlib import Path

import msgspec

from entropyd.cli.following.follower import Positions
from entropyd.cli.sending.spool import Chunk
from entropyd.cli.terminal import CommandError, counted, warn

_KEY_LIFE_S = 3_600


class Checkpoint:
    def __init__(self, path: Path | str) -> None:
        self._database = database = sqlite3.connect(path, timeout=0, isolation_level=None)
        try:
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA auto_vacuum = FULL;"
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN EXCLUSIVE;"
                "CREATE TABLE IF NOT EXISTS progress (saved_at REAL, json BLOB);"
                "CREATE TABLE IF NOT EXISTS outbox (key TEXT, stream TEXT, body BLOB, events TEXT);"
                "COMMIT;"
            )
            row = database.execute("SELECT saved_at, json FROM progress").fetchone()
            self.saved_at: float = row[0] if row else 0.0
            self.saved = msgspec.json.decode(row[1], type=Positions) if row else None
        except BaseException:
            database.close()
            raise

    def save(self, progress: Positions, chunks: Iterable[Chunk]) -> None:
        if progress == self.saved:
            return
        rows = ((uuid.uuid4().hex, each.stream, each.body, str(each.events)) for each in chunks)
        with self._database as database:
            database.execute("BEGIN")
            database.executemany("INSERT INTO outbox VALUES (?, ?, ?, ?)", rows)
            database.execute("DELETE FROM progress")
            database.execute(
                "INSERT INTO progress VALUES (?, ?)", (time.time(), msgspec.json.encode(progress))
            )
        self.saved = progress

    def unconfirmed(self) -> Iterator[tuple[Chunk, str]]:
        """Each with its key. One is struck off when the next is asked for."""
        query = "SELECT rowid, key, stream, body, events FROM outbox ORDER BY rowid LIMIT 1"
        while row := self._database.execute(query).fetchone():
            number, key, stream, body, events = row
            yield Chunk(stream, body, int(events)), key
            self._database.execute("DELETE FROM outbox WHERE rowid = ?", (number,))

    def warn_of_doubt(self) -> None:
        if time.time() - self.saved_at > _KEY_LIFE_S and (left := next(self.unconfirmed(), None)):
            warn(
                f"The service may already have {counted(left[0].events, 'event')} from before the "
                "stop. That was over an hour ago, so they could now count twice."
            )

    def close(self) -> None:
        self._database.close()


def open_checkpoint(named: Path | None, identity: object, folder: Path | None = None) -> Checkpoint:
    """Unless it is named, the same files sent to the same streams find the same ledger."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    name = sha256(ascii(identity).encode()).hexdigest()[:24]
    path = named or (folder or Path(home, "entropyd")) / f"follow-{name}.db"
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch(mode=0o600)
        return Checkpoint(path)
    except (OSError, sqlite3.Error, msgspec.DecodeError) as error:
        if "locked" in str(error):
            raise CommandError(
                f"another entropyd is following these files: {path} is in use. If it follows "
                "others, give this one a --position-file of its own"
            ) from None
        if named or not isinstance(error, OSError):
            raise CommandError(f"{path} cannot be used for the position: {error}") from None
        warn(f"The position is not saved ({error.strerror}). Name a file with --position-file.")
        return Checkpoint("")
