"""Counts and summaries in Redis. docs/storage.md describes the stored layout."""

import asyncio
from contextlib import suppress

from entropyd.core.config import Config
from entropyd.core.errors import EntropydError
from entropyd.store import export_lines as export_lines
from entropyd.store.calls import END_OF_TIME
from entropyd.store.files import Files
from entropyd.store.history.compaction import Compaction
from entropyd.store.history.ranges import EXACT_ENTRIES, History, Range
from entropyd.store.incidents import Incidents, Mutes, Outbox, Scores, Update, decode_cached
from entropyd.store.layout import Keys
from entropyd.store.link import Link, Usage, all_of, for_each
from entropyd.store.migration import migrate_notices
from entropyd.store.reader import StreamReader, Upkeep
from entropyd.store.replies import BookmarkMoved, Urgency
from entropyd.store.runner import Clock
from entropyd.store.samples import Samples
from entropyd.store.shards import ShardCalls, Shards
from entropyd.store.snapshot import Snapshot, Table, Top, WindowChoice
from entropyd.store.streams import Health, Registry, SavedFeeds, Status, Streams
from entropyd.store.tasks import SharedTasks
from entropyd.store.transfer import Exports, Imports
from entropyd.store.verification import Verdict, Verification
from entropyd.store.writer import STREAMS_AT_ONCE, Idempotency, WriteQueues, Writer, Written

__all__ = [
    "END_OF_TIME",
    "EXACT_ENTRIES",
    "STREAMS_AT_ONCE",
    "BookmarkMoved",
    "Clock",
    "Idempotency",
    "Range",
    "SharedTasks",
    "Snapshot",
    "Status",
    "Store",
    "Table",
    "Top",
    "Update",
    "Urgency",
    "Usage",
    "Verdict",
    "WindowChoice",
    "Written",
    "all_of",
    "decode_cached",
    "export_lines",
    "for_each",
]


class Store:
    """One worker's way to Redis. It holds no data, so any number can share a Redis."""

    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.has_migrated = asyncio.Event()
        """Any notices that an earlier release left have been converted, and can be sent."""
        self._link = Link(config)
        self._calls = ShardCalls(self._link, Keys(config.key_prefix), clock)
        self._shards = shards = Shards(self._calls)
        self.upkeep = Upkeep(shards)
        self.compaction = Compaction(self._calls)
        self.registry = Registry(self._calls, config.limits.max_streams)
        self.samples = Samples(self._calls)
        self.streams = Streams(self._calls, self.registry, self.samples, config.defaults)
        self._queues = WriteQueues(self._calls, self.streams, self.upkeep, self.compaction)
        self.writer = Writer(shards, self._queues, self.streams)
        self.reader = StreamReader(self._calls, shards, self.registry, self.upkeep)
        self.history = History(self._calls, shards, self.compaction)
        self.scores = Scores(self._calls)
        self.files = Files(self._calls)
        self.health = Health(self._link, self.registry, self.files, config.data_dir)
        self.feeds = SavedFeeds(self._calls)
        self.incidents = Incidents(self._calls)
        self.mutes = Mutes(self._calls)
        self.outbox = Outbox(self._calls)
        self.exports = Exports(self._calls, shards, self.compaction)
        self.imports = Imports(self._calls, self.streams, self.registry)

    async def migrate(self) -> None:
        if not self.has_migrated.is_set():
            await migrate_notices(self._calls)
            self.has_migrated.set()

    async def verify(self, name: str, *, repair: bool = False) -> Verdict:
        verdict = Verdict.of_parts(
            await self._shards.verify(
                name,
                lambda part, find_sibling: Verification(self._calls, part, repair=repair).run(
                    self.streams.defaults, find_sibling
                ),
            )
        )
        if repair:
            await self.registry.confirm(name)
        return verdict

    async def cache(self, snapshot: Snapshot, field: str, value: bytes) -> None:
        """Keep something derived from a stream, for later snapshots to carry, if Redis has room."""
        with suppress(EntropydError):
            await self._calls.cache_field(snapshot.name, snapshot.created_ms, field, value)

    async def close(self) -> None:
        await self._queues.close()
        await self.upkeep.close()
        await self.compaction.close()
        await self._calls.close()
        await self._link.close()
