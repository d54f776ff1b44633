import asyncio
import random
from collections import Counter

import mpmath
import pytest

from entropyd.core.errors import Code, EntropydError
from entropyd.estimation import Summary, estimate, summarize
from tests.store.bench import unique


def by_definition(counts):
    """The mean and variance of J(n - 1) - J(m - 1) over the events."""
    with mpmath.workdps(50):
        n = sum(counts)
        local = [(m, mpmath.harmonic(n - 1) - mpmath.harmonic(m - 1)) for m in counts]
        mean = sum(m * value for m, value in local) / n
        return mean, sum(m * (value - mean) ** 2 for m, value in local) / n


@pytest.mark.parametrize("largest", [3, 100, 10**6, 10**13])
def test_every_write_agrees_with_the_definition(bench, largest):
    rng = random.Random(largest)
    total = Counter()
    for _ in range(25):
        counts = {str(rng.randrange(15)): rng.randint(1, largest) for _ in range(3)}
        total.update(counts)
        bench.write(counts)
        summary = bench.summary()
        entropy, sigma2 = by_definition(list(total.values()))
        assert abs(estimate(summary).entropy - entropy) < 1e-12
        assert abs(estimate(summary).sigma2 - sigma2) < 1e-10
        assert summary == summarize(total)


def test_many_different_counts_in_one_call_stay_exact(bench):
    rng = random.Random(1)
    total = Counter()
    for _ in range(2):
        counts = {str(symbol): rng.randint(1, 10**10) for symbol in range(20_000)}
        total.update(counts)
        bench.write(counts)
    assert bench.summary() == bench.summary(300) == summarize(total)


def test_order_batching_and_writers_change_no_bit(open_bench):
    rng = random.Random(2)
    events = [str(int(rng.paretovariate(0.4))) for _ in range(6000)]
    first = open_bench()
    stores = [first.store, open_bench(first.prefix).store]

    async def send(store, share):
        while share:
            size = rng.choice([1, 7, 150])
            await store.writer.write("s", {None: Counter(share[:size])})
            share = share[size:]

    async def together():
        await asyncio.gather(*(send(stores[i % 2], events[i::8]) for i in range(8)))

    first.run(together())
    first.write(Counter(events), name="whole")
    assert first.summary() == first.summary(name="whole") == summarize(Counter(events))


@pytest.mark.parametrize("count", [1, 100_000_000, 10**14, 10**15])
def test_one_symbol_has_no_entropy(bench, count):
    bench.write({"a": count})
    reading = estimate(bench.summary())
    assert (repr(reading.entropy), repr(reading.sigma2)) == ("0.0", "0.0")
    assert bench.counts() == {"a": count}


def test_a_constant_window_is_exactly_zero_after_a_varied_step_leaves(bench, clock):
    bench.write({str(symbol): 10**9 + symbol for symbol in range(50)})
    clock.now += 60
    bench.write({"1": 12_345})
    clock.now += 240
    assert bench.summary(300) == summarize([12_345])
    assert repr(estimate(bench.summary(300)).entropy) == "0.0"
    clock.now += 60
    assert bench.summary(300) == Summary()


def test_a_request_larger_than_a_call(bench):
    assert bench.write(unique(30_000)).accepted == 30_000
    assert bench.summary() == bench.summary(300) == summarize(unique(30_000))
    assert bench.counts() == unique(30_000)


@pytest.mark.parametrize("all_time", [True, False])
@pytest.mark.parametrize("counts", [{"b": 11}, {"b": 10**30}, unique(25_000)], ids=len)
def test_a_write_past_the_limit_changes_nothing(bench, counts, all_time):
    bench.configure(all_time=all_time)
    bench.write({"a": 10**15 - 10})
    with pytest.raises(EntropydError, match=r"10\^15") as refusal:
        bench.write(counts)
    assert refusal.value.code is Code.TOO_MANY_EVENTS
    assert bench.counts(300) == {"a": 10**15 - 10}
    bench.write({"b": 10})
    assert bench.summary(300).n == 10**15


def test_symbols_are_compared_exactly(bench):
    counts = dict(
        zip(["", " ", "1", "01", "1.0", "é", "e\u0301", "\0", "a\nb"], range(1, 10), strict=True)
    )
    bench.write(counts)
    assert bench.counts() == bench.top() == counts
