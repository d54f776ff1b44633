"""`report` and `send` with nothing but a file."""

import gzip
import hmac
import json
import random
import re
import signal
from collections import Counter
from datetime import timedelta
from pathlib import Path

import pytest

from entropyd.cli.inputs.planner import default_prefix
from entropyd.core.config import Access
from entropyd.core.names import is_stream_name
from entropyd_client import Client
from tests.cli.logs import START, access_log, append, counts_of, requests, write
from tests.support import wait_until

FIELDS = "client", "path", "status"
KEY = b"sixteen letters."


def sizes(client):
    return {each.stream: each.n for each in client.streams()}


def test_a_report_names_a_flood_and_says_what_it_chose(run):
    minute = START + timedelta(minutes=100)
    flood = [{"time": minute, "client": "203.0.113.9", "path": "/login", "status": "401"}] * 600
    write("access.log.1.gz", gzip.compress(access_log(requests(3_600, 2) + flood)))
    result = run("report access.log.1.gz")
    assert re.search(r'2020-01-01T01:40:00Z .* access .*"203\.0\.113\.9"', result.stdout)
    assert "with --fields client,path,status\n" in result.stderr
    assert "entropyd fields access.log.1.gz" in result.stderr


def test_a_report_reads_all_of_a_pipe_that_it_chose_from(start):
    lines = (json.dumps({"ts": 1_767_225_600 + n, "user": f"u{n % 7}"}) for n in range(20_000))
    output, errors = start("report --json").communicate("\n".join(lines).encode(), 60)
    assert [(each["stream"], each["n"]) for each in json.loads(output)["streams"]] == [
        ("user", 20_000)
    ]
    assert b"standard input with --fields user --time-field ts" in errors


def test_a_document_that_is_larger_than_a_sample(run, client):
    records = [{"at": 1_767_225_600 + n, "user": f"u{n % 7}"} for n in range(12_000)]
    write("trail.json", json.dumps({"Records": records}))
    sent = json.loads(run("send trail.json --dry-run --json").stdout)
    assert sent["streams"] == {"trail.user": 12_000}


def test_no_usable_field_or_no_time_gets_advice(run, client):
    write("sizes.csv", "id,bytes\n1,512\n2,99\n")
    for command in "report", "send":
        said = run(f"{command} sizes.csv", code=2).stderr
        assert all(
            words in said for words in ("entropyd fields sizes.csv", "--fields", "--pattern")
        )
    write("users.csv", "user,plan\nada,free\nbob,paid\n")
    assert "--time-field" in run("report users.csv", code=1).stderr
    assert "count as they arrive" in run("send users.csv").stderr
    assert sizes(client) == {"users.user": 2, "users.plan": 2}
    write("empty.log", "")
    assert "no record" in run("report empty.log", code=1).stderr


@pytest.mark.parametrize(
    ("name", "prefix"),
    [
        ("logs/access.log.2.gz", "access"),
        ("my shop:eu.csv", "my-shop-eu"),
        (".hidden.log", "hidden"),
        ("_café.log", "cafe"),
        ("syslog-20260105.gz", "syslog"),
        ("app-2026-01-05.log", "app-2026-01-05"),
        ("-", "stdin"),
        ("/dev/fd/63", "stdin"),
    ],
)
def test_the_default_prefix(name, prefix):
    write("syslog", "")
    assert default_prefix(name) == prefix


def test_every_name_gives_a_prefix_and_other_scripts_stay_apart():
    names = "日本.log", "中国.log", "...", "\udcff.log", "a" * 255, "a日.log", "a本.log"
    prefixes = set(map(default_prefix, names))
    assert len(prefixes) == len(names)
    assert all(is_stream_name(f"{prefix}.client") for prefix in prefixes)


def test_each_name_has_its_own_prefix_and_fields(run, client):
    sent = requests(300)
    Path("eu").mkdir()
    write("access.log", access_log(sent[:2]))
    write("access.log.1.gz", gzip.compress(access_log(sent[2:200])))
    write("eu/access.log", access_log(sent[200:]))
    write("shop.log", "2020-01-01 00:00:00 INFO order 7 paid\n" * 30)
    write("quiet.log", "")
    run("send *.log* eu/access.log")
    assert sizes(client) == {f"access.{field}": 300 for field in FIELDS} | {
        "shop.template": 30,
        "shop.level": 30,
    }
    assert dict(client.counts("access.client")) == counts_of(sent, "client")


def test_a_slow_pipe_is_waited_for_and_sent_as_it_flows(start, client):
    process = start("send")
    process.stdin.write(b"time,user\n2020-01-01 10:00,ada\n")
    process.stdin.flush()
    wait_until(lambda: sizes(client) == {"stdin.user": 1}, "the first row")
    process.communicate(b"2020-01-01 10:01,bob\n", 30)
    assert dict(client.counts("stdin.user")) == {"ada": 1, "bob": 1}


