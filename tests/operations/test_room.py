"""The embedded Valkey's memory and disk."""

import os
import random
import shutil
import signal
from contextlib import closing, contextmanager, suppress
from types import SimpleNamespace

import pytest
import redis

from entropyd.core.config import MIB
from entropyd.store.embedded.disk import DiskGuard
from entropyd.store.embedded.valkey import available_bytes, embedded_server
from tests.operations.senders import assert_holds, connect, insist, send
from tests.support import wait_until
from tests.support.process import running_service

MACHINE = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


class SmallDisk:
    """Mounting one needs privileges, so the folder's real files are set against a made-up size."""

    def __init__(self, folder, total):
        self.folder, self.total, self.others = folder, total, 0
        self.gives_back = True
        self._most_kept = 0

    def used(self, pattern="**/*"):
        total = 0
        for path in self.folder.glob(pattern):
            with suppress(FileNotFoundError):
                total += path.stat().st_size
        return total

    def usage(self, _):
        kept = self.used("appendonlydir/*")
        self._most_kept = kept if self.gives_back else max(kept, self._most_kept)
        used = self.others + self._most_kept + self.used("*")
        return SimpleNamespace(total=self.total, free=self.total - used)


@pytest.fixture
def disk(tmp_path, monkeypatch):
    disk = SmallDisk(tmp_path / "data", 40 * MIB)
    monkeypatch.setattr(shutil, "disk_usage", disk.usage)
    return disk


def test_a_filling_disk_stops_writes_in_time_and_deleting_frees_it(disk, start_service):
    disk.gives_back = False  # Or a rewrite could end the refusal before all have seen it.
    with embedded_server(disk.folder) as url:
        http = start_service(redis_url=url, data_dir=str(disk.folder)).http
        send(http, "kept", {"a": 2}).raise_for_status()
        rng = random.Random(0)  # Valkey would compress symbols that are alike.
        for batch in range(1000):  # noqa: B007
            reply = send(http, "big", {rng.randbytes(100).hex(): 1 for _ in range(500)})
            if not reply.is_success:
                break
        assert (reply.status_code, reply.json()["code"]) == (503, "store_full")
        assert "disk" in reply.json()["detail"]
        assert disk.usage(None).free > 5 * MIB < disk.used()
        assert "disk" in http.get("/readyz").json()["detail"]
        assert "disk" in http.get("/v1/status").json()["unwritable"]
        assert "entropyd_store_writable 0" in http.get("/metrics").text
        assert http.get("/readyz/reads").is_success
        assert http.get("/v1/streams/big/entropy").json()["n"] == 500 * batch

        assert http.delete("/v1/streams/big").status_code == 204
        wait_until(lambda: disk.used() < MIB, "the files to shrink")
        disk.gives_back = True
        insist(lambda: send(http, "kept", {"a": 1}))
        assert_holds(http, "kept", {"a": 3})


@contextmanager
def stalled_rewrite(disk):
    """Of 6 MiB of data, nearly all of which has been copied."""
    with embedded_server(disk.folder) as url, redis.Redis.from_url(url) as server:
        server.config_set("rdb-key-save-delay", 60_000_000, "rdbcompression", "no")
        server.setrange("data", 6 * MIB, "x")  # A large request's buffer would pass for data.
        server.bgrewriteaof()
        wait_until(lambda: disk.used("temp-*") > 5 * MIB, "the copy to be written")
        yield server


def test_a_rewrite_does_not_need_room_for_its_copy_twice(disk):
    with (
        stalled_rewrite(disk),
        closing(DiskGuard(disk.folder, disk.folder / "valkey.sock", 0)) as guard,
    ):
        for spare, is_full in (13 * MIB, False), (9 * MIB, True):  # The margin is 10 MiB.
            disk.others = disk.total - disk.used() - spare
            guard.look(0)
            assert guard.is_full == is_full


def test_the_copy_of_a_server_that_died_is_removed(disk):
    with stalled_rewrite(disk) as server:
        os.killpg(server.info("server")["process_id"], signal.SIGKILL)
        wait_until(lambda: not disk.used("temp-*"), "the copy to go")


def test_it_starts_on_a_disk_that_others_filled_and_recovers(disk, start_service):
    with embedded_server(disk.folder) as url:
        send(start_service(redis_url=url, key_prefix="k").http, "s", {"a": 1}).raise_for_status()
    disk.others = 39 * MIB
    with embedded_server(disk.folder) as url:
        http = start_service(redis_url=url, key_prefix="k", data_dir=str(disk.folder)).http
        assert "disk" in send(http, "s", {"a": 1}).json()["detail"]
        assert http.get("/v1/streams/s/entropy").json()["n"] == 1
        disk.others = 0
        insist(lambda: send(http, "s", {"a": 1}))
        assert_holds(http, "s", {"a": 2})


@pytest.mark.parametrize("given", [(), ("--max-memory", "none")])
def test_memory_is_limited_unless_told_not_to_be(given):
    with running_service(*given) as service, connect(service) as http:
        status = http.get("/v1/status").json()
    [node] = status["nodes"]
    assert node["memory_limit_bytes"] == (None if given else available_bytes() // 2)
    assert status["disk_free_bytes"] > 0


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "1000000"}, 1_000_000),
        ("0::/", {"memory.max": "max"}, MACHINE),
        ("0::/a/b", {"a/memory.max": "2000000", "a/b/memory.max": "max"}, 2_000_000),
        ("5:cpu:/x\n4:memory:/docker/1", {"memory/memory.limit_in_bytes": "3000000"}, 3_000_000),
        ("4:memory:/", {"memory/memory.limit_in_bytes": "9223372036854771712"}, MACHINE),
    ],
)
def test_a_containers_limit_is_found(tmp_path, groups, files, expected):
    written = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (written | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert available_bytes(tmp_path) == expected
