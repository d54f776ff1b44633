import math
import random
from collections import Counter
from dataclasses import fields

import pytest

from entropyd_client import Reading
from tests.api.helpers import EVENTS, code, counts, read

ESTIMATES = "entropy sigma2 standard_error interval corrected plugin effective_symbols unseen_mass"


def minutes(http, clock, steps, stream="s"):
    """Post each of these counts to its own minute, the last one just finished."""
    first = clock.now - 60 * len(steps)
    records = [
        {"symbol": symbol, "count": count, "time": first + 60 * minute}
        for minute, step in enumerate(steps)
        for symbol, count in step.items()
    ]
    assert http.post(f"/v1/streams/{stream}/events", json=records).json()["late"] == 0


def test_no_events_gives_nulls(http):
    http.put("/v1/streams/s")
    reading = read(http)
    assert (reading["n"], reading["distinct"], reading["updated_at"]) == (0, 0, None)
    assert {reading[name] for name in ESTIMATES.split()} == {None}


def test_one_symbol_gives_exact_zeros(http):
    http.post(EVENTS, json={"symbol": "a", "count": 100_000_000})
    assert '"entropy":0.0,"sigma2":0.0,' in http.get("/v1/streams/s/entropy").text


def test_a_reading_and_its_parts(http):
    http.post(EVENTS, json={"counts": {"z": 0, "a": 5, "b": 5}})
    reading = read(http)
    declared = {each.name for each in fields(Reading)} - {"trend", "late"}
    assert (reading.keys(), read(http, at_n=2).keys()) == (declared - {"at_n"}, declared)
    assert (round(reading["entropy"], 6), reading["distinct"]) == (0.745635, 2)
    assert reading["updated_at"] == "2026-01-01T00:00:00Z"
    shared = {"stream", "window", "start", "end", "unit", "n", "sketch_error", "warnings"}
    for route, own in ("variance", {"sigma2", "standard_error"}), ("interval", {"interval"}):
        assert read(http, route) == {name: reading[name] for name in shared | own}


def test_unit_level_and_method(http):
    http.post(EVENTS, json={"counts": {"a": 700, "b": 200, "c": 100}})
    nats, bits = read(http), read(http, unit="bits", level=0.99, method="wald")
    assert bits["entropy"] == pytest.approx(nats["entropy"] / math.log(2))
    assert bits["sigma2"] == pytest.approx(nats["sigma2"] / math.log(2) ** 2)
    margin = 2.5758293035 * math.sqrt(bits["sigma2"] / 1000)
    assert bits["interval"]["upper"] == pytest.approx(bits["entropy"] + margin)
    assert (nats["interval"]["method"], nats["interval"]["level"]) == ("adjusted", 0.95)


def test_estimate_gives_a_streams_reading_and_stores_nothing(http):
    body = {"counts": {str(symbol): symbol**3 for symbol in range(300)}}
    estimated = http.post("/v1/estimate?unit=bits", json=body).json()
    assert http.get("/v1/streams").json()["streams"] == []
    http.post(EVENTS, json=body)
    assert estimated == read(http, unit="bits") | {"stream": None, "updated_at": None}
    warnings = http.post("/v1/estimate", json=["a", None]).json()["warnings"]
    assert warnings[-1]["code"] == "skipped_records"
    too_many = {"counts": {"a": 10**15, "b": 1}}
    assert code(http.post("/v1/estimate", json=too_many), 422) == "too_many_events"


def test_a_window_says_where_it_is_and_drains(http, clock):
    clock.now += 30
    http.post(EVENTS, json=["a", "b"])
    reading = read(http, window="300s")
    assert (reading["window"], reading["n"]) == ("5m", 2)
    assert (reading["start"], reading["end"]) == ("2025-12-31T23:56:00Z", "2026-01-01T00:01:00Z")
    assert read(http, window="shortest") == reading
    clock.now += 270
    assert (read(http, window="5m")["n"], counts(http, window="5m")) == (0, {})


@pytest.mark.parametrize("route", ["entropy", "top", "counts", "counts?window=2m"])
def test_a_missing_window_names_the_others(http, route):
    http.put("/v1/streams/s", json={"windows": ["1h", "5m"], "all_time": False})
    reply = http.get(f"/v1/streams/s/{route}")
    assert code(reply, 422) == "unknown_window"
    assert reply.json()["windows"] == ["5m", "1h"]
    assert "5m, 1h" in reply.json()["detail"]


