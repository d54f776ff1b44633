"""Incidents and mutes, over HTTP."""

from collections import Counter

import pytest

from entropyd.core.durations import rough_duration
from tests.api.helpers import code, post_steps
from tests.estimation.test_changes import flood, usual

ADDRESS = "203.0.113.9"


def requests_of(minute, flooding):
    """A host's counts of each field."""
    fields = {
        "client": Counter(usual()[minute]),
        "agent": Counter({f"agent {n}": 100 + (minute + n) % 5 for n in range(5)}),
        "path": Counter({"/": 400 + minute % 7, "/about": 90, "/login": 10 + minute % 3}),
        "status": Counter({"200": 480 + minute % 7, "404": 20}),
    }
    for field, symbol in zip(fields, (ADDRESS, "bot", "/login", "200"), strict=True):
        fields[field] += Counter({symbol: 2000 * flooding})
    return fields


def load_floods(http, clock, stream, at, length=60):
    steps = [flood(s, 0, events=900) if i in at else s for i, s in enumerate(usual()[:length])]
    post_steps(http, [(clock.now - 60 * (length - i), s) for i, s in enumerate(steps)], stream)


def incidents(http, **params):
    return http.get("/v1/incidents", params=params).raise_for_status().json()["incidents"]


def test_a_flood_of_many_streams_is_one_incident_that_names_the_address(http, clock):
    minutes = [requests_of(minute, minute >= 38) for minute in range(40)]
    for host in "abc":
        for field in minutes[0]:
            steps = [(clock.now - 60 * (40 - at), it[field]) for at, it in enumerate(minutes)]
            post_steps(http, steps, f"web.{field}:{host}")
    [incident] = incidents(http)
    assert incident["description"] == (
        f'client "{ADDRESS}" rose from 0% to 80% of events, in 3 streams. '
        "Traffic rose from 1,500 to 7,500 events a minute. "
        'agent "bot" rose from 0% to 80% of events, in 3 streams. '
        'path "/login" rose from 2.2% to 80% of events, in 3 streams.'
    )
    assert incident["causes"][0] == {
        "field": "client",
        "symbol": ADDRESS,
        "share": 2000 / 2500,
        "baseline_share": 0,
        "streams": 3,
        "with": [],
        "where": [],
        "side_effect": False,
        "description": f'client "{ADDRESS}" rose from 0% to 80% of events, in 3 streams.',
    }
    assert (incident["start"], incident["end"]) == ("2025-12-31T23:58:00Z", None)
    assert (incident["kind"], len(incident["streams"])) == ("surge", 12)
    assert incidents(http, prefix="web.path:b") == [incident]
    assert http.get(f"/v1/incidents/{incident['id']}").json() == incident
    assert len(incidents(http, episodes=True)[0]["episodes"]) == 12

    def gauges():
        return [
            it for it in http.get("/metrics").text.splitlines() if it.startswith("entropyd_feed_")
        ]

    assert gauges() == ['entropyd_feed_incident{feed="web",kind="surge",severity="major"} 1']
    http.put("/v1/mutes/web", json={"for": "1h"})
    assert gauges()[1:] == ['entropyd_feed_incident_muted{feed="web"} 1']
    clock.now += 3000
    assert (incidents(http)[0]["end"], gauges()) == ("2026-01-01T00:00:00Z", [])


def test_a_range_or_a_limit_gives_whole_incidents(http, clock):
    load_floods(http, clock, "web.a", {20, 21, 22, 150}, 200)
    load_floods(http, clock, "web.b", {24, 25}, 200)
    load_floods(http, clock, "web.c", {27, 28, 40}, 200)
    load_floods(http, clock, "api.a", {21}, 200)
    whole = incidents(http)
    spans = [(it["feed"], it["start"][11:16], it["end"][11:16]) for it in whole]
    assert spans == [
        ("web", "21:00", "21:09"),
        ("api", "21:01", "21:02"),
        ("web", "21:20", "21:21"),
        ("web", "23:10", "23:11"),
    ]
    middle = {"from": "2025-12-31T21:08:00Z", "to": "2025-12-31T21:15:00Z"}
    assert incidents(http, **middle) == whole[:1]
    assert incidents(http, to="2025-12-31T21:01:00Z") == whole[:1]
    assert incidents(http, limit=2) == whole[2:]
    assert incidents(http, prefix="web.b") == whole[:1]
    assert [http.get(f"/v1/incidents/{it['id']}").json() for it in whole] == whole


@pytest.mark.parametrize("unknown", ["x", "web-20260101T000000Z", "-20260101T000000Z", "%00-1"])
def test_an_unknown_incident(http, unknown):
    assert code(http.get(f"/v1/incidents/{unknown}"), 404) == "unknown_incident"


def test_mutes_are_listed_until_they_run_out_or_are_deleted(http, clock):
    made = http.put("/v1/mutes/web", content='{"for": "2h"}')
    assert (made.status_code, made.json()["until"]) == (201, "2026-01-01T02:00:00Z")
    assert http.put("/v1/mutes/api", json={"for": "1h"}).status_code == 201
    assert http.put("/v1/mutes/api", json={"for": "1m"}).status_code == 200
    assert [it["prefix"] for it in http.get("/v1/mutes").json()["mutes"]] == ["api", "web"]
    clock.now += 60
    assert http.get("/v1/mutes").json() == {"mutes": [made.json()]}
    assert code(http.delete("/v1/mutes/api"), 404) == "unknown_mute"
    assert http.delete("/v1/mutes/web").status_code == 204
    assert http.get("/v1/mutes").json() == {"mutes": []}


@pytest.mark.parametrize("body", ["", "2h", "{}", '{"for": 2}', '{"for": "0s"}', '{"for": "soon"}'])
def test_a_mute_needs_a_length(http, body):
    reply = http.put("/v1/mutes/web", content=body)
    assert (code(reply, 422), "for" in reply.json()["detail"]) == ("invalid_parameter", True)


def test_durations_read_as_people_write_them():
    written = {0: "0s", 45: "45s", 90: "1m 30s", 3599: "59m 59s", 69_653: "19h 21m"}
    written |= {3721 * 60: "2d 14h", 86_399: "1d", 7_200: "2h"}
    assert {seconds: rough_duration(seconds) for seconds in written} == written
