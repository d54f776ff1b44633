"""Keeping the embedded server clear of a full disk, on which it would crash at every write.

Deleting frees nothing until the append-only file is rewritten, and that needs room for a copy of
the data. So writes are refused while there is still that much. They are refused by a memory limit
of one byte, under which reads and deletes work.
"""

import logging
import math
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO

from entropyd.core.config import MIB
from entropyd.store.embedded import files
from entropyd.store.embedded.files import ServerStatus, read_status, send_command

FULL_MARK = "disk-full"
"""While a file has this name, writes are refused. It is renamed, since that needs no room."""

_NOT_FULL_MARK = "disk-ok"
_MARGIN_BYTES = 256 * MIB
_RESERVE_BYTES = 16 * MIB
_STATUS_EVERY_S = 1

_log = logging.getLogger(__name__)


class DiskGuard:
    def __init__(self, folder: Path, socket_path: Path, max_memory_bytes: int) -> None:
        self._folder = folder
        self._socket_path = socket_path
        self._max_memory_bytes = max_memory_bytes
        disk = shutil.disk_usage(folder)
        self._margin_bytes = min(_MARGIN_BYTES, disk.total // 4)
        self._reserve_bytes = min(_RESERVE_BYTES, disk.total // 16)
        self._reserve: IO[bytes] | None = None
        self._rewrites = RewriteSchedule(self._margin_bytes, inherits_deletion=False)
        self._data_bytes = 0
        self._server_has_settings = True
        self._next_status_at = 0.0

        self.is_full = (folder / FULL_MARK).exists()
        with suppress(OSError):
            (folder / (FULL_MARK if self.is_full else _NOT_FULL_MARK)).touch()
        self._set_full(disk.free < self._margin_bytes)
        self._adjust_reserve(disk.free)

    @property
    def settings(self) -> dict[str, str]:
        if self.is_full:
            # Valkey would start a rewrite whether or not it has the room to finish.
            return {"maxmemory": "1", "auto-aof-rewrite-percentage": "0"}
        return {"maxmemory": str(self._max_memory_bytes), "auto-aof-rewrite-percentage": "100"}

    def before_server_starts(self) -> None:
        self._rewrites = RewriteSchedule(
            self._margin_bytes, inherits_deletion=files.records_a_deletion(self._folder)
        )

    def look(self, now: float) -> None:
        """Call it many times a second."""
        with suppress(OSError):  # The folder is gone, which Valkey will say.
            status = self._status_if_due(now)
            if status:
                self._data_bytes = status.data_bytes
            needed_bytes = self._needed_bytes()
            free_bytes = shutil.disk_usage(self._folder).free
            self._set_full(free_bytes < needed_bytes)
            self._adjust_reserve(free_bytes)
            self._send_settings()
            if status and self._rewrites.is_due(status, free_bytes, now):
                self._start_rewrite(status, now)

    def close(self) -> None:
        self._release_reserve()

    def _status_if_due(self, now: float) -> ServerStatus | None:
        """On a disk that could fill soon, it is due every time."""
        free_bytes = shutil.disk_usage(self._folder).free
        could_fill_soon = free_bytes < 4 * (self._margin_bytes + self._data_bytes)
        if not could_fill_soon and now < self._next_status_at:
            return None
        self._next_status_at = now + _STATUS_EVERY_S
        return read_status(self._socket_path)

    def _needed_bytes(self) -> int:
        """The free space below which writes are refused."""
        try:
            left_to_copy = max(self._data_bytes - files.bytes_rewritten_so_far(self._folder), 0)
        except OSError:
            left_to_copy = 0  # The rewrite has just finished.
        needed = self._margin_bytes + left_to_copy
        if self.is_full:
            needed += self._margin_bytes // 4  # So that writes do not start and stop in turn.
        return needed

    def _set_full(self, is_full: bool) -> None:
        if is_full == self.is_full:
            return
        self.is_full = is_full
        self._server_has_settings = False
        if is_full:
            self._rename_mark(_NOT_FULL_MARK, FULL_MARK)
            _log.error("The disk of %s is nearly full, so writes are refused.", self._folder)
        else:
            self._rename_mark(FULL_MARK, _NOT_FULL_MARK)
            _log.warning("The disk of %s has room again.", self._folder)

    def _rename_mark(self, old: str, new: str) -> None:
        with suppress(OSError):
            (self._folder / old).rename(self._folder / new)

    def _send_settings(self) -> None:
        if not self._server_has_settings:
            pairs = (part for pair in self.settings.items() for part in pair)
            self._server_has_settings = bool(send_command(self._socket_path, "CONFIG SET", *pairs))

    def _start_rewrite(self, status: ServerStatus, now: float) -> None:
        # Without a reply it may not have begun. One that begins and fails shows in the next status.
        if send_command(self._socket_path, "BGREWRITEAOF"):
            self._rewrites.note_started(status, now)

    def _adjust_reserve(self, free_bytes: int) -> None:
        """A file holds some space back, to record deletions in if others fill the disk."""
        if free_bytes < self._margin_bytes // 4:
            self._release_reserve()
        elif self._reserve is None and not self.is_full:
            with suppress(OSError):
                self._reserve = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
                _allocate(self._reserve, self._reserve_bytes)

    def _release_reserve(self) -> None:
        if self._reserve:
            self._reserve.close()
            self._reserve = None


def _allocate(file: IO[bytes], size: int) -> None:
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
    else:
        file.write(bytes(size))


# When the embedded server's files are rewritten, besides when Valkey does so for their growth.
#
# A rewrite frees disk space. It is also what takes a deleted stream off the disk, which is promised
# within an hour to those who must erase personal data.


_ERASE_AFTER_S = 50 * 60
"""This leaves the rewrite ten minutes of the hour."""
_RETRY_AFTER_S = 60
_LEAST_PAUSE_S = 1


class RewriteSchedule:
    """It serves one run of Valkey, since Valkey counts deletions from its start.

    `inherits_deletion` says that the files record a deletion of an earlier run. Nothing says when
    that was, so it is erased at once.
    """

    def __init__(self, margin_bytes: int, *, inherits_deletion: bool) -> None:
        self._margin_bytes = margin_bytes
        self._inherits_deletion = inherits_deletion
        self._erased_deletions = 0
        self._erase_at: float | None = None
        self._last_started_at = -math.inf

    def is_due(self, status: ServerStatus, free_bytes: int, now: float) -> bool:
        has_deleted = status.deletions > self._erased_deletions
        if has_deleted and self._erase_at is None:
            self._erase_at = now + _ERASE_AFTER_S

        since_last_s = now - self._last_started_at
        if status.is_rewriting or since_last_s < _LEAST_PAUSE_S:
            return False
        if free_bytes <= status.data_bytes:
            return False  # The copy would not fit.

        if self._inherits_deletion:
            return True
        if self._erase_at is not None and now >= self._erase_at:
            return True
        if status.last_rewrite_failed and since_last_s >= _RETRY_AFTER_S:
            return True
        return self._would_free_space(status, free_bytes, has_deleted=has_deleted)

    def note_started(self, status: ServerStatus, now: float) -> None:
        self._inherits_deletion = False
        self._erased_deletions = status.deletions
        self._erase_at = None
        self._last_started_at = now

    def _would_free_space(
        self, status: ServerStatus, free_bytes: int, *, has_deleted: bool
    ) -> bool:
        margin, data = self._margin_bytes, status.data_bytes
        is_space_short = free_bytes < 2 * margin + data
        if has_deleted:
            is_mostly_waste = status.file_bytes > 2 * data + margin // 4
            return is_space_short or is_mostly_waste
        is_journal_long = status.journal_bytes > margin // 4 + data // 4
        return is_space_short and is_journal_long
