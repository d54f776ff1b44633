"""Files that the releases themselves wrote, in released/. Never remake one.

Each release's service took one post of EVENTS to web.path, with an Idempotency-Key. From
1.1.0 it also saved FEED, and ran `backup` and `export`. From 1.2.0 it scored the stream. Then it
was stopped, and its data directory was packed.
tests/store/test_formats.py has stores with every kind of key.
"""

import shutil
import tarfile
from collections import Counter
from pathlib import Path

import pytest
from typer.testing import CliRunner

from entropyd.cli import app
from entropyd_client import Client
from tests.support.process import running_service

RELEASED = Path(__file__).with_name("released")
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


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0", "1.2.0"])
def test_a_data_directory_opens(tmp_path, release):
    unpack(RELEASED / f"{release}-data.tar.gz", tmp_path)
    with (
        running_service("--data-dir", tmp_path / "entropyd-data") as service,
        Client(service.url) as client,
    ):
        assert_holds_the_events(client)
        if release != "1.0.0":
            assert client.feed("web")["streams"]["path"]["shape"] == "route"


@pytest.mark.parametrize("release", ["1.1.0", "1.2.0"])
def test_an_export_is_imported(service, release):
    export = str(RELEASED / f"{release}-export.jsonl.gz")
    assert (
        CliRunner().invoke(app, ["import", "web.path", export, "--url", service.url]).exit_code == 0
    )
    with Client(service.url) as client:
        assert_holds_the_events(client)


@pytest.mark.parametrize("release", ["1.1.0", "1.2.0"])
def test_a_backup_is_kept_from_an_empty_store_and_restored(service, tmp_path, release):
    def exit_code(command):
        return CliRunner().invoke(app, [command, str(backup), "--url", service.url]).exit_code

    backup = shutil.copy(RELEASED / f"{release}-backup.zip", tmp_path)
    assert [exit_code("backup"), exit_code("restore"), exit_code("backup")] == [1, 0, 0]
    with Client(service.url) as client:
        assert_holds_the_events(client)
        assert client.feed("web")["streams"]["path"]["shape"] == "route"
