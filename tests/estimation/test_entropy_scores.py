import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.accuracy.distributions import seeded, simulate, uniform, zipf
from entropyd.estimation import Summary, estimate, summarize
from entropyd.estimation.changes.entropy_scores import LOOKBACK, THRESHOLD, score_steps
from tests.estimation.strategies import count_lists

SOURCE = zipf(1.1, 10**4)
STEADY = simulate(SOURCE, 2_000, 200)
FLOODED = [step + summarize([900]) for step in STEADY]


def flagged(steps):
    return [index for index, score in enumerate(score_steps(steps)) if score and score.is_change]


def test_a_score_needs_ten_earlier_steps_with_ten_events():
    tiny = summarize([5, 4])
    scores = score_steps([tiny, *STEADY[:11], tiny, STEADY[11]])
    assert [score is not None for score in scores] == [False] * 11 + [True, False, True]
    assert score_steps([]) == score_steps(STEADY, len(STEADY)) == []
    assert score_steps([tiny] * 20) == [None] * 20


def test_a_score_does_not_depend_on_how_much_history_is_passed():
    rng = seeded("volumes")
    steps = [summarize(SOURCE.counts(rng, n)) for n in rng.integers(1, 300, 150).tolist()]
    whole = score_steps(steps)
    assert score_steps(steps, 20) == whole[20:]
    for index in range(LOOKBACK, len(steps)):
        assert score_steps(steps[index - LOOKBACK : index + 1], LOOKBACK) == [whole[index]]


def test_a_change_has_a_direction_and_a_baseline():
    for step, sign in ((FLOODED[60], -1), (STEADY[60] + summarize([1] * 900), 1)):
        (score,) = score_steps([*STEADY[:60], step], 60)
        assert score.is_change
        assert sign * score.score > THRESHOLD
        assert score.entropy == estimate(step).entropy
        assert sign * (score.entropy - score.baseline) > 0.5


@pytest.mark.parametrize("n", [200, 20_000])
def test_the_baseline_is_what_the_same_source_gives_at_the_steps_volume(n):
    others = simulate(SOURCE, n, 100)
    usual = sum(estimate(step).entropy for step in others) / len(others)
    (score,) = score_steps([*STEADY[:60], others[0]], 60)
    assert abs(estimate(STEADY[0]).entropy - usual) > 0.2
    assert score.baseline == pytest.approx(usual, abs=0.1)


@pytest.mark.parametrize("source", [SOURCE, uniform(500), uniform(10**6)], ids=lambda s: s.name)
@pytest.mark.parametrize(("before", "after"), [(200, 20_000), (20_000, 200)])
def test_a_hundredfold_change_of_volume_alone_is_no_change(source, before, after):
    assert flagged(simulate(source, before, 30) + simulate(source, after, 10)) == []


def test_two_steps_in_a_row_add_their_evidence():
    usual = [summarize([90_000 - k, 10_000 + k]) for k in (-500, 0, 500)] * 20
    higher, lower = summarize([88_100, 11_900]), summarize([91_750, 8_250])
    assert flagged([*usual, higher, higher, usual[0]]) == [61]
    assert flagged([*usual, lower, lower]) == [61]
    assert flagged([*usual, lower, higher]) == []


def test_a_drifting_stream_rarely_alarms():
    level, steps = 0.0, []
    for shock in seeded("drift").normal(size=10_000):
        level = 0.95 * level + 3_000 * shock
        steps.append(summarize([900_000 - int(level), 100_000 + int(level)]))
    assert len(flagged(steps)) <= 2 * len(steps) / 1_000


def test_a_lasting_level_is_accepted():
    changes = flagged(STEADY[:70] + FLOODED[70:])
    assert changes[:15] == list(range(70, 85))
    assert changes[-1] <= 70 + LOOKBACK // 2


def test_one_incident_does_not_hide_the_next():
    steps = [*STEADY[:60], *[summarize([50_000, 3])] * 10, *STEADY[70:90], FLOODED[90]]
    assert flagged(steps) == [*range(60, 70), 90]


def test_a_spike_that_keeps_coming_becomes_normal_but_a_larger_one_does_not():
    steps = [FLOODED[i] if i >= 60 and i % 10 == 0 else STEADY[i] for i in range(195)]
    assert flagged([*steps, summarize([2_000])]) == [60, 70, 80, 195]


@pytest.mark.parametrize("n", [30, 2_000, 10**9])
def test_a_constant_stream_ignores_one_odd_event_but_not_a_scatter(n):
    hour = [summarize([n])] * 60
    assert {repr(score.score) for score in score_steps(hour, 10)} == {"0.0"}
    assert flagged([*hour, summarize([n - 1, 1])]) == []
    new = n * 3 // 10
    scatter = summarize([n - new]) + Summary(n=new, distinct=new, f1=new)
    assert flagged([*hour, scatter]) == [60]


def test_a_certain_but_negligible_move_is_no_change():
    assert flagged([summarize([10**7])] * 60 + [summarize([10**7, 1_000])]) == []


def test_a_scatter_that_saturates_its_step_is_caught():
    assert flagged([*STEADY[:60], STEADY[60] + Summary(n=10**5, unstored=10**5)]) == [60]


@given(
    st.lists(st.tuples(count_lists(), st.just(0) | st.integers(0, 10**9)), min_size=1, max_size=4),
    st.lists(st.integers(0, 3), min_size=12, max_size=70),
)
def test_scores_are_always_finite(kinds, order):
    kinds = [summarize(counts) + Summary(n=extra, unstored=extra) for counts, extra in kinds]
    for score in filter(None, score_steps([kinds[index % len(kinds)] for index in order])):
        assert math.isfinite(score.score)
        assert 0 <= score.baseline < math.inf
