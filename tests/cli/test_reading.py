"""estimate, show, watch and verify."""

import gzip
import json
import math
import signal

import httpx
import pytest

from entropyd_client import Event
from tests.cli.logs import START, access_log, counts_of, requests, write
from tests.support.proxy import proxy_to

HOSTILE = "[bold red]x[/] :smile: \x1b]0;title\x07 \x9b2J \u202e"
DEFUSED = r"[bold red]x[/] :smile: \x1b]0;title\x07 \x9b2J \u202e"


def harmonic(m):
    return math.fsum(1 / k for k in range(1, m + 1))


def test_estimate_follows_the_definition(run):
    sent = requests(500)
    write("a", access_log(sent[:200]))
    write("b", access_log(sent[200:]))
    counts = counts_of(sent, "path")
    expected = harmonic(499) - sum(m * harmonic(m - 1) for m in counts.values()) / 500
    report = json.loads(run("estimate a b --field path --unit bits --json").stdout)
    assert report["entropy"] == pytest.approx(expected / math.log(2), rel=1e-12)
    assert (report["n"], report["distinct"]) == (500, len(counts))
    assert report["top"][0]["count"] == max(counts.values())
    assert f"{expected:.4f} nats" in run("estimate a b --field path").stdout


def test_estimate_agrees_with_the_service(run, client):
    write("a", access_log(requests(300)))
    run("send a --stream s --field client")
    choices = "--json --level 0.9 --method wald"
    local = json.loads(run(f"estimate a --field client {choices}").stdout)
    remote = json.loads(run(f"show s {choices}").stdout)
    for name in "n", "entropy", "sigma2", "interval", "corrected", "warnings":
        assert local[name] == remote[name]


@pytest.mark.parametrize(("content", "shown"), [("", "events    0"), ("a\nb\n", "or more")])
def test_estimate_of_next_to_nothing(run, content, shown):
    write("a", content)
    assert shown in run("estimate a").stdout


def test_estimate_reports_skipped_records(run):
    write("a", '{"k": 1}\n{"k": null}\n')
    assert "a:2: " in run("estimate a --field k").stderr
    assert run("estimate a --field k --strict", code=1).stdout == ""


def test_users_text_stays_text(run, client):
    write(HOSTILE.replace("/", ""), json.dumps([HOSTILE, None]))
    client.add("s", HOSTILE)
    for result in (
        run("show s"),
        run("estimate", HOSTILE.replace("/", "")),
        run("send --stream s --dry-run", HOSTILE.replace("/", "")),
        run("estimate", HOSTILE, code=1),
    ):
        assert DEFUSED in result.output
        assert result.output.replace("\n", "").isprintable()
    assert json.loads(run("show s --json").stdout)["top"][0]["symbol"] == HOSTILE


def test_show(run, client):
    assert "No streams" in run("show").stdout
    long_name = "web." + "x" * 190
    client.add(long_name, {"a": 5_000, "b": 5_000})
    client.configure("empty")
    _, empty, web = (line.split() for line in run("show --unit bits").stdout.splitlines())
    assert empty == ["empty", "all", "0", "0", "-", "-"]
    assert web[:5] == [long_name, "all", "10,000", "2", "1.0001"]
    listed = json.loads(run("show --prefix web --window 5m --json").stdout)["streams"]
    assert [(each["stream"], each["window"]) for each in listed] == [(long_name, "5m")]
    assert "nope" in run("show nope", code=1).stderr
    assert "last 1h" in run("show empty --window 1h").stdout


def test_show_falls_back_to_a_window_where_there_is_no_all_time(run, client):
    client.configure("s", all_time=False)
    client.add("s", "a")
    assert run("show s").stdout.startswith("s, last 5m\n")


def test_watch_prints_a_table_for_each_refresh_when_piped(run, client):
    client.add(
        "s", [Event(symbol, 9, START.timestamp() + 60 * n) for n in (0, 1) for symbol in "ab"]
    )
    output = run("watch --window all --every 0.1 --refreshes 2").stdout
    rows = [line.split() for line in output.splitlines() if line.startswith("s ")]
    assert [(row[2], row[8]) for row in rows] == [("36", "██")] * 2


def test_watch_rides_out_an_outage(start, client, service):
    client.add("s", "a")
    with proxy_to(httpx.URL(service.url).port) as proxy:
        process = start(f"watch --json --every 0.1 --url 127.0.0.1:{proxy.port}")
        assert json.loads(process.stdout.readline())["streams"][0]["n"] == 1
        proxy.refuse()
        assert process.stderr.readline().startswith(b"waiting: ")
        client.add("s", "a")
        proxy.restore()
        assert any(json.loads(line)["streams"][0]["n"] == 2 for line in process.stdout)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0


def test_verify_finds_damage_and_repairs_it(run, client, service, valkey):
    for stream in "good", "hurt":
        client.configure(stream, step=None)
        client.add(stream, {"needle": 2, "hay": 5})
    line = f"verify --url {service.url}"
    assert run(line).stdout == "good: ok\nhurt: ok\nChecked 2 streams; 0 unsound.\n"

    store = valkey.client()
    hashes = store.scan_iter(f"{service.config.key_prefix}*hurt*", _type="hash")
    (table,) = (key for key in hashes if store.hexists(key, "needle"))
    store.hset(table, "needle", 9)
    assert "hurt: UNSOUND\n  " in run(line, code=4).stdout
    report = json.loads(run(line, "--json", code=4).stdout)
    assert [each["ok"] for each in report["streams"]] == [True, False]
    run(line, "good")
    assert "hurt: repaired" in run(line, "--repair").stdout
    run(line)
    assert client.entropy("hurt").n == 14
    run(line, "absent", code=1)


def test_people_and_scripts_get_the_same_robust_interval(run, client):
    rows = (f"{'ab'[minute % 3 == 0]},{1_700_000_000 + 60 * minute}\n" * 50 for minute in range(9))
    write("a.csv", "user,at\n" + "".join(rows))
    run("send a.csv --stream s --field user --time-field at")
    for command in (
        "show s",
        "estimate a.csv --field user",
        "estimate a.csv --field user --time-field at",
    ):
        interval = json.loads(run(f"{command} --json").stdout)["interval"]
        assert interval == pytest.approx(client.entropy("s").raw["interval"])
        assert f"{interval['lower']:.4f} to {interval['upper']:.4f} (robust)" in run(command).stdout


def test_fields_shows_what_a_file_holds(run):
    write(
        "a.gz",
        gzip.compress(b'{"user": "ada", "ips": ["::1"]}\n' * 3 + b'{"user": "\\u001b[2J"}\n'),
    )
    assert json.loads(run("fields a.gz --json").stdout) == {
        "file": "a.gz", "format": "json", "records": 4, "whole": True,
        "fields": [
            {"name": "user", "fill": 1, "distinct": 2, "examples": ["ada", "\x1b[2J"]},
            {"name": "ips", "fill": 0.75, "distinct": 1, "examples": ["::1"]},
        ],
    }  # fmt: skip
    assert r"user   100%         2  ada, \x1b[2J" in run("fields *.gz").stdout


def test_counting_whole_lines_of_a_log_says_so_and_lists_its_fields(run):
    write("access.log", access_log(requests(5)))
    said = run("estimate access.log").stderr
    assert ("whole line" in said, "client, " in said) == (True, True)
    write("names", "ada\nbob\n")
    assert run("estimate names").stderr == ""
