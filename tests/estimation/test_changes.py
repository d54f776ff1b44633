"""Changes among symbols. tests/estimation/test_volume.py has volume, silence and rhythm."""

import math
import re
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.accuracy.detection import findings, profiled, scored
from benchmarks.accuracy.distributions import seeded, uniform, zipf
from entropyd.estimation.sketches.profile import Profile, hashes_of
from entropyd.incidents.detector import run
from entropyd.incidents.detector.run import pooled_steps
from entropyd.incidents.detector.scores import CONTEXT, Detector
from entropyd.incidents.wording import PLAIN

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
            lambda step, i: step + Counter(f"bot{(i * 61 + n * 3) % 200}" for n in range(330)),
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
    ids=["new flooder", "known flooder", "scan", "botnet", "large botnet", "renamed"],
)
def test_an_incident_is_one_alarm_with_its_cause(spoil, kind, is_up, named):
    changes = changes_in(spoiled(spoil, range(70, 75)))
    assert list(changes) == list(range(min(changes), 75))
    assert min(changes) <= 72
    assert {change.incident_start for change in changes.values()} == {60 * min(changes)}
    last = changes[74]
    assert (last.cause.kind, last.score > 0) == (kind, is_up)
    assert f'"{named}' in PLAIN.of_change(last.cause, None)


def test_a_symbol_that_vanishes_is_named():
    steps = [step + Counter({"main": 2000 * (i < 70)}) for i, step in enumerate(usual()[:71])]
    assert PLAIN.of_change(changes_in(steps)[70].cause, None) == (
        '"main" fell from 80% to 0% of events. Traffic fell from 2,500 to 500 events a minute.'
    )


@pytest.mark.parametrize("room", [run.MAX_SYMBOLS, 300])
def test_it_makes_no_difference_when_a_step_is_scored(monkeypatch, room):
    monkeypatch.setattr(run, "MAX_SYMBOLS", room)
    log = spoiled(flood, [70, 71, 90], 130)
    steps = list(pooled_steps((60 * i, 60 * i + 60, profiled(s)) for i, s in enumerate(log)))
    live, found = Detector(), []
    for at, step in enumerate(steps):
        live = Detector(live.scored, run.Peaks.from_bytes(live.records.to_bytes()))
        found += live.score(steps[:at][-CONTEXT:], [step])
    assert found == list(Detector().score([], steps))
    assert sum(change is not None for _, change in found) == 3
    assert len(live.records.rows) == room


def test_records_are_the_most_that_ordinary_steps_had():
    log = spoiled(flood, [30], 70)
    detector = Detector()
    timed = ((60 * i, 60 * i + 60, profiled(s)) for i, s in enumerate(log))
    list(detector.score([], list(pooled_steps(timed))))
    kept, rows = log[: detector.records.until // 60], detector.records.rows
    assert len(kept) == 40
    ordinary = kept[:30] + kept[31:]
    names = sorted(set().union(*kept))
    counts = dict(zip(rows["hash"].tolist(), rows["count"].tolist(), strict=True))
    assert [counts[each] for each in hashes_of(names).tolist()] == pytest.approx(
        [max(step[name] for step in ordinary) for name in names], rel=0.002
    )


def bursty(steps):
    """Now and then one of five regular clients takes most of a step."""
    rng, calm = seeded("bursts"), steady(40, 25, uniform(20))
    bursts = (Counter({f"/{rng.integers(5)}": int(rng.pareto(2) * 15)}) for _ in range(steps))
    return [calm[at % 40] + burst for at, burst in enumerate(bursts)]


def test_a_flood_is_named_in_its_first_step_where_shares_swing_anyway():
    steps = bursty(201)
    steps[200] += Counter({"/3": 5_000})
    description = PLAIN.of_change(changes_in(steps)[200].cause, None)
    assert re.fullmatch(
        r'"/3" rose from \d\.\d% to 99% of events. '
        r"Traffic rose from 30 to 5,0\d\d events a minute.",
        description,
    )


def test_a_rare_symbol_that_takes_over_is_caught_among_bursts_of_common_ones():
    steps = [step + Counter({"rare": at % 9 == 0}) + step for at, step in enumerate(bursty(305))]
    for step in steps[300:]:
        step["rare"] = step.total() * 3 // 7
    change = changes_in(steps)[304]
    assert (change.cause.kind, change.cause.symbols[0].symbol) == ("surge", "rare")


def test_a_first_sighting_is_news_until_the_stream_keeps_having_them():
    steps = steady(40, 200, uniform(10)) * 30
    steps[5] = steps[5] + Counter(old=1)
    steps[650] = steps[650] + Counter(old=1)
    for at in range(700, 1200, 20):
        steps[at] = steps[at] + Counter({f"new{at}": 1})
    changes = changes_in(steps)
    assert list(changes) == list(range(700, max(changes) + 1, 20))
    assert 940 <= max(changes) < 1080
    assert PLAIN.of_change(changes[700].cause, None) == '"new700" was seen for the first time.'


def test_a_great_flood_is_caught_from_the_eleventh_step():
    steps = spoiled(lambda step, _: flood(step, _, events=20_000), [10], 11)
    assert list(changes_in(steps)) == [10]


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


def test_a_client_that_bursts_every_day_is_routine_at_any_hour():
    day, few = 96, steady(40, 200, uniform(10))
    steps = [few[i * 7 % 40] for i in range(6 * day)]
    bursts = [50, day + 10, 2 * day + 80, 3 * day + 35, 4 * day + 65, 5 * day + 25]
    for at in bursts:
        steps[at] = flood(steps[at], at, "crawler", 300)
    found = findings(map(profiled, steps), 900)
    assert [change.start // 900 for change in found.changes] == bursts[:3]
    assert [each.routine.reason for each in found.incidents[3:]] == ["daily"] * 3


def test_routine_incidents_are_listed_and_habits_can_be_turned_off():
    floods = list(range(70, 220, 30))
    steps = list(map(profiled, spoiled(flood, floods, 200)))
    found = findings(steps)
    assert [change.start // 60 for change in found.changes] == floods[:3]
    routine = [(each.start // 60, each.routine.reason) for each in found.incidents if each.routine]
    assert routine == [(160, "recent"), (190, "recent")]
    assert [change.start // 60 for change in findings(steps, habits=False).changes] == floods
    ignored = findings(steps, ignored_kinds=("surge",))
    assert (ignored.changes, ignored.incidents, ignored.scored[70].score) == ([], [], 0)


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
def test_volume_alone_blames_no_symbol_though_it_changes_what_sketches_hold(source, before, after):
    changes = changes_in(steady(25, before, source) + steady(10, after, source))
    assert list(changes) == list(range(min(changes), 35))
    assert min(changes) <= (25 if after > before else 27)
    assert {(each.cause.kind, each.score > 0) for each in changes.values()} == {
        ("volume", after > before)
    }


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
    steps = list(map(profiled, usual()[:60]))
    normal, high = (
        [s.score for s, _ in scored(steps, sensitivity=level)[10:]] for level in ("normal", "high")
    )
    assert any(normal)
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
        assert change is None or PLAIN.of_change(change.cause, None)
