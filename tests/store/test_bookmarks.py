import pytest

from entropyd.protocol import BookmarkMove
from entropyd.store import BookmarkMoved


def write(bench, *moves):
    return bench.run(
        bench.store.writer.write("s", {None: dict.fromkeys("abcdef", 1)}, bookmarks=moves)
    )


def stored(bench, file="f"):
    return bench.run(bench.store.files.bookmarks(["s"], file))[0]


@pytest.mark.parametrize("shards", [1, 3])
def test_events_count_only_while_their_bookmark_is_where_it_was_seen(bench, shards):
    bench.configure(shards=shards)
    write(bench, *[BookmarkMove("f:1", "", "one")] * shards)
    for stale in [BookmarkMove("f:1", "", "two")] * shards, [BookmarkMove("f:1", "one", "two")] * 2:
        with pytest.raises(BookmarkMoved):
            write(bench, *stale)
    assert (bench.summary().n, stored(bench)) == (6, [{"f:1": "one"}] * shards)
    write(bench, *[BookmarkMove("f:1", "one", "two")] * shards)
    assert (bench.summary().n, stored(bench)) == (12, [{"f:1": "two"}] * shards)
    bench.run(bench.store.streams.delete("s"))
    bench.configure()
    assert stored(bench) == [{}]


def test_the_files_that_were_read_longest_ago_are_forgotten(bench):
    bench.configure()
    old = {f"e:{number}": f"{number} mark" for number in range(10_000)}
    bench.redis.hset(f"{bench.prefix}:{{s}}:bookmarks", mapping=old)
    write(bench, BookmarkMove("f:1", "", "new"))
    assert stored(bench) == [{"f:1": "new"}]
    assert stored(bench, "e")[0].keys() == {f"e:{number}" for number in range(500, 10_000)}
