"""Nothing counts twice: keys, lost replies and merged calls."""

import asyncio
from unittest.mock import patch

import pytest

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import arriving_after
from entropyd.estimation import summarize
from entropyd.store import Idempotency, Written
from entropyd.store.calls import Calls, StepEvents, Write
from tests.store.bench import unique
from tests.support.proxy import proxy_to


def together(bench, *writes):
    """Start (tally, key, digest) writes at one moment, and return each one's result or error."""

    async def start():
        calls = [
            bench.store.writer.write("s", tally, Idempotency(*once) if once else None)
            for tally, *once in writes
        ]
        return await asyncio.gather(*calls, return_exceptions=True)

    return bench.run(start())


def failing_after(calls):
    """Redis goes away after this many write calls."""
    real, left = Calls.write, iter(range(calls))

    async def write(*args, **options):
        if next(left, None) is None:
            raise EntropydError(Code.STORE_UNAVAILABLE, "away")
        return await real(*args, **options)

    return patch.object(Calls, "write", write)


def test_a_repeat_gets_the_first_figures(bench, clock):
    bench.write({"now": 1})
    tally = {None: {"a": 2}, clock.now - 3600: {"b": 3}}
    assert bench.write_tally(tally, key="k") == Written(5, late=3)
    assert bench.write_tally(tally, key="k") == Written(5, late=3, duplicate=True)
    assert bench.summary().n == 6


def test_a_key_belongs_to_one_request_and_one_stream(bench):
    bench.write({"a": 1}, key="k")
    with pytest.raises(EntropydError) as refusal:
        bench.write({"b": 1}, key="k", digest="other")
    assert refusal.value.code is Code.IDEMPOTENCY_KEY_REUSED
    assert bench.counts() == {"a": 1}
    assert not bench.write({"a": 1}, key="k", name="other").duplicate


@pytest.mark.parametrize("age_of_stream", [0, 1800, 3599, 3600, 7199])
def test_a_key_lasts_an_hour(bench, clock, age_of_stream):
    bench.write({"first": 1})
    clock.now += age_of_stream
    bench.write({"a": 1}, key="k")
    for wait in 1800, 1800:
        clock.now += wait
        bench.sweep()
        assert bench.write({"a": 1}, key="k").duplicate
    clock.now += 1
    assert not bench.write({"a": 1}, key="k").duplicate


def test_receipts_do_not_outlive_their_use(bench, clock):
    bench.write({"a": 1}, key="k")
    assert any("receipts" in key for key in bench.stored_keys())
    for _ in range(2):
        clock.now += 3600
        bench.sweep()
    assert not any("receipts" in key for key in bench.stored_keys())


@pytest.mark.parametrize("calls", [1, 2, 3])
def test_a_retry_finishes_a_sliced_write(open_bench, clock, calls):
    bench = open_bench()
    bench.write({"now": 1})
    tally = {
        clock.now - 3600: unique(9000, "late"),
        clock.now - 60: unique(9000),
        None: unique(9000),
        clock.now + 600: {"ahead": 1},
    }
    with failing_after(calls), pytest.raises(EntropydError):
        bench.write_tally(arriving_after(clock.now, tally), key="k")
    assert 1 < bench.summary().n < 27_001
    # By the retry, an event that was too far ahead has come within reach.
    other = open_bench(bench.prefix)
    assert other.write_tally(tally, key="k") == Written(27_001, late=9000)
    assert bench.write_tally(tally, key="k") == Written(27_001, late=9000, duplicate=True)
    assert bench.summary() == summarize([1] * 9002 + [2] * 9000)


def test_twenty_thousand_symbols_are_one_call(bench):
    bench.configure()
    with failing_after(1):
        bench.write(unique(20_000), key="k")
    assert bench.summary().n == 20_000


def test_twins_of_a_sliced_write_count_once(bench):
    results = together(bench, *[({None: unique(30_000)}, "k", "d")] * 3)
    assert sorted(result.duplicate for result in results) == [False, True, True]
    assert bench.summary() == summarize(unique(30_000))


