"""An episode lasts as long as its cause, and the end of the cause is no change."""

import pytest

from benchmarks.accuracy.detection import profiled
from entropyd.core.settings import Settings
from entropyd.incidents.detector.scores import scores_of
from entropyd.incidents.grouping import episodes_in, incidents_among
from tests.estimation.test_changes import flood, usual

BEGIN = 60
SPOILS = {
    "a new symbol": lambda step, at: flood(step, at, events=2000),
    "a common symbol": lambda step, at: flood(step, at, "/1", 3000),
    "a slight flood": lambda step, at: flood(step, at, events=120),
    "a scan": lambda step, at: step | {f"/scan/{at}/{n}": 1 for n in range(1500)},
    "nothing else": lambda *_: {"error": 500},
    "more of everything": lambda step, _: {symbol: 8 * n for symbol, n in step.items()},
}


def episodes_of(steps, step_s=60):
    timed = [(at * step_s, (at + 1) * step_s, profiled(step)) for at, step in enumerate(steps)]
    return episodes_in("s", scores_of(timed, Settings(step_s)).changes, step_s)


def spans(episodes):
    return [(each.start // each.step_s, each.end // each.step_s) for each in episodes]


def spoiled(spoil, length):
    steps = usual()[: BEGIN + length + 45]
    return [spoil(s, at) if BEGIN <= at < BEGIN + length else s for at, s in enumerate(steps)]


@pytest.mark.parametrize("length", [2, 34, 37, 50, 120])
@pytest.mark.parametrize("spoil", SPOILS)
def test_one_episode_of_the_causes_length(spoil, length):
    assert spans(episodes_of(spoiled(SPOILS[spoil], length))) == [(BEGIN, BEGIN + length)]


def test_another_flood_soon_after_a_long_one_is_a_change():
    steps = spoiled(SPOILS["a new symbol"], 50)
    steps[120:140] = (flood(step, 0, "another", 300) for step in steps[120:140])
    found = incidents_among(episodes_of(steps), ["s"])
    assert [(each.start // 60, each.end // 60) for each in found] == [(BEGIN, 110), (120, 140)]
    assert found[1].episodes[0].peak.cause.subject == ("surge", "another")


def test_after_a_day_it_is_the_new_usual_and_its_end_is_still_no_change():
    [episode] = episodes_of(spoiled(SPOILS["a new symbol"], 130)[:220], step_s=900)
    assert (spans([episode]), episode.is_new_usual) == ([(BEGIN, BEGIN + 96)], True)


def test_the_peak_is_where_the_flood_went_furthest():
    steps = usual()[:80]
    for at, events in enumerate([1100, 24_500, 3000], BEGIN):
        steps[at] = flood(steps[at], 0, events=events)
    [episode] = episodes_of(steps)
    assert (episode.peak.start, episode.peak.cause.symbols[0].share) == (61 * 60, 24_500 / 25_000)
