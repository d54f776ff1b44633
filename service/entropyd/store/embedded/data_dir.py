"""The embedded server's folder: who holds it, where its socket is, and what a crash left in it."""

import fcntl
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from entropyd.core.errors import StartupError
from entropyd.store.embedded.disk import UNFINISHED_COPIES

_SOCKET = "valkey.sock"
_LONGEST_SOCKET_PARENT = 60  # a socket's whole path has room for about 100 bytes
_SOCKET_DIR_PREFIX = "entropyd-socket-"
_ORPHAN_PATIENCE_S = 60
_BLOCK = 1 << 16


@dataclass(frozen=True, slots=True)
class DataDir:
    path: Path
    socket_path: Path
    # Valkey inherits this lock, so it is held for as long as any process can write the files.
    valkey_lock: IO[bytes]

    @property
    def log_path(self) -> Path:
        return self.path / "valkey.log"

    def drop_unfinished_files(self) -> None:
        """Each can be as large as the data, and Valkey leaves those of a server that died."""
        for pattern in UNFINISHED_COPIES, "temp-[0-9]*.rdb":
            for unfinished in self.path.glob(pattern):
                with suppress(OSError):
                    unfinished.unlink()


@contextmanager
def claim_data_dir(path: Path) -> Iterator[DataDir]:
    path = path.expanduser().absolute()
    with _open_lock(path, "entropyd.lock") as ours, _open_lock(path, "valkey.lock") as valkeys:
        if not _try_lock(ours):
            raise StartupError(
                f"Another entropyd is using the data directory {path}. Stop it, or choose another "
                "--data-dir. To share data between instances, give them one --redis-url."
            )
        _stop_orphan(path, valkeys)
        _prepare_files(path)
        try:
            yield DataDir(path, _place_socket(path), valkeys)
        finally:
            _remove_socket(path)


def tell(socket_path: Path, command: bytes) -> bytes:
    """Send one inline command. Return the reply, or nothing if there is none."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as line:
        line.settimeout(1)
        line.connect(os.fsencode(socket_path))
        line.sendall(command + b"\r\n")
        with line.makefile("rb") as reply:
            first = reply.readline()
            return reply.read(int(first[1:])) if first.startswith(b"$") else first
    return b""


def _open_lock(path: Path, name: str) -> IO[bytes]:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
        return (path / name).open("ab")
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise StartupError(
            f"Cannot write to the data directory {path}: {reason}. Choose another with --data-dir."
        ) from None


def _try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _stop_orphan(path: Path, valkey_lock: IO[bytes]) -> None:
    """Wait out the Valkey of a killed service. Its id may be stale, so ask through its socket."""
    deadline = time.monotonic() + _ORPHAN_PATIENCE_S
    while not _try_lock(valkey_lock):
        if time.monotonic() > deadline:
            raise StartupError(f"A valkey-server from an earlier run still holds {path}. Stop it.")
        tell(_socket_behind(path), b"SHUTDOWN")
        time.sleep(0.05)


def _socket_behind(path: Path) -> Path:
    link = path / _SOCKET
    return link.readlink() if link.is_symlink() else link


def _place_socket(path: Path) -> Path:
    """Use the folder itself, unless its path is too long or its file system has no sockets."""
    _remove_socket(path)
    inside = path / _SOCKET
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        if str(inside).isascii():
            probe.bind(str(inside))
            inside.unlink()
            return inside
    parent = tempfile.gettempdir()
    parent = parent if len(os.fsencode(parent)) <= _LONGEST_SOCKET_PARENT else "/tmp"
    outside = Path(tempfile.mkdtemp(prefix=_SOCKET_DIR_PREFIX, dir=parent)) / _SOCKET
    with suppress(OSError):
        inside.symlink_to(outside)
    return outside


def _remove_socket(path: Path) -> None:
    folder = _socket_behind(path).parent
    is_temporary = folder != path and folder.name.startswith(_SOCKET_DIR_PREFIX)
    # A copy of a running service's folder points to a socket that is still in use.
    if is_temporary and not tell(folder / _SOCKET, b"PING"):
        shutil.rmtree(folder, ignore_errors=True)
    (path / _SOCKET).unlink(missing_ok=True)


def _prepare_files(path: Path) -> None:
    for journal in path.glob("appendonlydir/*.incr.aof"):
        _drop_trailing_zeros(journal)
    # Valkey ignores a snapshot when it keeps an append-only file, but takes one under this name.
    snapshot = path / "dump.rdb"
    if snapshot.exists() and not any(path.glob("appendonlydir/*")):
        shutil.copyfile(snapshot, path / "appendonly.aof")


def _drop_trailing_zeros(journal: Path) -> None:
    """A power cut can leave blocks that were never written. No whole command ends in a zero."""
    with journal.open("r+b") as file:
        size = end = file.seek(0, os.SEEK_END)
        while end:
            start = file.seek(max(0, end - _BLOCK))
            end = start + len(file.read(end - start).rstrip(b"\0"))
            if end > start:
                break
        if end < size:
            file.truncate(end)
