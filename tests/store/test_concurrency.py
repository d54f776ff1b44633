"""Several workers on one stream, with tiny budgets, a clock that jumps and a Redis that fills.

Each round starts some random actions together. Then what is stored is checked against what was
acknowledged, and the stream's tables and history against each other. A seed fixes the actions,
though not how their calls interleave. ROUNDS and SEEDS in the environment make the run longer.
"""

import asyncio
import os
import random
from collections import Counter
from dataclasses import replace
from itertools import count
from unittest.mock import patch

import pytest

from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.estimation import summarize
from entropyd.store import Idempotency, pacing

ROUNDS, SEEDS = int(os.environ.get("ROUNDS", 100)), int(os.environ.get("SEEDS", 2))
PACES = {
    "CHUNK_SYMBOLS": 2,
    "UPKEEP_A_CALL": 24,
    "ATOMIC_ENTRIES": 10,
    "ENTRIES_A_CALL": 10,
    "UPKEEP_A_SLICE": 6,
    "UPKEEP_IN_A_WRITE": 1,
}
WRITE_MAY_FAIL = {Code.STORE_FULL, Code.OVERLOADED}
OTHERS_MAY_FAIL = WRITE_MAY_FAIL | {
    Code.UNKNOWN_STREAM,
    Code.UNKNOWN_WINDOW,
    Code.SETTINGS_CONFLICT,
}


class Run:
    def __init__(self, workers, clock, seed):
        self.workers, self.clock, self.random = workers, clock, random.Random(seed)
        self.primaries = [server.client() for server in workers[0].topology.primaries()]
        self.numbers = count()
        self.ahead_s = 0
        self.jumps = 0
        self.stored = Counter()
        self.done = Counter()

    def round(self):
        self.at_least, self.at_most = self.stored.copy(), self.stored.copy()
        self.was_deleted = False
        draw = self.random
        actions = [self.write] * draw.randint(4, 10)
        actions += draw.choices([self.sweep, self.verify, self.read, self.configure], k=3)
        chances = {self.remake: 0.3, self.wait: 0.7, self.jump: 0.15, self.fill: 0.15}
        actions += [action for action, chance in chances.items() if draw.random() < chance]
        seeds = [draw.random() for _ in actions]

        async def together():
            await asyncio.gather(*map(self.act, actions, map(random.Random, seeds)))

        try:
            self.workers[0].run(together())
        finally:
            self.limit_memory(0)
        for worker in self.workers:
            worker.run(asyncio.sleep(0))  # Its work in the background ends.
        self.check()

    async def act(self, action, draw):
        worker = draw.choice(self.workers)
        await self.dawdle(worker, draw)
        try:
            await action(worker, draw)
            self.done[action.__name__] += 1
        except EntropydError as error:
            if error.code not in (WRITE_MAY_FAIL if action == self.write else OTHERS_MAY_FAIL):
                raise
            self.done[error.code] += 1

    async def dawdle(self, worker, draw):
        for _ in range(draw.randrange(12)):
            await worker.store.registry.size()

    async def write(self, worker, draw):
        """Its own symbols show if it counts twice. Those that it shares give counts above 1."""
        number = next(self.numbers)
        counts = {f"{number}-{at}": 1 for at in range(draw.choice([1, 2, 11, 22]))}
        counts[draw.choice("abc")] = draw.choice([1, 3])
        true_time = int(self.clock.now) - self.ahead_s
        at = draw.choice([None, None, true_time + draw.randint(-100, 15)])
        once = Idempotency(f"key-{number}", "digest") if draw.random() < 0.3 else None
        self.at_most.update(counts)
        jumps = self.jumps
        try:
            await worker.store.writer.write("s", {at: counts}, once)
        except EntropydError as error:
            if once is None or error.code not in WRITE_MAY_FAIL:
                raise
        else:
            self.at_least.update(counts)
        if once:
            try:
                await draw.choice(self.workers).store.writer.write("s", {at: counts}, once)
            finally:
                if self.jumps != jumps:
                    self.at_most.update(counts)  # A jump can make Redis forget the key.

    async def sweep(self, worker, _):
        await worker.engine.sweeper.sweep()

    async def verify(self, worker, _):
        assert (await worker.store.verify("s")).problems == []

    async def read(self, worker, _):
        await worker.engine.readings.of_table("s", "shortest")
        await worker.engine.readings.top_of_table("s", "shortest")
        await worker.engine.readings.of_range("s", None, None)

    async def configure(self, worker, draw):
        await worker.store.streams.configure("s", self.changeable_settings(draw))

    async def remake(self, worker, draw):
        self.was_deleted = True
        self.clock.now += 0.001  # A stream is told from its predecessor by when it was made.
        await worker.store.streams.delete("s")
        fixed = {"step": draw.choice(["5s", "10s", "20s"]), "shards": draw.choice([1, 1, 1, 3])}
        await worker.store.streams.configure("s", self.changeable_settings(draw) | fixed)

    def changeable_settings(self, draw):
        windows = draw.sample(["20s", "40s", "100s"], draw.randint(1, 2))
        return {"windows": windows, "lateness": draw.choice(["0s", "30s"])}

    async def wait(self, _, draw):
        self.clock.now += draw.choice([1, 5, 10, 20])

    async def jump(self, _, draw):
        ahead_s = 0 if self.ahead_s else draw.choice([90, 600, 2 * 86_400])
        self.clock.now += ahead_s - self.ahead_s
        self.ahead_s, self.jumps = ahead_s, self.jumps + 1

    async def fill(self, worker, draw):
        self.limit_memory(1)
        await self.dawdle(worker, draw)
        self.limit_memory(0)

    def limit_memory(self, limit):
        for client in self.primaries:
            client.config_set("maxmemory", limit)

    def check(self):
        bench = self.workers[0]
        if "s" not in bench.names():
            assert self.was_deleted or not self.at_least
            assert [key for key in bench.stored_keys() if "{s" in key] == []
            self.stored = Counter()
            return
        self.stored = Counter(bench.counts())
        assert not self.stored - self.at_most, "these were counted twice"
        assert self.was_deleted or not self.at_least - self.stored, "these were lost"
        whole = summarize(self.stored)
        assert bench.summary() == bench.range().summary == whole
        for length in bench.run(bench.store.reader.snapshot("s")).settings.windows_s:
            window = bench.table(length)
            assert not window.catching_up
            assert (
                replace(window.summary, overflow=0) == bench.range(window.start, window.end).summary
            )
        assert bench.verify().problems == []


@pytest.mark.parametrize("seed", range(SEEDS))
def test_nothing_is_lost_or_counted_twice(open_bench, clock, seed):
    defaults = Settings(step_s=10, windows_s=(20,), lateness_s=10)
    first = open_bench(defaults=defaults)
    run = Run(
        [first, *(open_bench(first.prefix, defaults=defaults) for _ in range(2))], clock, seed
    )
    with patch.dict(vars(pacing), PACES):
        for _ in range(ROUNDS):
            run.round()
    assert {"write", "remake", "jump", "verify", Code.STORE_FULL} <= set(run.done)
