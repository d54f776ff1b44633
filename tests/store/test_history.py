"""History whose steps are larger than their sketches. test_model.py covers the exact cases."""

import asyncio
import random
from collections import Counter
from unittest.mock import patch

import pytest

from entropyd.estimation import estimate, summarize
from entropyd.store import replies
from entropyd.store.calls import Calls
from tests.store.bench import unique


def zipf(seed, events=12_000):
    rng = random.Random(seed)
    return Counter(str(int(rng.paretovariate(0.12))) for _ in range(events))


def assert_close(summary, counts):
    found, truth = estimate(summary), estimate(counts)
    assert found.n == truth.n
    assert abs(found.entropy - truth.entropy) <= 3 * found.sketch_error < 0.09
    assert found.distinct == pytest.approx(truth.distinct, rel=0.1)


def test_a_sealed_step_stays_exact_and_a_range_of_them_is_close(bench, clock):
    steps = [zipf(seed) for seed in range(4)]
    for step in steps:
        bench.write(step)
        clock.now += 60
    for _ in "open", "sealed":
        assert [point.summary for point in bench.history()] == list(map(summarize, steps))
        assert bench.range(clock.START, clock.START + 60).summary == summarize(steps[0])
        assert_close(bench.range(clock.START + 60).summary, sum(steps[1:], Counter()))
        clock.now += 600
        bench.sweep()
    assert not any(":step:" in key for key in bench.stored_keys())


def test_a_range_is_exact_when_its_steps_are_though_its_hour_is_not(bench, clock):
    start = clock.now - 4 * 3600
    tally = {start + 60 * m: unique(2000, f"{m}-") | {"all": 5} for m in range(0, 240, 6)}
    bench.write_tally(tally)
    bench.sweep()
    assert bench.range(start, clock.now).summary == summarize([1] * 80_000 + [200])
    bench.configure(history=1)
    assert bench.range(start, clock.now).summary.s1_variance > 0


def test_a_large_late_step_in_several_requests_is_exact(bench, clock):
    bench.write({"live": 1})
    parts = [zipf(seed, 5000) for seed in range(3)]
    for part in parts:
        assert bench.write(part, at=clock.now - 86_400).late == 5000
        assert bench.history()[0].summary.n
    assert bench.history()[0].summary == summarize(sum(parts, Counter()))


