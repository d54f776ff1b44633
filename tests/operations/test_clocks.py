"""Redis's own clock is wrong for a while, and this machine's is right."""

import asyncio
import time
from contextlib import closing, contextmanager
from unittest.mock import patch

import pytest

from entropyd import engine
from tests.operations.senders import connect, send
from tests.store.bench import Bench
from tests.support import wait_until
from tests.support.process import running_service
from tests.support.servers import server_with_a_clock
from tests.support.webhook import receiving

DAY = 86_400


@contextmanager
def worker_on(server):
    with asyncio.Runner() as runner, closing(Bench(runner, server, None, "k", None)) as bench:
        yield bench


@pytest.mark.parametrize("watch_s", [3600, 0], ids=["at first", "after an hour"])
def test_a_worker_that_starts_while_redis_is_ahead_deletes_nothing(watch_s):
    with server_with_a_clock() as (server, set_clock):
        with worker_on(server) as bench:
            bench.configure(expire="7d")
            bench.write({"a": 1})
        set_clock(8 * DAY)
        with worker_on(server) as bench, patch.object(engine, "_LONGEST_WATCH_S", watch_s):
            bench.sweep()
            assert bench.names() == ["s"]


def test_a_clock_that_is_put_right_deletes_nothing():
    with server_with_a_clock() as (server, set_clock), worker_on(server) as bench:
        set_clock(-8 * DAY)
        bench.configure(expire="7d")
        bench.write({"a": 1})
        bench.sweep()
        bench.engine.sweeper._expiry._watched_since -= 3600
        set_clock(0)
        bench.sweep()
        assert bench.names() == ["s"]


def test_a_window_is_whole_after_a_jump():
    with (
        server_with_a_clock() as (server, set_clock),
        receiving() as hook,  # With a target, the service sweeps every few seconds.
        running_service("--redis-url", server.url, "--notify", hook.url) as service,
        connect(service) as http,
    ):
        send(http, "s", {"a": 1000, "b": 790}).raise_for_status()
        set_clock(2 * DAY)
        send(http, "s", {"late": 80}, at=int(time.time())).raise_for_status()
        wait_until(lambda: not server.run("KEYS", "*:step:*:counts"), "the step to be sealed")
        set_clock(0)
        send(http, "s", {"a": 1800}).raise_for_status()

        window = http.get("/v1/streams/s/entropy?window=5m").json()
        bounds = {"from": window["start"], "to": window["end"]}
        same_range = http.get("/v1/streams/s/entropy", params=bounds).json()
    assert (window["n"], window["entropy"]) == (3670, same_range["entropy"])
