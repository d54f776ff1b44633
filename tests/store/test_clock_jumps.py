"""A clock that goes far ahead and comes back. tests/operations/test_clocks.py moves Redis's own."""

from collections import Counter

import pytest
from msgspec import msgpack

from entropyd.estimation import summarize
from entropyd.incidents.progress import progress_of
from tests.estimation.test_changes import flood, usual
from tests.store.bench import unique

DAY = 86_400


def assert_window_is_its_range(bench, counts, length=300):
    window = bench.table(length)
    assert (window.end - window.start, window.catching_up) == (length, False)
    assert window.summary == bench.range(window.start, window.end).summary == summarize(counts)
    assert bench.top(length) == counts
    listed = bench.run(bench.store.reader.survey(""))[0]
    assert bench.engine.readings.of_snapshot(listed, listed.table(length)).table == window


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("is_compacted", [False, True])
def test_a_window_has_the_events_of_steps_that_were_closed_too_soon(
    bench, clock, shards, is_compacted
):
    bench.configure(shards=shards)
    steps = [Counter(unique(9, f"{minute}-") | {"a": 5}) for minute in range(7)]
    for step in steps:
        clock.now += 60
        bench.write(step)
    now = clock.now
    clock.now += 2 * DAY
    assert bench.write({"late": 2}, at=now).late == 2
    if is_compacted:
        bench.sweep()
    clock.now = now + 10
    bench.write({"a": 1, "after": 1})
    steps[-1].update(late=2, a=1, after=1)

    assert_window_is_its_range(bench, sum(steps[2:], Counter()))
    clock.now += 180
    assert_window_is_its_range(bench, sum(steps[5:], Counter()))
    assert bench.verify().problems == []
    clock.now += 120
    bench.write({"fresh": 1})
    assert not bench.run(bench.store.reader.snapshot("s")).table(300).needs_profiles


def test_a_window_has_the_misdated_events_when_their_time_comes(bench, clock):
    clock.now += 3600
    bench.write({"misdated": 2})
    clock.now += 600
    bench.sweep()
    clock.now = clock.START
    bench.write({"a": 1})
    clock.now += 3600
    bench.write({"b": 1})
    assert_window_is_its_range(bench, {"misdated": 2, "b": 1})


def overfill_history_while_ahead(bench, clock):
    bench.configure(history=40, hourly_history=3)
    bench.write({"before": 1})
    clock.now += 2 * DAY
    for _ in range(50):
        bench.write({"during": 1})
        clock.now += 600
    bench.sweep()
    clock.now = clock.START + 600


@pytest.mark.parametrize("rewound_by", ["this release", "1.1.0"])
def test_history_that_filled_while_the_clock_was_ahead_takes_the_present(bench, clock, rewound_by):
    overfill_history_while_ahead(bench, clock)
    if rewound_by == "1.1.0":  # It brought everything back but the floors.
        floors = bench.live()["floors"]
        bench.one_slice(1000)
        bench.redis.hset(
            bench.key("state"), "live", msgpack.encode(bench.live() | {"floors": floors})
        )
    bench.sweep()
    clock.now += 60
    first = clock.now
    for step in [*usual()[:30], flood(usual()[30], 0, "flooder", 900)]:
        assert bench.write(step).too_old == 0
        clock.now += 60
    bench.sweep()

    present = bench.history(before_s=clock.now)
    assert [point.start for point in present] == list(range(first, clock.now, 60))
    assert progress_of(bench.scored()).change.start == clock.now - 60
    assert bench.verify().problems == []
    bench.load(bench.export(), "copy")
    assert bench.verify("copy").problems == []


def test_a_service_that_starts_while_the_clock_is_ahead_deletes_nothing(open_bench, clock):
    first = open_bench()
    first.configure(expire="7d")
    first.write({"a": 1})
    clock.now += 8 * DAY
    started_since = open_bench(first.prefix)
    for wait, names in (0, ["s"]), (3599, ["s"]), (1, []):
        clock.now += wait
        started_since.sweep()
        assert started_since.names() == names


def test_a_hold_that_was_lost_in_a_jump_does_not_come_back_with_the_clock(bench, clock):
    bench.write({"a": 1})
    hold = bench.store._calls.lock
    bench.run(hold("s", holder="verifier", for_ms=15_000, renew=False))
    clock.now += 90
    bench.write({"a": 1})
    assert bench.run(hold("s", holder="verifier", for_ms=0, renew=True)).status == "paused"
    clock.now -= 90
    assert bench.run(hold("s", holder="next", for_ms=15_000, renew=False)).status == "ok"
