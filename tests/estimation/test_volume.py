"""Volume, silence, and the daily rhythm that excuses them."""

import math
from collections import Counter
from functools import cache

import pytest

from benchmarks.accuracy.detection import profiled
from benchmarks.accuracy.distributions import seeded
from entropyd.core.settings import Settings
from entropyd.incidents.detector.scores import scores_of
from entropyd.incidents.wording import PLAIN

DAY = 96  # of 15-minute steps


@cache
def profile(n):
    return profiled(+Counter(a=n - n // 2 - n // 5, b=n // 2, c=n // 5))


def found_in(volumes, step_s=60, **settings):
    steps = [(step_s * at, step_s * (at + 1), profile(n)) for at, n in enumerate(volumes) if n]
    return scores_of(steps, Settings(step_s, **settings))


def incidents(volumes, step_s=60, **settings):
    """The first step and the kind of each that is a change."""
    changes = found_in(volumes, step_s, **settings).changes
    return [(c.start // step_s, c.cause.kind) for c in changes if c.start == c.incident_start]


def office(days, night, closed=(), day=DAY):
    """From 9 to 18 it has 1,000 events a step."""
    is_open = (
        9 <= at % day * 24 / day < 18 and at // day not in closed for at in range(days * day)
    )
    return [1_000 if each else night for each in is_open]


@pytest.mark.parametrize(
    ("n", "first", "sentence"),
    [
        (5_112, 60, "Traffic rose from 230 to 5,112 events a minute."),
        (20, 62, "Traffic fell from 230 to 20 events a minute."),
    ],
)
def test_a_change_of_volume(n, first, sentence):
    changes = found_in([230] * 60 + [n] * 5 + [230] * 5).changes
    assert [change.start // 60 for change in changes] == list(range(first, 65))
    assert {(c.cause.kind, c.score > 0, PLAIN.of_change(c.cause, None)) for c in changes} == {
        ("volume", n > 230, sentence)
    }


def test_a_stream_of_one_symbol_has_volume_and_no_surge():
    steps = [(60 * at, 60 * at + 60, profiled({"ok": 100})) for at in range(40)]
    steps.append((2400, 2460, profiled({"ok": 5_000})))
    assert [change.cause.kind for change in scores_of(steps, Settings()).changes] == ["volume"]


def test_a_short_break_and_its_backlog_are_no_change():
    assert incidents([200] * 60 + [30, 0, 0, 770] + [200] * 10) == []


@pytest.mark.parametrize(("sensitivity", "steps"), [("low", 7), ("normal", 3), ("high", 2)])
@pytest.mark.parametrize("n", [1, 500])
def test_a_silence_takes_a_few_steps(n, sensitivity, steps):
    def changes(empty):
        return found_in([n] * 60 + [0] * empty + [n] * 3, sensitivity=sensitivity).changes

    assert changes(steps - 1) == []
    [silence] = changes(steps)
    assert (silence.start, silence.end, silence.n) == (3_600, 3_600 + 60 * steps, 0)
    assert (silence.score <= -5, silence.cause.symbols) == (True, ())
    assert PLAIN.of_change(silence.cause, None) == f"Events stopped, from a usual {n} a minute."


def test_a_sparse_stream_is_judged_by_its_own_gaps():
    every_ten = ([20] + [0] * 9) * 40
    assert incidents(([20] + [0] * 59) * 40) == []
    assert incidents([*every_ten, *[0] * 15, 20]) == []
    assert incidents([*every_ten, *[0] * 25, 20]) == [(391, "silence")]
    assert incidents(seeded("sparse").poisson(0.3, 5_000).tolist()) == []


def test_one_outage_does_not_hide_the_next():
    volumes = [100] * 60 + [0] * 100 + [100] * 20 + [0] * 4 + [100]
    assert incidents(volumes) == [(60, "silence"), (180, "silence")]


def test_a_smooth_rhythm_is_no_change_even_on_its_first_day():
    volumes = [round(1_000 * 10 ** (math.sin(2 * math.pi * at / 288) / 2)) for at in range(600)]
    assert incidents(volumes, 300) == []


def test_a_sharp_rhythm_is_known_from_its_second_day():
    day = 480
    volumes, at_3, at_9 = office(3, night=50, day=day), 2 * day + 60, 2 * day + 180
    volumes[at_3], volumes[at_9] = 1_000, 9_000
    later = [found for found in incidents(volumes, 180, habits=False) if found[0] >= day]
    assert later == [(at_3, "volume"), (at_9, "volume")]


def test_nights_and_weekends_are_no_silence_but_a_morning_without_events_is():
    volumes = [1_000] * DAY + office(21, night=0, closed=(5, 6, 12, 13, 17, 19, 20))[: 20 * DAY + 1]
    volumes[16 * DAY + 50 : 16 * DAY + 54] = [0] * 4
    found = found_in([*volumes, 1_000], 900)
    silences = [c for c in found.changes if c.cause.kind == "silence" and c.start > 9 * 86_400]
    assert [(divmod(c.start // 900, DAY), (c.end - c.start) // 3_600) for c in silences] == [
        ((16, 50), 1),
        ((17, 72), 39),
    ]
