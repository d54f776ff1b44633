"""The embedded server's append-only files.

They are a snapshot, and a journal of the commands that came after it. A rewrite replaces both with
a new snapshot.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

_JOURNALS = "appendonlydir/*.incr.aof"
_UNFINISHED_REWRITES = "temp-rewriteaof-*.aof"
_UNFINISHED_SNAPSHOTS = "temp-[0-9]*.rdb"
_DELETION = b"$4\r\nZREM\r\n"
_BLOCK_BYTES = 2**16


def prepare_for_loading(folder: Path) -> None:
    for journal in folder.glob(_JOURNALS):
        _drop_trailing_zeros(journal)
    # Valkey ignores a snapshot when it keeps an append-only file, but takes one under this name.
    snapshot = folder / "dump.rdb"
    if snapshot.exists() and not any(folder.glob("appendonlydir/*")):
        shutil.copyfile(snapshot, folder / "appendonly.aof")


def drop_unfinished_copies(folder: Path) -> None:
    """Each can be as large as the data, and Valkey leaves those of a server that died."""
    for pattern in _UNFINISHED_REWRITES, _UNFINISHED_SNAPSHOTS:
        for unfinished in folder.glob(pattern):
            with suppress(OSError):
                unfinished.unlink()


def bytes_rewritten_so_far(folder: Path) -> int:
    """Raises OSError if the rewrite finishes meanwhile."""
    return sum(path.stat().st_size for path in folder.glob(_UNFINISHED_REWRITES))


def records_a_deletion(folder: Path) -> bool:
    """If so, the files still hold the data of the stream that was deleted."""
    for journal in folder.glob(_JOURNALS):
        with journal.open("rb") as file:
            overlap = b""
            while block := file.read(_BLOCK_BYTES):
                if _DELETION in overlap + block.upper():
                    return True
                overlap = block[-len(_DELETION) :].upper()
    return False


def _drop_trailing_zeros(journal: Path) -> None:
    """A power cut can leave blocks that were never written. No whole command ends in a zero."""
    with journal.open("r+b") as file:
        size = end = file.seek(0, os.SEEK_END)
        while end > 0:
            start = file.seek(max(0, end - _BLOCK_BYTES))
            written = file.read(end - start).rstrip(b"\0")
            end = start + len(written)
            if written:
                break
        if end < size:
            file.truncate(end)
