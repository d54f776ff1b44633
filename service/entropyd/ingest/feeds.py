"""Saved feeds. Each worker looks at a definition again once it has used it for a second."""

import asyncio
import json
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from entropyd.core.config import Config
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import feed_part
from entropyd.formats import Feed, feed_of, parse_feed
from entropyd.store import Store
from entropyd.store.tasks import isolated

_TRUSTED_S = 1
_KEEPING_PERIOD_S = 5


class _Known(NamedTuple):
    stored: bytes
    feed: Feed
    until: float


class Feeds:
    def __init__(self, store: Store, config: Config) -> None:
        self._saved = store.feeds
        self._streams = store.streams
        self._samples = store.samples
        self._config = config
        self._own = dict(config.feeds)
        self._own_to_save = set(self._own)
        """These replace whatever the store has. After that they are only saved if it has none."""
        self._known: dict[str, _Known] = {}
        self._registry = store.registry
        self._ever_saved: set[str] = set()

    async def keep_saved(self) -> None:
        """The operator's own feeds, for other instances too, until this is cancelled."""
        while self._own:
            for prefix in self._own:
                with isolated(f"saving the feed {prefix}"):
                    await self._stored(prefix)
            await asyncio.sleep(_KEEPING_PERIOD_S)

    async def usable(self, prefix: str) -> Feed | None:
        known, now = self._known.get(prefix), time.monotonic()
        if known and now < known.until:
            return known.feed
        stored = await self._stored(prefix)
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
        self._ever_saved.add(prefix)
        self._known[prefix] = _Known(stored, feed, now + _TRUSTED_S)
        return feed

    async def seems_lost(self, prefix: str) -> bool:
        """Of a prefix with no feed: it has had one, or has streams. Any other is a typo."""
        if prefix in self._ever_saved:
            return True
        return await anext(self._registry.pages(f"{prefix}.", None, 1), None) is not None

    async def save(self, prefix: str, body: bytes) -> tuple[Any, bool]:
        """The definition as it is stored, and whether it is new."""
        definition = (await self._feed(prefix, body)).definition
        if definition.get("sample") == 0:
            await self._samples.delete(feed_part(prefix))
        is_new = await self._saved.put(prefix, _encoded(definition))
        self._known.pop(prefix, None)
        self._own_to_save.discard(prefix)
        self._ever_saved.add(prefix)
        return definition, is_new

    async def for_sender(self, prefix: str, streams: Mapping[str, str]) -> Feed:
        """After creating these streams, if need be, each with the settings of its key."""
        if (feed := await self.usable(prefix)) is None:
            raise _unknown(prefix, has_pseudonym_key=self._config.pseudonym_key is not None)
        for name, key in streams.items():
            if not name.startswith(f"{prefix}."):
                raise EntropydError(Code.INVALID_PARAMETER, f"{name} is no stream of {prefix}")
            # The feed may have lost that key since the sender asked for it.
            await self._streams.ensure(name, feed.settings.get(key))
        return feed

    async def definition(self, prefix: str) -> Any:
        if (stored := await self._stored(prefix)) is None:
            raise _unknown(prefix)
        return json.loads(stored)

    async def definitions(self) -> list[Any]:
        for prefix in self._own:
            await self._stored(prefix)
        return list(map(json.loads, await self._saved.all()))

    async def delete(self, prefix: str) -> None:
        existed = await self._saved.delete(prefix)
        self._known.pop(prefix, None)
        if not existed:
            raise _unknown(prefix)

    async def _stored(self, prefix: str) -> bytes | None:
        stored = await self._saved.get(prefix)
        if prefix in self._own and (stored is None or prefix in self._own_to_save):
            definition, _ = await self.save(prefix, self._own[prefix])
            return _encoded(definition)
        return stored

    async def _feed(self, prefix: str, body: bytes) -> Feed:
        config = self._config
        key, limits, defaults = config.pseudonym_key, config.limits, config.defaults
        return await asyncio.to_thread(
            lambda: feed_of(parse_feed(body), prefix, key=key, limits=limits, defaults=defaults)
        )


def _encoded(definition: Any) -> bytes:
    return json.dumps(definition, separators=(",", ":"), ensure_ascii=False).encode()


def _unknown(prefix: str, **extra: object) -> EntropydError:
    return EntropydError(Code.UNKNOWN_FEED, f"there is no saved feed named {prefix}", **extra)
