import json
import time
from pathlib import Path
from zipfile import ZipFile

import pytest

from entropyd.cli.archives import Extent, extents_in, is_mostly_lost
from entropyd.core.config import Access
from entropyd_client import Client, Event
from tests.support.servers import cluster

FEED = {"streams": {"route": {"fields": ["path"], "shape": "route"}}}
NAMES = "web.route", "web.a:b~2F", "other"


@pytest.fixture
def saved(run, client):
    client.save_feed("web", FEED)
    client.configure("other", step="1h", expire="30d")
    for name in NAMES:
        events = [Event(f"s{n % 3000}", time=1_700_000_000 + 40 * n) for n in range(4000)]
        client.add(name, [*events, "now"])
    assert run("backup all.zip").stdout == "Saved 3 streams and 1 feed.\n"


@pytest.fixture
def small(run, client):
    client.save_feed("web", FEED)
    for name in NAMES:
        client.add(name, ["a", "b"])
    run("backup all.zip")


def contents(client):
    return client.feeds(), [
        (
            client.describe(name).settings,
            dict(client.counts(name)),
            [(point.start, point.entropy) for point in client.history(name, step="1h").points],
        )
        for name in NAMES
    ]


def test_a_backup_restores_on_another_topology(saved, run, client, start_service):
    with cluster() as nodes, Client(start_service(redis_url=nodes.url).url) as other:
        report = json.loads(run(f"restore all.zip --json --url {other.url}").stdout)
        assert report == {"streams": sorted(NAMES), "feeds": ["web"], "failed": {}}
        assert contents(other) == contents(client)


def test_what_exists_is_replaced_only_when_asked(small, run, client):
    before = contents(client)
    client.add("web.route", "newer")
    client.delete("other")
    client.save_feed("web", {"streams": {"path": {}}})
    refused = run("restore all.zip", code=1)
    assert "web.route: it has events; --replace" in refused.stderr
    assert "newer" in dict(client.counts("web.route"))
    run("restore all.zip --prefix web --replace")
    assert contents(client) == before


@pytest.mark.parametrize("harm", [lambda b: b[:-50], lambda b: b[:200] + b"xx" + b[202:]])
def test_a_damaged_backup_changes_nothing(small, run, client, harm):
    before = contents(client)
    Path("all.zip").write_bytes(harm(Path("all.zip").read_bytes()))
    assert "not a whole backup" in run("restore all.zip --replace", code=1).stderr
    assert contents(client) == before


def test_a_failed_backup_keeps_the_last_one(small, run, start_service):
    whole = Path("all.zip").read_bytes()
    guarded = start_service(access=Access(read_tokens=("r",), admin_tokens=("a",)))
    guarded.http.post("/v1/streams/s/events", json=["x"], auth=("", "a")).raise_for_status()
    run(f"backup all.zip --token r --url {guarded.url}", code=1)
    assert [path.read_bytes() for path in Path().glob("*all.zip*")] == [whole]


@pytest.fixture
def damaged(small, client, service, valkey):
    client.add("web.route", "newer")
    assert valkey.run("DEL", f"{service.config.key_prefix}:{{other}}:all:counts") == 1


def test_a_damaged_stream_costs_neither_the_last_backup_nor_the_others(damaged, run, client):
    whole = Path("all.zip").read_bytes()
    said = run("backup all.zip", code=1).stderr
    assert Path("all.zip").read_bytes() == whole
    assert "other: " in said
    assert f"The rest is in {Path('all.incomplete.zip').resolve()}" in said

    client.delete("web.route")
    restored = run("restore all.incomplete.zip --replace --json", code=1)
    report = json.loads(restored.stdout)
    assert (report["streams"], list(report["failed"])) == (["web.a:b~2F", "web.route"], ["other"])
    assert "This backup is incomplete" in restored.stderr
    assert "newer" in dict(client.counts("web.route"))
    assert "incomplete" in run("restore all.incomplete.zip --replace --prefix web").stderr

    run("restore all.zip --prefix other --replace")
    run("backup all.zip")
    assert Path("all.zip").read_bytes() != whole


