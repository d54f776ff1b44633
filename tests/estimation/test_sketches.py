import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entropyd.estimation import Sketch, estimate, sketch, summarize
from entropyd.estimation.sketches.profile import Profile, joined, profile_of

COUNTS = st.dictionaries(st.text(max_size=3), st.integers(0, 50) | st.just(10**12), max_size=40)


def zipf(seed, events=6000, tag=""):
    rng = random.Random(seed)
    return Counter(f"{tag}{int(rng.paretovariate(0.2))}" for _ in range(events))


def profile(counts):
    return profile_of([symbol.encode() for symbol in counts], list(counts.values()), overflow=False)


@given(st.lists(COUNTS, max_size=5))
def test_whole_sketches_merge_to_the_exact_summary(tables):
    merged = Sketch.merged(map(sketch, tables))
    assert merged.is_exact
    assert merged.summary() == summarize(sum(map(Counter, tables), Counter()))
    assert estimate(merged.summary()).sketch_error == 0


@given(st.lists(COUNTS, min_size=1, max_size=5), st.integers(1, 20), st.randoms())
def test_shrunk_sketches_merge_in_any_order_and_survive_as_bytes(tables, size, rng):
    parts = [sketch(table, size=size) for table in tables]
    merged = Sketch.merged(parts)
    assert merged == sum(rng.sample(parts, len(parts)), Sketch())
    assert merged == Sketch.from_bytes(merged.to_bytes())
    assert merged.shrunk(size).size <= size
    reading = estimate(merged.shrunk(size).summary())
    assert reading.n == sum(sum(table.values()) for table in tables)
    if reading.n:
        assert 0 <= reading.entropy <= math.log(reading.n) + 1
        assert reading.interval.lower <= reading.entropy <= (reading.interval.upper or math.inf)
        assert (reading.sketch_error == 0) == merged.shrunk(size).is_exact


def test_stored_bytes_never_change():
    """Another hash or layout would make every stored sketch wrong."""
    stored = bytes.fromhex(
        "010300000003000000741101000000000042665b399ed78c945221998684cbe028b52ffd2021c500"
        "0090f8228b408a1980808001700300110000010001003a1006"
    )
    assert Sketch.from_bytes(stored) == sketch({"a": 1, "é": 70_000, "": 3})


@pytest.mark.parametrize("shrinkings", [1, 10])
def test_the_error_is_centred_and_as_large_as_stated(shrinkings):
    steps = [zipf(seed, 12_000 // shrinkings) for seed in range(shrinkings)]
    truth = estimate(sum(steps, Counter()))
    readings = []
    for salt in range(150):
        renamed = ({f"{salt}:{symbol}": n for symbol, n in step.items()} for step in steps)
        readings.append(
            estimate(Sketch.merged(sketch(s, size=200) for s in renamed).shrunk(300).summary())
        )
    errors = np.array([reading.entropy - truth.entropy for reading in readings])
    stated = np.mean([reading.sketch_error for reading in readings])
    assert abs(errors.mean()) < 4 * errors.std() / math.sqrt(len(errors))
    assert 0.75 < errors.std() / stated < 1.25
    for name in "sigma2", "distinct", "plugin", "unseen_mass":
        found = np.mean([getattr(reading, name) for reading in readings])
        assert found == pytest.approx(getattr(truth, name), rel=0.02), name


@pytest.mark.parametrize("method", ["wald", "adjusted"])
def test_an_interval_includes_the_sketch_error(method):
    summary = sketch(zipf(1), size=100).summary()
    with_error, without = (
        estimate(s, method=method) for s in (summary, replace(summary, s1_variance=0))
    )
    assert with_error.interval.lower < without.interval.lower
    assert with_error.interval.upper > without.interval.upper
    assert with_error.entropy - with_error.interval.lower > 1.95 * with_error.sketch_error


@pytest.mark.parametrize("counts", [[1, 2], {1: 2}, {"a": -1}, {"a": 0.5}, "text"], ids=repr)
def test_bad_counts_are_refused(counts):
    with pytest.raises(ValueError, match=r"mapping|negative|fractional"):
        sketch(counts)


@given(st.data())
def test_damaged_bytes_are_refused_or_harmless(data):
    stored = bytearray(sketch(zipf(2, 100), size=20).to_bytes())
    stored[data.draw(st.integers(0, len(stored) - 1))] = data.draw(st.integers(0, 255))
    try:
        found = Sketch.from_bytes(bytes(stored[: data.draw(st.sampled_from([None, 3, 40, -1]))]))
    except ValueError as error:
        assert "not a sketch" in str(error)  # noqa: PT017
    else:
        assert estimate(found.summary()).n == found.n


def test_a_symbol_that_trickles_in_among_one_offs_is_not_lost():
    kept, total = Profile(), Counter()
    for step in range(100):
        counts = Counter(
            {f"{step}-{i}": 1 for i in range(2000)} | {f"slow{i}": 2 for i in range(300)}
        )
        kept = kept.plus(profile(counts))
        total.update(counts)
    packed = kept.packed(2000, 20_000)
    assert len(packed.to_bytes()) <= 20_000
    reading = estimate(packed.sketch.summary())
    assert abs(reading.entropy - estimate(total).entropy) < 3 * reading.sketch_error < 0.1


def test_a_straggler_hardly_moves_an_exact_summary():
    counts = zipf(3, 30_000)
    grown = profile(counts).packed(300, 20_000).plus(profile({"1": 2, "never seen": 1}))
    assert replace(grown.summary, s1_variance=0) == summarize(
        counts + Counter(["1", "1", "never seen"])
    )
    assert 0 < estimate(grown.summary).sketch_error < 0.001


def test_top_counts_say_when_they_are_only_the_least():
    steps = [zipf(seed, 20_000) + Counter({"rises": seed**4}) for seed in range(1, 5)]
    ranked = joined([profile(step).packed(150, 20_000) for step in steps]).ranked()
    total = sum(steps, Counter())
    assert [entry.symbol for entry in ranked[:3]] == [symbol for symbol, _ in total.most_common(3)]
    assert all(
        e.events == total[e.symbol] if e.exact else e.events <= total[e.symbol] for e in ranked
    )
    assert {entry.symbol: entry.exact for entry in ranked}.items() >= {
        ("1", True),
        ("rises", False),
    }


def test_long_names_give_way_to_the_limit_on_bytes():
    rng = random.Random(4)
    counts = {rng.randbytes(128).hex(): 1 + rank for rank in range(3000)}
    packed = profile(counts).packed(2048, 20_400)
    assert len(packed.to_bytes()) <= 20_400
    assert 25 < len(packed.top) < 100
    assert list(packed.top) == list(counts)[::-1][: len(packed.top)]
