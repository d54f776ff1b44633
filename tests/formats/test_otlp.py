import base64
import gzip
import json
import random

import pytest
from google.protobuf import json_format
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import (
    ExportLogsServiceRequest,
    ExportLogsServiceResponse,
)

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.formats import Options, otlp_failure, otlp_is_json, otlp_reply, read_otlp
from entropyd.formats.otlp import from_json
from tests.formats.helpers import T0, error_lines, totals

TRACE = "5b8efff798038103d269b633813fc60c"


def pairs(values):
    return [{"key": key, "value": value} for key, value in values.items()]


def text(value):
    return {"stringValue": value}


def log(**attributes):
    return {"attributes": pairs(attributes)}


def request(*scopes):
    resource = {"attributes": pairs({"service.name": text("shop"), "host": text("outer")})}
    scope_logs = [{"scope": {"name": "lib"}, "logRecords": logs} for logs in scopes]
    return {"resourceLogs": [{"resource": resource, "scopeLogs": scope_logs}]}


def as_json(message):
    return json.dumps(message).encode()


def as_protobuf(message):
    # OTLP writes ids in hex, where protobuf's own JSON has base64.
    source = json.dumps(message).replace(TRACE, base64.b64encode(bytes.fromhex(TRACE)).decode())
    return json_format.Parse(source, ExportLogsServiceRequest()).SerializeToString()


each_encoding = pytest.mark.parametrize("encode", [as_json, as_protobuf])


def feed(body, *fields, **options):
    return read_otlp(body, Options(prefix="o", fields=fields, **options))


FULL = {
    "timeUnixNano": f"{T0}999999999",
    "severityNumber": 17,
    "traceId": TRACE,
    "body": {"kvlistValue": {"values": pairs({"event": text("login")})}},
    "attributes": pairs(
        {
            "host": text("inner"),
            "http.status": {"intValue": "200"},
            "whole": {"doubleValue": 2.0},
            "part": {"doubleValue": 0.5},
            "nan": {"doubleValue": "NaN"},
            "ok": {"boolValue": False},
            "raw": {"bytesValue": "AAE="},
            "list": {"arrayValue": {"values": [text("a")]}},
        }
    ),
}


@each_encoding
def test_fields(encode):
    expected = {
        "host": "inner",
        "attributes.host": "inner",
        "resource.host": "outer",
        "service.name": "shop",
        "resource.service.name": "shop",
        "http.status": "200",
        "whole": "2",
        "part": "0.5",
        "ok": "false",
        "raw": "AAE=",
        "severity": "ERROR",
        "severity_number": "17",
        "body.event": "login",
        "trace_id": TRACE,
        "scope": "lib",
        "list": "a",
    }
    batch = feed(encode(request([FULL] * 9)), *expected, "nan", "typo")
    assert batch.streams == {f"o.{name}": {T0: {value: 9}} for name, value in expected.items()}
    assert batch.missing_fields == ("nan", "typo")
    assert {"http.status", "service.name", "severity"} <= set(batch.available_fields)


@each_encoding
def test_time_falls_back_to_observed_and_then_arrival(encode):
    logs = [
        {"body": text("a"), "timeUnixNano": "0", "observedTimeUnixNano": T0 * 10**9},
        {"body": text("b")},
        {"body": text("c"), "timeUnixNano": f"{T0 + 1}000000000"},
    ]
    batch = feed(encode(request(logs)), "body", latest_time=T0)
    assert batch.streams == {"o.body": {T0: {"a": 1}, None: {"b": 1, "c": 1}}}
    assert "future" in batch.notes[0]


@each_encoding
def test_bad_logs_are_numbered_through_the_request(encode):
    good = log(a=text("x"))
    body = encode(request([good] * 2000, [good, {}, log(a=text("x" * 900)), good]))
    batch = feed(body, "a", limits=Limits(max_line_bytes=800))
    assert (totals(batch, "o.a"), batch.records) == ({"x": 2002}, 2004)
    assert error_lines(batch) == [2002, 2003]


