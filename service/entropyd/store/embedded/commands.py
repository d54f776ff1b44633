"""Talking to the embedded server from the thread that looks after it."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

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
