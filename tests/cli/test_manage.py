import json
from pathlib import Path


def test_configuring_one_stream_and_many(run, client):
    assert "no stream named s" in run("configure s", code=1).stderr
    shown = run("configure s --step 10s --windows 1m,1h --all-time false --expire 7d").stdout
    assert "  windows         1m,1h\n" in shown
    assert run("configure s").stdout == shown
    settings = json.loads(run("configure s --windows none --expire none --json").stdout)["settings"]
    assert [settings[it] for it in ("step", "windows", "all_time", "expire")] == [
        "10s",
        [],
        False,
        None,
    ]

    client.add("s:used", "a")
    client.add("other", "a")
    assert "s:used: " in run("configure --prefix s --step 5s", code=1).stderr
    run("configure --prefix s --history 0 --windows 1m")
    found = [client.describe(name).settings for name in ("other", "s", "s:used")]
    assert [(it.step, it.history) for it in found] == [("1m", 1440), ("5s", 0), ("1m", 0)]
    run("configure", code=2)


def test_deleting(run, client):
    for name in "a", "b", "t.1", "t.2":
        client.add(name, "x")
    run("delete a typo", code=1)
    assert "--yes" in run("delete --prefix t.", code=2).stderr
    run("delete --yes --prefix", "", code=2)
    assert len(client.streams()) == 4
    assert run("delete --prefix t. --yes").stdout == "Deleted 2 streams.\n"
    assert json.loads(run("delete a b a --json").stdout) == {"deleted": 2}
    assert client.streams() == []


def test_feeds(run, client):
    Path("web.json").write_text('{"by": "host", "streams": {"path": {}}}', encoding="utf-16")
    assert run("feeds").stdout == "No feed is saved.\n"
    assert "/v1/ingest/web" in run("feeds web --save web.json").stdout
    assert run("feeds").stdout.splitlines()[1].split() == ["web", "host", "path"]
    Path("web.json").write_text(run("feeds web").stdout)
    run("feeds web --delete")
    run("feeds web", code=1)
    assert json.loads(run("feeds web --save web.json --json").stdout) == client.feed("web")
    run("feeds --delete", code=2)


def test_exporting_and_importing(run, start, client):
    client.add("s", list("abca"))
    run("export s --output s.gz")
    assert json.loads(run("import copy s.gz --shards 2 --json").stdout)["settings"]["shards"] == 2
    exported, _ = start("export s").communicate(timeout=60)
    assert start("import piped").communicate(exported, 60) == (b"Imported piped.\n", b"")
    assert dict(client.counts("copy")) == dict(client.counts("piped")) == {"a": 2, "b": 1, "c": 1}
    assert "already has events" in run("import s s.gz", code=1).stderr
    run("export absent --output s.gz", code=1)
    run("import again s.gz")
