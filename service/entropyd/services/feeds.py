"""Saved feeds. Each worker looks at a definition again once it has used it for a second."""

import asyncio
import json
import time
from typing import Any, NamedTuple

from entropyd.core.errors import Code, EntropydError
from entropyd.core.service_config import Config
from entropyd.formats import Feed, feed_of, parse_feed
from entropyd.store import Store

_TRUSTED_S = 1


class _Known(NamedTuple):
    stored: bytes
    feed: Feed
    until: float


class Feeds:
    def __init__(self, store: Store, config: Config) -> None:
        self._saved = store.feeds
        self._config = config
        self._known: dict[str, _Known] = {}

    async def usable(self, prefix: str) -> Feed | None:
        known, now = self._known.get(prefix), time.monotonic()
        if known and now < known.until:
            return known.feed
        stored = await self._saved.get(prefix)
        if stored is None:
            self._known.pop(prefix, None)
            return None
        try:
            if known and known.stored == stored:
                feed = known.feed
            else:
                feed = await self._feed(prefix, stored)
        except EntropydError as error:
            # Another instance saved it, so the fault is the operator's, and senders should wait.
            raise EntropydError(Code.FEED_UNUSABLE, f"feed {prefix}: {error.detail}") from None
        self._known[prefix] = _Known(stored, feed, now + _TRUSTED_S)
        return feed

    async def save(self, prefix: str, body: bytes) -> tuple[Any, bool]:
        """The definition as it is stored, and whether it is new."""
        definition = (await self._feed(prefix, body)).definition
        is_new = await self._saved.put(
            prefix, json.dumps(definition, separators=(",", ":"), ensure_ascii=False).encode()
        )
        self._known.pop(prefix, None)
        return definition, is_new

    async def definition(self, prefix: str) -> Any:
        if (stored := await self._saved.get(prefix)) is None:
            raise _unknown(prefix)
        return json.loads(stored)

    async def definitions(self) -> list[Any]:
        return list(map(json.loads, await self._saved.all()))

    async def delete(self, prefix: str) -> None:
        existed = await self._saved.delete(prefix)
        self._known.pop(prefix, None)
        if not existed:
            raise _unknown(prefix)

    async def _feed(self, prefix: str, body: bytes) -> Feed:
        config = self._config
        key, limits, defaults = config.pseudonym_key, config.limits, config.defaults
        return await asyncio.to_thread(
            lambda: feed_of(parse_feed(body), prefix, key=key, limits=limits, defaults=defaults)
        )


def _unknown(prefix: str) -> EntropydError:
    return EntropydError(Code.UNKNOWN_FEED, f"there is no saved feed named {prefix}")
