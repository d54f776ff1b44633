"""Counts and summaries in Redis. docs/storage.md describes the stored layout."""

from contextlib import suppress

from entropyd.core.errors import EntropydError
from entropyd.core.service_config import Config
from entropyd.store.alarms.mutes import Mutes
from entropyd.store.alarms.outbox import Outbox
from entropyd.store.alarms.scores import Scores
from entropyd.store.alarms.told import Told, Update
from entropyd.store.caches import decode_cached
from entropyd.store.history.backlog import Urgency
from entropyd.store.history.filing import Filing
from entropyd.store.history.ranges import EXACT_ENTRIES, History, Range
from entropyd.store.link import Link, Usage, all_of
from entropyd.store.manage.health import Health, Status
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.manage.registry import Registry
from entropyd.store.manage.saved_feeds import SavedFeeds
from entropyd.store.manage.upkeep import Upkeep
from entropyd.store.manage.verification import Verdict, Verification
from entropyd.store.migration import migrate_notices
from entropyd.store.read.snapshot import Snapshot, Table, Top, WindowChoice
from entropyd.store.read.stream_reader import StreamReader
from entropyd.store.scripts.calls import END_OF_TIME
from entropyd.store.scripts.keys import Keys
from entropyd.store.scripts.running import Clock
from entropyd.store.shards import ShardCalls, Shards
from entropyd.store.shared_tasks import SharedTasks
from entropyd.store.transfer import lines as export_lines
from entropyd.store.transfer.exporting import Exports
from entropyd.store.transfer.importing import Imports
from entropyd.store.write.queues import WriteQueues
from entropyd.store.write.writer import Idempotency, Writer, Written

__all__ = [
    "END_OF_TIME",
    "EXACT_ENTRIES",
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
]


class Store:
    """One worker's way to Redis. It holds no data, so any number can share a Redis."""

    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self._link = Link(config)
        self._calls = ShardCalls(self._link, Keys(config.key_prefix), clock)
        self._shards = shards = Shards(self._calls)
        self.upkeep = Upkeep(shards)
        self.filing = Filing(self._calls)
        self.registry = Registry(self._calls, config.limits.max_streams)
        self.streams = Streams(self._calls, self.registry, config.defaults)
        self._queues = WriteQueues(self._calls, self.streams, self.upkeep, self.filing)
        self.writer = Writer(shards, self._queues, self.streams)
        self.reader = StreamReader(self._calls, shards, self.registry, self.upkeep)
        self.history = History(self._calls, shards, self.filing)
        self.scores = Scores(self._calls)
        self.health = Health(self._link, self.registry, config.data_dir)
        self.feeds = SavedFeeds(self._calls)
        self.told = Told(self._calls)
        self.mutes = Mutes(self._calls)
        self.outbox = Outbox(self._calls)
        self.exports = Exports(self._calls, shards, self.filing)
        self.imports = Imports(self._calls, self.streams, self.registry)

    async def migrate(self) -> None:
        await migrate_notices(self._calls)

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
        await self.filing.close()
        await self._calls.close()
        await self._link.close()
