import gzip
import json

import pytest

from entropyd.core.config import Limits
from tests.api.helpers import EVENTS, code, counts, read

SHAPES = [
    b'["a", "a", "b"]',
    b'{"symbols": ["a", "a", "b"]}',
    b'{"counts": {"a": 2, "b": 1, "c": 0}}',
    b'[{"symbol": "a", "count": 2}, {"symbol": "b"}]',
    b'{"symbol": "a", "count": 2}\n{"symbol": "b"}',
    b"a\na\nb\n",
    gzip.compress(b"a\r\na\r\nb", mtime=0),
]


@pytest.mark.parametrize("label", ["application/x-www-form-urlencoded", "text/plain"])
def test_every_native_shape_counts_the_same(http, label):
    for number, body in enumerate(SHAPES):
        reply = http.post(
            f"/v1/streams/{number}/events", content=body, headers={"content-type": label}
        )
        assert reply.json() == {
            "accepted": 3,
            "skipped": 0,
            "late": 0,
            "duplicate": False,
            "errors": [],
        }
        assert counts(http, number) == {"a": 2, "b": 1}


@pytest.mark.parametrize(
    ("query", "body"),
    [
        ("", b'{"symbol": "a"}'),
        ("?field=k&field=j", b'{"k": 1, "j": 2}\n{"k": null}\n{oops'),
        ("?time_field=t&field=k", b'{"k": 1, "t": 0}'),
        ("?strict=true", b'["a", null]'),
        ("?dry_run=true", b"a\nb"),
        ("?format=json", b"\xff"),
    ],
)
def test_the_thin_path_answers_as_the_route_does(http, query, body):
    # A query string's first use goes through FastAPI, and later ones do not.
    routed, thin = (http.post(EVENTS + query, content=body) for _ in range(2))
    for reply in routed, thin:
        del reply.headers["date"]
    assert (routed.status_code, routed.content) == (thin.status_code, thin.content)
    assert routed.headers == thin.headers
    last = http.post(EVENTS + query, content=body, headers={"connection": "close"})
    assert (last.content, last.headers["connection"]) == (routed.content, "close")
    assert (
        code(http.post("/v1/streams/-bad/events" + query, content=body), 422)
        == "invalid_stream_name"
    )


@pytest.mark.parametrize(
    ("count", "cause"), [(-1, "-1"), (1.5, "1.5"), (10**15 + 1, "10^15"), ("x", "x")]
)
def test_a_bad_count_changes_nothing_and_names_its_cause(http, count, cause):
    http.post(EVENTS, json=["a"])
    reply = http.post(EVENTS, json={"symbol": "a", "count": count})
    assert code(reply, 422) == "no_usable_record"
    assert cause in reply.json()["detail"]
    assert counts(http) == {"a": 1}


def test_a_broken_record_costs_only_itself_unless_strict(http):
    body = b'{"symbol": "a"}\n{"symbol": \n{"symbol": null}\n{"symbol": "b"}\n'
    refusal = http.post(EVENTS + "?strict=true", content=body)
    assert code(refusal, 422) == "invalid_record"
    assert code(http.get("/v1/streams/s"), 404) == "unknown_stream"
    receipt = http.post(EVENTS, content=body).json()
    assert (receipt["accepted"], receipt["skipped"]) == (2, 2)
    assert [error["line"] for error in receipt["errors"]] == [2, 3]
    assert refusal.json()["errors"] == receipt["errors"]


@pytest.mark.parametrize("flag", ["dry_run=false", "dry_run=true", "strict=true"])
def test_a_reply_stays_under_2_kb(http, flag):
    wide = "\U0001f600" * 60
    fields = [f"{wide}{number}" for number in range(32)]
    records = [{name: wide + str(row) for name in fields[:12]} for row in range(9)]
    records += [{f"other{wide}{number}": 1} for number in range(50)]
    reply = http.post(f"/v1/ingest/p?{flag}&fields={','.join(fields)}", json=records)
    assert len(reply.content) < 2000
    assert reply.json()["errors"]


def test_a_dry_run_stores_nothing(http):
    receipt = http.post(EVENTS + "?dry_run=true", content=b"b\na\na").json()
    symbols = [{"symbol": "a", "count": 2}, {"symbol": "b", "count": 1}]
    assert receipt["accepted"] == 3
    assert receipt["preview"] == {
        "format": "text",
        "streams": [{"stream": "s", "events": 3, "distinct": 2, "symbols": symbols}],
    }
    assert http.get("/v1/streams").json()["streams"] == []


def test_idempotency_keys(http):
    def post(key, body=b"a\nb", query=""):
        return http.post(EVENTS + query, content=body, headers={"Idempotency-Key": key})

    assert post("k").json()["duplicate"] is False
    for repeat in post('"k"'), post("k", gzip.compress(b"a\nb")), post("k", query="?strict=false"):
        assert (repeat.json()["duplicate"], repeat.json()["accepted"]) == (True, 2)
    assert code(post("k", b"c"), 422) == "idempotency_key_reused"
    assert code(post("k", query="?format=text"), 422) == "idempotency_key_reused"
    assert code(post("k" * 256), 422) == "invalid_parameter"
    assert read(http)["n"] == 2


