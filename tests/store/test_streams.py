import asyncio
from contextlib import nullcontext
from unittest.mock import patch

import pytest

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.samples.sample import Rows
from entropyd.store import scripts
from entropyd.store.calls import Calls
from entropyd.store.lock import Lock
from entropyd.store.replies import Reply


def code_of(call, *args, **options):
    with pytest.raises(EntropydError) as refusal:
        call(*args, **options)
    return refusal.value.code


def many_open_steps(bench, clock):
    bench.configure(step="1s", lateness="1h")
    bench.write_tally({clock.now - second: {"a": 1} for second in range(1100)}, key="k")


def test_the_first_write_takes_the_operators_defaults(open_bench, clock):
    bench = open_bench(defaults=Settings(step_s=10, windows_s=(30,)))
    bench.write({"a": 1})
    assert bench.table(30).end == clock.now + 10


def test_settings_change_freely_until_there_are_events(bench):
    assert bench.configure(step="1s")
    assert not bench.configure(step="1h", all_time=False)
    bench.write({"a": 1})
    assert not bench.configure(step="60m", all_time=False)
    assert code_of(bench.configure, step="1m") is Code.SETTINGS_CONFLICT
    assert code_of(bench.configure, all_time=True) is Code.SETTINGS_CONFLICT
    assert bench.counts(3600) == {"a": 1}


def test_a_new_window_holds_the_steps_that_still_have_counts(bench, clock):
    bench.write({"a": 1})
    clock.now += 120
    bench.configure(windows=["10m"])
    assert bench.counts(600) == {"a": 1}
    clock.now += 900
    bench.write({"b": 1})
    bench.sweep()
    bench.configure(windows=["1h"])
    assert (bench.table(3600).start, bench.counts(3600)) == (clock.START + 60, {"b": 1})
    assert bench.write({"late": 1}, at=clock.START).late == 1
    assert bench.write({"in time": 1}, at=clock.START + 60).late == 0
    assert bench.counts(3600) == {"b": 1, "in time": 1}
    clock.now += 3000
    assert bench.table(3600).start == clock.now + 60 - 3600
    assert not any("window:300" in key for key in bench.stored_keys())


def test_a_writer_notices_that_the_step_has_changed(open_bench, clock):
    bench = open_bench()
    bench.write({"a": 1}, at=clock.now - 30)
    other = open_bench(bench.prefix)
    other.delete()
    other.configure(step="10s")
    bench.write({"a": 1}, at=clock.now - 25)
    assert [point.start for point in bench.history()] == [clock.now - 30]


def test_a_deleted_stream_leaves_no_key(bench, clock):
    many_open_steps(bench, clock)
    bench.delete()
    assert bench.stored_keys() == []
    assert code_of(bench.summary) is code_of(bench.delete) is Code.UNKNOWN_STREAM


@pytest.mark.parametrize("finisher", ["sweep", "write"])
def test_an_interrupted_deletion_is_finished(bench, clock, finisher):
    many_open_steps(bench, clock)
    created_ms = clock.now * 1000
    one_slice = bench.store._calls._one(scripts.DELETE, Reply, "s", {"created_ms": created_ms})
    assert bench.run(one_slice).behind
    assert code_of(bench.summary) is Code.UNKNOWN_STREAM
    assert bench.names() == []
    if finisher == "write":
        bench.write({"b": 1})
        assert bench.counts() == bench.counts(300) == {"b": 1}
        bench.delete()
    bench.sweep()
    assert bench.stored_keys() == []


def test_a_stream_written_while_it_is_deleted_is_listed_or_gone(open_bench):
    bench = open_bench()
    other = open_bench(bench.prefix)

    async def race(delay):
        async def write():
            for _ in range(delay):
                await other.store.health.check_ready()
            await other.store.writer.write("s", {None: {"a": 1}})

        await asyncio.gather(bench.store.streams.delete("s"), write())

    for delay in range(6):
        bench.write({"a": 1})
        bench.run(race(delay))
        assert bench.names() == (["s"] if bench.stored_keys() else [])


