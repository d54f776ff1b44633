"""Small writes to many streams at once, which share calls and may be counted later."""

import asyncio
from collections import Counter

import pytest
from redis.exceptions import ResponseError

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import MAX_EVENTS
from entropyd.estimation import summarize
from entropyd.store import Idempotency

NAMES = [f"s{number}" for number in range(40)]


def write_all(bench, counts, key=None):
    async def write():
        once = key and Idempotency(key, "digest")
        writes = (bench.store.writer.write(name, {None: counts}, once) for name in NAMES)
        return await asyncio.gather(*writes, return_exceptions=True)

    return bench.run(write())


def waiting(bench):
    return bench.redis.llen(bench.key("pending", NAMES[0]))


@pytest.fixture
def crowd(bench):
    for name in NAMES:
        bench.write({"first": 1}, name=name)
    return bench


def test_every_reader_sees_what_is_still_waiting(crowd, clock):
    total = Counter(first=1)
    readers = crowd.summary, crowd.top, crowd.counts, crowd.history, crowd.export, crowd.verify
    for number, read in enumerate(readers):
        clock.now += 1
        write_all(crowd, counts := {"a": 2, f"u{number}": 1})
        total += counts
        assert waiting(crowd) == 1
        read(name=NAMES[0])
        stored = crowd.redis.hgetall(crowd.key("all:counts", NAMES[0]))
        assert {symbol.decode(): int(count) for symbol, count in stored.items()} == total
    found = crowd.run(crowd.store.reader.survey(""))
    assert [table.summary for each in found for table in each.tables()] == [summarize(total)] * 80


def test_few_writes_wait_and_each_stays_in_its_step(crowd, clock):
    lengths = []
    for number in range(70):
        clock.now += 60 * (number == 50)
        write_all(crowd, {f"u{number % 9}": 1})
        lengths.append(waiting(crowd))
    assert max(lengths) == 32
    assert [point.summary.n for point in crowd.history(NAMES[0])] == [51, 20]
    assert crowd.verify(NAMES[0]).problems == []


def test_a_reader_that_had_to_count_gets_its_turn(crowd):
    write_all(crowd, {"a": 1})
    crowd.summary(name=NAMES[0])
    write_all(crowd, {"a": 1})
    assert waiting(crowd) == 0


def test_a_waiting_write_keeps_its_key(crowd):
    assert not any(written.duplicate for written in write_all(crowd, {"a": 1}, "k"))
    assert waiting(crowd) == 1
    assert all(written.duplicate for written in write_all(crowd, {"a": 1}, "k"))
    assert crowd.counts(name=NAMES[0]) == {"first": 1, "a": 1}


def test_waiting_events_count_towards_the_limit(crowd):
    share = MAX_EVENTS * 3 // 10
    outcomes = [write_all(crowd, {"a": share})[0] for _ in range(4)]
    assert [written.accepted for written in outcomes[:3]] == [share] * 3
    assert outcomes[3].code is Code.TOO_MANY_EVENTS


def test_a_broken_stream_fails_alone(crowd):
    crowd.redis.set(crowd.key("state", NAMES[20]), "not a hash")
    crowd.redis.delete(crowd.key("all:counts", NAMES[21]))
    outcomes = write_all(crowd, {"a": 1})
    assert [type(each) for each in outcomes[20:22]] == [ResponseError, EntropydError]
    assert [crowd.summary(name=name).n for name in NAMES[:20] + NAMES[22:]] == [2] * 38
