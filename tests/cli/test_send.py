import bz2
import gzip
import json
import lzma
import os
from collections import Counter
from datetime import UTC, datetime

import pytest
import zstandard

from entropyd.core.config import Access, Limits
from tests.cli.logs import START, access_log, counts_of, requests, write
from tests.support import free_port, wait_until

TOKYO = {"TZ": "Asia/Tokyo"}


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, zstandard.compress, lzma.compress, bz2.compress]
)
def test_an_access_log_loads_at_its_own_dates(run, client, pack):
    sent = requests(1_000)
    write("access.log", pack(access_log(sent)))
    result = run("send access.log --prefix web --fields client,path,status")
    assert result.stdout.startswith("Read 1,000 records as access, and sent 3,000 events.")
    assert result.stdout.endswith(
        "times: 2020-01-01T00:00:00Z to 2020-01-01T01:39:54Z.\n"
        "History keeps them all in 1m steps.\n"
    )
    assert result.stderr == ""
    for field in "client", "path", "status":
        assert dict(client.counts(f"web.{field}")) == counts_of(sent, field)
    points = client.history("web.path").points
    assert (points[0].start, [point.n for point in points]) == (START, [10] * 100)


@pytest.mark.parametrize(
    "files",
    [
        lambda log: [log[500:], log[:500]],
        lambda log: [log[::-1]],
        lambda log: [log[::2], log[1::2]],
    ],
    ids=["newest file first", "reverse sorted", "two hosts"],
)
def test_history_is_the_same_in_any_order(run, client, small_pieces, files):
    for name, part in zip("ab", parts := files(requests(1_000)), strict=False):
        write(name, access_log(part))
    run("send --stream s --field path", *"ab"[: len(parts)])
    assert [point.n for point in client.history("s").points] == [10] * 100


def test_late_events_are_reported_and_kept(run, client):
    log = requests(1_000)
    write("new", access_log(log[500:]))
    write("old", access_log(log[:100]))
    run("send new --stream s --field path")
    result = run("send old --stream s --field path")
    assert "Late: 100 events." in result.stdout
    assert client.entropy("s").n == client.entropy("s", start=START).n == 600


@pytest.mark.parametrize(
    ("kept", "says"),
    [
        ((30, 9, 9), "those from 2020-01-01T01:10:00Z in 1m steps, and the rest by the hour."),
        ((0, 1, 9), "those from 2020-01-01T01:00:00Z by the hour, and the rest by the day."),
        ((30, 0, 0), "only those from 2020-01-01T01:10:00Z in 1m steps."),
    ],
)
def test_a_load_says_what_resolution_is_kept(run, client, kept, says):
    client.configure("s", history=kept[0], hourly_history=kept[1], daily_history=kept[2])
    write("access.log", access_log(requests(1_000)))
    assert f"History keeps {says}" in run("send access.log --stream s --field path").stdout


def test_a_dry_run_of_a_long_log_says_what_the_defaults_keep(run):
    write("a.csv", "user,at\nx,2020-01-01T00:00:00Z\ny,2020-01-04T00:00:00Z\n")
    result = run("send a.csv --stream s --field user --time-field at --dry-run")
    assert "1,440 minutes, 336 hours and 400 days" in result.stdout


def test_by_and_times_with_a_date_order(run, client):
    write("a.csv", "host;path;at\nx y;/;01/02/2020 10:00\nz;/a;01/02/2020 10:00\n")
    run("send a.csv --prefix p --fields path --by host --time-field at --date-order dmy")
    assert [each.stream for each in client.streams()] == ["p.path:x~20y", "p.path:z"]
    assert client.history("p.path:z").points[0].start.month == 2


