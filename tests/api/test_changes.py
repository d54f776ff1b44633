"""When steps are scored, and what is said of them."""

from collections import Counter

import pytest

from tests.api.helpers import EVENTS, code, post_steps, read
from tests.estimation.test_changes import flood, usual


def load(http, clock, steps, stream="s", ago=0):
    first = clock.now - ago - 60 * len(steps)
    post_steps(http, [(first + 60 * at, step) for at, step in enumerate(steps)], stream)


def flagged(http, stream="s"):
    return [change["start"][11:16] for change in read(http, "changes", stream)["changes"]]


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def host(name, minute):
    return Counter({f"{name}{symbol}": 100 + (minute + symbol) % 7 for symbol in range(5)})


def test_live_scores_are_those_of_the_same_log_loaded_later(http, clock):
    steps = [flood(s, i) if i in (20, 21, 33) else s for i, s in enumerate(usual()[:36])]
    for step in steps:
        http.post(EVENTS, json={"counts": step})
        clock.now += 60
        live = read(http, "changes")
    load(http, clock, steps, "log")
    assert read(http, "changes", "log") == live | {"stream": "log"}
    assert [(c["kind"], c["incident_start"][11:16]) for c in live["changes"]] == [
        ("surge", "00:20"),
        ("surge", "00:20"),
        ("surge", "00:33"),
    ]
    assert live["changes"][0]["description"] == '"flooder" rose from 0% to 33% of events.'


def test_a_step_that_lacks_a_host_waits_for_it(http, clock):
    load(http, clock, [host("a", m) + host("b", m) for m in range(30)], ago=60)
    post_steps(http, [(clock.now - 60, host("a", 30))])
    waiting = read(http, "changes")
    assert (waiting["changes"], waiting["latest"]["end"]) == ([], "2025-12-31T23:59:00Z")
    post_steps(http, [(clock.now - 60, host("b", 30))])
    whole = read(http, "changes")
    assert (whole["changes"], whole["latest"]["end"]) == ([], "2026-01-01T00:00:00Z")

    http.post(EVENTS, json={"counts": host("a", 31)})
    clock.now += 60 + 299
    assert flagged(http) == []
    clock.now += 1
    assert flagged(http) == ["00:00"]


def test_the_end_of_a_flood_is_not_taken_for_a_missing_host(http, clock):
    load(http, clock, [host("a", minute) for minute in range(30)])
    for minute, size in enumerate([5_000] * 7 + [2_000, 0, 0, 0]):
        http.post(EVENTS, json={"counts": host("a", minute) + Counter(flooder=size)})
        clock.now += 60
        assert read(http, "changes")["latest"]["start"] == f"2026-01-01T00:{minute:02}:00Z"
    [incident] = http.get("/v1/incidents").json()["incidents"]
    assert incident["end"] == "2026-01-01T00:08:00Z"


def test_a_stream_learns_how_late_its_events_come(http, clock):
    for minute in range(15):
        post_steps(http, [(clock.now, host("a", minute)), (clock.now - 120, Counter(b=40))])
        clock.now += 60
    assert read(http, "changes")["latest"]["end"] == "2026-01-01T00:14:00Z"
    clock.now += 60
    assert read(http, "changes")["latest"]["end"] == "2026-01-01T00:15:00Z"


def test_backfill_rescores_the_steps_it_touches(http, clock):
    load(http, clock, usual()[:100])
    assert flagged(http) == []
    post_steps(http, [(clock.now - 1800, {"flooder": 400})])
    assert flagged(http) == ["23:30"]
    post_steps(http, [(clock.now - 1800, {s: 200 * n for s, n in usual()[70].items()})])
    post_steps(http, [(clock.now - 600, {"flooder": 400})])
    assert [(c["start"][11:16], c["kind"]) for c in read(http, "changes")["changes"]] == [
        ("23:30", "volume"),
        ("23:50", "surge"),
    ]


def test_a_quiet_stream_is_scored(http, clock):
    load(http, clock, [{"a": 1, f"b{minute % 3}": 1} for minute in range(90)])
    assert read(http, "changes")["status"] == "ready"


def test_sensitivity(http, clock):
    load(http, clock, [*usual()[:70], flood(usual()[70], 0, events=110)])
    score = read(http, "changes")["latest"]["score"]
    for level, gain in ("low", 0.7), ("high", 1.4):
        http.put("/v1/streams/s", json={"sensitivity": level})
        assert read(http, "changes")["latest"]["score"] == pytest.approx(gain * score)
    assert flagged(http) == ["23:59"]
    http.put("/v1/streams/s", json={"sensitivity": "off"})
    off = read(http, "changes")
    assert (off["status"], off["latest"], off["changes"]) == ("off", None, [])
    assert len(http.get("/v1/streams?trend=true").json()["streams"][0]["trend"]["entropy"]) == 30
    assert code(http.put("/v1/streams/s", json={"sensitivity": 3}), 422) == "invalid_settings"


