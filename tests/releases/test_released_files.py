"""Files that the releases themselves wrote, in files/. Never remake one.

Each release's service took one post of EVENTS to web.path, with an Idempotency-Key. From
1.1.0 it also saved FEED, and ran `backup` and `export`. From 1.2.0 it scored the stream, and from
2.0.0 it took a flood into the feed `shop`. Then it was stopped, and its data directory was packed.
tests/store/test_formats.py has stores with every kind of key.

1.2.0-running is a service that was stopped at work. `serve` and `send` had each followed a log of
300 lines. Then, by the tests' clock, `shop.client` and the muted `quiet.client` had 30 usual
minutes and 3 of a flood, which was told.
"""

import shutil
import subprocess
import tarfile
from collections import Counter
from pathlib import Path

import pytest
from typer.testing import CliRunner

from entropyd.cli import app
from entropyd.core.config import Config
from entropyd.store.embedded.valkey import embedded_server
from entropyd_client import Client
from tests.conftest import running_app
from tests.support import wait_until
from tests.support.process import ENTROPYD, running_service
from tests.support.shop import FLOODER
from tests.support.webhook import receiving

RELEASED = Path(__file__).with_name("files")
FEED = {"streams": {"path": {"fields": ["path"], "shape": "route"}}}
EVENTS = [
    {"symbol": f"/é/{number % 7}", "count": 1 + number % 3, "time": 1_699_999_200 + 20 * number}
    for number in range(60)
]


def assert_holds_the_events(client):
    counts, minutes = Counter(), Counter()
    for event in EVENTS:
        counts[event["symbol"]] += event["count"]
        minutes[event["time"] // 60 * 60] += event["count"]
    n = counts.total()
    harmonic = sum(c / n * sum(1 / k for k in range(c, n)) for c in counts.values())
    assert dict(client.counts("web.path")) == counts
    assert client.entropy("web.path").entropy == pytest.approx(harmonic, rel=1e-12)
    points = client.history("web.path").points
    assert {point.start.timestamp(): point.n for point in points} == minutes
    assert client.verify("web.path").ok


def unpack(archive, folder):
    with tarfile.open(archive) as packed:
        for member in filter(tarfile.TarInfo.isfile, packed):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(packed.extractfile(member).read())


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0", "2.0.0"])
def test_a_data_directory_opens(tmp_path, release):
    unpack(RELEASED / f"{release}-data.tar.gz", tmp_path)
    with (
        running_service("--data-dir", tmp_path / "entropyd-data") as service,
        Client(service.url) as client,
    ):
        assert_holds_the_events(client)
        if release != "1.0.0":
            assert client.feed("web")["streams"]["path"]["shape"] == "route"


@pytest.mark.parametrize("release", ["1.1.0", "1.2.0", "2.0.0"])
def test_an_export_is_imported(service, release):
    export = str(RELEASED / f"{release}-export.jsonl.gz")
    assert (
        CliRunner().invoke(app, ["import", "web.path", export, "--url", service.url]).exit_code == 0
    )
    with Client(service.url) as client:
        assert_holds_the_events(client)


@pytest.mark.parametrize("release", ["1.1.0", "1.2.0", "2.0.0"])
def test_a_backup_is_kept_from_an_empty_store_and_restored(service, tmp_path, release):
    def exit_code(command):
        return CliRunner().invoke(app, [command, str(backup), "--url", service.url]).exit_code

    backup = shutil.copy(RELEASED / f"{release}-backup.zip", tmp_path)
    assert [exit_code("backup"), exit_code("restore"), exit_code("backup")] == [1, 0, 0]
    with Client(service.url) as client:
        assert_holds_the_events(client)
        assert client.feed("web")["streams"]["path"]["shape"] == "route"


def test_an_open_incident_is_not_told_again_and_a_mute_holds(tmp_path, clock):
    unpack(RELEASED / "1.2.0-running.tar.gz", tmp_path)
    clock.now += 33 * 60
    with (
        embedded_server(tmp_path / "entropyd-data") as url,
        receiving() as hook,
        running_app(Config(url, notify_urls=(hook.url,)), clock) as service,
        Client(service.url) as client,
    ):
        assert [(each.feed, each.muted, each.end) for each in client.incidents().incidents] == [
            ("quiet", True, None),
            ("shop", False, None),
        ]
        for minute in range(33, 45):
            for feed in "shop", "quiet":
                client.add(f"{feed}.client", {f"c{k}": 5 + k * minute % 4 for k in range(30)})
            clock.now += 60
        wait_until(lambda: hook.messages, "the end")
    told = [(each["status"], each["incident"]["id"]) for each in hook.messages]
    assert told == [("resolved", "shop-20260101T003000Z")]


@pytest.mark.parametrize(
    ("log", "folder"), [("served", "entropyd-data"), ("sent", "state/entropyd")]
)
def test_a_followed_log_is_not_counted_again(tmp_path, log, folder):
    unpack(RELEASED / "1.2.0-running.tar.gz", tmp_path)
    [position], path = (tmp_path / folder).glob("follow-*.db"), tmp_path / f"{log}.log"
    with path.open("a") as file:
        file.write('new - - [14/Nov/2023:22:30:00 +0000] "GET / HTTP/1.1" 200 5\n')
    following = "--follow", path, "--fields", "client", "--position-file", position
    with (
        running_service("--data-dir", tmp_path / "entropyd-data", *following) as service,
        Client(service.url) as client,
    ):
        wait_until(lambda: "new" in dict(client.counts(f"{log}.client")), "the new line")
        sending = [ENTROPYD, "send", path, "--fields", "client", "--url", service.url]
        subprocess.run(sending, check=True, capture_output=True)
        assert client.entropy(f"{log}.client").n == 301


def assert_holds_the_flood(client):
    [incident] = client.incidents(prefix="shop", severity="major").incidents
    assert (incident.id, incident.causes[0].symbol) == ("shop-20231114T215500Z", FLOODER)
    found = client.records("shop", where=[f"client={FLOODER}"])
    assert (found.all_events, found.events) == (45 * 40 + 5 * 80, 5 * 80)


def test_stored_incidents_and_samples_open(tmp_path):
    unpack(RELEASED / "2.0.0-data.tar.gz", tmp_path)
    with (
        running_service("--data-dir", tmp_path / "entropyd-data") as service,
        Client(service.url) as client,
    ):
        assert_holds_the_flood(client)


def test_a_backups_samples_are_restored(service):
    CliRunner().invoke(app, ["restore", str(RELEASED / "2.0.0-backup.zip"), "--url", service.url])
    with Client(service.url) as client:
        assert_holds_the_flood(client)
