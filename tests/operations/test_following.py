"""`serve --follow` and `serve --feed`, in real processes."""

import json
import os
import signal

import pytest

from entropyd_client import Client, UnavailableError
from tests.cli.logs import access_log, counts_of, requests
from tests.operations.processes import is_running
from tests.support import wait_until
from tests.support.process import running_service

FIELDS = "client", "path", "status"


class Log:
    def __init__(self, path):
        self.path = path
        self.written = []
        self._coming = requests(5_000)

    def add(self, count):
        some = self._coming[len(self.written) :][:count]
        with self.path.open("ab") as file:
            file.write(access_log(some))
        self.written += some

    def rotate(self):
        copies = len(list(self.path.parent.glob(f"{self.path.name}.*")))
        self.path.rename(f"{self.path}.{copies + 1}")
        self.path.touch()


def assert_exact(service, log, token=None, fields=FIELDS):
    wanted = {f"access.{field}": len(log.written) for field in fields}
    with Client(service.url, token=token) as client:

        def has_all():
            sizes = {each.stream: each.n for each in client.streams()}
            return all(sizes.get(stream, 0) >= n for stream, n in wanted.items())

        wait_until(has_all, f"{wanted}\n{service.output}", ignoring=UnavailableError)
        for field in fields:
            assert dict(client.counts(f"access.{field}")) == counts_of(log.written, field)


def workers_and_follower(service):
    """The follower is started last."""
    spawned = [pid for pid, line in service.children().items() if "spawn_main" in line]
    # Process ids wrap round, so they are ordered by how far they are past the service's.
    *workers, follower = sorted(spawned, key=lambda pid: (pid < service.pid, pid))
    return workers, follower


@pytest.mark.parametrize("workers", [1, 2])
def test_counts_are_exact_through_rotation_kills_and_a_restart(tmp_path, valkey, workers):
    """One worker has the embedded store and no token, and two have neither of those."""
    log, token = Log(tmp_path / "access.log"), None
    log.add(300)
    flags = ["--follow", tmp_path / "*.log", "--workers", workers]
    if workers == 2:
        token = "admin"
        flags += ["--redis-url", valkey.url, "--key-prefix", "following", "--admin-token", token]
    with running_service(*flags, env={"HOME": "/nonexistent"}) as service:
        assert_exact(service, log, token)
        assert f"Dashboard  {service.url}/" in service.output
        assert "--prefix access --fields client,path,status\n" in service.output
        with Client(service.url, token=token) as client:
            assert len(client.history("access.client").points) >= 29

        serving, follower = workers_and_follower(service)
        assert len(serving) == workers
        for victim in serving[0], follower:
            log.add(500)
            log.rotate()
            log.add(100)
            os.kill(victim, signal.SIGKILL)
        assert_exact(service, log, token)

        log.add(1_000)
        children = list(service.children())
        service.kill()
        wait_until(lambda: not any(map(is_running, children)), "the other processes to end")
        log.add(100)
        log.rotate()
        log.add(100)
        service.start()
        assert_exact(service, log, token)

        children = list(service.children())
        assert service.stop() == 0
        wait_until(lambda: not any(map(is_running, children)), "the other processes to end")
        assert "Traceback" not in service.output


def test_other_files_and_options_at_a_restart_count_nothing_twice(tmp_path):
    log, other = Log(tmp_path / "access.log"), tmp_path / "sizes.csv"
    other.write_text("id,bytes\n1,512\n2,99\n")
    data = "--data-dir", tmp_path / "data"
    with running_service(*data, "--follow", log.path, other) as service:
        wait_until(lambda: "sizes.csv is worth watching" in service.output, "advice")
        assert f"Waiting for {log.path}" in service.output
        log.add(100)
        assert_exact(service, log)
    log.add(100)
    with (
        running_service(*data, "--follow", other, "--fields", "id") as service,
        Client(service.url) as client,
    ):
        wait_until(lambda: len(client.streams()) == 4, "the other file")
        assert client.entropy("access.path").n == 100
    named = "--prefix", "access", "--fields", "path"
    with running_service(*data, "--follow", log.path, *named) as service:
        assert_exact(service, log, fields=["path"])


def test_a_bad_file_stops_neither_the_service_nor_another_file(tmp_path):
    log, dates = Log(tmp_path / "access.log"), tmp_path / "dates.log"
    log.add(100)
    dates.write_text("01/02/2020 10:00:00 INFO started\n")
    with running_service("--follow", tmp_path / "*.log") as service:
        wait_until(lambda: "day first or month first" in service.output, "the cause")
        assert_exact(service, log)
        with Client(service.url) as client:
            states = ["following", "failing"]
            wait_until(lambda: [it.state for it in client.status().files] == states, "the states")


@pytest.mark.parametrize(("flags", "hour"), [((), 1), (("--timezone", "UTC"), 10)])
def test_a_time_with_no_offset_is_in_the_machines_zone(tmp_path, flags, hour):
    (tmp_path / "app.log").write_text("2020-01-31 10:00:00 INFO started\n")
    arguments = "--follow", tmp_path / "app.log", *flags
    with (
        running_service(*arguments, env={"TZ": "Asia/Tokyo"}) as service,
        Client(service.url) as client,
    ):
        wait_until(lambda: [it.n for it in client.streams()] == [1, 1], "the line")
        assert client.history("app.level").points[0].start.hour == hour


def test_a_feed_is_saved_at_the_start_and_when_the_store_loses_it(start_service):
    stale = start_service()
    stale.http.put("/v1/feeds/web", json={"streams": {"old": {}}}).raise_for_status()
    definition = {"streams": {"path": {"shape": "route"}}}
    prefix = stale.config.key_prefix
    http = start_service(key_prefix=prefix, feeds=(("web", json.dumps(definition).encode()),)).http
    saved = {"prefix": "web"} | definition
    wait_until(lambda: stale.http.get("/v1/feeds/web").json() == saved, "the feed to be saved")
    for ask in (
        lambda: http.post("/v1/ingest/web", content="path=/a/7 b=c").json()["accepted"] == 1,
        lambda: http.get("/v1/feeds").json() == {"feeds": [saved]},
    ):
        stale.http.delete("/v1/feeds/web").raise_for_status()
        assert ask()
        assert stale.http.get("/v1/feeds/web").json() == saved