def test_symbols_arrive_as_if_the_file_had_been_posted(run, client):
    body = b"".join(b"k=%s j=1\n" % value for value in (b"x" * 900, b"\xc3\xa9\xff", b"\xc3\xa9"))
    write("a.log", body)
    for name, fields in ("one", ["k"]), ("joint", ["k", "j"]):
        run(f"send a.log --stream {name}", *(f"--field={field}" for field in fields))
        client.send(f"{name}.posted", body, field=fields)
        assert dict(client.counts(name)) == dict(client.counts(f"{name}.posted"))
        assert client.entropy(name).distinct == 3


def test_skipped_records_and_missing_fields_are_summed_up(run, client):
    write("a.json", '{"user": "ada"}\n{broken\n{"user": "bob"}\n')
    result = run("send a.json --prefix p --fields user,usr")
    assert "Skipped 1 record:\n  a.json:2: " in result.stderr
    assert "No record has usr. Fields seen: user" in result.stderr
    assert client.entropy("p.user").n == 2


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (b'{"user": "ada"}\n{broken\n', "--field user --strict", "bad:2: "),
        (b"user\nada\n", "--field nope", "No record has nope"),
        (b"user\nada\n", "--field user absent", "absent: No such file"),
    ],
    ids=["strict", "wrong field", "missing file"],
)
def test_a_failed_read_sends_nothing(run, client, content, arguments, message):
    write("good", "user=ada\n")
    write("bad", content)
    assert message in run(f"send good bad --stream s {arguments}", code=1).stderr
    assert client.streams() == []


def test_an_empty_file_is_no_failure(run, client):
    write("empty", "")
    assert run("send empty --stream s").stdout == "Read 0 records, and sent 0 events.\n"


def test_a_dry_run_needs_no_service(run):
    sent = requests(20)
    write("a.log", access_log(sent))
    line = f"send a.log --prefix p --fields path --dry-run --url 127.0.0.1:{free_port()}"
    report = json.loads(run(line, "--json").stdout)
    assert (report["streams"], report["last_time"]) == ({"p.path": 20}, "2020-01-01T00:01:54Z")
    assert sent[0]["path"] in run(line).stdout


def test_a_lost_reply_is_retried_and_counts_once(run, client, proxy):
    write("a", "first\nsecond\n")
    proxy.drop_next_reply(b"second")
    assert "retrying" in run(f"send a --stream s --url 127.0.0.1:{proxy.port}").stderr
    assert (proxy.dropped, client.entropy("s").n) == (1, 2)


def test_a_run_that_gave_up_can_be_finished(run, client, proxy, small_pieces):
    sent = requests(600)
    sent[300]["path"] = "/halfway"
    write("a", access_log(sent))
    line = f"send a --stream s --field path --url 127.0.0.1:{proxy.port}"
    proxy.drop_next_reply(b"/halfway")
    assert "the same command sends the rest" in run(line, "--retry-for=0s", code=3).stderr
    assert 300 < client.entropy("s").n < 600
    run(line)
    assert dict(client.counts("s")) == counts_of(sent, "path")


def test_events_from_the_future_count_as_they_arrive_and_are_reported(run, client):
    write("a", '{"symbol": "a", "count": 3, "time": "2999-01-01T00:00:00Z"}\n"b"\n')
    assert "future" in run("send a --stream s").stderr
    assert client.entropy("s", window="5m").n == 4


def test_named_fields_count_at_their_own_time_in_the_machines_zone(run, client, start):
    write("a", '{"when": "2020-01-31 10:00:00", "user": "ann", "n": 7}\n' * 3)
    for name, flags, hour in ("own", "", 1), ("utc", "--timezone UTC", 10):
        sending = start(f"send a --prefix {name} --fields user {flags}", env=os.environ | TOKYO)
        assert sending.wait(60) == 0
        assert client.history(f"{name}.user").points[0].start == datetime(
            2020, 1, 31, hour, tzinfo=UTC
        )
    run("send a --prefix now --fields user --time-field none")
    assert client.entropy("now.user", window="5m").n == 3


def test_a_service_with_a_pseudonym_key_has_no_fields_chosen_for_it(run, start_service):
    write("a", "user=ann path=/a\nuser=bob path=/b\n")
    service = start_service(pseudonym_key=b"k" * 32)
    assert "Save the feed" in run(f"send a --url {service.url}", code=1).stderr
    assert service.http.get("/v1/streams").json()["streams"] == []


