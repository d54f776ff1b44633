"""The link by itself: routing, repeats and what it makes of each failure."""

import asyncio

import pytest
from redis.crc import key_slot
from redis.exceptions import ResponseError

from entropyd.core.errors import Code, EntropydError, StartupError
from entropyd.store.link import Script, faults, servers
from tests.operations.links import using, warnings_of
from tests.support import wait_until
from tests.support.proxy import proxy_to
from tests.support.servers import SERVICE, cluster, sentinel, sentinels_that_disagree, single_server

ECHO = Script("echo", "#!lua\nredis.call('SET', KEYS[1], ARGV[1])\nreturn ARGV[1]")
ECHOES = Script(
    "echoes", "#!lua\nfor i, key in ipairs(KEYS) do redis.call('SET', key, ARGV[i]) end return ARGV"
)


@pytest.fixture
def server():
    with single_server() as running:
        yield running


@pytest.fixture(scope="module")
def nodes():
    with cluster() as running:
        yield running


def test_a_plain_url_finds_the_whole_cluster(nodes):
    values = [b"%d" % number for number in range(1000)]
    calls = [([f"many:{int(value)}"], [value]) for value in values]

    async def work(link):
        assert await link.call_many(ECHOES, calls) == values
        for node in nodes.nodes:
            node.run("SCRIPT", "FLUSH")
        assert await link.call_many(ECHOES, calls) == values
        assert await link.scan_keys("many:*") == sorted(keys[0].encode() for keys, _ in calls)
        await link.check_ready()

    using(nodes.nodes[0].url, work)
    assert all(node.run("KEYS", "many:*") for node in nodes.nodes)


def test_a_cluster_that_looks_like_one_server_gets_a_call_for_each_key(monkeypatch):
    values = [b"%d" % number for number in range(10)]

    async def as_a_proxy_greets(*_):
        return {b"mode": b"standalone"}

    monkeypatch.setattr(servers.Servers, "_greet", as_a_proxy_greets)

    async def work(link):
        await link.check_ready()
        assert link.joins_calls
        assert (
            await link.call_many(ECHOES, [([value.decode()], [value]) for value in values])
            == values
        )
        assert not link.joins_calls

    with single_server("cluster-enabled yes") as node:
        node.run("CLUSTER", "ADDSLOTSRANGE", 0, 16_383)
        wait_until(lambda: b"cluster_state:ok" in node.run("CLUSTER", "INFO"), "the slots")
        using(node.url, work)


def test_it_follows_keys_during_and_after_a_migration(nodes):
    expected = {"{m}1": b"one", "{m}2": b"two"}
    seen = []

    async def work(link):
        async def read():
            seen.append({key: await link.command("GET", key) for key in expected})

        for key, value in expected.items():
            await link.command("SET", key, value)
        loop = asyncio.get_running_loop()
        await asyncio.to_thread(
            nodes.migrate,
            key_slot(b"m"),
            lambda: asyncio.run_coroutine_threadsafe(read(), loop).result(),
        )
        await read()

    using(nodes.url, work)
    assert seen == [expected] * 3
    assert any("errorstat_ASK" in node.info("errorstats") for node in nodes.nodes)


def test_a_dead_seed_is_passed_over(nodes, server):
    server.kill()
    url = f"redis+cluster://{server.address},{nodes.nodes[0].address}"
    assert using(url, lambda link: link.call(ECHO, ["k"], ["v"])) == b"v"


def test_cancelled_calls_leave_no_reply_for_others(server):
    async def work(link):
        await link.call(ECHO, ["k"], [0])
        for turns in range(20):
            calls = [asyncio.create_task(link.call(ECHO, ["k"], [n])) for n in range(20)]
            for _ in range(turns):
                await asyncio.sleep(0)
            for call in calls[::2]:
                call.cancel()
            assert await asyncio.gather(*calls[1::2]) == [b"%d" % n for n in range(1, 20, 2)]

    using(server.url, work)


def test_a_late_reply_does_not_answer_the_next_call(server):
    async def work(link):
        await link.call(ECHO, ["k"], ["first"])
        proxy.stall()
        with pytest.raises(EntropydError, match="did not answer"):
            await link.call(ECHO, ["k"], ["late"])
        proxy.restore()
        assert await link.call(ECHO, ["k"], ["next"]) == b"next"

    with proxy_to(server.port) as proxy:
        using(proxy.url, work, timeout_s=0.5)


def test_a_bug_in_a_script_is_not_a_passing_failure(server):
    with pytest.raises(ResponseError, match="in the script broken"):
        using(server.url, lambda link: link.call(Script("broken", "#!lua\nreturn x.y"), ["k"], []))


def test_a_missing_socket_fails_at_once_and_is_not_named(tmp_path):
    with pytest.raises(EntropydError) as caught:
        using(f"unix://{tmp_path}/absent", lambda link: link.check_ready(), timeout_s=600)
    assert caught.value.code == Code.STORE_UNAVAILABLE
    assert caught.value.detail == "Redis cannot be reached"


def test_only_durable_calls_need_replicas(server):
    async def work(link):
        assert await link.call(ECHO, ["k"], ["v"]) == b"v"
        for needy in link.call(ECHO, ["k"], ["v"], durable=True), link.check_ready():
            with pytest.raises(EntropydError, match="0 of the 1 required"):
                await needy

    using(server.url, work, timeout_s=1, wait_replicas=1)


