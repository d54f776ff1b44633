import math
import random
from collections import Counter

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.accuracy import runs
from entropyd.estimation import compare, estimate, estimate_blocks, sketch
from entropyd.estimation.blocks import BlockCounts, Cutter, grouped, profiles_of
from entropyd.estimation.robust import spread_of, student_t

BLOCK = st.dictionaries(st.sampled_from("abcdefgh"), st.sampled_from([0, 1, 1, 2, 50, 10**12]))
BLOCKS = st.lists(BLOCK, max_size=8) | st.lists(BLOCK, min_size=35, max_size=40)
FIVE, _, UNIFORM, _, _, ZIPF, *_ = runs.SOURCES


def bursty(seed, steps=12, tag=""):
    rng = random.Random(seed)
    blocks = [Counter() for _ in range(steps)]
    for block in blocks:
        for _ in range(150):
            block[f"{tag}{int(rng.paretovariate(0.4))}"] += rng.randint(1, 15)
    return blocks


def codes(reading):
    return [warning.code for warning in reading.warnings]


def plug_in(counts):
    return -sum(m / counts.total() * math.log(m / counts.total()) for m in counts.values())


@pytest.mark.parametrize("freedom", [3, 4, 11, 29, 30])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_students_t(level, freedom):
    x = freedom / (freedom + student_t(level, freedom) ** 2)
    assert mpmath.betainc(freedom / 2, 0.5, 0, x, regularized=True) == pytest.approx(1 - level)


def test_the_centre_and_noise_are_the_jackknifes():
    blocks = bursty(1)
    whole = sum(blocks, Counter())
    without = np.array([plug_in(whole - block) for block in blocks])
    spread = spread_of(BlockCounts.in_order(profiles_of(blocks)))
    assert spread.noise == pytest.approx(math.sqrt(11 * without.var()), rel=1e-9)
    centre = 12 * plug_in(whole) - 11 * without.mean()
    assert spread.centre + estimate(whole).entropy == pytest.approx(centre, rel=1e-9)


def test_sketches_of_the_blocks_give_about_the_same_spread():
    exact = spread_of(BlockCounts.in_order(profiles_of(bursty(2))))
    found = [
        spread_of(
            BlockCounts.in_order(profiles_of(sketch(b, size=25) for b in bursty(2, tag=f"{salt}:")))
        )
        for salt in range(60)
    ]
    for name in "centre", "bursts":
        mean = np.mean([getattr(spread, name) for spread in found])
        assert mean == pytest.approx(getattr(exact, name), rel=0.15), name


@given(BLOCKS, st.sampled_from([0.5, 0.95, 0.999]))
def test_robust_holds_adjusted_and_changes_nothing_else(blocks, level):
    whole = estimate(sum(map(Counter, blocks), Counter()), level=level)
    robust = estimate_blocks(blocks, level=level)
    assert (robust.n, robust.entropy, robust.sigma2) == (whole.n, whole.entropy, whole.sigma2)
    if not whole.n:
        return
    is_enough = sum(any(block.values()) for block in blocks) >= 4
    assert (robust.interval.method == "robust") == is_enough != ("few_steps" in codes(robust))
    assert 0 <= robust.interval.lower <= whole.interval.lower
    assert (robust.interval.upper or math.inf) >= (whole.interval.upper or math.inf)
    wider = estimate_blocks(blocks, level=0.9999).interval
    assert wider.lower <= robust.interval.lower
    assert (wider.upper or math.inf) >= (robust.interval.upper or math.inf)


def test_every_form_of_blocks_and_either_unit():
    table = np.random.default_rng(1).poisson([[50, 9, 0.3]] * 6)
    nats = estimate_blocks(table)
    assert estimate_blocks([dict(zip("xyz", row, strict=True)) for row in table.tolist()]) == nats
    assert estimate_blocks(sketch({str(k): m for k, m in enumerate(r)}) for r in table) == nats
    bits = estimate_blocks(table, unit="bits").interval
    assert bits.upper == pytest.approx(nats.interval.upper / math.log(2))
    assert codes(estimate([500, 500], method="robust")) == ["few_steps"]


@pytest.mark.parametrize("blocks", [{"a": 1}, [1, 2], ["ab"], [{"a": -1}], [["a"]]], ids=repr)
def test_bad_blocks_are_refused(blocks):
    with pytest.raises(ValueError, match=r"block|count"):
        estimate_blocks(blocks)


