"""The entropy at a chosen number of events, against its definition."""

from collections import Counter
from itertools import combinations
from statistics import fmean

import mpmath
import numpy as np
import pytest

from entropyd.estimation import compare, estimate, estimate_blocks, sketch, summarize
from entropyd.estimation.blocks import BlockCounts, profiles_of
from entropyd.estimation.rarefaction import rarefied
from tests.estimation.test_blocks import bursty

ZIPF = [3_000 // rank for rank in range(1, 40)] + [2] * 30 + [1] * 200


def by_definition(counts, m):
    with mpmath.workdps(40):
        n, total = sum(counts), mpmath.mpf(0)
        for count, symbols in Counter(counts).items():
            product = mpmath.mpf(1)
            for v in range(1, m):
                product *= 1 - mpmath.mpf(count - 1) / (n - v)
                total += product * symbols * count / (n * v)
        return float(total)


def at(counts, m):
    return estimate(counts, at_n=m).at_n.estimate


@pytest.mark.parametrize(
    ("counts", "sizes"),
    [
        (ZIPF, (1, 2, 3, 64, 65, 130, 500)),
        ([70, 35, 30, 5, 1], (2, 30, 71, 72, 73, 107, 137, 140)),
        ([1] * 50, (2, 49)),
        ([9_990, 4, 3, 2, 1], (5, 4_000)),
        ([5 * 10**14, 3 * 10**13, 29 * 10**11, 10**9, 7, 1], (2, 500, 5_000)),
    ],
)
def test_it_agrees_with_mpmath(counts, sizes):
    for m in sizes:
        assert at(counts, m) == pytest.approx(by_definition(counts, m), abs=1e-9)


def test_it_is_the_mean_over_all_subsets():
    events = "aaaabbbccde"
    for m in range(1, len(events) + 1):
        mean = fmean(estimate(Counter(subset)).entropy for subset in combinations(events, m))
        assert at(Counter(events), m) == pytest.approx(mean, abs=1e-12)


@pytest.mark.parametrize("counts", [ZIPF, [1], [7], [1, 1], [10**14, 10**8, 3, 1, 1]])
def test_it_reaches_the_entropy_at_the_samples_own_size_and_is_none_beyond(counts):
    n, entropy = sum(counts), estimate(counts).entropy
    assert at(counts, n) == entropy
    assert estimate(counts, at_n=n + 1).at_n is None
    if n > 1:
        last_term = counts.count(1) / n / (n - 1)
        assert at(counts, n - 1) == pytest.approx(entropy - last_term, abs=1e-9)


def test_bad_requests_are_named():
    for bad in 0, -3, 2.5, "5":
        with pytest.raises(ValueError, match="at_n must be a whole number"):
            estimate([5, 5], at_n=bad)
    with pytest.raises(ValueError, match="at_n needs counts"):
        estimate(summarize([5, 5]), at_n=3)
    assert estimate([], at_n=3).at_n is estimate_blocks([], at_n=3).at_n is None


def test_the_noises_are_those_of_leaving_out_each_event_and_each_block():
    blocks = [Counter(text) for text in ("aaab", "abcc", "aad", "bbbbe", "ac")]
    whole = sum(blocks, Counter())

    def jackknife(parts):
        return ((len(parts) - 1) * np.var([at(whole - part, 6) for part in parts])) ** 0.5

    found = rarefied(BlockCounts.in_order(profiles_of(blocks)), 6)
    assert found.noise == pytest.approx(jackknife([Counter(each) for each in whole.elements()]))
    assert found.block_noise == pytest.approx(jackknife(blocks))


def test_the_interval_holds_the_mean_of_independent_events():
    rng, shares = np.random.default_rng(1), np.array(ZIPF) / sum(ZIPF)
    truth = sum(shares @ (1 - shares) ** k / k for k in range(1, 100))
    found = [estimate(rng.multinomial(400, shares), at_n=100).at_n for _ in range(1_500)]
    assert fmean(each.lower <= truth <= each.upper for each in found) >= 0.93
    spread = np.std([each.estimate for each in found])
    assert fmean(each.upper - each.lower for each in found) < 1.25 * 2 * 1.96 * spread


def test_shrunk_sketches_give_it_within_their_interval():
    rng = np.random.default_rng(2)
    steps = [Counter(map(str, rng.zipf(1.1, 5_000))) for _ in range(6)]
    for m in 100, 20_000:
        exact = estimate_blocks(steps, at_n=m).at_n
        found = estimate_blocks([sketch(step, size=400) for step in steps], at_n=m).at_n
        assert found.estimate == pytest.approx(exact.estimate, abs=0.05)
        assert found.lower < exact.estimate < found.upper


def test_a_tenth_of_the_traffic_differs_in_entropy_and_not_at_equal_n():
    rng = np.random.default_rng(3)
    a, b = ([Counter(rng.zipf(1.1, size)) for _ in range(10)] for size in (1_000, 100))
    found = compare(a, b)
    at_n = found.difference_at_n
    assert found.difference.estimate < -0.5
    assert (at_n.n, at_n.estimate) == (333, found.b.at_n.estimate - found.a.at_n.estimate)
    assert -0.7 < at_n.lower < 0 < at_n.upper < 0.7
    assert compare(a, b, at_n=1_001).difference_at_n is None


def test_one_block_may_hold_nearly_all_the_events():
    found = estimate_blocks([*bursty(1, 4), {"flood": 10**6}], at_n=500_000).at_n
    assert found.lower <= found.estimate < found.upper