def test_it_leaves_a_replaced_primary_that_still_takes_writes():
    async def work(link):
        await link.call(ECHO, ["k"], ["before"])
        wait_until(
            lambda: group.sentinel.run("SENTINEL", "FAILOVER", SERVICE),
            "a replica to promote",
            ignoring=ResponseError,
        )
        wait_until(lambda: group.primaries() == [new], "the failover")
        group.sentinel.run("SENTINEL", "REMOVE", SERVICE)  # so that it never demotes the old one
        group.sentinel.run("SENTINEL", "MONITOR", SERVICE, "127.0.0.1", new.port, 1)
        async with asyncio.timeout(30):
            while new.run("GET", "k") != b"after":
                await link.call(ECHO, ["k"], ["after"])
        assert old.run("ROLE")[0] == b"master"

    with sentinel() as group:
        old, new = group.nodes
        using(group.url, work)


def test_the_database_number_is_used(server):
    using(f"{server.url}/3", lambda link: link.command("SET", "k", "v"))
    assert list(server.info("keyspace")) == ["db3"]
    with pytest.raises(StartupError, match="out of range"):
        warnings_of(f"{server.url}/999")


def test_risky_settings_are_reported_even_without_config():
    with single_server("maxmemory-policy allkeys-lru", 'rename-command CONFIG ""') as risky:
        eviction, persistence, memory = warnings_of(risky.url)
    assert "allkeys-lru" in eviction
    assert "append-only" in persistence
    assert "no maxmemory" in memory
    with single_server("appendonly yes", "maxmemory 1gb") as safe:
        assert warnings_of(safe.url) == []
        safe.run("ACL", "SETUSER", "default", "-info")
        assert "not checked" in warnings_of(safe.url)[0]


def test_an_old_server_is_refused(server, monkeypatch):
    monkeypatch.setattr(servers, "_OLDEST_VERSION", (99, 0))
    with pytest.raises(StartupError, match=r"Redis \d+\.\d+\.\d+ is too old"):
        warnings_of(server.url)


def test_the_wrong_kind_of_url_says_what_to_write():
    with sentinel() as group:
        primary, watcher = group.nodes[0].address, group.sentinel.address
        for url, advice in [
            (f"redis://{watcher}", "write redis.sentinel://"),
            (f"redis+cluster://{primary}", "write redis://"),
            (f"redis+sentinel://{watcher}/other", "no service named 'other'"),
            (f"redis+sentinel://{primary}/{SERVICE}", "does not fit"),
        ]:
            with pytest.raises(StartupError, match=advice):
                warnings_of(url)


def test_a_stale_sentinel_is_passed_over():
    with sentinel() as group:
        primary, replica = group.nodes
        stale = f"sentinel monitor {SERVICE} 127.0.0.1 {replica.port} 2"
        with single_server(stale, flags=["--sentinel"]) as watcher:
            both = f"redis+sentinel://{watcher.address},{group.sentinel.address}/{SERVICE}"
            using(both, lambda link: link.call(ECHO, ["k"], ["v"]))
            assert primary.run("GET", "k") == b"v"
            with pytest.raises(EntropydError, match="not a primary"):
                using(
                    f"redis+sentinel://{watcher.address}/{SERVICE}", lambda link: link.time_s("k")
                )


def test_a_policy_that_drops_only_expiring_keys_gets_no_warning():
    with single_server("appendonly yes", "maxmemory 1gb", "maxmemory-policy volatile-lru") as safe:
        assert warnings_of(safe.url) == []


def test_a_numbered_database_in_a_cluster(nodes):
    with pytest.raises(StartupError, match="Cannot use Redis"):
        warnings_of(f"{nodes.url}/1")
    with cluster("cluster-databases 4") as numbered:
        keys = [f"k{number}" for number in range(30)]
        using(f"{numbered.url}/2", lambda link: link.call_many(ECHOES, [([k], [k]) for k in keys]))
        assert [list(node.info("keyspace")) for node in numbered.nodes] == [["db2"]] * 3


def test_the_probe_declares_a_key_and_uses_one_that_it_did_not(server):
    server.run("CONFIG", "SET", "slowlog-log-slower-than", 0)
    warnings_of(server.url)
    using(server.url, lambda link: link.check_ready())
    logged = [entry[3] for entry in server.run("SLOWLOG", "GET", 100)]
    assert [command[2] for command in logged if command[0] == b"EVAL"] == [b"1", b"1"]

    server.run("ACL", "SETUSER", "default", "resetkeys", "~*:probe")
    with pytest.raises(StartupError, match="permission"):
        warnings_of(server.url)
    dragonflys = ResponseError("Error running script: script tried accessing undeclared key")
    assert "allow-undeclared-keys" in faults.fault_of(dragonflys).detail


def test_the_sentinel_with_the_newest_epoch_is_believed():
    async def work(link):
        await link.call(ECHO, ["k"], ["first"])
        group.current.kill()  # Being the only one left does not make the stale one right.
        await link.check_ready()
        await link.call(ECHO, ["k"], ["second"])

    with sentinels_that_disagree() as group:
        using(group.url, work)
        assert (group.old.run("GET", "k"), group.new.run("GET", "k")) == (None, b"second")


def test_a_sentinel_that_hangs_holds_up_no_call():
    with sentinels_that_disagree() as group, proxy_to(group.stale.port) as hanging:
        hanging.stall()
        url = group.url.replace(group.stale.address, f"127.0.0.1:{hanging.port}")
        using(url, lambda link: link.call(ECHO, ["k"], ["v"]), timeout_s=4)
        assert group.new.run("GET", "k") == b"v"
