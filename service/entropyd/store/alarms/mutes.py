"""The prefixes whose incidents are not told for now."""

import time

from entropyd.store.scripts import loading
from entropyd.store.scripts.calls import Calls


class Mutes:
    def __init__(self, calls: Calls) -> None:
        self._link = calls.link
        self._key = calls.keys.mutes
        self._clock = calls.clock or time.time

    async def all(self) -> dict[str, int]:
        """The second at which each ends, by prefix."""
        command = ("ZRANGEBYSCORE", self._key, f"({int(self._clock())}", "+inf", "WITHSCORES")
        stored = await self._link.command(*command)
        pairs = zip(stored[::2], stored[1::2], strict=True)
        return dict(sorted((prefix.decode(), int(until)) for prefix, until in pairs))

    async def put(self, prefix: str, for_s: int) -> tuple[int, bool]:
        """When it ends, and whether it is new."""
        now = int(self._clock())
        is_new = await self._link.call(loading.MUTE, [self._key], [prefix, now + for_s, now])
        return now + for_s, bool(is_new)

    async def delete(self, prefix: str) -> None:
        await self._link.command("ZREM", self._key, prefix)
