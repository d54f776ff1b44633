"""From a log to its incidents, with and without a service."""

import json
import random
import re
from collections import Counter
from pathlib import Path

import pytest

from entropyd.cli.report.steps import Stepper
from entropyd.estimation.history import main_stretch
from entropyd.formats import Batch

START = 1_431_856_800  # 2015-05-17T10:00:00Z
FLOODER = "<script>\x1b[2J"
TOLD = (
    r'2015-05-17T11:00:00Z +3m +(web|log) +major +-[\d.]+ +user "<script>\\x1b\[2J" rose from 0% to'
)
LOAD = "log --fields user,page --time-field at"


@pytest.fixture
def log():
    """Two hours, with a flood at the start of the second."""
    rng, records = random.Random(0), []
    for minute in range(120):
        users = [f"u{int(rng.paretovariate(0.8)) % 50}" for _ in range(100)]
        for user in users + [FLOODER] * 200 * (60 <= minute < 63):
            at = START + 60 * minute + rng.randrange(60)
            records.append({"at": at, "user": user, "page": rng.choice("abc")})
    Path("log").write_text("".join(f"{json.dumps(record)}\n" for record in records))
    return records


def test_every_view_names_an_old_flood(log, run, client):
    assert re.search(TOLD, run(f"send {LOAD} --prefix web").stdout)
    for line in "show", "show web.user", "watch --refreshes 1", "changes", "changes web.user":
        assert re.search(TOLD, run(line).stdout), line
    later = "--from 2015-05-17T11:30:00Z"
    assert run(f"changes {later}").stdout == "No incidents.\n"
    assert "rose from 100 to 300 events a minute." in run("changes web.page").stdout
    run("configure web.page --kinds surge,silence")
    assert run("changes web.page").stdout == "No incidents.\n"
    assert "INCIDENT" not in run(f"show {later}").stdout + run(f"show web.user {later}").stdout
    assert json.loads(run("changes --json").stdout) == client.all_changes().raw


def test_an_incident_is_muted_and_read_by_its_id(log, run, client):
    sent = json.loads(run(f"send {LOAD} --prefix web --json").stdout)
    [incident] = client.incidents(episodes=True).incidents
    assert sent["feed_incidents"] == [incident.raw]
    assert (incident.causes[0].symbol, incident.episodes[0].stream) == (FLOODER, "web.user")
    assert run("mute web --for 2h").stdout.startswith("Muted web until 20")
    assert client.incident(incident.id).muted
    assert run("mute").stdout.split()[2] == client.mutes()[0].prefix == "web"
    run("mute web --delete")
    assert run("mute").stdout == "Nothing is muted.\n"
    for misuse in "web", "--for 1h", "web --for 1h --delete":
        run(f"mute {misuse}", code=2)
    assert "not a duration" in run("mute web --for soon", code=1).stderr


def test_a_report_with_no_fields_charts_an_applications_messages(log, run):
    lines = (f"2026-01-05 10:{n // 60:02}:{n % 60:02} INFO order {n} paid\n" for n in range(600))
    Path("app.log").write_text("".join(lines))
    streams = json.loads(run("report app.log --json").stdout)["streams"]
    tops = {each["stream"]: each["top"][0]["symbol"] for each in streams}
    assert tops == {"template": "order <*> paid", "level": "INFO"}


def test_ranges_history_and_comparisons(log, run, client):
    run(f"send {LOAD} --prefix web")
    span = "--from 2015-05-17T11:00:00Z --to 2015-05-17T11:30:00Z"
    shown = json.loads(run(f"show web.user {span} --json").stdout)
    assert (shown["n"], shown["top"][1]["count"]) == (3600, 600)
    assert [each["n"] for each in json.loads(run(f"show {span} --json").stdout)["streams"]] == [
        3600
    ] * 2
    run(f"show web.user {span} --window 5m", code=2)

    hours = run("history web.user --step 1h").stdout.splitlines()
    assert [line.split()[:2] for line in hours[1:]] == [
        ["2015-05-17T10:00:00Z", "6,000"],
        ["2015-05-17T11:00:00Z", "6,600"],
    ]
    assert [line.endswith("surge") for line in hours[1:]] == [False, True]
    assert json.loads(run("history web.user --json").stdout) == client.history("web.user").raw

    for rest, first in [
        ("", "10:30"),
        ("--against 1h", "10:00"),
        ("--against-from 2015-05-17T10:10:00Z --against-to 2015-05-17T10:20:00Z", "10:10"),
    ]:
        found = json.loads(run(f"compare web.user {span} {rest} --json").stdout)
        assert (found["a"]["start"][11:16], found["b"]["n"]) == (first, 3600)
        assert found["symbols"][0]["symbol"] == FLOODER
    assert "do not differ" in run(f"compare web.page {span}").stdout
    assert "B's values differ" in run("compare web.page web.user").stdout
    assert "nothing to compare" in run(f"compare web.user {span} --against last-week").stdout
    found = client.compare("web.page", "web.user").raw
    for wrong in "", f"{span} --against soon":
        run(f"compare web.user {wrong}", code=2)


def test_a_report_says_what_the_service_would(log, run, client):
    report = json.loads(run(f"report {LOAD} --json").stdout)
    run(f"send {LOAD} --prefix web")
    assert [stream["stream"] for stream in report["streams"]] == ["user", "page"]
    for stream in report["streams"]:
        name = f"web.{stream['stream']}"
        points = client.history(name, method="robust").raw["points"]
        assert stream["points"] == [point | {"open": False} for point in points]
        assert stream["changes"] == client.changes(name).raw["changes"]
        assert stream["entropy"] == client.entropy(name).entropy
    counted = Counter(record["user"] for record in log).most_common(1)[0]
    assert tuple(report["streams"][0]["top"][0].values())[:2] == counted


