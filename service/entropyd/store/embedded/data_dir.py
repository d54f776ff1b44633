"""The embedded server's folder: which process holds it, and where its socket is."""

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
from entropyd.store.embedded import journal
from entropyd.store.embedded.commands import send_command

_SOCKET = "valkey.sock"
_LONGEST_SOCKET_PARENT = 60  # a socket's whole path has room for about 100 bytes
_SOCKET_DIR_PREFIX = "entropyd-socket-"
_ORPHAN_PATIENCE_S = 60


@dataclass(frozen=True, slots=True)
class DataDir:
    path: Path
    socket_path: Path
    # Valkey inherits this lock, so it is held for as long as any process can write the files.
    valkey_lock: IO[bytes]

    @property
    def log_path(self) -> Path:
        return self.path / "valkey.log"


@contextmanager
def claim_data_dir(path: Path) -> Iterator[DataDir]:
    path = path.expanduser().absolute()
    with (
        _open_lock(path, "entropyd.lock") as service_lock,
        _open_lock(path, "valkey.lock") as valkey_lock,
    ):
        if not _try_lock(service_lock):
            raise StartupError(
                f"Another entropyd is using the data directory {path}. Stop it, or choose another "
                "--data-dir. To share data between instances, give them one --redis-url."
            )
        _stop_orphan(path, valkey_lock)
        journal.prepare_for_loading(path)
        try:
            yield DataDir(path, _place_socket(path), valkey_lock)
        finally:
            _remove_socket(path)


def _open_lock(path: Path, name: str) -> IO[bytes]:
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()  # New files must be possible too.
        return (path / name).open("ab")
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise StartupError(
            f"Cannot write to the data directory {path}: {reason}. Name a writable one with "
            "--data-dir (in a container, on a volume), or give --redis-url."
        ) from None


def _try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _stop_orphan(path: Path, valkey_lock: IO[bytes]) -> None:
    """Stop the Valkey of a killed service, by its socket: a saved process id could be stale."""
    deadline = time.monotonic() + _ORPHAN_PATIENCE_S
    while not _try_lock(valkey_lock):
        if time.monotonic() > deadline:
            raise StartupError(f"A valkey-server from an earlier run still holds {path}. Stop it.")
        send_command(_real_socket_path(path), "SHUTDOWN")
        time.sleep(0.05)


def _real_socket_path(path: Path) -> Path:
    link = path / _SOCKET
    return link.readlink() if link.is_symlink() else link


def _place_socket(path: Path) -> Path:
    """It is in the folder if it can be. Otherwise the folder has a link to it."""
    _remove_socket(path)
    inside = path / _SOCKET
    if _can_be_a_socket(inside):
        return inside
    outside = _make_socket_dir(path) / _SOCKET
    with suppress(OSError):
        inside.symlink_to(outside)
    return outside


def _can_be_a_socket(path: Path) -> bool:
    """The path may be too long, or its file system may have no sockets."""
    if not str(path).isascii():
        return False
    try:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.bind(str(path))
        path.unlink()
    except OSError:
        return False
    return True


def _make_socket_dir(data_dir: Path) -> Path:
    parents = ["/tmp", "/dev/shm"]  # A container with a read-only root still has the second.
    with suppress(OSError):
        parents.insert(0, tempfile.gettempdir())
    for parent in parents:
        if len(os.fsencode(parent)) <= _LONGEST_SOCKET_PARENT:
            with suppress(OSError):
                return Path(tempfile.mkdtemp(prefix=_SOCKET_DIR_PREFIX, dir=parent))
    raise StartupError(
        f"The embedded Valkey's socket cannot be made in {data_dir}, and there is no temporary "
        "directory for it. Set TMPDIR to a writable directory with a short path, or choose a "
        "--data-dir on a local disk with a short, ASCII path."
    )


def _remove_socket(path: Path) -> None:
    folder = _real_socket_path(path).parent
    is_temporary = folder != path and folder.name.startswith(_SOCKET_DIR_PREFIX)
    # A copy of a running service's folder points to a socket that is still in use.
    if is_temporary and not send_command(folder / _SOCKET, "INFO", "server"):
        shutil.rmtree(folder, ignore_errors=True)
    (path / _SOCKET).unlink(missing_ok=True)
