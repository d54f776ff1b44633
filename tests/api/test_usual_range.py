"""A history's usual ranges, which do not depend on how it was asked for."""

import math

import numpy as np
import pytest

from tests.api.helpers import post_steps, read

STEPS, FLOOD = 330, range(290, 320)


@pytest.fixture
def start(http, clock):
    rng, start = np.random.default_rng(1), int(clock.now) // 3_600 * 3_600 - 6 * 3_600
    steps = [dict(zip("abcdef", rng.poisson(20, 6).tolist(), strict=True)) for _ in range(STEPS)]
    for at in FLOOD:
        steps[at]["flood"] = 2_000
    post_steps(http, [(start + 60 * at, counts) for at, counts in enumerate(steps)])
    assert read(http, "changes")["changes"]  # It waits for the scores, however long they take.
    return start


def test_a_flood_stays_outside_and_a_point_is_the_same_in_any_request(http, start):
    points = read(http, "history")["points"]
    assert [point["usual"] for point in points[:20]] == [None] * 20
    assert all(points[at]["entropy"] < 1 < 1.7 < points[at]["usual"]["lower"] for at in FLOOD)
    assert points[-1]["usual"]["lower"] > 1.7
    assert read(http, "history", limit=3)["points"] == points[-3:]
    middle = {"from": start + 60 * 100, "to": start + 60 * 102}
    assert read(http, "history", **middle)["points"] == points[100:102]

    longer = read(http, "history", step="5m")["points"]
    assert read(http, "history", step="5m", limit=1)["points"] == longer[-1:]
    assert longer[-1]["usual"]["lower"] > 1.7


def test_it_follows_the_unit_the_level_and_at_n(http, start):
    def newest(**query):
        return read(http, "history", limit=1, **query)["points"][0]

    usual, narrow = newest()["usual"], newest(level=0.5)["usual"]
    in_bits = {name: value / math.log(2) for name, value in usual.items()}
    assert newest(unit="bits")["usual"] == pytest.approx(in_bits)
    assert usual["lower"] < narrow["lower"] < narrow["upper"] < usual["upper"]

    points = read(http, "history", at_n=5)["points"]
    earlier = [point["at_n"]["estimate"] for point in points[: FLOOD.start] + points[FLOOD.stop :]]
    assert newest(at_n=5) == points[-1]
    assert min(earlier) <= points[-1]["usual_at_n"]["lower"]
    assert points[-1]["usual_at_n"]["upper"] <= max(earlier) < usual["lower"]
    assert newest(at_n=10_000)["usual_at_n"] is None