@pytest.mark.parametrize("source", [FIVE, ZIPF])
def test_runs_break_the_adjusted_interval_and_not_the_robust(source):
    found = runs.measure(runs.Case(source, 5, "lognormal"), 100)
    assert found.adjusted_coverage < 50 < 92 <= min(found.coverage, found.bursty)
    calm = runs.measure(runs.Case(source, 30, mean=1, events=300), 40)
    assert (calm.bursty < 5, calm.over_adjusted < 1.4) == (True, True)


@pytest.mark.parametrize(
    "sides",
    [
        (runs.Case(UNIFORM, 5),) * 2,
        (runs.Case(ZIPF, 12, events=10_000), runs.Case(ZIPF, 12, events=300)),
        (runs.Case(ZIPF, 12, mean=1, sketch_size=100), runs.Case(ZIPF, 12, mean=1)),
    ],
    ids=["bursts cross steps", "one side is small", "one side is sketched"],
)
def test_one_source_is_seldom_called_different(sides):
    held, different = runs.differences(*sides, 60)
    assert (held >= 92, different <= 12) == (True, True)


def test_symbols_that_change_while_the_entropy_does_not():
    found = compare(bursty(3), bursty(3, tag="renamed "))
    assert (found.different, found.difference.estimate) == (True, 0)
    assert found.divergence > 0.5
    assert {each.symbol for each in found.symbols[:2]} == {"1", "renamed 1"}


@pytest.mark.parametrize("scale", [1, 1000])
def test_divergence_is_that_of_the_shares_whatever_the_sizes(scale):
    a, b = [{"x": 60 * scale, "y": 40 * scale}] * 6, [{"x": 6, "y": 2, "new": 2}] * 9
    shares = (0.6, 0.6), (0.4, 0.2), (0, 0.2)
    truth = sum((p - q) ** 2 / (p + q) for p, q in shares) / 2
    assert compare(a, b).divergence == pytest.approx(truth, rel=0.1)
    assert compare(a, a).divergence == pytest.approx(0, abs=1e-12)


@given(BLOCKS, BLOCKS)
def test_any_two_sides_can_be_compared(a, b):
    found = compare(a, b)
    is_enough = min(sum(any(block.values()) for block in side) for side in (a, b)) >= 4
    assert (found.different is not None) == is_enough
    if is_enough:
        assert (0 < found.p_value <= 1, 0 <= found.divergence <= 1) == (True, True)
        assert found.divergence == pytest.approx(compare(b, a).divergence, abs=1e-6)
        assert not compare(a, a).different


@given(st.lists(st.integers(1, 10**6), max_size=100))
def test_grouping_keeps_the_order(weights):
    groups = grouped(list(range(len(weights))), weights)
    assert [item for group in groups for item in group] == list(range(len(weights)))
    assert len(groups) <= 30


def test_an_input_of_any_length_is_cut_into_even_blocks():
    cutter = Cutter()
    for hour in range(5):
        cutter.add({3600 * hour + second: {"a": 1} for second in range(0, 3600, 3)})
    sizes = [block.n for block in cutter.blocks()]
    assert (len(sizes), sum(sizes)) == (30, 6000)
    assert max(sizes) < 1.25 * min(sizes)


def test_the_robust_interval_allows_for_rare_steps_that_hold_much_of_the_entropy():
    """Most logins try root, a few small steps try other names, and rarely a large one does."""
    rng = np.random.default_rng(4)
    names = [rng.integers(3_000, size=size).tolist() for size in [3] * 45 + [130] * 4]
    steps = [Counter(root=90)] * 51 + list(map(Counter, names))
    truth, held = estimate(sum(steps, Counter())).plugin, 0
    for _ in range(60):
        interval = estimate_blocks([steps[at] for at in rng.integers(100, size=30)]).interval
        held += interval.lower <= truth <= interval.upper
    assert held >= 54


def test_a_step_that_has_just_begun_hardly_widens_the_robust_interval():
    rng = np.random.default_rng(5)
    steps = list(rng.multinomial(10_000, [0.7, 0.2, 0.1], size=8))
    whole, begun = (estimate_blocks(each).interval for each in (steps, [*steps, [0, 1, 0]]))
    assert begun.upper == pytest.approx(whole.upper, abs=0.002)
