"""A large step is subtracted before it is due to leave its window, and no reader can tell."""

import random
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import pytest

from entropyd.core.errors import EntropydError
from entropyd.estimation import summarize
from entropyd.store import pacing
from entropyd.store.manage.upkeep import Upkeep
from entropyd.store.read import stream_reader
from tests.store.bench import unique


@pytest.fixture(autouse=True)
def no_upkeep_unless_asked():
    with (
        patch.object(Upkeep, "after_write"),
        patch.object(pacing, "UPKEEP_IN_A_WRITE", 0),
        patch.object(stream_reader, "_READING_PATIENCE_S", -1),
    ):
        yield


def nearly_due(bench, clock, **settings):
    """Returns the counts of the step that is about to leave, and of those that stay."""
    bench.configure(lateness="1h", **settings)
    leaves, stays = Counter(unique(6000) | {"flood": 900, "both": 5}), Counter(both=2, u7=1)
    bench.write(leaves)
    clock.now += 60
    bench.write(stays)
    clock.now += 239.995
    return leaves, stays


def assert_window(bench, counts, start, *, is_whole=True):
    table, top = bench.table(300), bench.top(300)
    assert (table.start, table.end, table.catching_up) == (start, start + 300, False)
    assert table.summary.n == counts.total()
    if is_whole:
        assert (table.summary, bench.counts(300)) == (summarize(counts), counts)
        assert list(top.values())[:5] == sorted(counts.values(), reverse=True)[:5]
        assert top.items() <= counts.items()


@pytest.mark.parametrize(
    ("shards", "max_symbols"), [(1, 100_000), (3, 100_000), (1, 6002), (1, 4000)]
)
def test_the_window_is_right_all_through_and_nobody_waits_when_the_step_is_due(
    bench, clock, shards, max_symbols
):
    leaves, stays = nearly_due(bench, clock, shards=shards, max_symbols=max_symbols)
    rng, is_whole = random.Random(1), max_symbols == 100_000
    for _ in range(7):
        for shard in bench.run(bench.store.reader.snapshot("s")).shards:
            bench.one_slice(1000, shard)
        for held, at in (leaves, clock.START), (stays, clock.START + 60), (stays, None):
            counts = Counter(f"u{rng.randrange(7000)}" for _ in range(30)) + Counter(both=1)
            bench.write(counts, at)
            held += counts
        assert_window(bench, leaves + stays, clock.START, is_whole=is_whole)
    assert bench.verify().problems == []
    clock.now = clock.START + 300
    assert_window(bench, stays, clock.START + 60, is_whole=is_whole)
    assert replace(bench.summary(300), overflow=0) == summarize(stays)
    bench.sweep()
    assert not any(key.endswith(":leaving") for key in bench.stored_keys())


def test_what_is_left_when_the_step_is_due_is_subtracted_as_usual(bench, clock):
    leaves, stays = nearly_due(bench, clock)
    assert bench.one_slice(1000).behind
    bench.write({"meanwhile": 1})
    stays["meanwhile"] += 1
    clock.now = clock.START + 300
    for _ in range(2):
        table = bench.table(300)
        assert (table.catching_up, table.summary) == (True, summarize(leaves + stays))
        bench.one_slice(1000)
    bench.write({"u0": 1, "u5999": 1})
    bench.sweep()
    assert_window(bench, stays + Counter(u0=1, u5999=1), clock.START + 60)


def test_it_begins_no_sooner_than_it_needs_to(bench, clock):
    nearly_due(bench, clock)
    clock.now -= 0.1
    assert not bench.one_slice(1000).behind


def test_the_loss_of_what_was_subtracted_gives_no_wrong_figure(bench, clock):
    _, stays = nearly_due(bench, clock)
    bench.sweep()
    assert bench.redis.delete(bench.key("window:300:leaving")) == 1
    with pytest.raises(EntropydError, match="has lost data"):
        bench.write({"u0": 1})
    clock.now = clock.START + 300
    assert_window(bench, stays, clock.START + 60)


@pytest.mark.parametrize("change", ["delete", "repair", "drop the window"])
def test_nothing_is_left_behind(bench, clock, change):
    nearly_due(bench, clock)
    bench.sweep()
    assert bench.key("window:300:leaving") in bench.stored_keys()
    if change == "delete":
        bench.delete()
    elif change == "repair":
        bench.redis.delete(bench.key("all:leaders"))
        assert bench.verify(repair=True).repaired
    else:
        bench.configure(windows=["1m"])
    assert bench.key("window:300:leaving") not in bench.stored_keys()
