"""The embedded server's folder: who holds it, its append-only files, and its socket."""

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
from typing import IO, Any

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from entropyd.core.config import MIB
from entropyd.core.errors import StartupError

_EMPTY_SERVER_BYTES = MIB

_SOCKET = "valkey.sock"
_LONGEST_SOCKET_PARENT = 60  # a socket's whole path has room for about 100 bytes
_SOCKET_DIR_PREFIX = "entropyd-socket-"
_ORPHAN_PATIENCE_S = 60


@dataclass(frozen=True, slots=True)
class ServerStatus:
    data_bytes: int
    """The memory that the data takes, which is also about the size of a copy on disk."""
    file_bytes: int
    journal_bytes: int
    """The part of the files that was appended since the last rewrite."""
    deletions: int
    """Streams deleted since the server started. Only a deletion uses the command ZREM."""
    is_rewriting: bool
    last_rewrite_failed: bool


def send_command(socket_path: Path, *command: str) -> Any:
    """Return the reply, or None if the server refused or did not answer."""
    options: dict[str, Any] = {
        "socket_timeout": 1,
        "retry": Retry(NoBackoff(), 0),
        "driver_info": None,
    }
    with (
        suppress(RedisError),
        Redis(unix_socket_path=str(socket_path), protocol=2, **options) as server,
    ):
        return server.execute_command(*command)
    return None


def read_status(socket_path: Path) -> ServerStatus | None:
    """None while the server is away, or is loading its data."""
    info = send_command(socket_path, "INFO", "memory", "persistence", "commandstats") or {}
    if info.get("loading") != 0 or "aof_base_size" not in info:
        return None
    buffer_bytes = info["mem_clients_normal"] + info["mem_aof_buffer"]
    return ServerStatus(
        data_bytes=max(info["used_memory"] - buffer_bytes - _EMPTY_SERVER_BYTES, 0),
        file_bytes=info["aof_current_size"],
        journal_bytes=info["aof_current_size"] - info["aof_base_size"],
        deletions=info.get("cmdstat_zrem", {}).get("calls", 0),
        is_rewriting=info["aof_rewrite_in_progress"] != 0,
        last_rewrite_failed=info["aof_last_bgrewrite_status"] != "ok",
    )


# The embedded server's append-only files.
#
# They are a snapshot, and a journal of the commands that came after it. A rewrite replaces both
# with a new snapshot.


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


@dataclass(frozen=True, slots=True)
class DataDir:
    path: Path
    socket_path: Path
    # Valkey inherits this lock, so it is locked for as long as any process can write the files.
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
        prepare_for_loading(path)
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