def test_old_steps_become_hours_and_days(bench, clock):
    bench.configure(history=3, hourly_history=2)
    start, steps = clock.now - 2 * 86_400, [zipf(seed, 3000) for seed in range(24)]
    for index, step in enumerate(steps):
        bench.write(step, at=start + 3 * 3600 * index // 2)
        bench.file()
    bench.sweep()
    found = bench.range(start + 3600, start + 7200)
    assert (found.start, found.end) == (start, start + 86_400)
    assert_close(found.summary, sum(steps[:16], Counter()))
    assert_close(bench.range().summary, sum(steps, Counter()))
    assert bench.verify().problems == []


def test_a_flood_past_the_limit_shows(bench, clock):
    bench.configure(max_symbols=1000)
    total = Counter()
    for seed in range(6):
        counts = zipf(seed) + Counter({"flood": 9000 * (seed > 3)})
        total += counts
        bench.write(counts)
        clock.now += 30
    for window in None, 300:
        assert_close(bench.summary(window), total)
        assert next(iter(bench.top(window).items())) == ("flood", 18_000)
    assert bench.verify().problems == []


def test_symbols_that_are_stored_after_the_limit_is_raised_count_once(bench):
    bench.configure(max_symbols=2)
    bench.write({"a": 5, "b": 3, "c": 40})
    bench.configure(max_symbols=10)
    bench.write({"c": 40, "d": 1})
    assert bench.counts() == {"a": 5, "b": 3, "c": 40, "d": 1}
    for window in None, 300:
        assert estimate(bench.summary(window)).entropy == estimate([5, 3, 80, 1]).entropy
        assert bench.top(window)["c"] == 80


def test_an_idle_stream_gives_its_memory_back_and_goes_on(bench, clock):
    old = clock.now - 86_400
    bench.write_tally({old: {"a": 1}, old + 60: {"b": 1}})
    clock.now += 420
    bench.sweep()
    assert not any(":step:" in key for key in bench.stored_keys())
    assert [bench.write({"c": 1}, at=old + later).late for later in (60, 120)] == [1, 0]
    assert [point.summary.n for point in bench.history()] == [1, 2, 1]


def test_workers_that_file_at_once_count_each_event_once(open_bench, clock):
    bench = open_bench()
    stores = [bench.store, *(open_bench(bench.prefix).store for _ in range(2))]
    bench.write({"live": 1})

    async def work(store, index):
        for turn in range(15):
            await store.writer.write("s", {clock.now - 3600 - 60 * (turn % 4): {str(index): 1}})
            await store.compaction.slice("s")
            assert await store.history.range("s", None, None)

    async def together():
        await asyncio.gather(*(work(store, index) for index, store in enumerate(stores)))

    bench.run(together())
    assert bench.range(before=clock.now).summary == summarize([15, 15, 15])
    assert bench.verify().problems == []


def test_a_compaction_that_runs_again_counts_nothing(bench, clock):
    real = Calls.compact

    async def twice(*args, **options):
        await real(*args, **options)
        return await real(*args, **options)

    bench.write({"old": 1}, at=clock.now - 3600)
    bench.write({"live": 1})
    bench.write({"late": 2}, at=clock.now - 3600)
    with patch.object(Calls, "compact", twice):
        bench.file()
    assert bench.range().summary == summarize([1, 1, 2])


def test_a_step_that_reopens_while_it_is_compacted_keeps_its_new_events(open_bench, clock):
    bench, real = open_bench(), Calls.compact
    other = open_bench(bench.prefix).store
    bench.write({"a": 1}, at=clock.now - 1200)
    bench.write({"live": 1})

    async def overtaken(*args, **options):
        await other.streams.configure("s", {"windows": ["1h"]})
        await other.writer.write("s", {clock.now - 1200: {"b": 1}})
        return await real(*args, **options)

    with patch.object(Calls, "compact", overtaken):
        bench.file()
    assert bench.counts(3600) == {"a": 1, "b": 1, "live": 1}
    assert bench.range().summary == summarize([1, 1, 1])


def test_writers_wait_for_compaction_so_that_the_inbox_stays_small(bench, clock):
    bench.write({"live": 1})
    with patch.multiple(replies, _WORTH_COMPACTING=10**9, _TOO_MUCH=5000):
        for turn in range(12):
            bench.write(unique(1000, f"{turn}-"), at=clock.now - 3600)
            assert bench.redis.llen(bench.key("inbox")) <= 5


def test_verify_finds_an_hour_that_disagrees_with_its_steps(bench, clock):
    bench.write({"live": 1})
    bench.write({"a": 1}, at=clock.now - 3600)
    bench.sweep()
    hour = clock.now - 3600
    point, profile = bench.redis.zrange(bench.key("hours"), 0, 0), f"1:{hour}"
    stale = bench.redis.hget(bench.key("profiles"), profile)
    bench.write({"b": 1}, at=hour)
    bench.sweep()
    bench.redis.zremrangebyrank(bench.key("hours"), 0, 0)
    bench.redis.zadd(bench.key("hours"), {point[0]: hour})
    bench.redis.hset(bench.key("profiles"), profile, stale)
    assert bench.verify(repair=True).problems[0].startswith("hour 2025-12-31T23:00:00Z")
    assert bench.history(length_s=3600)[0].summary == summarize([1, 1])
    assert bench.verify().problems == []


def test_a_timed_sweep_files_small_steps_together_and_leaves_none_for_long(bench, clock):
    def tables_after_a_sweep():
        bench.run(bench.engine.sweeper.sweep(chores_s=60))
        return sum(":step:" in key and key.endswith(":counts") for key in bench.stored_keys())

    bench.configure(windows=[], lateness="0s")
    tables = []
    for _ in range(8):
        clock.now += 60
        bench.write({"a": 1})
        tables.append(tables_after_a_sweep())
    assert tables == [1, 2, 3, 4, 5, 1, 2, 3]
    clock.now += 180
    assert tables_after_a_sweep() == 0
    assert [point.summary.n for point in bench.history()] == [1] * 8
