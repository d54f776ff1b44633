"""The detector. tests/estimation/test_entropy_scores.py covers the part that scores the entropy."""

import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.accuracy.detection import profiled, scored
from benchmarks.accuracy.distributions import seeded, uniform, zipf
from entropyd.estimation.changes import described
from entropyd.estimation.changes.detector import CONTEXT, Detector, pooled_steps
from entropyd.estimation.sketches.profile import Profile

SOURCE = zipf(1.1, 10**4)


def steady(steps, events=500, source=SOURCE):
    rng = seeded("steady", events)
    return [Counter(f"/{s}" for s in source.symbols(rng, events).tolist()) for _ in range(steps)]


@cache
def usual():
    return steady(260)


def changes_in(steps, **options):
    found = scored(map(profiled, steps), **options)
    return {change.start // options.get("seconds", 60): change for _, change in found if change}


def spoiled(spoil, at, steps=80):
    return [spoil(step, i) if i in at else step for i, step in enumerate(usual()[:steps])]


def flood(step, _, symbol="flooder", events=250):
    return step + Counter({symbol: events})


@pytest.mark.parametrize(
    ("spoil", "kind", "is_up", "named"),
    [
        (flood, "surge", False, "flooder"),
        (lambda step, _: flood(step, _, "/3"), "surge", False, "/3"),
        (
            lambda step, i: step + Counter(f"/probe{i}-{n}" for n in range(400)),
            "scatter",
            True,
            "/probe",
        ),
        (
            lambda step, _: step + Counter({f"bot{n}": 15 for n in range(20)}),
            "new_symbols",
            True,
            "bot",
        ),
        (
            lambda step, _: Counter({f"v2{s}": n for s, n in step.items()}),
            "new_symbols",
            True,
            "v2/",
        ),
    ],
    ids=["new flooder", "known flooder", "scan", "botnet", "renamed"],
)
def test_an_incident_is_one_alarm_with_its_cause(spoil, kind, is_up, named):
    changes = changes_in(spoiled(spoil, range(70, 75)))
    assert list(changes) == list(range(min(changes), 75))
    assert min(changes) <= 72
    assert {change.incident_start for change in changes.values()} == {60 * min(changes)}
    last = changes[74]
    assert (last.cause.kind, last.score > 0) == (kind, is_up)
    assert f"<{named}" in described(last.cause, "<{}>".format)


def test_a_symbol_that_vanishes_is_named():
    steps = [step + Counter({"main": 2000 * (i < 70)}) for i, step in enumerate(usual()[:71])]
    assert described(changes_in(steps)[70].cause, str) == (
        "Traffic spread over more symbols. main fell from 80% to 0% of events."
    )


def test_it_makes_no_difference_when_a_step_is_scored():
    timed = (
        (60 * i, 60 * i + 60, profiled(s)) for i, s in enumerate(spoiled(flood, [70, 71, 90], 100))
    )
    steps, live, found = list(pooled_steps(timed)), Detector(), []
    for at, step in enumerate(steps):
        live = Detector(live.scored, live.incidents)
        found += live.score([s.profile for s in steps[:at][-CONTEXT:]], [step])
    at_once = list(Detector().score([], steps))
    assert [(s.score, change) for s, change in found] == [(s.score, c) for s, c in at_once]
    assert sum(change is not None for _, change in found) == 3


def test_a_lasting_level_becomes_the_usual():
    changes = changes_in(spoiled(flood, range(70, 200), 200))
    assert list(changes) == list(range(70, max(changes) + 1))
    assert 99 <= max(changes) < 135


def test_the_end_of_a_huge_flood_is_no_change_and_hides_no_later_one():
    steps = spoiled(lambda step, _: flood(step, _, events=10**7), range(70, 80), 100)
    steps[95] = flood(steps[95], 95, "another")
    assert list(changes_in(steps)) == [*range(70, 80), 95]


def test_a_spike_that_keeps_coming_becomes_routine_but_not_a_larger_or_another():
    steps = spoiled(flood, range(70, 150, 10), 170)
    steps[150], steps[160] = flood(steps[150], 0, events=50_000), flood(steps[160], 0, "another")
    assert list(changes_in(steps)) == [70, 80, 90, 150, 160]


def test_a_nightly_job_is_learned_but_not_at_another_hour():
    day, few = 288, steady(40, 200, uniform(10))
    steps = [few[i * 7 % 40] for i in range(6 * day)]
    for at in *range(100, 6 * day, day), 5 * day + 250:
        steps[at], steps[at + 1] = (flood(steps[i], i, "backup", 300) for i in (at, at + 1))
    flagged = [
        at
        for at, change in changes_in(steps, seconds=300).items()
        if change.incident_start == 300 * at
    ]
    assert flagged == [100, day + 100, 2 * day + 100, 5 * day + 250]


def test_quiet_steps_are_pooled():
    steps = steady(300, 2, uniform(5)) + [Counter({"flooder": 3, "/1": 1})] * 15
    changes = changes_in(steps)
    first = changes[min(changes)]
    assert 300 < min(changes) < 315
    assert (first.cause.symbols[0].symbol, first.n, first.start - first.pooled_from) == (
        "flooder",
        12,
        120,
    )


@pytest.mark.parametrize("source", [SOURCE, uniform(10**6)], ids=lambda source: source.name)
@pytest.mark.parametrize(("before", "after"), [(200, 20_000), (20_000, 200)])
def test_volume_alone_is_no_change_though_it_changes_what_sketches_hold(source, before, after):
    assert changes_in(steady(25, before, source) + steady(10, after, source)) == {}


def test_steps_whose_rare_symbols_are_unknown_make_none_look_new():
    old = [Counter(dict(step.most_common(20))) for step in usual()[:70]]
    kept = [
        Profile(
            profiled(top).pieces, unknown=500 - top.total(), known_summary=profiled(step).summary
        )
        for top, step in zip(old, usual(), strict=False)
    ]
    assert not any(change for _, change in scored([*kept, *map(profiled, usual()[70:150])]))


def test_sensitivity_scales_the_scores():
    steps = list(map(profiled, usual()[:30]))
    normal, high = ([s.score for s, _ in scored(steps, gain=gain)[10:]] for gain in (1, 1.4))
    assert high == pytest.approx(1.4 * np.array(normal))


@settings(max_examples=40)
@given(
    st.lists(
        st.dictionaries(st.text(max_size=2), st.sampled_from([1, 9, 10**12]), min_size=1),
        min_size=1,
        max_size=4,
    ),
    st.lists(st.integers(0, 3), min_size=12, max_size=70),
)
def test_scores_are_always_finite(kinds, order):
    for step, change in scored(profiled(kinds[index % len(kinds)]) for index in order):
        assert math.isfinite(step.score or 0)
        assert (change is not None) == (abs(step.score or 0) >= 5)
        assert change is None or described(change.cause, str)