def test_merged_writes_each_get_their_own_answer(bench, clock):
    bench.write({"a": 10**15 - 100}, at=clock.now, key="old")
    results = together(
        bench,
        ({None: {"b": 1}},),
        ({None: {"c": 1000}},),
        ({clock.now: {"a": 10**15 - 100}}, "old", "digest"),
        ({None: {"d": 1}}, "old", "other"),
        ({clock.now - 3600: {"b": 2}, None: {"b": 3}}, "new", "d"),
        ({clock.now - 3600: {"b": 2}, None: {"b": 3}}, "new", "d"),
    )
    assert [getattr(result, "code", result) for result in results] == [
        Written(1),
        Code.TOO_MANY_EVENTS,
        Written(10**15 - 100, duplicate=True),
        Code.IDEMPOTENCY_KEY_REUSED,
        Written(5, late=2),
        Written(5, late=2, duplicate=True),
    ]
    assert bench.counts() == {"a": 10**15 - 100, "b": 6}


def test_writes_that_arrive_together_share_a_call(bench):
    bench.configure()
    with failing_after(1):
        results = together(bench, *[({None: {str(i % 7): 1}}, f"k{i}", "d") for i in range(210)])
    assert results == [Written(1)] * 210
    assert bench.summary() == summarize([30] * 7)


def test_a_call_that_runs_again_counts_nothing(bench):
    bench.configure()
    write = Write([StepEvents(None, 1, [(["a"], [1])])], [], None, None, 1)
    statuses = [
        bench.run(bench.store._calls.write("s", write, writer="w", sequence=n)).status
        for n in (1, 1, 2, 1)
    ]
    assert statuses == ["ok", "ok", "ok", "superseded"]
    assert bench.counts() == {"a": 2}


def test_a_lost_reply_does_not_count_twice(open_bench, valkey):
    with proxy_to(valkey.port) as proxy:
        bench = open_bench(url=proxy.url)
        bench.write({"warm": 1})
        proxy.drop_next_reply(to=b"precious")
        assert bench.write({"precious": 1}) == Written(1)
        assert proxy.dropped == 1
        assert bench.counts() == {"warm": 1, "precious": 1}


def test_a_flushed_script_cache_is_invisible(bench):
    for expected in 1, 2:
        for call in (lambda: bench.write({"a": 1}), bench.names, bench.history):
            for server in bench.topology.primaries():
                server.run("SCRIPT", "FLUSH")
            assert call()
        assert bench.summary().n == expected


def test_receipts_are_small_and_last_an_hour(bench, clock):
    async def send_all():
        writes = (
            bench.store.writer.write("s", {None: {"a": 1}}, Idempotency(f"key-{n:032}", "d" * 32))
            for n in range(5000)
        )
        return [written.duplicate for written in await asyncio.gather(*writes)]

    bench.configure(step=None)
    assert not any(bench.run(send_all()))
    assert sum(map(len, bench.redis.hvals(bench.key("receipts")))) < 21 * 5000
    clock.now += 3600
    assert all(bench.run(send_all()))
    clock.now += 1
    assert not any(bench.run(send_all()))
    clock.now += 7200
    bench.sweep()
    assert not any("receipts" in key for key in bench.stored_keys())


def test_a_stale_step_does_not_restart_the_write_beside_it(open_bench, clock):
    bench, real, beside = open_bench(), Calls.write, []
    bench.write({"old": 1}, at=clock.now)
    other = open_bench(bench.prefix)
    other.delete()
    other.configure(step="10s")

    async def write(self, shard, call, **options):
        """Another write keeps the queue busy, so the last slice and the timed write meet in it."""
        reply = await real(self, shard, call, **options)
        if any(symbols[-1] == "u19999" for symbols, _ in call.groups[0].chunks):
            beside.append(asyncio.create_task(bench.store.writer.write("s", {None: {"busy": 1}})))
            await asyncio.sleep(0)
        if call.groups[0].chunks[0][0] == ["busy"]:
            timed = bench.store.writer.write("s", {clock.now: {"timed": 1}})
            beside.append(asyncio.create_task(timed))
            await asyncio.sleep(0)
        return reply

    async def write_all():
        written = await bench.store.writer.write("s", {None: unique(20_114)})
        return [written, *await asyncio.gather(*beside)]

    with patch.object(Calls, "write", write):
        assert bench.run(write_all()) == [Written(20_114), Written(1), Written(1)]
    assert bench.counts() == unique(20_114) | {"busy": 1, "timed": 1}
