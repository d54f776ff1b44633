"""Which incidents are major, over HTTP."""

from collections import Counter

import pytest

from benchmarks.accuracy.distributions import seeded
from tests.api.helpers import post_steps
from tests.api.test_incidents import incidents
from tests.conftest import Clock
from tests.estimation.test_changes import flood, usual

MOVES = {
    "500": ({"200": 90, "304": 5, "404": 4, "500": 1}, {"200": 81, "500": 10}, 500),
    "b": ({"a": 50, "b": 10, "c": 20, "d": 20}, {"a": 10, "b": 50}, 150),
    "gone": ({"gone": 10, "b": 60, "c": 30}, {"gone": 0}, 500),
}


def drawn(weights, events, steps):
    rng, total = seeded(str(weights), events), sum(weights.values())
    draws = rng.multinomial(events, [it / total for it in weights.values()], steps).tolist()
    return [dict(+Counter(dict(zip(weights, draw, strict=True)))) for draw in draws]


def load(http, steps, stream="web.f"):
    """The last has just ended."""
    timed = [(Clock.START - 60 * (len(steps) - at), it) for at, it in enumerate(steps) if it]
    post_steps(http, timed, stream)


def minutes_ago(text):
    hours, minutes = map(int, text[11:16].split(":"))
    return 24 * 60 - 60 * hours - minutes


@pytest.mark.parametrize("symbol", MOVES)
def test_a_share_that_moves_is_soon_major_and_named(http, symbol):
    before, moved, events = MOVES[symbol]
    load(http, drawn(before, events, 120) + drawn(before | moved, events, 20))
    [incident] = incidents(http, severity="major")
    first = http.get("/v1/streams/web.f/changes").json()["changes"][0]
    assert 17 < minutes_ago(first["start"]) <= 20
    assert (minutes_ago(incident["start"]), incident["end"]) == (20, None)
    assert minutes_ago(incident["major_since"]) > 0
    assert incident["causes"][0]["symbol"] == symbol
    assert incident["description"].startswith(f'f "{symbol}" ')


def test_a_flood_is_major_within_two_more_minutes_of_a_young_stream(http):
    load(http, usual()[:20] + [flood(step, 0, events=2000) for step in usual()[20:23]])
    assert [each["severity"] for each in incidents(http)] == ["major"]


def test_one_visitors_burst_is_minor(http):
    load(http, [flood(s, 0, events=120) if at == 100 else s for at, s in enumerate(usual()[:120])])
    [incident] = incidents(http, severity="minor")
    assert (incident["major_since"], incidents(http, severity="major")) == (None, [])


@pytest.mark.parametrize(("events", "severity"), [(120, "minor"), (2000, "major")])
def test_thirty_hosts_are_judged_as_one_would_be(http, events, severity):
    steps = [flood(s, 0, events=events) if at == 70 else s for at, s in enumerate(usual()[:80])]
    load(http, steps, "one.f")
    for host in range(30):
        load(http, [Counter(list(it.elements())[host::30]) for it in steps], f"many.f:{host}")
    majors = [each["feed"] for each in incidents(http, severity="major")]
    assert sorted(majors) == (["many", "one"] if severity == "major" else [])


def test_late_events_take_back_a_silence(http):
    steps = usual()[:100]
    load(http, [{} if 60 <= at < 80 else step for at, step in enumerate(steps)])
    assert [(it["kind"], it["severity"]) for it in incidents(http)] == [("silence", "major")]
    load(http, [step if 60 <= at < 80 else {} for at, step in enumerate(steps)])
    assert incidents(http) == []


def test_a_silence_of_days_is_not_usual_for_the_time_of_day(http, clock):
    days = [*range(12), 20]
    hours = [(clock.now - 86_400 * (21 - day), minute) for day in days for minute in range(60)]
    post_steps(http, [(at + 60 * minute, {"a": 50, "b": 50}) for at, minute in hours], "web.f")
    longest = max(incidents(http), key=lambda each: abs(each["score"]) * bool(each["end"]))
    assert (longest["kind"], longest["start"]) == ("silence", "2025-12-22T01:00:00Z")


def test_history_judges_a_period_too_short_for_an_interval(http, clock):
    load(http, [flood(s, 0, events=2000) if at == 70 else s for at, s in enumerate(usual()[:80])])

    def compared(a_from, a_to):
        times = {"a_from": a_from, "a_to": a_to, "b_from": 70, "b_to": 71}
        query = {name: clock.now - 60 * (80 - at) for name, at in times.items()}
        return http.get("/v1/compare", params={"a": "web.f", "b": "web.f"} | query).json()

    apart, overlapping = compared(69, 70), compared(40, 75)
    assert (apart["verdict"]["entropy"], apart["overlap"]) == ("lower", False)
    assert "usual range" in apart["verdict"]["description"]
    assert "overlap" in overlapping["verdict"]["description"]