@each_encoding
def test_invalid_utf8_is_kept_apart(encode):
    body = encode(request([log(a=text("<1>")), log(a=text("<2>"))]))
    batch = feed(body.replace(b"<1>", b"<\xff>").replace(b"<2>", b"<\xfe>"), "a")
    assert (len(totals(batch, "o.a")), batch.skipped) == (2, 0)


def test_one_odd_log_in_json_does_not_cost_the_others():
    logs = [log(a=text("\ud83d")), log(a=text("😀")), 5, {"attributes": 5}, {"body": "bare"}]
    batch = feed(as_json(request(logs)), "a")
    assert (len(totals(batch, "o.a")), error_lines(batch)) == (2, [3, 4, 5])
    assert "😀" in totals(batch, "o.a")


@each_encoding
def test_compressed_and_unlabelled(encode):
    body = encode(request([log(a=text("x"))]))
    assert otlp_is_json(body, None) == (encode is as_json)
    batch = read_otlp(gzip.compress(body), Options(prefix="o", fields=("a",)), "gzip")
    assert totals(batch, "o.a") == {"x": 1}


@pytest.mark.parametrize("body", [b"", b"{}", b'{"resourceLogs": [{"scopeLogs": [{}]}]}'])
def test_an_empty_request_succeeds(body):
    assert feed(body, "a", content_type="application/json").records == 0


@pytest.mark.parametrize(
    ("body", "label"),
    [
        (as_protobuf(request([FULL]))[:-1], "application/x-protobuf"),
        (as_json(request([FULL])), "application/x-protobuf"),
        (as_json(request([FULL]))[:-1], "application/json"),
        (as_json(request(5)), "application/json"),
        (b'{"resourceLogs": [{"resource": 5}]}', "application/json"),
    ],
    ids=range(5),
)
def test_undecodable_requests(body, label):
    with pytest.raises(EntropydError, match="not an OTLP logs request") as caught:
        feed(body, "a", content_type=label)
    assert caught.value.code == Code.UNREADABLE_BODY


def test_json_limits(monkeypatch):
    with pytest.raises(EntropydError, match="nested too deep"):
        feed(b'{"a":' + b"[" * 100_000, "a")
    monkeypatch.setattr(from_json, "_MAX_GROUPS", 5)
    with pytest.raises(EntropydError, match="over 5 resources"):
        feed(as_json({"resourceLogs": [{}] * 9}), "a")


@each_encoding
def test_damage_gives_events_or_a_clear_error(encode):
    rng, whole = random.Random(0), encode(request([FULL] * 5))
    outcomes = set()
    for _ in range(600):
        body = bytearray(whole)
        body[rng.randrange(len(body))] = rng.choice(b'\0\x01\x0a\x12\xff"[]{}5')
        try:
            outcomes.add(feed(bytes(body), "host", "body.event", "whole").skipped > 0)
        except EntropydError as error:
            outcomes.add(error.code)
    assert outcomes == {True, False, Code.UNREADABLE_BODY}


@pytest.mark.parametrize("in_json", [True, False])
def test_replies_parse_with_the_official_messages(in_json):
    def parse(data, kind):
        return json_format.Parse(data, kind()) if in_json else kind.FromString(data)

    success = parse(otlp_reply(0, "", as_json=in_json), ExportLogsServiceResponse)
    assert not success.HasField("partial_success")
    reply = parse(otlp_reply(300, "é" * 200, as_json=in_json), ExportLogsServiceResponse)
    assert reply.partial_success.rejected_log_records == 300
    assert reply.partial_success.error_message == "é" * 200
    assert parse(otlp_failure("away", 503, as_json=in_json), Status) == Status(
        code=14, message="away"
    )
    assert parse(otlp_failure("bad", 400, as_json=in_json), Status).code == 3
