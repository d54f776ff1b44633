"""The definitions of saved feeds. They are opaque here."""

from entropyd.store.scripts.calls import Calls


class SavedFeeds:
    def __init__(self, calls: Calls) -> None:
        self._command = calls.link.command
        self._key = calls.keys.feeds

    async def get(self, prefix: str) -> bytes | None:
        stored: bytes | None = await self._command("HGET", self._key, prefix)
        return stored

    async def all(self) -> list[bytes]:
        stored = await self._command("HGETALL", self._key)
        return [stored[prefix] for prefix in sorted(stored)]

    async def put(self, prefix: str, definition: bytes) -> bool:
        """True if it is new."""
        return bool(await self._command("HSET", self._key, prefix, definition))

    async def delete(self, prefix: str) -> bool:
        return bool(await self._command("HDEL", self._key, prefix))
