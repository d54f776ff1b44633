"""Comparisons at their edges, and the verdict that is made of them."""

from collections import Counter
from dataclasses import asdict
from itertools import product

import numpy as np
import pytest

from entropyd.estimation import compare
from entropyd.readings.verdict import verdict_of

CHECKS = {"/healthz": 6, "/readyz": 4, "/metrics": 1}
STEADY = {
    "one symbol": lambda steps: [{"200": 6}] * steps,
    "a fixed mix": lambda steps: [CHECKS] * steps,
    "its volume varies": lambda steps: [{"a": 3 * k, "b": k} for k in range(1, steps + 1)],
    "a stray event": lambda steps: [{"200": 6}] * (steps - 1) + [{"200": 6, f"x{steps}": 1}],
    "taking turns": lambda steps: [{"/healthz": 6, step % 3: 5} for step in range(steps)],
}


def verdict(a, b, hours=(1, 1)):
    found = asdict(compare(a, b))
    for side, length in zip("ab", hours, strict=True):
        found[side] |= {"start": "2026-01-01T00:00:00Z", "end": f"2026-01-01T{length:02}:00:00Z"}
    return verdict_of(found)


def drawn(seed, tag, pool, steps=20, events=100):
    rng = np.random.default_rng(seed)
    return [Counter(f"{tag}{n}" for n in rng.integers(pool, size=events)) for _ in range(steps)]


@pytest.mark.parametrize("traffic", STEADY.values(), ids=STEADY)
def test_steady_traffic_is_not_different_from_itself(traffic):
    for a, b in product((4, 7, 15, 47), repeat=2):
        found = compare(traffic(a), traffic(b))
        assert (found.different, found.p_value > 0.1) == (False, True), (a, b)
        assert found.difference_at_n.lower < 0 < found.difference_at_n.upper


def test_steady_traffic_has_no_divergence_and_a_steady_shift_shows():
    assert compare([CHECKS] * 7, [CHECKS] * 9).divergence == 0
    assert verdict([CHECKS] * 7, [CHECKS] * 9)["description"].endswith("is about the same.")
    assert compare([CHECKS] * 7, [CHECKS | {"/metrics": 2}] * 9).different


@pytest.mark.parametrize("pool", [10**6, 10**15])
def test_with_hardly_any_symbol_recurring_it_cannot_be_told(pool):
    a, b = drawn(1, "a", pool), drawn(2, "b", pool)
    found = compare(a, b)
    assert (found.divergence, found.p_value, found.different) == (None, None, None)
    assert verdict(a, b)["shares"] == "too_few_repeats"
    assert compare(a, [step + Counter(flood=3) for step in b]).different


@pytest.mark.parametrize(
    ("after", "size", "move"),
    [
        (3_290, "slight", "32.2% to 32.9%"),
        (3_222, "slight", "32.20% to 32.22%"),
        (4_500, "moderate", "32.2% to 45.0%"),
        (9_000, "large", "32.2% to 90.0%"),
    ],
)
def test_the_verdict_says_how_large_a_difference_is(after, size, move):
    sides = ({"a": n, "b": 5_000 - n // 2, "c": 5_000 - n // 2} for n in (3_220, after))
    found = verdict(*([step] * 10 for step in sides))
    assert (found["shares"], found["size"]) == ("different", size)
    assert f'"a", {move}.' in found["description"]


def test_the_verdict_goes_by_equal_n_unless_the_lengths_are_unlike():
    wide, narrow = drawn(1, "", 3_000, events=10), drawn(2, "", 600, events=10)
    assert verdict(wide, drawn(2, "", 3_000))["entropy"] == "unclear"
    assert verdict(wide, drawn(2, "", 20))["entropy"] == "lower"
    assert "At 66 events each" in verdict(wide, narrow)["description"]
    assert "different lengths" in verdict(wide, narrow, hours=(9, 1))["description"]
