"""What a sender gets who sets no option: own times, no double count, and any window."""

import gzip
import json
from datetime import UTC, datetime

import pytest

from tests.api.helpers import EVENTS, code, counts, post_steps, read

FEED = "/v1/ingest/web?fields=user,path"


def iso(second):
    return datetime.fromtimestamp(second, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def records(times):
    return "\n".join(json.dumps({"time": time, "user": "ann", "path": "/"}) for time in times)


def starts(http, stream="web.user"):
    return [point["start"] for point in read(http, "history", stream)["points"]]


@pytest.mark.parametrize(
    "body",
    [
        '::1 - ann [29/Dec/2025:01:00:00 +0100] "GET / HTTP/1.1" 200 5',
        '{"@timestamp": "2025-12-29T00:00:00Z", "user": "ann", "path": "/"}',
        '{"expires": "2030-01-01T00:00:00Z", "ts": 1766966400000, "user": "ann", "path": "/"}',
        "ts=2025-12-28T19:00:00-05:00 user=ann path=/",
        "user,path,created_at\nann,/,2025-12-29T00:00:00Z",
        "#Fields: date time cs-username cs-uri-stem\n2025-12-29 00:00:00 ann /",
    ],
)
def test_a_record_counts_at_its_own_time(http, body):
    http.post(FEED, content=body).raise_for_status()
    assert starts(http, "web.path") == ["2025-12-29T00:00:00Z"]
    http.post(f"{EVENTS}?field=path&time_field=none", content=body).raise_for_status()
    assert starts(http, "s") == ["2026-01-01T00:00:00Z"]


def test_a_time_with_no_offset_is_not_guessed_at(http):
    body = records(["2025-12-29 09:00:00"])
    assert "timezone" in http.post(FEED, content=body).json()["notes"][0]
    assert "notes" not in http.post(f"{FEED}&timezone=Asia/Tokyo", content=body).json()
    assert starts(http) == ["2025-12-29T00:00:00Z", "2026-01-01T00:00:00Z"]


def test_a_retry_with_no_key_is_a_duplicate_for_an_hour(http, clock):
    body = records(range(clock.now - 10, clock.now))
    assert http.post(FEED, content=body).json()["duplicate"] is False
    packed = {"content": gzip.compress(body.encode()), "headers": {"Content-Encoding": "gzip"}}
    assert http.post(FEED, **packed).json()["duplicate"] is True
    assert counts(http, "web.user") == {"ann": 10}


@pytest.mark.parametrize(
    "again",
    [
        {"headers": {"X-Forwarded-For": "192.0.2.7"}},
        {"headers": {"Idempotency-Key": "fresh"}},
        {"url": "/v1/ingest/web?fields=user"},
    ],
    ids=["another sender", "a fresh key", "another place"],
)
def test_what_is_no_retry_counts(http, clock, again):
    request = {"url": FEED, "content": records(range(clock.now - 10, clock.now))}
    http.post(**request)
    assert http.post(**request | again).json()["duplicate"] is False
    assert counts(http, "web.user") == {"ann": 20}


@pytest.mark.parametrize("ago", [range(9), [5] * 20], ids=["nine records", "one second"])
def test_a_body_that_could_come_twice_by_chance_always_counts(http, clock, ago):
    for _ in range(2):
        http.post(FEED, content=records(clock.now - seconds for seconds in ago))
        http.post(EVENTS, json=list("abcdefghijkl"))
    assert (counts(http, "web.user"), read(http)["n"]) == ({"ann": 2 * len(ago)}, 24)


@pytest.mark.parametrize("damaged", ["user", "path"])
def test_a_refused_post_to_a_feed_counts_nothing(start_service, valkey, damaged):
    service = start_service()
    http, line = service.http, "user=ann path=/"
    http.post(FEED, content=line).raise_for_status()
    valkey.client().set(f"{service.config.key_prefix}:{{web.{damaged}}}:state", "x")
    for _ in range(3):
        assert code(http.post(FEED, content=line), 409) == "stream_damaged"
    assert read(http, stream="web.path" if damaged == "user" else "web.user")["n"] == 1


def test_any_window_can_be_read(http, clock):
    post_steps(http, [(clock.now - 60 * ago, {f"{ago // 60}h": 1}) for ago in range(180)])
    hour = read(http, window="1h")
    assert (hour["window"], hour["n"], hour["start"]) == ("1h", 61, iso(clock.now - 3600))
    assert (
        read(http, "top", window="2h")["symbols"] == read(http, "top", **{"from": "-2h"})["symbols"]
    )
    assert read(http, "variance", window="2h")["n"] == 121
    assert http.get("/v1/streams?window=90m").json()["streams"][0]["n"] == 91
    assert code(http.get("/v1/streams/s/entropy?window=0s"), 422) == "invalid_parameter"


@pytest.mark.parametrize(
    "body", ['{"time": 5, "user": "ann", "token": "t", "path": "/"}', "time,user,path\n5,ann,/"]
)
def test_records_of_several_fields_are_shown_the_call_that_counts_them(http, body):
    content_type = "application/json" if "{" in body else "text/csv"
    refused = http.post(EVENTS, content=body, headers={"Content-Type": content_type})
    assert "POST /v1/ingest/s?fields=user,path." in refused.json()["detail"]