def test_a_list_read_on_the_event_loop_counts_as_one_read_in_a_thread(http):
    symbols = [f"é{number % 700}" * (1 + number % 70) for number in range(200)]
    body = json.dumps(symbols).encode()
    assert 16 * 1024 < len(body) < 128 * 1024
    for stream, bodies in ("a", [body, gzip.compress(body)]), ("b", [gzip.compress(body), body]):
        url, key = f"/v1/streams/{stream}/events", {"Idempotency-Key": "k"}
        repeats = [http.post(url, content=one, headers=key).json()["duplicate"] for one in bodies]
        assert repeats == [False, True]
    assert counts(http, "a") == counts(http, "b")
    assert read(http, stream="a")["n"] == 200


def test_counts_merge_into_another_stream(http):
    symbols = ["", "a\nb", "\u2028", '"', "x" * 5000, "x" * 5001, 2**70, True]
    http.post(EVENTS, json=symbols + symbols[:3])
    http.post(EVENTS, content=b"\xff\n\xfe\n\x81\n\xc3\xa9")
    http.post("/v1/streams/copy/events", content=http.get("/v1/streams/s/counts").content)
    assert counts(http, "copy") == counts(http)
    assert read(http, stream="copy")["distinct"] == 12


def test_the_far_future_counts_on_arrival_and_a_closed_step_is_late(http, clock):
    http.post(EVENTS, json=["now"])
    times = [clock.now + 601, clock.now + 600, clock.now - 3600]
    events = [{"symbol": "a", "time": time} for time in times]
    refused = http.post(f"{EVENTS}?strict=true", json=events)
    assert (refused.status_code, "future" in refused.json()["detail"]) == (422, True)
    receipt = http.post(EVENTS, json=events).json()
    assert (receipt["accepted"], receipt["skipped"], receipt["late"]) == (3, 0, 1)
    assert "future" in receipt["notes"][0]
    assert (read(http)["n"], read(http, window="5m")["n"]) == (4, 2)


def test_a_feed_fills_a_stream_for_each_field_and_group(http):
    records = [{"host": "a/b", "path": "/", "status": 200}, {"host": "c", "path": "/x"}]
    body = "\n".join(map(json.dumps, records))
    url = "/v1/ingest/web?fields=path,status,agent&by=host"
    for duplicate in False, True:
        receipt = http.post(url, content=body, headers={"Idempotency-Key": "k"}).json()
        assert (receipt["accepted"], receipt["records"], receipt["streams"]) == (3, 2, 3)
        assert receipt["duplicate"] is duplicate
    assert receipt["missing_fields"] == ["agent"]
    assert "host" in receipt["available_fields"]
    listed = {row["stream"]: row["n"] for row in http.get("/v1/streams").json()["streams"]}
    assert listed == {"web.path:a~2Fb": 1, "web.path:c": 1, "web.status:a~2Fb": 1}


def test_a_feed_past_the_limit_on_streams_still_fills_the_others(start_service):
    http = start_service(limits=Limits(max_streams=3)).http
    url = "/v1/ingest/p?fields=f&by=id"
    receipt = http.post(url, json=[{"f": 1, "id": number} for number in range(2500)]).json()
    assert (receipt["accepted"], receipt["streams"], receipt["refused"]) == (3, 3, 2497)
    assert "--max-streams" in receipt["errors"][0]["detail"]
    mixed = [{"f": 1, "id": 0}, {"f": 1, "id": "new"}]
    assert code(http.post(url + "&strict=true", json=mixed), 422) == "too_many_streams"
    assert code(http.post(url, json=mixed[1:]), 422) == "too_many_streams"
    assert read(http, stream="p.f:0")["n"] == 1


def test_otlp_has_its_own_replies(http):
    def export(*records):
        body = {"resourceLogs": [{"scopeLogs": [{"logRecords": list(records)}]}]}
        return http.post("/v1/ingest/o/otlp/v1/logs?fields=user", json=body)

    with_user = {"attributes": [{"key": "user", "value": {"stringValue": "x"}}]}
    assert export(with_user).json() == export().json() == {}
    for reply in export(with_user, {}), export({}):
        assert reply.status_code == 200
        assert reply.json()["partialSuccess"]["rejectedLogRecords"] == "1"
    assert counts(http, "o.user") == {"x": 2}

    for label in "application/json", "application/x-protobuf":
        url = "/v1/ingest/o/otlp?fields=user"
        reply = http.post(url, content=b"{\xff\xff", headers={"content-type": label})
        assert (reply.status_code, reply.headers["content-type"]) == (400, label)
        assert b"unreadable_body" in reply.content
