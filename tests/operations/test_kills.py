"""SIGKILL at random moments. KILLS=50 runs the long form."""

import os
import random
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from msgspec import msgpack
from redis import Redis, RedisError

from tests.operations.processes import valkey_of
from tests.operations.senders import (
    BRISK_STEPS,
    assert_holds,
    connect,
    insist,
    reading_of,
    send,
    writing,
)
from tests.support import wait_until
from tests.support.process import running_service
from tests.support.stores import put_store

KILLS = int(os.environ.get("KILLS", "4"))


def kill_service(service):
    service.kill()
    service.start()


def kill_valkey(service):
    os.kill(valkey_of(service), signal.SIGKILL)


@pytest.mark.parametrize(
    "sizes", [(20, 20, 200, 2000), (20, 200, 21_000, 30_000)], ids=["atomic", "sliced"]
)
def test_counts_equal_the_senders_ledger_after_kills(sizes):
    moments = random.Random(0)
    with running_service(*BRISK_STEPS) as service:
        with writing(service, sizes=sizes) as ledger:
            for kill in [kill_service] * (KILLS // 2) + [kill_valkey] * (KILLS - KILLS // 2):
                time.sleep(moments.uniform(0, 0.3))
                kill(service)
                ledger.wait_for_progress()
        assert ledger.attempts > sum(ledger.acknowledged)
        ledger.assert_stored(service)
        assert "Traceback" not in service.output
    events = sum(counts.total() for counts in ledger.counts.values())
    print(f"{KILLS} kills: {sum(ledger.acknowledged)} batches, {events} events, none lost")


@pytest.mark.parametrize("kill", [kill_service, kill_valkey])
def test_a_retry_finishes_a_request_that_was_cut_between_slices(kill):
    counts = {f"s{number}": 1 for number in range(200_000)}
    with running_service() as service, connect(service) as http, ThreadPoolExecutor() as pool:
        for stream in "abcde":  # the request can outrun the kill
            http.put(f"/v1/streams/{stream}", json={"step": None}).raise_for_status()
            first_try = pool.submit(send, http, stream, counts, "once")
            wait_until(lambda stream=stream: reading_of(http, stream)["n"], "the first slice")
            kill(service)
            first_try.exception()
            if reading_of(http, stream)["n"] < len(counts):
                break
        else:
            pytest.fail("no request was cut midway")

        reply = insist(lambda: send(http, stream, counts, "once")).json()

        assert (reply["accepted"], reply["duplicate"]) == (len(counts), False)
        assert_holds(http, stream, counts)


def put_long_store(redis, steps):
    """Of format 1, all at once. `web` gets more sealed steps, each a copy of its first."""
    put_store(redis, "draft", 1)
    points, tops, state = (f"draft:{{web}}:{key}" for key in ("points", "tops", "state"))
    first, *rest = msgpack.decode(redis.zrange(points, 0, 0)[0])
    starts = range(first - 60 * steps, first, 60)
    redis.zadd(points, {msgpack.encode([start, *rest]): start for start in starts})
    redis.hset(tops, mapping=dict.fromkeys(starts, redis.hget(tops, first)))
    live = msgpack.decode(redis.hget(state, "live"))
    live |= {name: live[name] + steps for name in ("points", "tops")}
    settings = redis.hget(state, "settings").replace(b"1440", b"100000")
    redis.hset(state, mapping={"live": msgpack.encode(live), "settings": settings})
    with redis.pipeline() as transaction:
        for key in redis.keys("draft:*"):
            transaction.rename(key, key.replace(b"draft", b"entropyd", 1))
        transaction.execute()


def migrate_with_a_kill(kill, pause_s, steps):
    """Returns how many steps were left after the kill."""
    paths = "history", "history?step=1h"
    with running_service() as service, connect(service) as http:

        def redis():
            return Redis(unix_socket_path=str(service.directory / "entropyd-data/valkey.sock"))

        def left():
            with redis() as client:
                return client.hlen("entropyd:{web}:tops")

        def figures():
            replies = (insist(partial(http.get, f"/v1/streams/web/{path}")) for path in paths)
            moving = {"open": 0, "usual": None}  # They follow the clock, and the scoring.
            return [[p | moving for p in reply.json()["points"]] for reply in replies]

        with redis() as client:
            put_long_store(client, steps)
        before = figures()
        # An export first finishes the migration, where the sweeper would come too late.
        with socket.create_connection(("127.0.0.1", service.port)) as asking:
            asking.sendall(b"GET /v1/streams/web/export HTTP/1.1\r\nHost: localhost\r\n\r\n")
            wait_until(lambda: left() < steps, "a slice")
            time.sleep(pause_s)
            kill(service)
        insist(lambda: http.get("/readyz"))
        left_after_kill = wait_until(lambda: [left()], "Valkey", ignoring=RedisError)[0]
        assert figures() == before
        insist(lambda: http.get("/v1/streams/web/export"))
        assert (left(), figures()) == (0, before)
        assert http.post("/v1/streams/web/verify").json()["problems"] == []
    return left_after_kill


@pytest.mark.parametrize("kill", [kill_service, kill_valkey])
def test_a_migration_resumes_after_a_kill(kill):
    moments = random.Random(1)
    # The migration can outrun the kill.
    tries = (migrate_with_a_kill(kill, moments.uniform(0, 0.03), 6000 * n) for n in range(1, 5))
    assert any(tries)