def test_listing_by_prefix_and_cursor(bench):
    for name in "b.2", "a", "b.1", "b", "c":
        bench.configure(name)
    bench.run(bench.store.registry.admit(["b.0-never-written"]))
    assert bench.names() == ["a", "b", "b.1", "b.2", "c"]
    assert bench.names(prefix="b.", limit=1) == ["b.1"]
    assert bench.names(prefix="b", after="a") == ["b", "b.1", "b.2"]
    assert bench.names(after="b.1") == ["b.2", "c"]


def test_the_number_of_streams_is_limited(open_bench):
    bench = open_bench(limits=Limits(max_streams=2))
    for name in "a", "b":
        bench.write({"x": 1}, name=name)
    assert code_of(bench.write, {"x": 1}, name="c") is Code.TOO_MANY_STREAMS
    bench.write({"x": 1}, name="a")
    bench.delete("b")
    bench.write({"x": 1}, name="c")
    assert bench.names() == ["a", "c"]


def test_an_unknown_format_is_refused_untouched(bench):
    bench.write({"a": 1})
    bench.redis.hset(bench.key("state"), "format", "3")
    before = {key: bench.redis.dump(key) for key in bench.stored_keys()}
    calls = [bench.summary, bench.history, bench.top, bench.delete, bench.configure]
    calls += [lambda: bench.write({"a": 1}), lambda: bench.verify(repair=True)]
    assert {code_of(call) for call in calls} == {Code.UNKNOWN_FORMAT_VERSION}
    bench.sweep()
    assert {key: bench.redis.dump(key) for key in bench.stored_keys()} == before


@pytest.mark.parametrize("finisher", ["sweep", "write"])
def test_an_import_that_dies_leaves_nothing(bench, clock, finisher):
    bench.write_tally({clock.now - 60 * minute: {"a": 1} for minute in range(20)}, name="source")
    exported = bench.export("source")
    bench.delete("source")
    with (
        patch.object(Calls, "repair_stream", side_effect=RuntimeError),
        patch.object(Lock, "until_done", lambda _: nullcontext()),
        pytest.raises(RuntimeError),
    ):
        bench.load(exported)
    assert (bench.names(), code_of(bench.summary)) == ([], Code.OVERLOADED)
    clock.now += 16
    if finisher == "write":
        bench.write({"b": 1})
        assert bench.counts() == bench.counts(300) == {"b": 1}
        bench.delete()
    bench.sweep()
    assert bench.stored_keys() == []


def test_samples_go_with_the_streams_that_expire(bench, clock):
    for name, expire in ("web.client", "1h"), ("web.path", "3h"):
        bench.configure(name, expire=expire)
        bench.write({"a": 1}, name=name)
    rows = Rows({"client": ["a"], "path": ["a"]}, None, [clock.now], ())
    bench.run(bench.engine.sampling.add("web.client", [rows], None))
    for fields in ["client", "path"], ["path"], []:
        bench.sweep()
        samples = bench.run(bench.store.samples.between("web", 0, clock.now + 60))
        assert [name for sample in samples for name in sample.columns] == fields
        clock.now += 7200


def test_an_idle_stream_expires_and_leaves_nothing(bench, clock):
    for name in "idle", "busy":
        bench.configure(name, expire="1h")
        bench.write({"a": 1}, name=name, key="k")
    bench.configure("unused", expire="1h")
    bench.write({"a": 1}, name="forever")
    clock.now += 3599
    bench.write({"a": 1}, name="busy", at=clock.now - 86_400)
    bench.sweep()
    assert bench.names() == ["busy", "forever", "idle", "unused"]
    clock.now += 1
    bench.sweep()
    assert bench.names() == ["busy", "forever"]
    assert not any("{idle}" in key or "{unused}" in key for key in bench.stored_keys())


def test_a_write_that_comes_first_saves_a_stream_from_expiring(bench, clock):
    bench.configure(expire="1m")
    clock.now += 60
    view = bench.one_slice(budget=1)
    bench.write({"a": 1})
    assert view.expires_ms <= clock.now * 1000
    assert not bench.run(bench.store.streams.expire("s", view.created_ms, 0))
    assert bench.counts() == {"a": 1}