def test_the_page_stands_alone_and_keeps_symbols_as_text(log, run):
    with Path("log").open("a") as file:
        file.write('{"at": "1970-01-01T00:00:00Z", "user": "stray", "page": "a"}\n')
    assert re.search(TOLD, run(f"report {LOAD} --output r.html").stdout)
    page = Path("r.html").read_text()
    assert "&quot;&lt;script&gt;\\x1b[2J&quot; rose" in page
    assert not re.search(r"<script|\x1b|src=|url\(|href=\"[^#]|\bnan\b|\binf\b", page)
    assert (page.count("<svg"), page.count('class="shade down"')) == (2, 1)
    assert "run from 2015-05-17T10:00:00Z to 2015-05-17T12:00:00Z" in page
    assert "leave out 1 point" in page


def test_routine_changes_are_only_in_the_json(run, client):
    rows = [(START + 60 * minute, user, 20) for minute in range(200) for user in "abc"]
    rows += [(START + 60 * minute, "job", 90) for minute in range(70, 200, 30)]
    Path("log").write_text("at,user\n" + "".join(f"{at},{user}\n" * n for at, user, n in rows))
    load = "log --fields user --time-field at"
    run(f"send {load} --prefix web")
    for line in "changes", "changes web.user", f"report {load}":
        assert run(line).stdout.count('"job" rose') == 3, line
    [stream] = json.loads(run(f"report {load} --json").stdout)["streams"]
    assert stream["routine"] == client.changes("web.user").raw["routine"]
    assert client.all_changes().routine[0].reason == "recent"

    run("configure web.user --habits false")
    assert run("changes --all").stdout.count('"job" rose') == 5
    assert (
        len(json.loads(run(f"report {load} --habits false --json").stdout)["feed_incidents"]) == 5
    )
    assert "No incidents" in run(f"report {load} --kinds volume").stdout
    assert "surge, scatter" in run(f"report {load} --kinds flood", code=2).stderr


def test_a_report_on_little_or_nothing(log, run):
    Path("one").write_text('{"at": 1431856800, "user": "a"}')
    assert "too little history" in run("report one --fields user --time-field at").stdout
    Path("timeless").write_text('{"user": "a"}')
    assert "--time-field" in run("report timeless --fields user", code=1).stderr
    assert "Fields seen: at, user, page" in run("report log --fields usr", code=1).stderr
    assert "overwritten" in run(f"report {LOAD} --output ./log", code=2).stderr
    assert "No such file" in run(f"report {LOAD} --output no/r.html", code=1).stderr
    assert sorted(path.name for path in Path().iterdir()) == [
        "log",
        "one",
        "report.html",
        "timeless",
    ]


@pytest.mark.parametrize(
    ("seconds", "every", "step"),
    [(200, 1, 1), (1200, 1, 10), (86_400, 7, 60), (30 * 86_400, 60, 60)],
)
def test_steps_suit_the_length_of_the_log(seconds, every, step):
    stepper, times = Stepper(None, None), range(START, START + seconds, every)
    for at in range(0, len(times), 1000):
        stepper.add(Batch({"s": {time: {"a": 1} for time in times[at : at + 1000]}}))
    steps = stepper.streams()["s"]
    assert (stepper.step_s, sum(counts["a"] for counts in steps.values())) == (step, len(times))


def test_two_sizeable_stretches_are_both_charted():
    assert main_stretch({0: 500, 10**9: 500, 10**9 + 60: 500}, 60) == (0, 10**9 + 120)


@pytest.mark.parametrize("day", ["2015-10-25", "2015-10-20"])
def test_a_long_file_gives_the_same_report_from_stretches(run, monkeypatch, day):
    """The first day has an hour twice, which only a reader of all before it can tell."""
    hours = [1, 2, 2, 3] if day.endswith("25") else [1, 2, 3, 4]
    lines = [
        f"{day} 0{hour}:{n // 60:02}:{n % 60:02} {level} [main] a.B: job {'ab'[n % 2]} is done\n"
        + "\tat a.B.run(B.java:7)\n" * (n % 3)
        + "2015-13-45 01:00:00 INFO no such day\n" * (n == 3000)
        for hour in hours
        for n, level in enumerate(["INFO", "INFO", "WARN"] * 1200)
    ]
    Path("app.log").write_text("".join(lines))
    command = "report app.log --fields template,level --timezone Europe/Berlin --json"
    whole = json.loads(run(command).stdout)
    assert (whole["records"], whole["skipped"]) == (4 * 3601, 4)
    monkeypatch.setattr("entropyd.cli.report.reading.STRETCH_BYTES", 150_000)
    assert json.loads(run(command).stdout) == whole


@pytest.mark.parametrize(("events", "shown"), [(45, "minor"), (10, "nearest to being changes")])
def test_with_no_major_incident_the_largest_changes_are_shown(run, events, shown):
    rng = random.Random(0)
    rows = [(START + n // 2, f"u{rng.randrange(40)}") for n in range(20_000)]
    rows += [(START + 9000, "visitor")] * events
    Path("log").write_text("at,user\n" + "".join(f"{at},{user}\n" for at, user in rows))
    assert re.search(rf'{shown}.*\n?.* user "visitor" rose', run("report log --fields user").stdout)
