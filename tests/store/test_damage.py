"""Keys that go missing are reported, never served as a wrong figure, and can be repaired."""

import asyncio

import pytest

from entropyd.core.errors import Code, EntropydError
from entropyd.estimation import summarize
from tests.conftest import Clock
from tests.store.bench import unique

OPEN_STEP = Clock.START + 540
KEYS = [
    "state",
    "all:counts",
    "all:leaders",
    "points",
    "hours",
    "days",
    "profiles",
    "inbox",
    "window:300:counts",
    "window:300:leaders",
    *(f"step:{OPEN_STEP}:{part}" for part in ("counts", "leaders", "symbols", "missed")),
]


def fill(bench, clock, name):
    clock.now = clock.START
    bench.configure(name, max_symbols=150)
    for minute in range(11):
        clock.now = clock.START + 60 * minute
        bench.write(unique(60, f"{minute}-") | {"steady": 3}, name=name)
    bench.sweep()


def fill_twins(bench, clock):
    for name in "s", "twin":
        fill(bench, clock, name)
    for name in "s", "twin":
        bench.write({"straggler": 1}, at=clock.START - 60, name=name)


def figures(bench, name):
    """Everything that can be read of a stream, or the error in its place."""
    readers = [
        lambda: bench.summary(None, name),
        lambda: bench.summary(300, name),
        lambda: sorted(bench.top(None, name).values()),
        lambda: sorted(bench.top(300, name).values()),
        lambda: bench.history(name),
        lambda: bench.history(name, length_s=3600),
        lambda: bench.range(name=name),
    ]
    for read in readers:
        try:
            yield read()
        except EntropydError as error:
            yield error.code


@pytest.mark.parametrize("key", KEYS)
def test_a_lost_key_never_gives_a_wrong_figure(bench, clock, key):
    fill_twins(bench, clock)
    assert bench.redis.delete(bench.key(key)) == 1
    assert bench.verify().problems
    for _ in range(6):
        for found, right in zip(figures(bench, "s"), figures(bench, "twin"), strict=True):
            assert found in (right, Code.STREAM_DAMAGED)
        clock.now += 60
    bench.delete()
    bench.delete("twin")
    assert bench.stored_keys() == []


@pytest.mark.parametrize("key", KEYS)
def test_a_lost_key_can_be_repaired(bench, clock, key):
    fill_twins(bench, clock)
    whole, points = bench.summary(name="twin"), bench.history("twin")
    stored = summarize(bench.counts())
    bench.redis.delete(bench.key(key))
    assert bench.verify(repair=True).repaired
    assert bench.verify().problems == []

    if key == "all:counts":
        assert bench.summary().n == whole.n - stored.n
    else:
        assert (bench.summary().n, bench.summary().s1_scaled) == (whole.n, whole.s1_scaled)
    lost = {"inbox": clock.START - 60, f"step:{OPEN_STEP}:counts": OPEN_STEP}
    kept = [(p.start, p.summary) for p in points if p.start != lost.get(key)]
    assert [(point.start, point.summary) for point in bench.history()] == kept
    bench.delete("twin")

    bench.write({"steady": 1}, at=OPEN_STEP)
    clock.now += 240
    bench.write({"after": 1})
    assert bench.summary(300).n == 64
    assert bench.verify().problems == []
    bench.delete()
    assert bench.stored_keys() == []


def test_a_write_to_a_damaged_stream_changes_nothing(bench, clock):
    bench.write({"a": 1})
    bench.redis.delete(bench.key(f"step:{clock.now}:counts"))
    with pytest.raises(EntropydError, match="entropyd verify s --repair"):
        bench.write({"a": 1})
    assert bench.counts() == {"a": 1}


@pytest.mark.parametrize("changed", [{"a": 6}, {"a": 6, "b": 8}], ids=["events", "sums only"])
def test_verify_finds_a_changed_count(bench, changed):
    bench.write({"a": 5, "b": 9, "c": 1})
    bench.redis.hset(bench.key("all:counts"), mapping=changed)
    found = bench.verify()
    assert [problem.partition(":")[0] for problem in found.problems] == ["all time"]
    assert not found.repaired
    bench.verify(repair=True)
    assert bench.summary() == summarize({"b": 9, "c": 1} | changed)


def test_verify_is_clean_while_writes_go_on(open_bench):
    bench = open_bench()
    bench.write(unique(3000))
    writer = open_bench(bench.prefix).store.writer

    async def verify_under_writes():
        verifying = asyncio.create_task(bench.store.verify("s"))
        sent = 0
        while not verifying.done():
            sent += (await writer.write("s", {None: {f"u{sent}": 1}})).accepted
        return sent, verifying.result()

    sent, verdict = bench.run(verify_under_writes())
    assert verdict.problems == []
    assert bench.summary().n == 3000 + sent


def test_the_hold_of_a_dead_verifier_lapses(bench, clock):
    bench.write({"a": 1})
    pause = bench.store._calls.lock
    bench.run(pause("s", holder="dead", for_ms=15_000, renew=False))
    clock.now += 16
    bench.write({"a": 1})
    assert bench.run(pause("s", holder="dead", for_ms=15_000, renew=True)).status == "paused"
