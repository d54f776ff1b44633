"""Deleting streams that have been idle for their `expire`.

That cannot be undone, and a clock that is wrong makes every stream look idle. So Redis's clock and
this machine's must both say that a stream is, and Redis's must have been seen to run evenly.
"""

import logging
import time
from collections.abc import Sequence

from entropyd.store import Clock, Snapshot, Store

_JUMP_S = 60
_LONGEST_WATCH_S = 3_600
"""After a start or a jump, no stream expires for this long, or for its `expire` if that is less."""

_log = logging.getLogger("entropyd")


class Expiry:
    def __init__(self, store: Store, clock: Clock | None) -> None:
        self._streams = store.streams
        self._wall_clock = clock or time.time
        self._even_clock = clock or time.monotonic
        self._watched_since = self._even_clock()
        self._last_offsets_s: tuple[float, float] | None = None

    def offsets_s(self, snapshots: Sequence[Snapshot]) -> list[float]:
        """From a clock that never jumps to that of each stream which has just been read."""
        now = self._even_clock()
        return [snapshot.view.clock - now for snapshot in snapshots if not snapshot.error]

    def watch_for_jumps(self, offsets_s: Sequence[float]) -> None:
        """Takes those of one round. The nodes of a Cluster each have a clock, hence both ends."""
        if not offsets_s:
            return
        last, ends = self._last_offsets_s, (min(offsets_s), max(offsets_s))
        self._last_offsets_s = ends
        if last is None:
            return
        jump_s = max(ends[0] - last[0], ends[1] - last[1], key=abs)
        if abs(jump_s) > _JUMP_S:
            self._watched_since = self._even_clock()
            _log.warning("Redis's clock has jumped by %+d s.", jump_s)

    async def delete_if_due(self, snapshot: Snapshot) -> bool:
        view = snapshot.view
        if view.expires_ms is None:
            return False
        if view.expires_ms // 1_000 > view.clock or view.expires_ms > 1_000 * self._wall_clock():
            return False
        watch_s = min(snapshot.settings.expire_s or 0, _LONGEST_WATCH_S)
        if self._even_clock() - self._watched_since < watch_s:
            return False
        if is_deleted := await self._streams.expire(snapshot.name, view.created_ms):
            _log.info("Stream %s had no write for its `expire`, and is deleted.", snapshot.name)
        return is_deleted
