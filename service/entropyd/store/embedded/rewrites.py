"""When the embedded server's files are rewritten, besides when Valkey does so for their growth.

A rewrite frees disk space. It is also what takes a deleted stream off the disk, which is promised
within an hour to those who must erase personal data.
"""

import math

from entropyd.store.embedded.commands import ServerStatus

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
