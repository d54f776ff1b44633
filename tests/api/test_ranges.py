"""Ranges, longer points and late events, as a caller sees them."""

import pytest

from tests.api.helpers import EVENTS, code, post_steps, read

HOUR, DAY = 3600, 86_400


def post(http, *steps):
    return post_steps(http, steps)


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


@pytest.fixture
def three_days(http, clock):
    """A step every half hour. The last 4 are kept as steps, and the last 30 hours as hours."""
    http.put("/v1/streams/s", json={"history": 4, "hourly_history": 30})
    post(http, *((clock.now - 1800 * i, {"a": 2, f"b{i % 3}": 1}) for i in range(1, 145)))
    return http


@pytest.mark.parametrize(
    ("asked", "start", "end", "n"),
    [
        ("from=2025-12-31T23:00:30Z&to=2025-12-31T23:30:01Z", "12-31T23:00", "12-31T23:31", 6),
        ("from=2025-12-31T08:10:00Z&to=2025-12-31T11:50:00Z", "12-31T08:00", "12-31T12:00", 24),
        ("from=2025-12-29T08:00:00Z&to=2025-12-29T12:00:00Z", "12-29T00:00", "12-30T00:00", 144),
        ("from=-90m", "12-31T22:30", "12-31T23:31", 9),
        ("to=2025-12-31T01:00:00Z", "12-29T00:00", "12-31T01:00", 294),
        ("from=2025-12-01T00:00:00Z&to=2025-12-02T00:00:00Z", "12-01T00:00", "12-02T00:00", 0),
    ],
)
def test_a_range_is_widened_to_what_is_kept(three_days, asked, start, end, n):
    for route in "entropy", "variance", "interval", "top":
        reply = three_days.get(f"/v1/streams/s/{route}?{asked}").json()
        assert (reply["start"], reply["end"]) == (f"2025-{start}:00Z", f"2025-{end}:00Z")
        assert (reply["n"], reply["window"], reply.get("sketch_error", 0)) == (n, None, 0)


def test_a_range_reads_as_its_events_alone_would(three_days):
    reading = read(three_days, **{"from": "2025-12-30T00:00:00Z", "to": "2025-12-31T00:00:00Z"})
    alone = three_days.post("/v1/estimate", json={"counts": {"a": 96, "x": 16, "y": 16, "z": 16}})
    for name in "entropy", "sigma2", "interval", "distinct", "corrected":
        assert reading[name] == alone.json()[name]


def test_longer_points_are_readings_of_their_own_events(three_days):
    history = read(three_days, "history", step="120m", limit=2)
    assert history["step"] == "2h"
    for point in history["points"]:
        same = read(three_days, **{"from": point["start"], "to": point["end"]})
        assert (point["n"], point["entropy"]) == (12, same["entropy"])
    assert [point["n"] for point in read(three_days, "history", step="1d")["points"]] == [144] * 3
    assert len(read(three_days, "history", step="1h")["points"]) == 30
    assert three_days.get("/v1/streams/s").json()["kept_from"] == {
        "steps": "2025-12-31T21:31:00Z",
        "hours": "2025-12-30T18:00:00Z",
        "days": None,
    }


def test_a_log_sent_newest_first_after_a_live_event_has_the_same_history(http, clock):
    steps = [(clock.now - DAY - 700 * i, {"a": i + 1, f"b{i}": 1}) for i in range(40)]
    post_steps(http, steps, "ordered")
    http.post(EVENTS, json=["live"])
    for step in steps:
        assert post(http, step)["late"] == sum(step[1].values())
    for length in "1m", "1h":
        ordered, late = (
            read(http, "history", name, step=length, to="-1h", method="adjusted")["points"]
            for name in ("ordered", "s")
        )
        assert [point | {"open": False} for point in ordered] == late


def test_the_receipt_and_a_range_say_what_is_older_than_all_history(http, clock):
    http.put("/v1/streams/s", json={"history": 1, "hourly_history": 1, "daily_history": 2})
    post(http, *((clock.now - days * DAY, {"a": 1}) for days in (0, 5)))
    assert "too_old" not in post(http, (clock.now - 3 * DAY, {"a": 1}))
    body, key = [{"symbol": "a", "count": 7, "time": clock.now - 9 * DAY}], {"Idempotency-Key": "k"}
    for _ in range(2):
        assert http.post(EVENTS, json=body, headers=key).json()["too_old"] == 7
    reading = read(http, **{"from": "-30d"})
    assert (reading["n"], reading["start"]) == (2, "2025-12-28T00:00:00Z")
    assert "partial_history" in codes(reading)
    assert read(http)["n"] == 10


def test_past_the_limit_every_view_agrees_and_says_that_it_is_estimated(http):
    http.put("/v1/streams/s", json={"max_symbols": 100})
    counts = {f"s{rank}": 1 + 3000 // rank for rank in range(1, 30_000)}
    http.post(EVENTS, json={"counts": counts})
    assert read(http)["distinct"] == len(counts)
    http.post(EVENTS, json={"counts": {"flood": 50_000}})
    truth = http.post("/v1/estimate", json={"counts": counts | {"flood": 50_000}}).json()
    for window in "all", "5m":
        [listed] = http.get(f"/v1/streams?window={window}").json()["streams"]
        assert listed == read(http, window=window)
        assert abs(listed["entropy"] - truth["entropy"]) < 3 * listed["sketch_error"] < 0.05
        assert "saturated" in codes(listed)
        assert (
            f'entropy_nats{{stream="s",window="{window}"}} {listed["entropy"]}'
            in http.get("/metrics").text
        )
    flood, stored = read(http, "top", limit=2)["symbols"]
    assert (flood["symbol"], flood["count"], flood["exact"]) == ("flood", 50_000, False)
    assert stored == {"symbol": "s1", "count": 3001, "share": 3001 / truth["n"]}


@pytest.mark.parametrize(
    ("path", "says"),
    [
        ("s/entropy?window=5m&from=-1h", "not both"),
        ("s/top?at=now&to=now", "not both"),
        ("s/entropy?from=now&to=-1h", "from is later than to"),
        ("s/history?step=90s", "a step of 1m"),
        ("s/history?step=0s", "from 1s"),
        ("s/history?step=hourly", "not a duration"),
        ("plain/entropy?from=-1h", "has no step"),
        ("plain/history?step=1h", "no step"),
    ],
)
def test_a_bad_range_is_named(http, path, says):
    http.put("/v1/streams/s")
    http.put("/v1/streams/plain", json={"step": None})
    reply = http.get(f"/v1/streams/{path}")
    assert code(reply, 422) == "invalid_parameter"
    assert says in reply.json()["detail"]