def test_an_incomplete_backup_says_so_after_a_pipe(damaged, start):
    backup = start("backup -")
    restore = start("restore - --replace")
    archive, _ = backup.communicate(timeout=60)
    _, said = restore.communicate(archive, timeout=60)
    assert (backup.returncode, restore.returncode) == (1, 1)
    assert b"other: it could not be saved in this backup" in said


def test_a_backup_with_the_index_of_1_1_0_restores(small, run, client):
    before = contents(client)
    index = {"version": 1, "streams": sorted(NAMES), "feeds": client.feeds()}
    with ZipFile("all.zip") as new, ZipFile("old.zip", "w") as old:
        old.writestr("entropyd.json", json.dumps(index))
        for member in (f"streams/{name}.jsonl.gz" for name in NAMES):
            old.writestr(member, new.read(member))
    client.add("other", "newer")
    assert run("restore old.zip --replace").stderr == ""
    assert contents(client) == before


@pytest.mark.parametrize("since", [[], ["new"]], ids=["empty", "filling again"])
def test_a_store_that_lost_its_events_does_not_replace_the_backup(small, run, client, since):
    whole = Path("all.zip").read_bytes()
    for name in NAMES:
        client.delete(name)
        for symbol in since:
            client.add(name, symbol)
    assert "no longer has most of the events in all.zip" in run("backup all.zip", code=1).stderr
    assert Path("all.zip").read_bytes() == whole
    assert Path("all.incomplete.zip").exists()

    run("restore all.zip --replace")
    client.delete("other")
    assert run("backup all.zip").stdout == "Saved 2 streams and 1 feed.\n"


def test_a_file_that_holds_no_such_streams_is_replaced(small, run):
    Path("notes.zip").write_text("no archive")
    run("backup notes.zip --prefix web")
    run("backup notes.zip --prefix other")
    assert extents_in("notes.zip", "") == {"other": Extent(events=2, expires_at=None)}


def test_streams_that_expired_are_no_loss(run, client):
    client.configure("pod", expire="1d")
    client.add("pod", "a")
    run("backup pods.zip")
    earlier = extents_in("pods.zip", "")
    assert is_mostly_lost(earlier, {}, time.time() + 23 * 3600)
    assert not is_mostly_lost(earlier, {}, time.time() + 25 * 3600)


def test_the_backup_and_what_came_since_can_both_be_kept(small, run, client):
    client.delete("web.route")
    client.delete_feed("web")
    client.add("web.route", "since")
    run("restore all.zip --add-prefix old-")
    assert "old-other: it has events" in run("restore all.zip --add-prefix old-", code=1).stderr
    run("restore all.zip --add-prefix old- --replace")
    assert dict(client.counts("web.route")) == {"since": 1}
    assert dict(client.counts("old-web.route")) == {"a": 1, "b": 1}
    assert [feed["prefix"] for feed in client.feeds()] == ["web"]


def test_a_prefix_that_makes_no_name_is_refused(small, run):
    assert "--add-prefix must be" in run("restore all.zip --add-prefix old/", code=2).stderr
    report = json.loads(run("restore all.zip --json --add-prefix", "x" * 195, code=1).stdout)
    assert (report["streams"], len(report["failed"])) == (["x" * 195 + "other"], 2)


def test_an_import_that_is_tried_again_sends_its_whole_file(small, run, client, proxy):
    run("export other --output other.jsonl")
    proxy.drop_next_reply(to=b"/import")
    refused = run(f"import web.route other.jsonl --url http://127.0.0.1:{proxy.port}", code=1)
    assert proxy.dropped == 1
    assert "already has events" in refused.stderr  # which is checked after the file


def test_a_backup_can_be_tried_without_keeping_it(small, run):
    assert run("backup /dev/null").stdout == "Saved 3 streams and 1 feed.\n"
