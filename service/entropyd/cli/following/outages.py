"""Telling the user what an outage has cost."""

import time

from entropyd.cli.following.copies import Copy
from entropyd.cli.output.terminal import warn

_SHORTEST_S = 2
"""Polls are only further apart than this when the follower was held up."""


class Outages:
    def __init__(self) -> None:
        self._polled_at: float | None = None
        self._began_at: float | None = None
        """By the wall clock, for an outage that has yet to be reported on."""
        self._vanished: set[str] = set()

    def note_restart(self, stopped_at: float) -> None:
        self._began_at = stopped_at

    def begin_poll(self, now: float) -> bool:
        """Returns whether this poll is the first after an outage."""
        if self._polled_at is not None and now - self._polled_at > _SHORTEST_S:
            self._began_at = time.time() - (now - self._polled_at)
        self._polled_at = now
        return self._began_at is not None

    def note_vanished(self, log_name: str) -> None:
        """The file that was being read has no copy beside the log."""
        if self._began_at is not None:
            self._vanished.add(log_name)

    def report(self, copies: list[Copy], known: list[Copy], missed: list[Copy]) -> None:
        assert self._began_at is not None
        for copy in copies:
            if copy.problem and copy.state.modified_at >= self._began_at:
                warn(f"The lines of a rotated file are not sent. {copy.problem}")
        for name in sorted(self._vanished):
            warn(
                f"{name} was rotated away while it was not followed, and no copy of it is left to "
                "read. Any lines that were only in deleted files are lost for good."
            )
        # An empty log leaves no sign of itself. An older copy shows that none was deleted since.
        in_doubt = {copy.log_name for copy in missed} - {copy.log_name for copy in known}
        for name in sorted(in_doubt - self._vanished):
            warn(
                f"{name} was rotated while it was not followed, and all its rotated files are from "
                "that time. They are read, but if any other was deleted, its lines are lost."
            )
        self._began_at = None
        self._vanished.clear()