@pytest.mark.parametrize(("behind", "warns"), [(30, False), (7200, True), (400 * 86_400, False)])
def test_a_stream_that_is_behind_says_so(http, clock, behind, warns):
    post_steps(http, [(clock.now - behind, {"a": 1})])
    [listed] = http.get("/v1/streams?window=5m").json()["streams"]
    for reply in listed, read(http), read(http, "changes"):
        assert ("lagging" in codes(reply)) == warns
    assert ('entropyd_stream_lag_seconds{stream="s"} 7200' in http.get("/metrics").text) == warns
    for _ in range(3):
        clock.now += 300
        post_steps(http, [(clock.now - behind, {"a": 1})])
    assert ("lagging" in codes(read(http))) == (behind > 30)
    http.post(EVENTS, json=["on time"])
    assert "lagging" not in codes(read(http))


def test_changes_across_streams(http, clock):
    for name, at in ("web.a", 25), ("web.b", 20), ("web.calm", None), ("other", 22):
        load(http, clock, [flood(s, i) if i == at else s for i, s in enumerate(usual()[:30])], name)

    def listed(query):
        reply = http.get(f"/v1/changes?{query}").json()
        assert reply["pending"] == 0
        return [change["stream"] for change in reply["changes"]]

    assert listed("") == ["web.b", "other", "web.a"]
    assert listed("prefix=web.") == ["web.b", "web.a"]
    assert listed("limit=2") == listed("from=-9m") == ["other", "web.a"]
    assert listed("to=-8m") == listed("to=-8m&limit=1") == ["web.b"]
    [own] = read(http, "changes", "other", unit="bits")["changes"]
    assert http.get("/v1/changes?prefix=o&unit=bits").json()["changes"] == [
        own | {"stream": "other"}
    ]


def test_the_incident_gauge_lasts_as_long_as_the_incident(http, clock):
    gauge = 'entropyd_stream_incident{stream="s",kind="surge"} 1'

    def scraped():
        read(http, "changes")  # It waits for the scores, which a scrape does only briefly.
        return http.get("/metrics").text

    load(http, clock, [*usual()[:30], flood(usual()[30], 0)])
    for step in usual()[31:34]:
        assert gauge in scraped()
        http.post(EVENTS, json={"counts": step})
        clock.now += 60
    assert gauge not in scraped()


def test_routine_incidents_are_shown_and_the_settings_choose_what_counts(http, clock):
    steps = [flood(s, i) if i in range(30, 80, 10) else s for i, s in enumerate(usual()[:80])]
    steps[76] = Counter({symbol: 9 * n for symbol, n in steps[76].items()})
    load(http, clock, steps)
    assert flagged(http) == ["23:10", "23:20", "23:30", "23:56"]
    routine = read(http, "changes")["routine"]
    assert [(each["start"][11:16], each["reason"], each["score"] < -5) for each in routine] == [
        ("23:40", "recent", True),
        ("23:50", "recent", True),
    ]
    assert routine[0]["description"] == '"flooder" rose from 0% to 33% of events.'
    assert http.get("/v1/changes?from=-15m").json()["routine"] == [routine[1] | {"stream": "s"}]
    copy = http.put("/v1/streams/copy/import", content=http.get("/v1/streams/s/export").content)
    assert (copy.status_code, read(http, "changes", "copy")["routine"]) == (201, routine)

    http.put("/v1/streams/s", json={"habits": False})
    assert (len(flagged(http)), read(http, "changes")["routine"]) == (6, [])
    changed = http.put("/v1/streams/s", json={"kinds": ["silence", "volume"]}).json()["settings"]
    assert (changed["kinds"], changed["habits"]) == (["volume", "silence"], False)
    assert flagged(http) == ["23:56"]
    assert code(http.put("/v1/streams/s", json={"kinds": ["flood"]}), 422) == "invalid_settings"


def test_hours_tell_what_is_not_new_when_their_steps_are_gone(http, clock):
    steps = [{"a": 30, "b": 20} for _ in range(900)]
    steps[10], steps[880], steps[890] = ({**steps[0], name: 1} for name in ("old", "old", "new"))
    http.put("/v1/streams/s", json={"history": 700, "sensitivity": "off"})
    load(http, clock, steps)
    http.get("/v1/streams/s/export")  # It files all steps, and so drops the oldest.
    http.put("/v1/streams/s", json={"sensitivity": "normal"})
    assert http.get("/v1/streams/s").json()["kept_from"]["steps"]
    [change] = read(http, "changes")["changes"]
    assert change["description"] == '"new" was seen for the first time.'


def test_a_backfill_reaches_back_into_the_records(http, clock):
    steps = usual()[:150]
    load(http, clock, steps)
    assert flagged(http) == []
    post_steps(http, [(clock.now - 60 * 100, {"/1": 1})])
    assert flagged(http) == []
    post_steps(http, [(clock.now - 60 * 100, {"/900": 300})])
    assert flagged(http) == ["22:20"]
