import random
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import pytest

from entropyd.estimation import Summary, summarize
from entropyd.store import pacing, reader
from entropyd.store.reader import Upkeep
from tests.store.bench import unique


@pytest.fixture
def half_subtracted(bench, clock):
    """A large step is partway out of the window, which also holds a small one."""
    bench.configure(lateness="1h")
    bench.write(unique(12_000) | {"both": 5})
    clock.now += 60
    bench.write({"both": 2, "u7": 1})
    clock.now += 240
    assert bench.one_slice(budget=3000).behind
    assert 2 < bench.redis.hlen(bench.key("window:300:counts")) < 12_000
    return bench


def test_another_worker_finishes_a_subtraction(half_subtracted, open_bench):
    other = open_bench(half_subtracted.prefix)
    other.write({"u1": 1, "u11999": 1})
    assert other.counts(300) == {"both": 2, "u7": 1, "u1": 1, "u11999": 1}
    assert other.summary(300) == summarize([2, 1, 1, 1])


def test_a_reader_that_cannot_wait_gets_the_last_whole_state(half_subtracted, clock):
    with patch.object(reader, "_READING_PATIENCE_S", -1):
        table = half_subtracted.table(300)
    assert table.catching_up
    assert table.start <= clock.START
    assert table.summary == summarize(unique(12_000) | {"both": 7, "u7": 2})


@pytest.mark.parametrize("step", [0, -60], ids=["the leaving step", "an empty one before it"])
def test_a_straggler_during_a_subtraction(half_subtracted, clock, step):
    bench = half_subtracted
    assert bench.write({"u0": 1, "u11999": 1, "new": 1}, at=clock.START + step).late == 0
    assert bench.counts(300) == {"both": 2, "u7": 1}
    assert sum(point.summary.n for point in bench.history()) == bench.summary().n == 12_011
    assert bench.verify().problems == []


def test_a_large_step_from_the_near_future_joins_when_it_begins(bench, clock):
    bench.write(unique(9000), at=clock.now + 60)
    assert bench.summary(300) == Summary()
    clock.now += 60
    assert bench.one_slice(budget=2000).behind
    bench.write({"u8999": 1})
    assert bench.summary(300) == summarize(unique(9000) | {"u8999": 2})


@pytest.mark.parametrize("max_symbols", [100_000, 5000])
@pytest.mark.parametrize("offset", [0, 60], ids=["leaving", "joining"])
def test_a_straggler_waits_for_no_move(bench, clock, offset, max_symbols):
    bench.configure(lateness="1h", max_symbols=max_symbols)
    bench.write({"stays": 1}, at=clock.now + 120)
    bench.write(unique(12_000), at=clock.now + offset)
    if offset:
        bench.write({"stays": 1})
        clock.now += 60
    else:
        clock.now += 120
        bench.write({"stays": 1})
        clock.now += 180
    at, strays = clock.START + offset, {"u0": 2, "u4999": 3, "u11999": 1, "new": 1}
    with patch.object(Upkeep, "after_write"), patch.object(pacing, "UPKEEP_IN_A_WRITE", 100):
        assert bench.one_slice(budget=1500).behind
        assert bench.write(strays, at=at).late == 0
        assert bench.one_slice(budget=1).behind
    held = Counter(unique(12_000)) + Counter(strays) if offset else Counter(stays=1)
    held["stays"] += 1
    assert bench.summary(300).n == held.total()
    assert max_symbols < 12_000 or bench.counts(300) == held
    assert bench.verify().problems == []
    clock.now += 360
    bench.write({"last": 1})
    assert bench.summary(300) == summarize([1])


def test_the_future_closes_no_step(bench, clock):
    bench.configure(windows=[], lateness="0s")
    bench.write({"ahead": 1}, at=clock.now + 600)
    assert bench.write({"present": 1}).late == 0


def test_a_clock_that_steps_back_a_little_changes_nothing(bench, clock):
    bench.write({"a": 1})
    clock.now -= 50
    assert bench.write({"b": 1}).late == 0
    assert bench.counts(300) == {"a": 1, "b": 1}


