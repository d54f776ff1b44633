import doctest
import math
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import entropyd.estimation
from entropyd.estimation import Estimate, Summary, comparison, estimate, reading, summarize, summary
from entropyd.estimation.sketches import sketch
from tests.estimation.strategies import LEVELS, count_lists

METHODS = st.sampled_from(["adjusted", "wald"])


def test_no_events_give_no_estimates():
    assert estimate([0], unit="bits") == Estimate("bits", 0, 0, 0, *[None] * 8, ())


@pytest.mark.parametrize("count", [1, 2, 3, 64, 65, 1_000, 100_000_000, 10**15])
def test_one_symbol_gives_exactly_zero(count):
    result = estimate([count])
    zeros = (result.entropy, result.sigma2, result.plugin, result.corrected, result.interval.lower)
    assert [repr(value) for value in zeros] == ["0.0"] * 5
    assert result.effective_symbols == 1.0


def test_zero_counts_are_not_symbols():
    result = estimate([0, 5, 5])
    assert (result.n, result.distinct, round(result.entropy, 6)) == (10, 2, 0.745635)


def test_the_derived_fields():
    result = estimate([6, 2, 1, 1])
    assert result.standard_error == math.sqrt(result.sigma2 / 10)
    assert result.effective_symbols == math.exp(result.entropy)
    assert result.unseen_mass == 0.2


def test_bits_rescale_what_has_a_unit_and_nothing_else():
    nats, bits = (estimate([60, 20, 2, 1, 1], unit=unit) for unit in ("nats", "bits"))
    for name in ("entropy", "standard_error", "corrected", "plugin"):
        assert getattr(bits, name) == pytest.approx(getattr(nats, name) / math.log(2))
    assert bits.sigma2 == pytest.approx(nats.sigma2 / math.log(2) ** 2)
    assert bits.interval.lower == pytest.approx(nats.interval.lower / math.log(2))
    assert bits.interval.upper == pytest.approx(nats.interval.upper / math.log(2))
    assert (bits.effective_symbols, bits.unseen_mass) == (nats.effective_symbols, nats.unseen_mass)


@pytest.mark.parametrize(("level", "z"), [(0.95, 1.959963984540054), (0.99, 2.5758293035489)])
def test_wald_is_the_papers_interval_even_below_zero(level, z):
    result = estimate([199, 1], method="wald", level=level)
    margin = z * result.standard_error
    expected = (result.entropy - margin, result.entropy + margin)
    assert astuple(result.interval)[:2] == ("wald", level)
    assert astuple(result.interval)[2:] == pytest.approx(expected, rel=1e-12)
    assert result.interval.lower < 0


@st.composite
def summaries(draw):
    """Also with more rare symbols than a list could hold, and with unstored events."""
    large = st.sampled_from([0, 0, 1]) | st.integers(0, 10**13)
    total = summarize(draw(count_lists()))
    for m in (1, 2, 3):
        symbols = draw(large)
        total += Summary(*(symbols * field for field in astuple(summarize([m]))))
    unstored = draw(st.just(0) | large)
    return replace(total, n=total.n + unstored, unstored=unstored)


@settings(max_examples=250)
@given(summaries(), LEVELS, METHODS)
@example(summarize([1]), 5e-324, "wald")
@example(summarize([1, 1, 2]), math.nextafter(1, 0), "adjusted")
@example(Summary(n=10**15, unstored=10**15), 0.95, "wald")
@example(Summary(n=1, unstored=1), np.float64(0.95), "adjusted")
def test_every_number_is_a_plain_finite_float(data, level, method):
    result = estimate(data, level=level, method=method)
    numbers = [*astuple(result)[4:7], *astuple(result)[8:12], *astuple(result.interval)[1:]]
    if method == "adjusted" and data.f1 + data.unstored == data.n:
        assert numbers.pop() is None
    for number in numbers:
        assert type(number) is float
        assert math.isfinite(number)
        assert repr(number) != "-0.0"
    assert min(numbers[:7]) >= 0


@settings(max_examples=250)
@given(summaries(), LEVELS, LEVELS)
def test_the_adjusted_interval_holds_both_estimates_and_widens_with_the_level(data, one, other):
    narrow, wide = (estimate(data, level=level) for level in sorted((one, other)))
    assert 0 <= wide.interval.lower <= narrow.interval.lower <= narrow.entropy <= narrow.corrected
    if narrow.interval.upper is not None:
        assert narrow.corrected <= narrow.interval.upper <= wide.interval.upper


@pytest.mark.parametrize("n", [100, 10**4, 10**9])
@pytest.mark.parametrize("level", [0.8, 0.95, 0.99])
def test_a_constant_stream_leaves_room_for_a_symbol_that_it_could_have_missed(n, level):
    p = 1 - (1 - level) ** (1 / n)
    missed = -p * math.log(p) - (1 - p) * math.log1p(-p)
    assert missed < estimate([n], level=level).interval.upper < 2 * missed


def test_triples_tell_many_equal_symbols_from_a_power_law():
    def room(f3):
        result = estimate([1] * 19_000 + [2] * 500 + [3] * f3)
        return result.interval.upper - result.corrected

    assert room(f3=9) < room(f3=175) / 3


def test_singletons_that_the_repeated_symbols_do_not_explain_raise_the_upper_end():
    body = [2] * 700 + [3] * 1_000 + [4] * 1_000 + [6] * 2_000
    plain, with_one_offs = (estimate(body + [1] * f1) for f1 in (330, 1_330))
    assert plain.interval.upper - plain.entropy < 0.05
    # Enough for the 1,000 extra events to be drawn from a billion times as many symbols.
    assert with_one_offs.interval.upper - with_one_offs.entropy > 1_000 / with_one_offs.n * 20


@pytest.mark.parametrize(
    ("counts", "method", "codes"),
    [
        ([600, 400], "adjusted", []),
        ([600, 400], "wald", []),
        ([60, 39], "adjusted", ["few_events"]),
        ([60, 40], "adjusted", []),
        ([950] + [1] * 50, "adjusted", []),
        ([949] + [1] * 51, "adjusted", ["undersampled"]),
        ([949] + [1] * 51, "wald", ["undersampled", "wald_biased"]),
        ([1] * 500, "adjusted", ["undersampled", "no_upper_bound"]),
        ([1] * 500, "wald", ["undersampled", "no_upper_bound", "wald_biased"]),
    ],
)
def test_warnings(counts, method, codes):
    assert [warning.code for warning in estimate(counts, method=method).warnings] == codes


@pytest.mark.parametrize(
    "option",
    [{"unit": "bytes"}, {"method": "exact"}, *({"level": x} for x in (0, 1, 95, -1, math.nan))],
)
@pytest.mark.parametrize("counts", [[], [1, 2]])
def test_a_bad_option_is_refused_by_name(counts, option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must be"):
        estimate(counts, **option)


@pytest.mark.parametrize("module", [entropyd.estimation, reading, summary, sketch, comparison])
def test_docstring_examples(module):
    results = doctest.testmod(module)
    assert results.attempted
    assert not results.failed


def test_the_manuals_examples():
    manual = Path(__file__).parents[2] / "docs" / "library.md"
    results = doctest.testfile(str(manual), module_relative=False, encoding="utf-8")
    assert results.attempted
    assert not results.failed
