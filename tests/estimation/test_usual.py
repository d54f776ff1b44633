"""The usual range of a history's points."""

import numpy as np
import pytest

from entropyd.estimation import estimate, summarize
from entropyd.estimation.history import Disturbances, Period, add_usual_ranges

SHARES = 1 / np.arange(1, 501) / sum(1 / np.arange(1, 501))


def history(steps, level=0.95, incidents=()):
    points = [Period(60 * at, 60 * at + 60, summarize(c), False) for at, c in enumerate(steps)]
    add_usual_ranges(points, [], Disturbances(incidents), level)
    return points


def drawn(sizes):
    rng = np.random.default_rng(1)
    return [rng.multinomial(n, SHARES) for n in sizes]


def holds(point):
    return point.usual.lower <= estimate(point.summary).entropy <= point.usual.upper


@pytest.mark.parametrize("level", [0.8, 0.95, 0.995])
def test_it_holds_about_its_level_of_the_points(level):
    held = np.mean([holds(point) for point in history(drawn([200] * 1_000), level)[20:]])
    assert held == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / 980))


def test_it_is_the_quantiles_of_the_newest_earlier_points_of_that_size():
    points = history(drawn([200] * 150), 0.9)
    earlier = [estimate(point.summary).entropy for point in points[-81:-1]]
    expected = np.quantile(earlier, [0.5, 0.05, 0.95], method="weibull")
    assert points[-1].usual == pytest.approx(expected)


def test_a_quiet_step_is_set_beside_quiet_ones():
    quiet, busy = history(drawn([30, 3_000] * 130))[-2:]
    assert quiet.usual.upper < busy.usual.lower


def test_no_later_point_counts_and_the_first_have_none():
    steps = drawn([100] * 60)
    short, long = history(steps[:40]), history(steps)
    assert [point.usual for point in short] == [point.usual for point in long[:40]]
    assert [point.usual is None for point in short] == [True] * 20 + [False] * 20


def test_an_incident_stays_outside_it_however_long():
    steps = drawn([200] * 50) + [[200]] * 300
    assert not any(map(holds, history(steps, incidents=[(60 * 50, 60 * 350)])[50:]))
    assert holds(history(steps)[-1])


@pytest.mark.parametrize("steps", [[[6]] * 40, [[4, 2]] * 40, [[1] * n for n in range(5, 45)]])
def test_traffic_with_no_noise_is_inside_it(steps):
    assert all(map(holds, history(steps)[20:]))


def test_steps_of_one_event_do_not_widen_it():
    assert history([[1], [3]] * 30 + [[50]])[-1].usual == (0, 0, 0)


def test_a_brief_incident_disturbs_its_hour_but_not_its_day_or_a_large_group():
    minute, hour, day = (Period(0, end, summarize([1]), False) for end in (60, 3_600, 86_400))
    assert list(map(Disturbances([(0, 60)]).spare, (minute, hour, day))) == [False, False, True]
    assert [Disturbances([(0, 60)], streams).spare(minute) for streams in (30, 200)] == [
        False,
        True,
    ]