def test_a_follower_chooses_when_lines_come_and_keeps_its_choice(start, client):
    def follow_until(wanted):
        process = start("send *.csv --follow")
        yield
        wait_until(lambda: sizes(client) == wanted, wanted)
        process.send_signal(signal.SIGTERM)
        assert process.wait(30) == 0

    write("logins.csv", "time,user,plan\n")
    write("orders.csv", "time,shop\n2020-01-01 10:00,north\n")
    for _ in follow_until({"logins.user": 30, "orders.shop": 1}):
        wait_until(lambda: sizes(client), "the file that has a row")
        append("logins.csv", "2020-01-01 10:00,ada,free\n2020-01-01 10:00,bob,free\n" * 15)
    Path("logins.csv").rename("logins.csv.1")
    rows = "2020-01-01 10:01,ada,free\n2020-01-01 10:01,ada,paid\n" * 50
    write("logins.csv", f"time,user,plan\n{rows}")
    list(follow_until({"logins.user": 130, "orders.shop": 1}))
    assert dict(client.counts("logins.user")) == {"ada": 115, "bob": 15}


def test_a_follower_adds_the_requests_that_come_after_a_banner(start, client):
    write("web.log", "2020/01/01 00:00:00 [notice] 1#1: start worker process 30\n" * 3)
    start("send web.log --follow")
    wait_until(lambda: sizes(client) == {"web.template": 3, "web.level": 3}, "the banner")
    append("web.log", access_log(requests(50)).decode())
    wait_until(lambda: sizes(client).get("web.status") == 50, "the requests")
    assert [sizes(client)[f"web.{field}"] for field in (*FIELDS, "level")] == [50, 50, 50, 3]


@pytest.mark.parametrize("key", [[], ["--pseudonym-key", KEY.decode()]], ids=["no key", "key"])
def test_a_saved_feed_needs_only_a_write_token(run, start_service, key):
    access = Access(write_tokens=("w",), admin_tokens=("a",))
    service = start_service(access=access, pseudonym_key=KEY)
    streams = {"who": {"fields": ["user"], "shape": ["lower", "pseudonym"]}}
    feed = {"streams": streams, "by": "host", "settings": {"step": "10s"}}
    users = [f"User{n % 6_000}" for n in range(7_000)]
    write("a.log", "".join(f"user={user} host=x\n" for user in users))
    with Client(service.url, token="a") as admin:
        admin.save_feed("web", feed)
        line = f"send a.log --prefix web --token w --url {service.url}"
        assert "web.who:x" in run(line, "--dry-run", *key).stdout
        assert "has its own" in run(line, "--by", "host", code=2).stderr
        assert not admin.streams()
        assert "the feed that is saved as web" in run(line, *key).stderr
        assert [each.stream for each in admin.streams()] == ["web.who:x"]
        assert admin.describe("web.who:x").settings.step == "10s"
        assert dict(admin.counts("web.who:x")) == Counter(
            hmac.new(KEY, user.lower().encode(), "sha256").hexdigest()[:32] for user in users
        )


def test_what_a_sender_may_ask_is_limited_to_its_feed(start_service):
    access = Access(read_tokens=("r",), write_tokens=("w",))
    feeds = (("web", b'{"streams": {"path": {}}}'),)
    http = start_service(access=access, pseudonym_key=KEY, feeds=feeds).http

    def status(body, token="w", prefix="web"):
        return http.post(f"/v1/ingest/{prefix}/sender", json=body, auth=("", token)).status_code

    assert (status({}), status({}, token="r"), status({}, prefix="other")) == (200, 403, 404)
    for body in {"streams": {"other.path": "path"}}, {"texts": ["ada"]}, [], {"streams": 1}:
        assert status(body) == 422


def test_the_senders_route_stays_as_released_command_lines_use_it(start_service):
    definition = {"streams": {"who": {"shape": "pseudonym", "settings": {"step": "10s"}}}}
    http = start_service(pseudonym_key=KEY).http
    http.put("/v1/feeds/web", json=definition).raise_for_status()

    def ask(**body):
        return http.post("/v1/ingest/web/sender", json=body).json()

    assert ask(streams={"web.who": "who"}) == {"feed": {"prefix": "web"} | definition}
    assert http.get("/v1/streams/web.who").json()["settings"]["step"] == "10s"
    assert ask(texts=["ada"]) == {"pseudonyms": [hmac.new(KEY, b"ada", "sha256").hexdigest()[:32]]}


def test_a_dry_run_needs_no_service(run, proxy):
    proxy.refuse()
    write("a.log", access_log(requests(30)))
    result = run(f"send a.log --dry-run --url 127.0.0.1:{proxy.port}")
    assert "a.client" in result.stdout
    assert "Could not look for a feed" in result.stderr


@pytest.mark.parametrize(
    ("factor", "says"), [(5, "rose from 50..63 to 250..315"), (0.2, "fell from 50..63 to 10..12.5")]
)
def test_a_change_in_latency_says_where_the_median_went(run, factor, says):
    draw = random.Random(1)
    records = (
        {
            "ts": 1_767_225_600 + n // 4,
            "latency_ms": draw.lognormvariate(4.02, 0.3) * (factor if n >= 24_000 else 1),
        }
        for n in range(26_400)
    )
    write("a.jsonl", "".join(json.dumps(record) + "\n" for record in records))
    [incident] = json.loads(run("report a.jsonl --json").stdout)["feed_incidents"]
    assert f"The median latency_ms {says}." in incident["description"]
