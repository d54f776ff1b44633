"""A deleted stream must leave the embedded Valkey's disk within an hour."""

import os
import signal
import subprocess
from contextlib import closing

import pytest
import redis

from entropyd.store.embedded import files
from entropyd.store.embedded.disk import DiskGuard
from entropyd.store.embedded.valkey import embedded_server
from tests.operations.processes import valkey_of
from tests.operations.senders import assert_holds, connect, insist, send
from tests.support import wait_until
from tests.support.process import running_service

PERSON = "ada@example.org"


def is_on_disk(folder):
    try:
        return any(PERSON.encode() in file.read_bytes() for file in folder.glob("appendonlydir/*"))
    except FileNotFoundError:
        return True  # A rewrite is replacing the files, so ask again.


@pytest.mark.parametrize("what_ends", ["the service", "its Valkey"])
def test_a_restart_does_not_cancel_the_erasure(tmp_path, what_ends):
    with running_service("--data-dir", tmp_path) as service, connect(service) as http:
        send(http, "kept", {"a": 1}).raise_for_status()
        send(http, "people", {PERSON: 1}).raise_for_status()
        http.delete("/v1/streams/people").raise_for_status()
        assert is_on_disk(tmp_path)

        if what_ends == "the service":
            service.stop()
            service.start()
        else:
            os.kill(valkey_of(service), signal.SIGKILL)

        wait_until(lambda: not is_on_disk(tmp_path), "the erasure", timeout_s=15)
        insist(lambda: send(http, "kept", {"a": 1}, "key"))
        assert_holds(http, "kept", {"a": 2})


def test_the_erasure_comes_within_the_hour_and_is_repeated_if_it_fails(tmp_path):
    def rewrites():
        return server.info("persistence")["aof_rewrites"]

    with (
        embedded_server(tmp_path) as url,
        redis.Redis.from_url(url) as server,
        closing(DiskGuard(tmp_path, tmp_path / "valkey.sock", 0)) as guard,
    ):
        server.set("kept", "yes")
        server.zadd("streams", {PERSON: 0})
        server.zrem("streams", PERSON)
        before = rewrites()
        guard.look(1)
        guard.look(600)
        assert rewrites() == before

        server.config_set("rdb-key-save-delay", 60_000_000)
        guard.look(3_300)
        assert rewrites() == before + 1
        valkey = server.info("server")["process_id"]
        rewriter = subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(valkey)])
        os.kill(int(rewriter), signal.SIGKILL)
        wait_until(lambda: not server.info("persistence")["aof_rewrite_in_progress"], "its end")

        server.config_set("rdb-key-save-delay", 0)
        guard.look(3_400)
        wait_until(lambda: not is_on_disk(tmp_path), "the erasure", timeout_s=15)


def test_a_deletion_is_found_wherever_it_lies_in_the_journal(tmp_path):
    file = tmp_path / "appendonlydir" / "appendonly.aof.1.incr.aof"
    file.parent.mkdir()
    for start in range(2**16 - 20, 2**16 + 1):
        file.write_bytes(b"x" * start + b"*3\r\n$4\r\nZREM\r\n")
        assert files.records_a_deletion(tmp_path)
    file.write_bytes(b"*4\r\n$16\r\nZREMRANGEBYSCORE\r\n")
    assert not files.records_a_deletion(tmp_path)
