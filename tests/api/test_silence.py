"""When a stream that has stopped is silent, and when it is not."""

import pytest

from tests.api.helpers import post_steps, read

STEP = {"a": 30, "b": 20}


def live(http, clock, steps, streams=("s",)):
    for _ in range(steps):
        for stream in streams:
            http.post(f"/v1/streams/{stream}/events", json={"counts": STEP}).raise_for_status()
        clock.now += 60


def go_live(http, clock, streams=("s",)):
    """Forty minutes of events, which end at 00:03."""
    for stream in streams:
        post_steps(http, [(clock.now - 60 * ago, STEP) for ago in range(37, 0, -1)], stream)
    live(http, clock, 3, streams)


def silences(http, stream="s", **query):
    changes = read(http, "changes", stream, **query)["changes"]
    assert {change["kind"] for change in changes} <= {"silence"}
    return [(change["start"][11:16], change["end"][11:16]) for change in changes]


def test_it_lasts_until_events_return(http, clock):
    gauge = 'entropyd_stream_incident{stream="s",kind="silence"} 1'
    go_live(http, clock)
    clock.now += 179
    assert silences(http) == []
    clock.now += 1
    [change] = read(http, "changes")["changes"]
    assert (change["direction"], change["score"], change["symbols"]) == ("down", -5, [])
    assert change["description"] == "Events stopped, from a usual 50 a minute."
    assert (change["n"], change["baseline_n"]) == (0, 50)

    clock.now += 7_200
    assert silences(http) == silences(http, **{"from": "-5m"}) == [("00:03", "02:06")]
    [listed] = http.get("/v1/changes?from=-5m").json()["changes"]
    assert listed == read(http, "changes")["changes"][0] | {"stream": "s"}
    assert gauge in http.get("/metrics").text
    http.post("/v1/streams/s/events", json=["a"])
    assert read(http, "changes")["changes"][0] | {"stream": "s"} == listed
    assert gauge not in http.get("/metrics").text
    live(http, clock, 4)
    assert silences(http) == [("00:03", "02:06")]
    assert silences(http, **{"from": "-4m"}) == []


def test_a_backlog_that_fills_it_takes_it_back(http, clock):
    go_live(http, clock)
    clock.now += 240
    assert silences(http)
    post_steps(http, [(clock.now - 60 * ago, STEP) for ago in (4, 3, 2, 1)])
    assert silences(http) == []


@pytest.mark.parametrize("ends_ago", [0, 86_400])
def test_a_log_that_was_loaded_is_not_silent_before_or_after_live_events(http, clock, ends_ago):
    post_steps(http, [(clock.now - ends_ago - 60 * ago, STEP) for ago in range(40, -1, -1)])
    clock.now += 3_600
    assert silences(http) == []
    live(http, clock, 2)
    assert silences(http) == []


def test_an_import_is_not_silent(http, clock):
    go_live(http, clock)
    http.put("/v1/streams/copy/import", content=http.get("/v1/streams/s/export").content)
    clock.now += 600
    assert (silences(http), silences(http, "copy")) == ([("00:03", "00:13")], [])
    live(http, clock, 2, ["copy"])
    assert silences(http, "copy") == []


def test_a_sender_that_is_always_behind_is_not_silent_while_it_writes(http, clock):
    post_steps(http, [(clock.now - 60 * ago, STEP) for ago in range(44, 4, -1)])
    for _ in range(6):
        post_steps(http, [(clock.now - 240, STEP)])
        clock.now += 60
        assert silences(http) == []
    clock.now += 120
    assert silences(http) == [("00:05", "00:08")]


def test_the_time_that_the_service_was_away_is_no_silence(start_service, clock):
    first = start_service(clock)
    streams = ["back", "died", "dead"]
    go_live(first.http, clock, streams)
    live(first.http, clock, 4, streams[:2])
    assert [silences(first.http, name) for name in streams] == [[], [], [("00:03", "00:07")]]
    clock.now += 1_200
    http = start_service(clock, key_prefix=first.config.key_prefix).http
    clock.now += 60
    assert silences(http, "back") == silences(http, "died") == []
    live(http, clock, 7, ["back"])
    expected = [[], [("00:32", "00:35")], [("00:03", "00:35")]]
    assert [silences(http, name) for name in streams] == expected


def test_a_pod_that_leaves_is_not_silent_but_a_feed_that_stops_is(http, clock):
    pods = ["app.route:a", "app.route:b"]
    for pod in pods:
        http.put(f"/v1/streams/{pod}", json={"expire": "1d"})
    go_live(http, clock, pods)
    live(http, clock, 5, pods[1:])
    assert silences(http, pods[0]) == []
    live(http, clock, 4, ["apple"])
    assert [silences(http, pod) for pod in pods] == [[], [("00:08", "00:12")]]
    live(http, clock, 2, pods[:1])
    assert [silences(http, pod) for pod in pods] == [[], [("00:08", "00:14")]]
    assert "entropyd_stream_incident{" not in http.get("/metrics?prefix=app.").text


def test_a_night_like_the_last_is_routine_until_the_morning(http, clock):
    http.put("/v1/streams/s", json={"step": "15m"})
    clock.now += 17 * 3_600
    times = range(clock.START - 3 * 86_400, clock.now, 900)
    post_steps(http, [(at, STEP) for at in times if 9 <= at % 86_400 / 3_600 < 18])
    for _ in range(4):
        live(http, clock, 1)
        clock.now += 840
    clock.now += 12 * 3_600
    night = read(http, "changes", **{"from": "-1h"})
    assert (night["changes"], [each["reason"] for each in night["routine"]]) == ([], ["rhythm"])
    clock.now += 5 * 3_600
    assert silences(http, **{"from": "-1h"}) == [("18:00", "11:00")]
