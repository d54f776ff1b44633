"""One Valkey, with entropyd and its peer in front of it: one worker each, the same settings."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import redis

from benchmarks.speed.report import check
from benchmarks.speed.wire import call
from entropyd.store.embedded.valkey import embedded_server

NO_STEP = {"step": None}
DEFAULTS: dict[str, Any] = {}


class Samples(NamedTuple):
    """Real logs, which whoever runs the benchmarks may give."""

    access_log: Path | None
    application_log: Path | None


@dataclass
class Rig:
    python: str
    """Of the release that is measured."""
    runs: int
    samples: Samples
    folder: Path
    redis_url: str
    redis: Any
    port: int
    pid: int
    peer_port: int

    def reset(self, **streams: Mapping[str, Any]) -> None:
        """Empty Redis and its append-only file, then create these streams."""
        self.redis.execute_command("FLUSHALL", "SYNC")
        self.await_rewrite()
        self.redis.bgrewriteaof()
        self.await_rewrite()
        for name, settings in streams.items():
            call(self.port, "PUT", f"/v1/streams/{name}", settings)

    def reading(self, stream: str, query: str = "") -> Any:
        return call(self.port, "GET", f"/v1/streams/{stream}/entropy{query}")

    def check_hash(self, key: str, expected: Mapping[str, int]) -> None:
        pairs = self.redis.hscan_iter(key, count=10_000)
        check({symbol.decode(): int(count) for symbol, count in pairs}, expected, key)

    def check_stream(self, stream: str, expected: Mapping[str, int]) -> None:
        self.check_hash(f"entropyd:{{{stream}}}:all:counts", expected)
        check(self.reading(stream)["n"], sum(expected.values()), stream)

    def redis_bytes(self) -> int:
        """Data alone, without the buffers of clients and of the append-only file."""
        memory = self.redis.info("memory")
        return int(memory["used_memory"] - memory["mem_clients_normal"] - memory["mem_aof_buffer"])

    def peak_mib(self) -> float:
        """The service's peak resident memory since the last call. Linux only."""
        peak = peak_mib_of(self.pid)
        Path("/proc", str(self.pid), "clear_refs").write_text("5")
        return peak

    def cpu_s(self) -> float:
        """The service's, so far. Linux only."""
        user, system = Path("/proc", str(self.pid), "stat").read_text().split()[13:15]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def await_rewrite(self) -> None:
        while True:
            state = self.redis.info("persistence")
            if not state["aof_rewrite_in_progress"] + state["aof_rewrite_scheduled"]:
                return
            time.sleep(0.02)


def peak_mib_of(pid: int) -> float:
    """0 for a process that has just ended."""
    try:
        peak = re.search(r"VmHWM:\s+(\d+)", Path("/proc", str(pid), "status").read_text())
    except OSError:
        return 0
    return int(peak[1]) / 1_024 if peak else 0


def program(name: str, package: str) -> str:
    if path := shutil.which(name):
        return path
    raise SystemExit(f"This job needs {name}, which is in Debian's {package} package.")


@contextmanager
def python_server(
    log: Path,
    *arguments: str,
    environment: Mapping[str, str] | None = None,
    python: str = sys.executable,
) -> Iterator[tuple[int, int]]:
    """Run a module that prints its URL, and yield its port and process id."""
    command = [python, "-m", *arguments, "--port", "0"]
    variables = os.environ | dict(environment or {})
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, env=variables) as server,
    ):
        try:
            while not (url := re.search(r"http://\S+:(\d+)", log.read_text())):
                if server.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.05)
            yield int(url[1]), server.pid
        finally:
            server.terminate()


@contextmanager
def running_rig(
    fsync: str, runs: int, samples: Samples, python: str = sys.executable
) -> Iterator[Rig]:
    peer = ["uvicorn", "benchmarks.speed.peer:app", "--no-access-log", "--no-proxy-headers"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with (
            embedded_server(folder / "data", fsync=fsync) as url,
            redis.Redis.from_url(url, socket_timeout=120) as client,
            python_server(
                folder / "log", "entropyd", "serve", "--redis-url", url, python=python
            ) as (port, pid),
            python_server(folder / "peer", *peer, environment={"REDIS_URL": url}) as (other, _),
        ):
            yield Rig(python, runs, samples, folder, url, client, port, pid, other)
