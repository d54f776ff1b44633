"""Point estimates against independent calculations and other projects' published values."""

import math
from collections import Counter
from fractions import Fraction

import mpmath
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from entropyd.estimation import estimate
from entropyd.estimation.intervals import chao_wang_jost
from tests.estimation.strategies import count_lists


@given(st.lists(st.integers(0, 2) | st.integers(0, 30), min_size=1, max_size=120))
def test_entropy_and_sigma2_follow_the_papers_definitions_event_by_event(events):
    n = len(events)
    local = [sum(Fraction(1, k) for k in range(events.count(event), n)) for event in events]
    entropy = Fraction(sum(local), n)
    sigma2 = Fraction(sum(value**2 for value in local), n) - entropy**2
    reading = estimate(Counter(events))
    assert reading.entropy == pytest.approx(float(entropy), abs=1e-12)
    assert reading.sigma2 == pytest.approx(float(sigma2), abs=1e-10)


@given(count_lists())
@example([10**15 - 1, 1])
@example([5 * 10**14] * 2)
@example([10**8, 1, 1])
def test_estimates_stay_exact_up_to_the_largest_counts(counts):
    n = sum(counts)
    with mpmath.workdps(40):
        shares = {m: mpmath.mpf(m) * symbols / n for m, symbols in Counter(counts).items()}
        local = {m: mpmath.harmonic(n - 1) - mpmath.harmonic(m - 1) for m in shares}
        entropy = sum(shares[m] * local[m] for m in shares)
        sigma2 = sum(shares[m] * local[m] ** 2 for m in shares) - entropy**2
        plugin = sum(shares[m] * mpmath.log(mpmath.mpf(n) / m) for m in shares)
    reading = estimate(counts)
    assert reading.entropy == pytest.approx(float(entropy), abs=1e-12)
    assert reading.sigma2 == pytest.approx(float(sigma2), abs=1e-10)
    assert reading.plugin == pytest.approx(float(plugin), abs=1e-12)


def _correction_at_high_precision(n, f1, f2):
    a = (
        mpmath.mpf(2 * f2) / ((n - 1) * f1 + 2 * f2)
        if f2
        else mpmath.mpf(2) / ((n - 1) * (f1 - 1) + 2)
    )
    if n <= 200:
        with mpmath.workdps(200):
            series = mpmath.fsum((1 - a) ** r / r for r in range(1, n))
            return f1 * (1 - a) ** (1 - n) * (-mpmath.log(1 - (1 - a)) - series) / n
    # The same remainder of the logarithm's series, as an integral.
    breaks = [0, *(mpmath.mpf(10) ** k for k in range(-16, 3, 2)), 200]
    integral = mpmath.quad(lambda t: mpmath.exp(-t) / (1 - (1 - a) * mpmath.exp(-t / n)), breaks)
    return f1 * (1 - a) * integral / n**2


@pytest.mark.parametrize(
    ("n", "f1", "f2"),
    [
        (2, 2, 0),
        (3, 1, 1),
        (5, 1, 2),
        (63, 1, 31),
        (64, 20, 3),
        (65, 1, 32),
        (200, 200, 0),
        (200, 2, 99),
        (10**4, 1000, 1499),
        (10**4, 1000, 1500),
        (10**6, 3, 400_000),
        (10**9, 10**8, 10**7),
        (10**15, 2, 0),
        (10**15, 1, 10**14),
        (10**15, 10**14, 10**14),
        (10**15, 10**15 - 2, 1),
        (10**15, 10**15, 0),
    ],
)
def test_the_correction_matches_mpmath(n, f1, f2):
    with mpmath.workdps(50):
        expected = float(_correction_at_high_precision(n, f1, f2))
    assert chao_wang_jost(n, f1, f2) == pytest.approx(expected, rel=1e-10, abs=0)


def test_the_correction_survives_where_the_closed_form_cancels():
    assert estimate([2] * 50 + [1]).corrected == pytest.approx(4.197376, abs=5e-7)


@pytest.mark.parametrize("counts", [[5, 5], [2, 2, 9], [7, 1]])
def test_there_is_no_correction_without_evidence_of_unseen_symbols(counts):
    reading = estimate(counts)
    assert reading.corrected == reading.entropy


# (counts, unit, published values, tolerance). The unit "effective" means exp(nats).
# fmt: off
PUBLISHED = [
    # kellino/DiscreteEntropy.jl at eaadaabe1a, test/estimator_test.jl
    ([1, 2, 3, 2, 1],
     "nats", {"entropy": 1.773413, "corrected": 1.84787, "plugin": 1.522955}, 5e-07),
    # cbueth/infomeasure at 42be19d841, tests/estimators/entropy/test_zhang.py
    ([2, 1], "bits", {"entropy": 1.2022458674074694}, 1e-10),
    ([3], "bits", {"entropy": 0.0}, 1e-10),
    ([2, 2], "bits", {"entropy": 1.2022458674074699}, 1e-10),
    ([2, 1], "nats", {"entropy": 0.8333333333333333}, 1e-10),
    ([1, 1, 1], "bits", {"entropy": 2.1640425613334453}, 1e-10),
    ([3, 1], "bits", {"entropy": 1.021908987296349}, 1e-10),
    ([3, 2], "bits", {"entropy": 1.1301111153630214}, 1e-10),
    ([3, 2], "nats", {"entropy": 0.7833333333333334}, 1e-10),
    # cran/iNEXT at c6ac93346e, vignettes/Introduction.Rmd
    ([46, 22, 17, 15, 15, 9, 8, 6, 6, 4, 2, 2, 2, 2] + [1] * 12,
     "effective", {"plugin": 12.06, "corrected": 13.826}, 0.0005),
    # AnneChao/iNEXT.4steps at 60c804db72, README.md
    ([502, 180, 171, 140, 76, 55, 37, 35, 34, 33, 28, 24,
      10, 10, 8, 7, 7, 6, 4, 4, 4, 4, 3, 3, 3, 2, 2, 2, 2] + [1] * 15,
     "effective", {"plugin": 10.04, "corrected": 10.3}, 0.005),
    # cynddl/Discreet.jl at 8b7fad4f83, test/runtests.jl
    ([4, 2, 3, 2, 4, 2, 1, 1], "nats", {"plugin": 1.968382408728}, 2e-12),
    # scikit-bio/scikit-bio at 2068527a73, skbio/diversity/alpha/tests/test_base.py
    ([0, 1, 2, 3, 4], "nats", {"plugin": 1.279854226}, 1e-09),
    # ClickHouse/ClickHouse at 022a8859d1,
    # docs/en/sql-reference/aggregate-functions/reference/entropy.md
    ([4, 2, 1, 1], "bits", {"plugin": 1.75}, 1e-12),
    # https://github.com/facebookincubator/velox/issues/5171
    ([1, 1, 1, 1, 1], "bits", {"plugin": 2.321928094887362}, 1e-12),
]
# fmt: on


@pytest.mark.parametrize(("counts", "unit", "published", "tolerance"), PUBLISHED)
def test_values_that_other_projects_publish(counts, unit, published, tolerance):
    reading = estimate(counts, unit="bits" if unit == "bits" else "nats")
    ours = {name: getattr(reading, name) for name in published}
    if unit == "effective":
        ours = {name: math.exp(value) for name, value in ours.items()}
    assert ours == pytest.approx(published, abs=tolerance)
