"""Redis away, loading, full, read-only or slow, as a sender sees it."""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from tests.operations.senders import assert_holds, connect, insist, send
from tests.support import wait_until
from tests.support.process import running_service
from tests.support.proxy import proxy_to
from tests.support.servers import single_server


@pytest.fixture(scope="module")
def rig():
    with (
        single_server("appendonly yes", "appendfsync always") as server,
        proxy_to(server.port) as proxy,
        running_service("--redis-url", proxy.url, "--redis-timeout", "1s") as service,
        connect(service) as http,
    ):
        yield SimpleNamespace(server=server, proxy=proxy, service=service, http=http)
        assert "Traceback" not in service.output


@contextmanager
def away(rig):
    rig.server.kill()
    yield
    rig.server.restart()


@contextmanager
def unreachable(rig):
    rig.proxy.refuse()
    yield
    rig.proxy.restore()


@contextmanager
def slow(rig):
    rig.proxy.stall()
    yield
    rig.proxy.restore()


@contextmanager
def loading(rig):
    rig.server.kill()
    with (rig.server.directory / "server.conf").open("a") as settings:
        # A loading server answers once in 1,024 keys, and a new connection needs several answers.
        settings.write("key-load-delay 20\n")
    [journal] = rig.server.directory.glob("appendonlydir/*.incr.aof")
    with journal.open("ab") as commands:
        commands.write(b"*2\r\n$3\r\nDEL\r\n$1\r\nx\r\n" * 400_000)
    rig.server.restart()
    yield
    rig.server.run("CONFIG", "SET", "key-load-delay", 0)


@contextmanager
def full(rig):
    rig.server.run("CONFIG", "SET", "maxmemory", 1)
    yield
    rig.server.run("CONFIG", "SET", "maxmemory", 0)


@contextmanager
def read_only(rig):
    with single_server(password="never-syncs") as primary:
        rig.server.run("REPLICAOF", "127.0.0.1", primary.port)
        yield
        rig.server.run("REPLICAOF", "NO", "ONE")


@contextmanager
def short_of_replicas(rig):
    rig.server.run("CONFIG", "SET", "min-replicas-to-write", 1)
    yield
    rig.server.run("CONFIG", "SET", "min-replicas-to-write", 0)


@pytest.mark.parametrize(
    ("fault", "code", "cause"),
    [
        (away, "store_unavailable", "cannot be reached"),
        (unreachable, "store_unavailable", "cannot be reached"),
        (slow, "store_unavailable", "within 1 s"),
        (full, "store_full", "memory"),
        (read_only, "store_unavailable", "read-only"),
        (short_of_replicas, "store_unavailable", "replicas"),
        (loading, "store_unavailable", "loading"),
    ],
)
def test_a_fault_gives_503_and_then_passes(rig, fault, code, cause):
    http, stream = rig.http, fault.__name__
    insist(lambda: send(http, stream, {"a": 2}))

    with fault(rig):
        refused = send(http, stream, {"a": 1, "b": 5}, "retried")
        wait_until(lambda: http.get("/readyz").status_code == 503, "/readyz to fail")
        health = http.get("/healthz")
        reads = http.get("/readyz/reads")

    assert (refused.status_code, refused.json()["code"]) == (503, code)
    assert cause in refused.json()["detail"]
    assert int(refused.headers["Retry-After"]) > 0
    assert health.status_code == 200
    assert reads.is_success == (fault in (full, read_only, short_of_replicas))
    insist(lambda: http.get("/readyz"))
    if fault is not slow:  # a write that timed out can still arrive
        assert_holds(http, stream, {"a": 2})
    insist(lambda: send(http, stream, {"a": 1, "b": 5}, "retried"))
    assert_holds(http, stream, {"a": 3, "b": 5})


def test_reads_and_deletes_work_while_redis_is_full(rig):
    insist(lambda: send(rig.http, "big", {"a": 2, "b": 1}))
    paths = [f"/v1/streams/big/{part}" for part in ("entropy", "top", "counts", "history")]
    paths += ["/v1/streams/big/entropy?window=5m", "/v1/streams?trend=true", "/metrics"]
    paths += ["/readyz/reads", "/v1/status"]
    with full(rig):
        statuses = {path: rig.http.get(path).status_code for path in paths}
        deleted = rig.http.delete("/v1/streams/big")
    assert statuses == dict.fromkeys(paths, 200)
    assert deleted.status_code == 204
    assert rig.server.run("KEYS", "*{big}*") == []


def test_a_lost_reply_counts_once_even_with_no_key(rig):
    insist(lambda: send(rig.http, "lost", {"a": 1}))
    dropped = rig.proxy.dropped
    rig.proxy.drop_next_reply(b"telltale")

    send(rig.http, "lost", {"telltale": 1}).raise_for_status()

    assert rig.proxy.dropped == dropped + 1
    assert_holds(rig.http, "lost", {"a": 1, "telltale": 1})


def test_a_stream_with_a_missing_key_gives_no_figure(rig):
    insist(lambda: send(rig.http, "evicted", {"a": 2, "b": 1}))
    assert rig.server.run("DEL", *rig.server.run("KEYS", "*{evicted}:all:*"))
    reply = rig.http.get("/v1/streams/evicted/entropy")
    assert (reply.status_code, reply.json()["code"]) == (409, "stream_damaged")


def test_the_service_starts_before_its_redis():
    with single_server() as server:
        server.kill()
        with (
            running_service("--redis-url", server.url, probe="/healthz") as service,
            connect(service) as http,
        ):
            assert f"Redis cannot be reached ({server.address})" in service.output
            assert send(http, "s", {"a": 1}).status_code == 503
            server.restart()
            send(http, "s", {"a": 1}).raise_for_status()


def test_the_embedded_valkey_takes_a_memory_limit():
    with running_service("--max-memory", "1kB", probe="/healthz") as service, connect(service) as h:
        assert send(h, "s", {"a": 1}).json()["code"] == "store_full"
