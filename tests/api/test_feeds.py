import hmac
import json

import httpx
import pytest

from entropyd.core.config import Access
from tests.api.helpers import code, counts
from tests.formats.samples import OTLP
from tests.support import wait_until
from tests.support.process import running_service

KEY = "sixteen or more letters"
FEED = {
    "time_field": "time",
    "timezone": "Europe/Berlin",
    "by": "host",
    "ignore": [{"field": "path", "matches": "^/healthz"}],
    "streams": {
        "route": {"fields": ["path"], "shape": "route"},
        "net": {"fields": ["client"], "shape": "subnet"},
        "user": {"fields": ["user"], "shape": "pseudonym"},
        "pair": {"fields": ["client", "status"], "settings": {"windows": ["1h"]}},
    },
    "settings": {"expire": "7d"},
}
RECORD = {"time": "2026-01-01 01:00:00", "host": "a", "client": "192.0.2.77", "status": 200}
RECORDS = [
    RECORD | {"path": "/users/123/files/9f1c2e7a-0000-4000-8000-0123456789ab?x=1", "user": "ada"},
    RECORD | {"path": "/users/4/files/0123456789abcdef", "client": "2001:db8:1:2::9"},
    RECORD | {"path": "/healthz/live"},
]


@pytest.fixture
def http(start_service, clock):
    return start_service(clock, pseudonym_key=KEY.encode()).http


def shaped(http, values, shape):
    http.put("/v1/feeds/w", json={"streams": {"v": {"shape": shape}}}).raise_for_status()
    http.post("/v1/ingest/w", json=[{"v": value} for value in values]).raise_for_status()
    return counts(http, "w.v")


def test_a_saved_feed_shapes_filters_and_sets_up_its_streams(http):
    assert http.put("/v1/feeds/w", json=FEED).status_code == 201
    preview = http.post("/v1/ingest/w?dry_run=true", json=RECORDS).json()["preview"]
    assert (len(preview["streams"]), http.get("/v1/streams").json()["streams"]) == (4, [])
    receipt = http.post("/v1/ingest/w", json=RECORDS).json()
    assert [receipt[name] for name in ("records", "ignored", "skipped", "accepted")] == [3, 1, 0, 7]
    assert counts(http, "w.route:a") == {"/users/:id/files/:id": 2}
    assert counts(http, "w.net:a", window="5m") == {"192.0.2.0/24": 1, "2001:db8:1::/48": 1}
    assert counts(http, "w.user:a") == {
        hmac.new(KEY.encode(), b"ada", "sha256").hexdigest()[:32]: 1
    }
    assert '["192.0.2.77","200"]' in counts(http, "w.pair:a")
    settings = http.get("/v1/streams/w.pair:a").json()["settings"]
    assert (settings["expire"], settings["windows"]) == ("7d", ["1h"])


def test_feeds_are_listed_replaced_and_deleted(http):
    saved = http.put("/v1/feeds/w", json=FEED).json()
    assert saved == FEED | {"prefix": "w"} == http.get("/v1/feeds/w").json()
    assert http.put("/v1/feeds/w", json=saved).status_code == 200
    assert http.get("/v1/feeds").json() == {"feeds": [saved]}
    assert http.post("/v1/ingest/w?fields=status", json=RECORDS).json()["accepted"] == 3
    assert http.delete("/v1/feeds/w").status_code == 204
    for reply in http.get("/v1/feeds/w"), http.delete("/v1/feeds/w"):
        assert code(reply, 404) == "unknown_feed"
    assert "PUT /v1/feeds/w" in http.post("/v1/ingest/w", json=RECORDS).json()["detail"]


@pytest.mark.parametrize(
    ("shape", "values", "expected"),
    [
        ("route", ["/v2/a1/7.json", "/deadbeef"], {"/v2/a1/:id.json": 1, "/deadbeef": 1}),
        (
            "subnet",
            ["192.0.2.1:80", "::ffff:192.0.2.9", "192.0.2.3, ::1", "pc"],
            {"192.0.2.0/24": 3},
        ),
        (
            {"subnet": {"ipv4": 12, "ipv6": 16}},
            ["10.31.0.1", "[2001:db8::1]:4"],
            {"10.16.0.0/12": 1, "2001::/16": 1},
        ),
        (
            ["lower", {"replace": {"pattern": r"^.*@(?P<d>\w+)", "with": r"at \g<d>"}}],
            ["A@X.org"],
            {"at x.org": 1},
        ),
        ({"replace": {"pattern": r"(\d)\d*", "with": r"\1xx"}}, ["é404 500"], {"é4xx 5xx": 1}),
    ],
)
def test_shapes(http, shape, values, expected):
    assert shaped(http, values, shape) == expected


