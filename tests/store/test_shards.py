"""A stream in several parts. test_model.py also runs on one."""

import asyncio
import random
from collections import Counter
from unittest.mock import patch

import pytest
from redis.crc import key_slot

from entropyd.core.errors import Code, EntropydError
from entropyd.estimation import summarize
from entropyd.incidents.stored import changes_of
from entropyd.store import scripts
from entropyd.store.link import Link
from entropyd.store.runner import Runner
from entropyd.store.shards import shard_names
from tests.store.bench import unique

SHARDS = shard_names("s", 4)


class Crash(Exception):
    pass


def crashing(script, shard):
    real = Runner._call

    async def call(self, called, stream, *rest):
        if (called, stream) == (script, shard):
            raise Crash
        return await real(self, called, stream, *rest)

    return patch.object(Runner, "_call", call)


def refusal(call, *args, **options):
    with pytest.raises(EntropydError) as caught:
        call(*args, **options)
    assert "#" not in caught.value.detail
    return caught.value.code


@pytest.mark.parametrize(("shards", "primaries"), [(3, 3), (6, 3), (4, 3), (8, 4), (2, 5)])
def test_shards_spread_evenly(shards, primaries):
    for stream in "s", "web.path", "a:b", *map(str, range(5)):
        slots = [key_slot(name.encode()) for name in shard_names(stream, shards)]
        held = Counter(slot * primaries // 16_384 for slot in slots)
        assert max(held.values()) == -(-shards // primaries)


def figures(bench, name):
    steps = [(p.start, p.summary, p.open) for p in bench.history(name)]
    tops = [list(bench.top(window, name).values()) for window in (None, 300)]
    tables = [(bench.table(w, name), bench.counts(w, name)) for w in (None, 300)]
    return steps, tops, tables


def test_large_steps_read_the_same_however_they_are_split(bench, clock):
    rng = random.Random(0)
    bench.configure("one", lateness="0s")
    bench.configure("s", lateness="0s", shards=4)
    for _ in range(8):
        counts = Counter(str(int(rng.paretovariate(0.08))) for _ in range(14_000))
        assert bench.write(counts, name="one") == bench.write(counts, name="s")
        clock.now += 60
    expected = figures(bench, "one")
    assert expected[0][0][1].distinct > 4 * 2048
    bench.file(SHARDS[2])  # Now a step is sealed in one shard and not in the others.
    assert figures(bench, "s") == expected
    for shards in 1, 3:
        bench.load(bench.export(), f"in{shards}", shards)
        bench.sweep()
        assert figures(bench, f"in{shards}") == figures(bench, "s") == expected
        assert bench.verify(f"in{shards}").problems == []
    assert bench.names() == ["in1", "in3", "one", "s"]


@pytest.mark.parametrize("shard", SHARDS)
def test_a_keyed_write_counts_once_through_a_crash_between_shards(bench, clock, shard):
    bench.configure(shards=4)
    tally = {clock.now - 86_400: unique(50), clock.now: unique(100, "now")}
    with crashing(scripts.WRITE, shard), pytest.raises(Crash):
        bench.write_tally(tally, key="k")
    if shard != "s":
        assert (
            refusal(bench.write, unique(99), key="k", digest="other") is Code.IDEMPOTENCY_KEY_REUSED
        )
    retried, repeated = (bench.write_tally(tally, key="k") for _ in range(2))
    assert (retried.accepted, retried.duplicate) == (150, False)
    assert (repeated.accepted, repeated.duplicate) == (150, True)
    assert bench.counts() == unique(50) | unique(100, "now")


@pytest.mark.parametrize("shard", [SHARDS[2], "s"])
def test_anyone_finishes_making_changing_or_deleting_it(bench, open_bench, shard):
    other = open_bench(bench.prefix)
    with crashing(scripts.PROPAGATE_SETTINGS, shard), pytest.raises(Crash):
        bench.configure(shards=4)
    other.write(unique(40))
    with crashing(scripts.PROPAGATE_SETTINGS, shard), pytest.raises(Crash):
        bench.configure(windows=["2m"])
    assert other.summary(120) == summarize(unique(40))
    with crashing(scripts.DELETE, SHARDS[2]), pytest.raises(Crash):
        bench.delete()
    assert other.names() == []
    other.sweep()
    assert bench.stored_keys() == []


def test_a_writer_notices_that_the_stream_has_other_shards_now(bench, open_bench):
    other = open_bench(bench.prefix)
    for shards in 1, 4, 2, 1:
        other.configure(shards=shards)
        assert refusal(other.configure, shards=3) is Code.SETTINGS_CONFLICT
        bench.write(unique(30))
        other.write(unique(30), key="k")
        assert bench.summary() == summarize([2] * 30)
        other.delete()


@pytest.mark.parametrize("shard", ["s", SHARDS[3]])
@pytest.mark.parametrize("lost", ["state", "all:counts", "*"])
def test_a_shard_that_lost_keys_gives_no_figure_until_a_repair(bench, shard, lost):
    bench.configure(shards=4, history=7)
    bench.write(unique(400))
    before = bench.redis.hlen(bench.key("all:counts", shard))
    bench.redis.delete(*bench.redis.scan_iter(bench.key(lost, shard)))
    if (shard, lost) != ("s", "*"):
        assert refusal(bench.summary) is refusal(bench.write, unique(400)) is Code.STREAM_DAMAGED
    assert bench.verify(repair=True).problems[0].startswith(f"shard {SHARDS.index(shard) + 1}: ")
    assert bench.summary().n == 400 - before * (lost != "state")
    bench.configure(windows=["2m"])
    bench.write(unique(400))
    assert (bench.verify().problems, len(bench.counts(120))) == ([], 400)
    bench.redis.delete(bench.key("all:counts", shard))
    bench.delete()
    assert bench.stored_keys() == []


def test_shards_agree_though_one_has_seen_a_later_step(bench, clock):
    bench.configure(shards=4, step="1s", windows=["2s"])
    bench.write(unique(40))
    clock.now += 1
    bench.write(unique(30))
    clock.now += 1
    bench.one_slice(1000, SHARDS[1])
    clock.now -= 1
    table = bench.table(2)
    assert (table.end, table.summary) == (clock.now + 2, summarize(unique(30)))
    assert bench.top(2) == unique(30)


def test_an_idle_one_expires_whole(bench, clock):
    bench.configure(shards=4, expire="1h")
    bench.write({"a": 1})
    clock.now += 3600
    bench.sweep()
    assert bench.stored_keys() == []


def test_scores_are_of_all_shards_though_made_during_a_load(bench, clock):
    rng = random.Random(1)
    steps = [Counter(str(int(rng.paretovariate(0.7))) for _ in range(500)) for _ in range(80)]
    steps[70]["flood"] = 900
    tally = {clock.now - 60 * (90 - at): counts for at, counts in enumerate(steps)}
    monitor, real = bench.engine.monitor, Runner._call

    async def call(self, script, stream, *rest):
        if script is scripts.WRITE and stream != "s":
            await monitor.update(["s"], None)
        return await real(self, script, stream, *rest)

    def changes(name):
        found = bench.run(changes_of(bench.store, bench.scored(name), 0, 2**40))
        return [(change.start, change.score, change.n) for change in found]

    bench.configure(shards=4)
    bench.write_tally(tally, "one")
    with patch.object(Runner, "_call", call):
        bench.write_tally(tally)
    assert changes("s") == changes("one") != []


def test_shards_of_an_imported_stream_drop_the_same_history(bench, clock):
    bench.configure(history=3, hourly_history=2, daily_history=0, windows=[])
    bench.write_tally({clock.now - 3600 * age: {"a": 1} for age in (0, 1, 2)}, "s")
    exported = bench.export()
    bench.delete()
    bench.load(exported, shards=6)
    written = bench.write_tally({clock.now - 3600 * 3: unique(60), clock.now: {"a": 1}})
    assert (written.late, written.too_old) == (60, 60)


@pytest.mark.parametrize("work", ["write", "history", "top", "verify", "export"])
def test_a_deletion_between_two_shards_is_not_taken_for_damage(bench, open_bench, work):
    bench.configure(shards=4)
    bench.write(unique(40))
    streams, real, deleted = open_bench(bench.prefix).store.streams, Link.call, []
    script = {"write": scripts.WRITE, "top": scripts.TOP, "history": scripts.PERIODS}.get(work)

    async def call(self, called, keys, *rest, **options):
        if called is (script or scripts.LOCK) and any("#" in key for key in keys):
            deleted[:] = deleted or [asyncio.create_task(streams.delete("s"))]
            await deleted[0]
        return await real(self, called, keys, *rest, **options)

    arguments = [unique(40)] if work == "write" else []
    with patch.object(Link, "call", call):
        assert refusal(getattr(bench, work), *arguments) in (Code.OVERLOADED, Code.UNKNOWN_STREAM)
    assert bench.stored_keys() == []
