"""Small writes to many streams at once, which share calls."""

import asyncio

from entropyd.core.errors import Code
from entropyd.store import Idempotency

NAMES = [f"s{number}" for number in range(40)]


def write_all(bench, key=None):
    async def write():
        once = Idempotency(key, "digest") if key else None
        writes = (bench.store.writer.write(name, {None: {"a": 1}}, once) for name in NAMES)
        return await asyncio.gather(*writes, return_exceptions=True)

    return bench.run(write())


def test_each_write_keeps_its_key(bench):
    assert [written.duplicate for written in write_all(bench, "k")] == [False] * len(NAMES)
    assert [written.duplicate for written in write_all(bench, "k")] == [True] * len(NAMES)
    assert [bench.counts(name=name) for name in NAMES] == [{"a": 1}] * len(NAMES)


def test_a_broken_stream_fails_alone_and_the_others_count_once(bench):
    write_all(bench)
    bench.redis.set(bench.key("state", NAMES[20]), "not a hash")
    bench.redis.delete(bench.key("all:counts", NAMES[21]))
    assert [each.code for each in write_all(bench)[20:22]] == [Code.STREAM_DAMAGED] * 2
    assert [bench.summary(name=name).n for name in NAMES[:20] + NAMES[22:]] == [2] * 38
