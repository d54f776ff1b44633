"""The time that a script is told to use, where Redis's own clock will not do."""

import time
from collections.abc import Callable
from typing import TypeAlias

from entropyd.store.link import Link
from entropyd.store.scripts.keys import Keys
from entropyd.store.scripts.shards import is_other_shard, stream_of
from entropyd.store.shared_tasks import SharedTasks

Clock: TypeAlias = Callable[[], float]
"""Epoch seconds, in place of Redis's clock."""


class ScriptTime:
    """All shards of a stream go by the clock of the first one's node, read once a second."""

    def __init__(self, link: Link, keys: Keys, clock: Clock | None) -> None:
        self._link = link
        self._keys = keys
        self._clock = clock
        self._readings: SharedTasks[float] = SharedTasks()
        self._offsets_s: dict[str, float] = {}
        self._offsets_second = 0

    async def now_ms(self, shard: str | None = None) -> int | None:
        """None if the script is to read its own node's clock."""
        if self._clock:
            return round(self._clock() * 1_000)
        if shard is None or not is_other_shard(shard):
            return None
        offset_s = await self._offset_s(stream_of(shard))
        return int((time.monotonic() + offset_s) * 1_000)

    async def close(self) -> None:
        await self._readings.close()

    async def _offset_s(self, stream: str) -> float:
        """From this machine's monotonic clock to that of the stream's node."""

        async def read() -> float:
            node_time_s = await self._link.time_s(self._keys.base(stream))
            offset_s = self._offsets_s[stream] = node_time_s - time.monotonic()
            return offset_s

        if (second := int(time.monotonic())) != self._offsets_second:
            self._offsets_second, self._offsets_s = second, {}
        if stream in self._offsets_s:
            return self._offsets_s[stream]
        return await self._readings.join(stream, read)