def test_only_and_counts_from_a_field(http):
    only = [{"field": "status", "equals": [404, 500]}]
    http.put("/v1/feeds/w", json={"streams": {"ip": {}}, "only": only, "count_field": "n"})
    table = "ip,status,n\na,404,3\na,500,4\nb,200,9\nc,404,many\nd,404,0\n"
    receipt = http.post("/v1/ingest/w", content=table).json()
    assert (receipt["ignored"], receipt["errors"][0]["line"]) == (1, 5)
    assert counts(http, "w.ip") == {"a": 7}


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"streams": {}}, "streams: "),
        ({"stream": {}}, 'the feed: "stream" is unknown'),
        ({"streams": {"a b": {}}}, 'streams: "a b"'),
        ({"streams": {"a": {"fields": []}}}, "streams.a.fields: "),
        ({"streams": {"a": {"fields": ["x", 1]}}}, "streams.a.fields[1]: "),
        ({"streams": {"a": {"shape": "rout"}}}, "streams.a.shape[0]: "),
        (
            {"streams": {"a": {"shape": {"subnet": {"ipv4": 33}}}}},
            "streams.a.shape[0].subnet.ipv4: ",
        ),
        (
            {"streams": {"a": {"shape": {"replace": {"pattern": "x", "with": r"\1"}}}}},
            "streams.a.shape: ",
        ),
        ({"ignore": [{"field": "a", "matches": "("}]}, "ignore[0].matches: missing )"),
        ({"only": [{"field": "a"}]}, "only[0]: "),
        ({"timezone": "Berlin"}, "timezone: "),
        ({"format": "xml"}, "format: "),
        ({"settings": {"history": "9"}}, "settings: history"),
        ({"settings": {"step": "7m"}}, "streams.pair.settings: "),
        ({"by": "user"}, "by: it would store"),
    ],
)
def test_a_wrong_definition_is_refused_whole_and_names_its_place(http, change, place):
    saved = http.put("/v1/feeds/w", json=FEED).json()
    reply = http.put("/v1/feeds/w", json=FEED | change)
    assert code(reply, 422) == "invalid_feed"
    assert reply.json()["detail"].startswith(place)
    assert http.get("/v1/feeds/w").json() == saved


def test_a_change_needs_an_admin_and_reaches_other_workers(start_service):
    one = start_service(access=Access(write_tokens=("w",), admin_tokens=("a",)))
    other = start_service(key_prefix=one.config.key_prefix)
    for key in "first", "second":
        feed = {"streams": {key: {"fields": ["ip"]}}}
        assert one.http.put("/v1/feeds/w", json=feed, auth=("", "w")).status_code == 403
        one.http.put("/v1/feeds/w", json=feed, auth=("", "a")).raise_for_status()
        wait_until(
            lambda key=key: (
                key in other.http.post("/v1/ingest/w?dry_run=true", content="ip=1").text
            ),
            "the other worker",
            timeout_s=10,
        )


def test_an_instance_without_the_key_has_senders_wait(start_service):
    one = start_service(pseudonym_key=KEY.encode())
    other = start_service(key_prefix=one.config.key_prefix)
    assert "--pseudonym-key" in other.http.put("/v1/feeds/w", json=FEED).json()["detail"]
    one.http.put("/v1/feeds/w", json=FEED).raise_for_status()
    assert code(other.http.post("/v1/ingest/w", json=RECORDS), 503) == "feed_unusable"


def test_a_value_with_a_pseudonym_is_in_no_file_log_or_reply():
    feed = {"streams": {"user": {"shape": "pseudonym"}}, "time_field": "at", "count_field": "n"}
    bodies = [
        "user,at,n\nlovelace,2026-01-01,1\n1,lovelace,1\n1,2026-01-01,lovelace\n",
        "lovelace,2026-01-01,1\nlovelace,2026-01-01,1\n",
        '{"user": "lovelace", "at": "2026-01-01", "n": 1}\n{"user": "lovelace\n',
    ]
    options = "--log-level", "debug", "--access-log"
    with running_service(*options, env={"ENTROPYD_PSEUDONYM_KEY": KEY}) as service:
        with httpx.Client(base_url=service.url, trust_env=False) as http:
            http.put("/v1/feeds/w", json=feed).raise_for_status()
            replies = [
                http.post("/v1/ingest/w" + query, content=body, headers={"Idempotency-Key": str(n)})
                for n, body in enumerate(bodies)
                for query in ("?dry_run=true", "")
            ]
            assert list(counts(http, "w.user").values()) == [2]
        files = [file.read_bytes() for file in service.directory.rglob("*") if file.is_file()]
    everything = b"".join([*files, *(reply.content for reply in replies)])
    assert b"w.user" in everything
    assert b"lovelace" not in everything
    assert KEY.encode() not in everything


def test_opentelemetry_needs_no_query_string(http):
    http.put("/v1/feeds/app", json={"streams": {"severity": {}}})
    assert http.post("/v1/ingest/app/otlp/v1/logs", json=OTLP).json() == {}
    assert counts(http, "app.severity") == {"WARN": 1}


@pytest.mark.parametrize(
    ("tail", "body", "cause"),
    [
        ("?fields=severity/v1/logs", OTLP, "OTEL_EXPORTER_OTLP_ENDPOINT"),
        ("?fields=severity&strict=true%2Fv1%2Flogs", OTLP, "OTEL_EXPORTER_OTLP_ENDPOINT"),
        ("/v1/logs", OTLP, "save a feed"),
        ("?fields=severity", {"resourceSpans": []}, "no resourceLogs"),
        ("?fields=severity", {"severity": "WARN"}, "no resourceLogs"),
    ],
)
def test_otlp_that_could_count_nothing_is_an_error(http, tail, body, cause):
    reply = http.post(f"/v1/ingest/app/otlp{tail}", json=body)
    assert (reply.status_code, cause in reply.json()["message"]) == (400, True), reply.text


def test_a_pattern_and_a_time_zone_as_parameters(http):
    params = {
        "pattern": r"^(?P<at>[^|]*)\|(?P<ip>.*)",
        "time_field": "at",
        "timezone": "Asia/Tokyo",
    }
    http.post("/v1/streams/s/events", params=params | {"field": "ip"}, content="Jan 1 09:00:00|::1")
    assert counts(http, window="5m") == {"::1": 1}
    refused = http.post("/v1/streams/s/events?field=IPs", content=json.dumps({"ip": 1})).json()
    assert "read as json. Did you mean ip?" in refused["detail"]
