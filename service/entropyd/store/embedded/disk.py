"""Keeping the embedded server clear of a full disk, on which it would crash at every write.

Deleting frees nothing until the append-only file is rewritten, and that needs room for a copy of
the data. So writes are refused while there is still that much. They are refused by a memory limit
of one byte, under which reads and deletes work.
"""

import logging
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from entropyd.core.service_config import MIB

FULL_MARK = "disk-full"
"""While a file has this name, writes are refused. It is renamed, since that needs no room."""

UNFINISHED_COPIES = "temp-rewriteaof-*.aof"

_ROOMY_MARK = "disk-ok"
_MARGIN, _BALLAST = 256 * MIB, 16 * MIB
_REWRITE_EVERY_S, _ERASE_WITHIN_S = 1, 3_600
_EMPTY_SERVER_BYTES = MIB

_log = logging.getLogger(__name__)


class DiskGuard:
    def __init__(self, folder: Path, socket_path: Path, max_memory_bytes: int) -> None:
        self._folder = folder
        self._socket_path = socket_path
        self._max_memory_bytes = max_memory_bytes
        total = shutil.disk_usage(folder).total
        self._margin, self._ballast_bytes = min(_MARGIN, total // 4), min(_BALLAST, total // 16)
        self._ballast: IO[bytes] | None = None
        self._data_bytes = 0
        self._is_told = True
        self._ask_at = 0.0
        self._deletions = self._rewritten_deletions = ""
        self._rewritten_at: float | None = None
        self.is_full = (folder / FULL_MARK).exists()
        with suppress(OSError):
            (folder / (FULL_MARK if self.is_full else _ROOMY_MARK)).touch()
        self._note(self._free() < self._margin)

    @property
    def settings(self) -> dict[str, str]:
        # Valkey would start a rewrite whether or not it has the room to finish.
        limit, growth = (1, 0) if self.is_full else (self._max_memory_bytes, 100)
        return {"maxmemory": str(limit), "auto-aof-rewrite-percentage": str(growth)}

    def look(self, now: float) -> None:
        """Call it many times a second."""
        was_full, info = self.is_full, {}
        if self._free() < 4 * (self._margin + self._data_bytes) or now >= self._ask_at:
            info, self._ask_at = self._info(), now + 1
        if info:
            buffers = int(info["mem_clients_normal"]) + int(info["mem_aof_buffer"])
            self._data_bytes = max(int(info["used_memory"]) - buffers - _EMPTY_SERVER_BYTES, 0)
        needed = self._margin + max(self._data_bytes - self._copied_bytes(), 0)
        free = self._free()
        self._note(free < needed + self._margin // 4 * was_full)
        self._is_told &= self.is_full == was_full
        if not self._is_told:
            settings = " ".join(map(" ".join, self.settings.items()))
            self._is_told = self._tell(f"CONFIG SET {settings}").startswith(b"+OK")
        if info and self._should_rewrite(info, free, now):
            self._rewritten_at, self._rewritten_deletions = now, self._deletions
            self._tell("BGREWRITEAOF")

    def close(self) -> None:
        if self._ballast:
            self._ballast.close()
            self._ballast = None

    def _copied_bytes(self) -> int:
        """What a rewrite has written so far, and so needs no more room for."""
        try:
            return sum(path.stat().st_size for path in self._folder.glob(UNFINISHED_COPIES))
        except OSError:
            return self._data_bytes  # It has just been finished.

    def _should_rewrite(self, info: dict[str, str], free: int, now: float) -> bool:
        self._deletions = info.get("cmdstat_zrem", "").partition(",")[0]
        self._rewritten_at = self._rewritten_at or now - _REWRITE_EVERY_S
        since, has_deleted = now - self._rewritten_at, self._deletions != self._rewritten_deletions
        if info.get("aof_rewrite_in_progress") != "0" or since < _REWRITE_EVERY_S:
            return False
        size = int(info["aof_current_size"])
        journal = size - int(info["aof_base_size"])
        is_tight = free < 2 * self._margin + self._data_bytes
        would_free = has_deleted or journal > self._margin // 4 + self._data_bytes // 4
        # What was deleted should also leave the disk in time, for whoever erases personal data.
        is_stale = since > _ERASE_WITHIN_S or size > 2 * self._data_bytes + self._margin // 4
        is_due = (is_tight and would_free) or (has_deleted and is_stale)
        return is_due and free > self._data_bytes

    def _note(self, is_full: bool) -> None:
        if is_full != self.is_full:
            old, new = (_ROOMY_MARK, FULL_MARK) if is_full else (FULL_MARK, _ROOMY_MARK)
            with suppress(OSError):
                (self._folder / old).rename(self._folder / new)
            if is_full:
                _log.error("The disk of %s is nearly full, so writes are refused.", self._folder)
            else:
                _log.warning("The disk of %s has room again.", self._folder)
        self.is_full = is_full
        # If another program fills the disk, giving this up leaves room to record deletions.
        if self._free() < self._margin // 4:
            self.close()
        elif not (is_full or self._ballast):
            with suppress(OSError):
                self._ballast = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
                _reserve(self._ballast, self._ballast_bytes)

    def _free(self) -> int:
        try:
            return shutil.disk_usage(self._folder).free
        except OSError:
            return 2**62  # The folder is gone, which Valkey will say.

    def _info(self) -> dict[str, str]:
        lines = self._tell("INFO memory persistence commandstats").decode(errors="replace").split()
        info = dict(line.split(":", 1) for line in lines if ":" in line)
        return info if info.get("loading") == "0" and "aof_base_size" in info else {}

    def _tell(self, command: str) -> bytes:
        from entropyd.store.embedded.data_dir import tell  # Windows cannot import it

        return tell(self._socket_path, command.encode())


def _reserve(file: IO[bytes], size: int) -> None:
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
    else:
        file.write(bytes(size))
