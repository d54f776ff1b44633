"""Every route, through both clients, on a real service."""

import io
import math
import random
import re
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone

import httpx
import pytest

import entropyd_client
from entropyd_client import Client, Event, RefusedError, UnknownStreamError

NOON = datetime(2020, 1, 1, 12, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
ENTROPY_5_5 = sum(1 / k for k in range(5, 10))  # J(9) - J(4)
SEVERITY = {"resourceLogs": [{"scopeLogs": [{"logRecords": [{"severityText": "WARN"}, {}]}]}]}


@pytest.mark.parametrize(
    ("events", "counts"),
    [
        ("word", {"word": 1}),
        (200, {"200": 1}),
        (Event("a", 4), {"a": 4}),
        (["a", "b", "a"], {"a": 2, "b": 1}),
        (Counter("aab"), {"a": 2, "b": 1}),
        ({404: 2, "404": 1}, {"404": 3}),
        ([200, 200.0, "200", True, 1, 2**70], {"200": 3, "true": 1, "1": 1, str(2**70): 1}),
        (["a\nb", "c\u2028d", "e\x85f", '"'], {"a\nb": 1, "c\u2028d": 1, "e\x85f": 1, '"': 1}),
    ],
)
def test_add_takes_every_shape_of_events(client, events, counts):
    assert client.add("s", events).accepted == sum(counts.values())
    assert dict(client.counts("s")) == counts


def test_adding_nothing_is_harmless(client):
    assert client.add("s", []).accepted == 0


def test_readings(client):
    client.add("s", (symbol for symbol in "ab" * 5))
    reading = client.entropy("s", window=5 * MINUTE, unit="bits", level=0.9, method="wald")
    assert (reading.stream, reading.window, reading.n, reading.distinct) == ("s", "5m", 10, 2)
    assert reading.entropy == pytest.approx(ENTROPY_5_5 / math.log(2))
    assert reading.plugin == pytest.approx(1)
    assert (reading.interval.method, reading.interval.level) == ("wald", 0.9)
    assert reading.end - reading.start == 5 * MINUTE
    assert reading.updated_at.tzinfo == UTC
    assert "few_events" in [warning.code for warning in reading.warnings]

    client.add("s", "c")
    assert client.variance("s", unit="bits").sigma2 == client.entropy("s", unit="bits").sigma2 > 0
    assert client.interval("s", level=0.8).interval == client.entropy("s", level=0.8).interval


def test_estimate_stores_nothing(client):
    assert client.estimate({"a": 5, "b": 5}).entropy == pytest.approx(ENTROPY_5_5)
    assert client.streams() == []


def test_history_and_top_follow_event_time(client):
    in_tokyo = (NOON + MINUTE).astimezone(timezone(timedelta(hours=9)))
    client.add("s", [Event("a", 3, NOON), Event("b", 1, NOON.timestamp()), Event("c", 2, in_tokyo)])
    points = client.history("s").points
    assert [(point.start, point.n) for point in points] == [(NOON, 4), (NOON + MINUTE, 2)]
    assert [point.n for point in client.history("s", start=in_tokyo).points] == [2]
    assert [point.n for point in client.history("s", end=NOON + MINUTE).points] == [4]
    (first,) = client.top("s", at=NOON, limit=1).symbols
    assert (first.symbol, first.count, first.share) == ("a", 3, 0.75)


def test_changes(client):
    draw = random.Random(1)
    for minute in range(60):
        counts = Counter(draw.choices(range(20), k=500)) + Counter({"flood": 900 * (minute == 55)})
        client.add("s", [Event(*pair, NOON + minute * MINUTE) for pair in counts.items()])
    (change,) = client.changes("s", start=NOON + 50 * MINUTE, end=NOON + 56 * MINUTE).changes
    assert (change.start, change.direction) == (NOON + 55 * MINUTE, "down")
    assert change.symbols[0].symbol == "flood"
    (listed,) = client.streams(trend=True)
    assert listed.trend.change.start == change.start


@pytest.mark.parametrize(
    "records",
    [
        lambda: "user,ms\nada,1\nbob,2\nada,3\n",
        lambda: b"user=ada\nuser=bob\nuser=ada\n",
        lambda: io.BytesIO(b'{"user":"ada"}\n{"user":"bob"}\n{"user":"ada"}'),
        lambda: [{"user": name, "at": NOON} for name in ("ada", "bob", "ada")],
    ],
    ids=["text", "bytes", "file", "dicts"],
)
def test_send_has_the_service_parse_records(client, records):
    client.send("s", records(), field="user")
    assert dict(client.counts("s")) == {"ada": 2, "bob": 1}


def test_receipts_tell_what_was_skipped(client):
    receipt = client.add("s", {"a": 1, "b": -1})
    assert (receipt.accepted, receipt.skipped, receipt.errors[0].line) == (1, 1, 2)
    with pytest.raises(RefusedError) as refusal:
        client.add("s", {"a": 1, "b": -1}, strict=True)
    assert (refusal.value.status, refusal.value.code) == (422, "invalid_record")
    assert refusal.value.problem["errors"][0]["line"] == 2
    assert client.add("s", "z", dry_run=True).preview.streams[0].symbols[0].symbol == "z"
    assert dict(client.counts("s")) == {"a": 1}


def test_ingest(client):
    records = [{"host": "x", "path": "/", "at": NOON}, {"host": "y", "path": "/", "at": NOON}]
    receipt = client.ingest("web", records, fields=["path", "nope"], by="host", time_field="at")
    assert (receipt.records, receipt.streams, receipt.missing_fields) == (2, 2, ("nope",))
    assert client.history("web.path:y").points[0].start == NOON


def test_ingest_otlp(client):
    receipt = client.ingest_otlp("app", SEVERITY, fields="severity")
    assert receipt.rejected == 1
    assert dict(client.counts("app.severity")) == {"WARN": 1}
    with pytest.raises(RefusedError, match="fields"):
        client.ingest_otlp("app", SEVERITY, fields=[])


def test_settings_verify_and_delete(client):
    made = client.configure("s", step=timedelta(seconds=10), windows=["1m", 60 * MINUTE], history=0)
    assert (made.settings.step, made.settings.windows) == ("10s", ("1m", "1h"))
    assert client.configure("s", all_time=False).settings.step == "10s"
    assert (client.describe("s").settings.all_time, made.settings.history) == (False, 0)
    assert client.configure("t", step=None).settings.step is None
    assert client.entropy("t").interval is None
    assert client.verify("s").ok
    client.delete("s")
    client.delete("s", missing_ok=True)
    for call in client.delete, client.entropy, lambda stream: list(client.counts(stream)):
        with pytest.raises(UnknownStreamError):
            call("s")


def test_streams_follows_every_page(client, monkeypatch):
    monkeypatch.setattr(entropyd_client._reads, "_PAGE_SIZE", 2)
    for name in "a1", "a2", "a3", "a4", "a5", "b":
        client.add(name, "x")
    assert [each.stream for each in client.streams(prefix="a")] == ["a1", "a2", "a3", "a4", "a5"]
    assert [each.stream for each in client.streams(limit=3)] == ["a1", "a2", "a3"]


def test_counts_merge_into_another_stream(client):
    counts = {f"symbol {number}": number for number in range(1, 5_000)}
    client.add("a", counts)
    client.add("b", dict(client.counts("a", window="5m")))
    assert dict(client.counts("b")) == counts


def test_probes_and_metrics(client):
    assert client.is_healthy()
    assert client.is_ready()
    assert "# TYPE entropyd_" in client.metrics()


def test_ranges_and_moving_a_stream(service):
    with Client(service.url) as client:
        client.add("s", [Event("a", time=7200), Event("b", time=7260), Event("b", time=10**9)])
        client.import_stream("copy", client.export_stream("s"))
        for read in client.entropy, client.variance, client.interval, client.top:
            assert read("copy", start=3600, end=86_400).n == 2
        assert client.compare("s", "copy", a_end=7260, b_start=7260).symbols[0].share_a == 1
        assert [point.n for point in client.history("copy", step="1d").points] == [2, 1]


def test_no_documented_route_is_missing(service):
    called = set()

    def note(request):
        path = re.sub(r"(?<=/)s(?=/|$)", "{}", request.url.path)
        called.add((request.method.lower(), path))
        return httpx.Response(400)

    client = Client(transport=httpx.MockTransport(note))
    calls = {
        "add send import_stream": lambda method: method("s", "x"),
        "ingest ingest_otlp": lambda method: method("s", {}, fields="x"),
        "entropy variance interval history top changes estimate": lambda method: method("s"),
        "group_entropy group_history group_top": lambda method: method("s"),
        "export_stream compare": lambda method: method("s"),
        "save_feed": lambda method: method("s", {}),
        "records feed delete_feed delete_all incident unmute": lambda method: method("s"),
        "describe configure delete verify": lambda method: method("s"),
        "mute": lambda method: method("s", "1h"),
        "incidents mutes": lambda method: method(),
        "counts": lambda method: list(method("s")),
        "streams metrics all_changes test_notifications feeds status": lambda method: method(),
    }
    for names, call in calls.items():
        for name in names.split():
            with pytest.raises(RefusedError):
                call(getattr(client, name))
    documented = {
        (method, re.sub(r"\{\w+\}", "{}", path).removesuffix("/v1/logs"))
        for path, methods in service.http.get("/openapi.json").json()["paths"].items()
        for method in methods
        if path.startswith("/v1/")
    }
    assert called - {("get", "/metrics")} == documented


def test_a_group(client):
    client.add("web.path:a", [Event("/", 3, NOON)])
    client.add("web.path:b", [Event("/", 2, NOON), Event("/x", 5, NOON + MINUTE)])
    reading = client.group_entropy("web.path", start=NOON, at_n=10)
    assert (reading.group, reading.entropy) == ("web.path", pytest.approx(ENTROPY_5_5))
    assert {member.stream: member.n for member in reading.members} == {
        "web.path:a": 3,
        "web.path:b": 7,
    }
    assert reading.between.lower == 0 < reading.within
    assert [(p.n, p.usual) for p in client.group_history("web.path").points] == [(5, None)] * 2
    assert client.group_top("web.path", at=NOON).symbols[0].count == 5