def test_a_little_past_the_limit_a_reading_is_still_exact(http):
    http.put("/v1/streams/s", json={"max_symbols": 10})
    body = {"counts": {str(symbol): 1 + symbol % 50 for symbol in range(100)}}
    http.post(EVENTS, json=body)
    reading, truth = read(http), http.post("/v1/estimate", json=body).json()
    assert (reading["n"], reading["distinct"], reading["unstored"]) == (2550, 100, 2495)
    assert "saturated" in [warning["code"] for warning in reading["warnings"]]
    assert (reading["entropy"], reading["interval"]) == (truth["entropy"], truth["interval"])


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("", [1, 2, 3, 4, 5, 6, 7, 8]),
        ("limit=2", [7, 8]),
        ("from=-2m", [7, 8]),
        ("from=now-150s&to=now", [6, 7, 8]),
        ("to=1767225240", [1, 2]),
        ("from=1767225240000&to=1767225300001", [3, 4]),
        ("from=2026-01-01T00:58:00+01:00", [7, 8]),
        ("to=2025-12-31T23:55:00Z&limit=1", [3]),
    ],
)
def test_selecting_history(http, clock, selection, expected):
    minutes(http, clock, [{"a": n} for n in range(1, 9)])
    points = http.get(f"/v1/streams/s/history?{selection}").json()["points"]
    assert [point["n"] for point in points] == expected
    assert [point["open"] for point in points] == [n > 2 for n in expected]


def test_top_of_all_time_a_window_and_a_step(http, clock):
    minutes(http, clock, [{"old": 6, "b": 2}, *[{}] * 8, {"b": 1, "a": 1}])
    assert read(http, "top", limit=1)["symbols"] == [{"symbol": "old", "count": 6, "share": 0.6}]
    assert [row["symbol"] for row in read(http, "top", window="5m")["symbols"]] == ["a", "b"]
    step = read(http, "top", at="2025-12-31T23:50:59Z")
    assert (step["start"], step["n"]) == ("2025-12-31T23:50:00Z", 8)
    assert code(http.get("/v1/streams/s/top?at=-5m"), 404) == "unknown_step"


def test_a_flood_is_a_change_once_its_step_has_ended(http, clock):
    rng = random.Random(4)
    steps = [Counter(str(rng.randrange(100)) for _ in range(1000)) for _ in range(40)]
    minutes(http, clock, steps[:3], "young")
    assert read(http, "changes", "young")["status"] == "warming_up"
    minutes(http, clock, steps)
    http.post(EVENTS, json={"counts": steps[0] + Counter({"flood": 1000})})
    assert (read(http, "changes")["status"], read(http, "changes")["changes"]) == ("ready", [])
    assert http.get("/v1/streams?trend=true").json()["streams"][0]["trend"]["change"] is None

    clock.now += 60
    found = read(http, "changes")
    [change] = found["changes"]
    assert (change["start"], change["direction"]) == ("2026-01-01T00:00:00Z", "down")
    assert change["symbols"][0]["symbol"] == "flood"
    assert change["baseline"] == pytest.approx(math.log(100), abs=0.02)
    assert change["size"] == pytest.approx(math.log(2) - math.log(100) / 2, abs=0.03)
    assert found["latest"]["score"] == pytest.approx(change["score"])
    assert read(http, "changes", **{"from": "-1m"})["changes"] == [change]
    assert read(http, "changes", to="-1m")["changes"] == []

    trend = http.get("/v1/streams?trend=true").json()["streams"][0]["trend"]
    assert trend["entropy"] == [point["entropy"] for point in read(http, "history")["points"][-30:]]
    assert trend["change"]["score"] == trend["score"] == pytest.approx(change["score"])
    assert (
        f'entropyd_stream_change_score{{stream="s"}} {trend["score"]}' in http.get("/metrics").text
    )

    # A straggler changes the step, so the cached score must go.
    http.post(EVENTS, json={"symbol": "flood", "count": 5000, "time": clock.now - 1})
    assert (
        http.get("/v1/streams?trend=true").json()["streams"][0]["trend"]["score"] < trend["score"]
    )


@pytest.mark.parametrize(
    ("path", "named"),
    [
        ("entropy?level=1", "level"),
        ("entropy?level=nan", "level"),
        ("entropy?unit=bans", "nats"),
        ("entropy?windows=5m", "'windows'"),
        ("entropy?window=soon", "5m"),
        ("history?from=yesterday", "RFC 3339"),
        ("history?from=now&to=-1h", "later"),
        ("top?limit=101", "100"),
        ("top?at=now&window=5m", "not both"),
    ],
)
def test_a_bad_parameter_is_named(http, path, named):
    http.put("/v1/streams/s")
    reply = http.get(f"/v1/streams/s/{path}")
    assert code(reply, 422) == "invalid_parameter"
    assert named in reply.json()["detail"]
