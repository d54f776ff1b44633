"""One stream, or one node, fails. The others are still listed, scored, swept and scraped."""

import asyncio
import os
import signal
from contextlib import closing
from unittest.mock import patch

import pytest
from redis.crc import key_slot

from entropyd.store.shards import ShardCalls
from tests.estimation.test_changes import flood, usual
from tests.operations.senders import send
from tests.store.bench import Bench
from tests.support.servers import cluster, full, single_server


@pytest.fixture
def open_worker(clock):
    """It shares the streams of a service with the key prefix `k`."""
    with asyncio.Runner() as runner:
        yield lambda servers, **config: closing(Bench(runner, servers, None, "k", clock, **config))


def add_a_flood(bench, clock, name):
    steps = [*usual()[:20], flood(usual()[20], 0, "flooder", 900)]
    bench.write_tally({clock.now - 60 * (21 - at): step for at, step in enumerate(steps)}, name)


def warning_codes(http):
    streams = http.get("/v1/streams?trend=true&method=wald").raise_for_status().json()["streams"]
    return {row["stream"]: row["warnings"][0]["code"] if not row["n"] else None for row in streams}


def assert_only_these_fail(http, failing, *, flooded):
    assert warning_codes(http) == failing | {flooded: None}
    changes = http.get("/v1/changes").raise_for_status().json()
    assert [change["stream"] for change in changes["changes"]] == [flooded]
    assert changes["unreadable"] == len(failing)
    metrics = http.get("/metrics").text
    assert f'entropyd_stream_readable{{stream="{flooded}"}} 1' in metrics
    assert all(f'entropyd_stream_readable{{stream="{name}"}} 0' in metrics for name in failing)
    assert http.get("/readyz/reads").is_success
    assert http.get("/v1/status").is_success


SPOILERS = {
    "a state of the wrong type": lambda redis, base: redis.set(f"{base}state", "x"),
    "counts of the wrong type": lambda redis, base: redis.set(f"{base}all:counts", "x"),
    "a state that is no map": lambda redis, base: redis.hset(f"{base}state", "live", "\xc1"),
    "settings that are no JSON": lambda redis, base: redis.hset(f"{base}state", "settings", "{"),
}


@pytest.mark.parametrize("shards", [1, 3])
@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_a_stream_with_foreign_data_fails_alone(start_service, open_worker, clock, spoil, shards):
    with single_server() as server, open_worker(server) as bench:
        http = start_service(clock, redis_url=server.url, key_prefix="k").http
        bench.configure("bad", shards=shards)
        bench.configure("idle", expire="1m")
        bench.write({"a": 1}, name="bad")
        add_a_flood(bench, clock, "good")
        last_shard = bench.run(bench.store.reader.snapshot("bad")).parts[-1]
        spoil(bench.redis, bench.key("", last_shard))
        clock.now += 60
        bench.sweep()

        assert_only_these_fail(http, {"bad": "stream_damaged"}, flooded="good")
        assert "Delete the stream" in http.get("/v1/streams/bad/entropy").json()["detail"]
        assert http.post("/v1/streams/bad/verify").status_code == 409
        with full(server):
            assert http.delete("/v1/streams/bad").status_code == 204
        assert not any("{bad" in key for key in bench.stored_keys())
        assert bench.names() == ["good"]


@pytest.mark.parametrize("key", ["scores", "changes", "inbox"])
def test_a_key_that_only_some_work_touches_stops_no_sweep(start_service, open_worker, clock, key):
    with single_server() as server, open_worker(server) as bench:
        http = start_service(clock, redis_url=server.url, key_prefix="k").http
        add_a_flood(bench, clock, "bad")
        bench.sweep()
        bench.redis.set(bench.key(key, "bad"), "x")
        add_a_flood(bench, clock, "good")
        clock.now += 600
        bench.sweep()
        assert not any("{good}:step:" in key for key in bench.stored_keys())
        assert "good" in [change["stream"] for change in http.get("/v1/changes").json()["changes"]]
        assert http.delete("/v1/streams/bad").status_code == 204
        assert not any("{bad" in key for key in bench.stored_keys())


def test_a_sharded_stream_made_as_redis_fills_can_be_listed_and_deleted(
    start_service, open_worker, clock
):
    with single_server() as server, open_worker(server) as bench:
        http = start_service(clock, redis_url=server.url, key_prefix="k").http
        for name in "listed", "deleted":
            with (
                patch.object(ShardCalls, "_propagate_settings", side_effect=InterruptedError),
                pytest.raises(InterruptedError),
            ):
                bench.configure(name, shards=4)
        with full(server):
            assert http.delete("/v1/streams/deleted").status_code == 204
            assert [row["stream"] for row in http.get("/v1/streams").json()["streams"]] == [
                "listed"
            ]
            assert "entropyd_store_up 1" in http.get("/metrics").text
            assert http.delete("/v1/streams/listed").status_code == 204
        assert bench.stored_keys() == []


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "hanging"])
def test_a_node_that_is_away_fails_only_its_streams(start_service, open_worker, clock, how):
    with cluster() as nodes, open_worker(nodes) as bench:
        service = start_service(clock, redis_url=nodes.url, key_prefix="k", redis_timeout_s=1)
        http = service.http
        # The list of streams must be on a node that stays, or nothing could be listed.
        away = next(
            n for n in reversed(nodes.nodes) if n is not nodes.holder(key_slot(b"k:streams"))
        )
        names = [f"s{number}" for number in range(20)]
        lost = next(name for name in names if nodes.holder(key_slot(name.encode())) is away)
        kept, *others = (
            name for name in names if nodes.holder(key_slot(name.encode())) is not away
        )
        split, doomed = others[:2]
        bench.configure(split, shards=3)
        for name in lost, split, doomed:
            bench.write({"a": 1, "b": 1, "c": 1}, name=name)
        add_a_flood(bench, clock, kept)
        assert http.get("/readyz").is_success
        fed = ([f"feed{number}.{field}" for field in "abc"] for number in range(200))
        feed = next(
            feed
            for feed in fed
            if [nodes.holder(key_slot(name.encode())) is away for name in feed] == [0, 0, 1]
        )
        os.kill(away.process.pid, how)

        assert http.delete(f"/v1/streams/{doomed}").status_code == 204
        assert_only_these_fail(
            http, dict.fromkeys((lost, split), "store_unavailable"), flooded=kept
        )
        assert send(http, lost, {"a": 1}).status_code == 503
        assert http.get("/readyz").is_success
        prefix = feed[0].removesuffix(".a")
        refused = http.post(f"/v1/ingest/{prefix}?fields=a,b,c", content="a=1 b=2 c=3")
        assert (refused.status_code, http.get(f"/v1/streams/{feed[0]}").status_code) == (503, 404)
        if how == signal.SIGKILL:
            clock.now += 600
            bench.sweep()
            assert not nodes.holder(key_slot(kept.encode())).run("KEYS", f"*{{{kept}}}:step:*")
            assert http.delete("/v1/streams?prefix=s").status_code == 503
            assert kept not in warning_codes(http)