def test_tokens_and_the_stream_limit(run, start_service):
    write("a", "k=1 by=a\nk=1 by=b\nk=1 by=c\n")
    service = start_service(access=Access(write_tokens=("secret",)), limits=Limits(max_streams=2))
    line = f"send a --prefix p --fields k --by by --json --url {service.url}"
    assert "--token" in run(line, code=1).stderr
    report = json.loads(run(line, "--token=secret", code=1).stdout)
    assert (list(report["streams"].values()), report["refused"]) == ([1, 1], 1)


def test_events_too_old_for_history_are_reported(run, client):
    client.configure("s", history=30, hourly_history=0, daily_history=0)
    write("new", access_log((log := requests(1_000))[500:]))
    write("old", access_log(log[:500]))
    run("send new --stream s --field path")
    assert "Too old for history: 500" in run("send old --stream s --field path").stdout


def test_a_pipe_is_sent_while_it_is_still_open(start, client):
    process = start("send --stream s")
    process.stdin.write(b"a\nb\nhalf")
    process.stdin.flush()
    wait_until(lambda: [each.n for each in client.streams()] == [2], "the first lines")
    process.communicate(b" done", 30)
    assert process.returncode == 0
    assert dict(client.counts("s")) == Counter(["a", "b", "half done"])


def test_a_gzipped_pipe(start, client):
    start("send - --stream s").communicate(gzip.compress(b"a\na\n"), 30)
    assert dict(client.counts("s")) == {"a": 2}


@pytest.mark.parametrize(
    "arguments",
    [
        "--field a",
        "--stream s --prefix p --fields a",
        "--stream s --fields a",
        "--prefix p/q",
        "--prefix p --fields ,",
        "--prefix p/q --fields a",
        "--stream a/b",
        "--stream s --encoding nope",
        "--stream s --format nope",
        "--stream s --skip-existing",
        "--stream s --follow --strict",
        "--stream s --follow --again",
        "--stream s --idempotency-key é",
        "--stream s --retry-for 2h",
        "--stream s --retry-for soon",
        "--stream s --url redis://127.0.0.1",
    ],
)
def test_wrong_usage(run, arguments):
    write("a", "a\n")
    assert "error: " in run(f"send a {arguments}", code=2).stderr.lower()


def test_a_feed_from_a_file_counts_as_the_saved_one_does(run, client):
    streams = {"route": {"fields": ["path"], "shape": "route"}, "ip": {"shape": "subnet"}}
    feed = {"streams": streams, "ignore": [{"field": "ip", "equals": "::1"}], "by": "h"}
    feed["settings"] = {"windows": ["1h"]}
    write("web.json", json.dumps(feed, indent=1).encode("utf-16"))
    write("a", log := "ip=10.0.0.1 path=/a/1 h=x\nip=10.0.0.2 path=/a/2 h=x\nip=::1 path=/ h=x\n")
    assert "(1 ignored)" in run("send a --prefix file --feed web.json --dry-run").stdout
    run("send a --prefix file --feed web.json")
    client.save_feed("saved", feed)
    assert client.ingest("saved", log).ignored == 1
    estimated = json.loads(run("estimate a --feed web.json --json").stdout)["streams"]
    for (key, symbol), reading in zip(
        [("ip", "10.0.0.0/24"), ("route", "/a/:id")], estimated, strict=True
    ):
        assert (reading["stream"], reading["top"][0]["symbol"]) == (f"feed.{key}:x", symbol)
        for prefix in "file", "saved":
            assert dict(client.counts(f"{prefix}.{key}:x", window="1h")) == {symbol: 2}
    write("web.json", '{"streams": {"a": {"shape": "pseudonym"}}}')
    assert "streams.a.shape" in run("send a --prefix p --feed web.json", code=2).stderr
