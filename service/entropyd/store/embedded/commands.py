"""Talking to the embedded server from the thread that looks after it."""

import os
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from entropyd.core.service_config import MIB

_EMPTY_SERVER_BYTES = MIB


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


def send_command(socket_path: Path, command: str) -> bytes:
    """Return the reply, which is empty if the server did not answer."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(1)
        connection.connect(os.fsencode(socket_path))
        connection.sendall(f"{command}\r\n".encode())
        with connection.makefile("rb") as reply:
            first_line = reply.readline()
            if first_line.startswith(b"$"):  # It gives the length of the text that follows.
                return reply.read(int(first_line[1:]))
            return first_line
    return b""


def read_status(socket_path: Path) -> ServerStatus | None:
    """None while the server is away, or is loading its data."""
    reply = send_command(socket_path, "INFO memory persistence commandstats")
    lines = reply.decode(errors="replace").split()
    info = dict(line.split(":", 1) for line in lines if ":" in line)
    if info.get("loading") != "0" or "aof_base_size" not in info:
        return None
    buffer_bytes = int(info["mem_clients_normal"]) + int(info["mem_aof_buffer"])
    zrem_calls = info.get("cmdstat_zrem", "calls=0").partition(",")[0]
    return ServerStatus(
        data_bytes=max(int(info["used_memory"]) - buffer_bytes - _EMPTY_SERVER_BYTES, 0),
        file_bytes=int(info["aof_current_size"]),
        journal_bytes=int(info["aof_current_size"]) - int(info["aof_base_size"]),
        deletions=int(zrem_calls.removeprefix("calls=")),
        is_rewriting=info["aof_rewrite_in_progress"] != "0",
        last_rewrite_failed=info["aof_last_bgrewrite_status"] != "ok",
    )