@pytest.mark.parametrize("jump", [3600, 86_400, 400 * 86_400])
@pytest.mark.parametrize("meanwhile", ["sweep", "write", "both"])
def test_a_clock_that_was_far_ahead_freezes_nothing(bench, clock, jump, meanwhile):
    bench.write({"before": 1})
    clock.now += jump
    if meanwhile != "sweep":
        bench.write({"during": 1})
    if meanwhile != "write":
        bench.sweep()
    clock.now += 60 - jump

    assert bench.write({"after": 1}, at=clock.now).late == 0
    table = bench.table(300)
    assert (table.end, bench.counts(300)["after"]) == (clock.now + 60, 1)
    assert (
        bench.summary().n == sum(p.summary.n for p in bench.history()) == 2 + (meanwhile != "sweep")
    )
    assert bench.verify().problems == []
    clock.now += 1200
    bench.sweep()
    assert bench.summary(300) == Summary()
    assert bench.range(clock.START, clock.now).summary == summarize([1, 1])


def test_an_old_log_keeps_its_dates_and_stays_out_of_the_window(bench, clock):
    bench.configure(history=1200)
    old = clock.now - 400 * 86_400
    tally = {old + 60 * minute: {"a": 1, "b": minute + 1} for minute in reversed(range(1300))}
    assert bench.write_tally(tally).late == 0
    bench.sweep()
    assert [(point.start, point.summary.n) for point in bench.history()] == [
        (old + 60 * minute, minute + 2) for minute in range(100, 1300)
    ]
    assert bench.summary(300) == Summary()
    assert bench.redis.zcard(bench.key("points")) == 1200
    assert sum(key.endswith(":symbols") for key in bench.stored_keys()) == 6


def test_without_all_time_memory_levels_off(bench, clock):
    bench.configure(step="1s", windows=["3s"], lateness="0s", history=5, all_time=False)
    sizes = []
    for second in range(30):
        bench.write(unique(200, f"{second}-"))
        bench.sweep()
        counts = [key for key in bench.stored_keys() if key.endswith("counts")]
        sizes.append((len(bench.stored_keys()), sum(map(bench.redis.hlen, counts))))
        clock.now += 1
    assert set(sizes[5:]) == {sizes[5]}
    assert sizes[5][1] == 2 * 3 * 200


def test_an_idle_window_is_freed_with_no_request(bench, clock):
    bench.write(unique(10))
    clock.now += 300
    bench.sweep()
    assert not any(":window:" in key for key in bench.stored_keys())


def test_a_full_window_leaves_its_steps_whole(bench, clock):
    bench.configure(max_symbols=100)
    for step in range(3):
        bench.write(unique(60, f"{step}-"))
        clock.now += 60
    assert [point.summary for point in bench.history()] == [summarize(unique(60))] * 3
    window = bench.summary(300)
    assert window == replace(summarize([1] * 180), overflow=80)
    assert len(bench.counts(300)) == 100
    clock.now += 180
    assert bench.summary(300) == replace(summarize([1] * 60), overflow=60)
    assert bench.counts(300) == {}


def test_top_symbols_are_exact_as_the_leaders_change(bench, clock):
    rng = random.Random(3)
    steps = []
    for step in range(9):
        steps.append(Counter())
        for _ in range(4):
            counts = Counter(str(int(rng.paretovariate(0.15)) + 40 * step) for _ in range(2500))
            steps[-1].update(counts)
            bench.write(counts)
        for found, truth in [
            (bench.top(), sum(steps, Counter())),
            (bench.top(300), sum(steps[-5:], Counter())),
            (bench.step_top(clock.now), steps[-1]),
            (bench.step_top(clock.START), steps[0]),
        ]:
            assert all(truth[symbol] == count for symbol, count in found.items())
            assert list(found.values()) == sorted(truth.values(), reverse=True)[:100]
        clock.now += 60


def test_light_symbols_lead_a_window_once_a_flood_has_left(bench, clock):
    bench.write({f"flood{i}": 1000 + i for i in range(300)})
    clock.now += 60
    bench.write(unique(2000) | {"quiet": 9})
    clock.now += 240
    assert next(iter(bench.top(300).items())) == ("quiet", 9)
