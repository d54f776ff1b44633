"""A store that tests can call without await, and can look behind."""

import asyncio

from msgspec import msgpack

from entropyd.core.config import Config
from entropyd.engine import Engine
from entropyd.ingest import transfer
from entropyd.store import Idempotency


class Bench:
    def __init__(self, runner, topology, url, prefix, clock, **config):
        self._runner = runner
        self.prefix = prefix
        self.topology = topology
        self.redis = topology.client()
        config = Config(url or topology.url, key_prefix=prefix, redis_timeout_s=30, **config)
        self.engine = Engine(config, clock)
        self.store = self.engine.store

    def run(self, work):
        """Upkeep that it began is finished too. Were such a call to reach Redis after the test had
        moved its clock on, the stream would take it for the clock going back."""

        async def with_background():
            try:
                return await work
            finally:
                for tasks in self.store.upkeep._background, self.store.compaction._background:
                    await asyncio.gather(*tasks._tasks.values(), return_exceptions=True)

        return self._runner.run(with_background())

    def close(self):
        self.run(self.engine.close())

    def configure(self, name="s", **settings):
        return self.run(self.store.streams.configure(name, settings))

    def write(self, counts, at=None, name="s", key=None, digest="digest"):
        return self.write_tally({at: counts}, name, key, digest)

    def write_tally(self, tally, name="s", key=None, digest="digest"):
        once = Idempotency(key, digest) if key else None
        return self.run(self.store.writer.write(name, tally, once))

    def table(self, window=None, name="s"):
        return self.run(self.engine.readings.of_table(name, window)).table

    def summary(self, window=None, name="s"):
        return self.table(window, name).summary

    def range(self, after=None, before=None, name="s"):
        return self.run(self.engine.readings.of_range(name, after, before)).table

    def range_top(self, after=None, before=None, name="s"):
        return self.run(self.engine.readings.top_of_range(name, after, before))[0]

    def history(self, name="s", **selection):
        return self.run(self.store.history.points(name, **selection))

    def top(self, window=None, name="s"):
        return self.run(self.engine.readings.top_of_table(name, window)).counts

    def step_top(self, at, name="s"):
        top = self.run(self.engine.readings.top_of_step(name, at))
        return top and top.counts

    def export(self, name="s"):
        async def collect():
            _, pieces = await transfer.export_stream(self.store, name)
            return b"".join([piece async for piece in pieces])

        return self.run(collect())

    def load(self, exported, name="s", shards=None):
        async def pieces():
            yield exported

        self.run(transfer.import_stream(self.store, name, pieces(), None, 2**30, shards))

    def file(self, name="s"):
        """Do one compaction."""
        return self.run(self.store.compaction.slice(name))

    def counts(self, window=None, name="s"):
        async def collect():
            pages = await self.store.reader.counts(name, window)
            return [pair async for page in pages for pair in page.items()]

        pairs = self.run(collect())
        assert len(pairs) == len(dict(pairs))
        return dict(pairs)

    def names(self, prefix="", after=None, limit=1000, window=None):
        listing = self.store.reader.listing(
            prefix=prefix, after=after, limit=limit, window=window, trend=False
        )
        return [snapshot.name for snapshot in self.run(listing)]

    def delete(self, name="s"):
        self.run(self.store.streams.delete(name))

    def verify(self, name="s", repair=False):
        return self.run(self.store.verify(name, repair=repair))

    def scored(self, name="s"):
        snapshot = self.run(self.store.reader.snapshot(name, trend=True))
        return self.run(self.engine.monitor.with_scores([snapshot]))[0]

    def sweep(self):
        self.run(self.engine.sweeper.sweep())

    def one_slice(self, budget, name="s"):
        """Do a little upkeep and stop, as a worker that then dies does."""
        return self.run(self.store._calls.maintain([name], budget=budget, trend=False))[0]

    def live(self, name="s"):
        return msgpack.decode(self.redis.hget(self.key("state", name), "live"))

    def key(self, suffix, name="s"):
        return f"{self.prefix}:{{{name}}}:{suffix}"

    def stored_keys(self):
        """Apart from the feeds' incidents, which the next sweep forgets."""
        found = {key.decode() for key in self.redis.scan_iter(f"{self.prefix}:*", count=10_000)}
        own = self.key("records", "!notices"), self.key("incidents:", "!notices")
        return sorted(key for key in found if not key.startswith(own))


def unique(count, tag="u"):
    return {f"{tag}{number}": 1 for number in range(count)}
