"""Intervals and comparisons on real traffic.

Whole steps are drawn at random, so their bursts stay. The truth is the whole log's entropy.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import NormalDist

import numpy as np

from benchmarks.accuracy.distributions import seeded
from benchmarks.accuracy.tables import table
from benchmarks.accuracy.traffic import Traffic
from entropyd.estimation import Estimate, Sketch, compare, estimate, estimate_blocks, sketch
from entropyd.estimation.reading import reading
from entropyd.estimation.robust import borrowed

SIZES = (5, 30)


def holds(found: Estimate, truth: float) -> bool:
    assert found.interval is not None
    upper = found.interval.upper
    return found.interval.lower <= truth <= (math.inf if upper is None else upper)


def width(found: Estimate) -> float:
    assert found.interval is not None
    return math.inf if found.interval.upper is None else found.interval.upper - found.interval.lower


def judged(readings: Sequence[Estimate], truth: float) -> tuple[float, float]:
    """Coverage in percent, and the median width over twice the 95th percentile of the error."""
    error = np.quantile([abs((found.entropy or 0) - truth) for found in readings], 0.95)
    coverage = np.mean([holds(found, truth) for found in readings])
    return 100 * float(coverage), float(np.median(list(map(width, readings))) / (2 * error))


def _intervals(traffic: Traffic, runs: int) -> list[float]:
    rng, steps = seeded(traffic.name), list(map(sketch, traffic.steps))
    truth = estimate(Sketch.merged(steps).summary()).plugin or 0.0

    def drawn(size: int) -> list[Sketch]:
        return [steps[at] for at in rng.integers(len(steps), size=size)]

    figures: list[float] = []
    for size in SIZES:
        samples = [drawn(size) for _ in range(runs)]
        adjusted = [estimate(Sketch.merged(sample).summary()) for sample in samples]
        figures += judged(adjusted, truth)[0], *judged(list(map(estimate_blocks, samples)), truth)
    alone: list[Estimate] = []
    lent: list[Estimate] = []
    for hour in (drawn(60) for _ in range(max(runs // 20, 1))):
        summaries = [step.summary() for step in hour]
        bands = borrowed(summaries, [[Sketch.merged(hour).summary()]] * len(hour))
        alone += map(estimate, summaries)
        lent += (
            reading(*pair, "nats", 0.95, "robust") for pair in zip(summaries, bands, strict=True)
        )
    return [*figures, judged(alone, truth)[0], *judged(lent, truth)]


def intervals(streams: Sequence[Traffic], runs: int) -> str:
    with ProcessPoolExecutor() as pool:
        rows = np.array(list(pool.map(partial(_intervals, runs=runs), streams)))

    def cells(row: Sequence[float]) -> list[str]:
        return [f"{row[at]:.0f} / {row[at + 1]:.1f} / {row[at + 2]:.2f}" for at in (0, 3, 6)]

    both = np.concatenate([rows[:, :3], rows[:, 3:6]])
    lines = [[traffic.name, *cells(row)] for traffic, row in zip(streams, rows, strict=True)]
    return (
        table(["Log and field", *(f"{size} steps" for size in SIZES), "One step's point"], lines)
        + f"\n\nOf {len(both)} cases: adjusted holds {np.median(both[:, 0]):.0f}% in "
        f"the median; robust {np.median(both[:, 1]):.1f}%, at least {both[:, 1].min():.1f}%; its "
        f"width is {np.median(both[:, 2]):.2f} in the median, at most {both[:, 2].max():.2f}."
    )


def chi_square_differs(a: Sequence[Counter[str]], b: Sequence[Counter[str]]) -> bool:
    """Pearson's test of the two sides' totals, at 5%."""
    sides = [Counter[str](), Counter[str]()]
    for total, steps in zip(sides, (a, b), strict=True):
        for step in steps:
            total.update(step)
    symbols = sides[0].keys() | sides[1].keys()
    counts = np.array([[side[symbol] for symbol in symbols] for side in sides])
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    freedom = max(len(symbols) - 1, 1)
    ratio, variance = ((counts - expected) ** 2 / expected).sum() / freedom, 2 / (9 * freedom)
    return bool(ratio ** (1 / 3) > 1 - variance + NormalDist().inv_cdf(0.95) * math.sqrt(variance))


def thinned(rng: np.random.Generator, step: Counter[str]) -> Counter[str]:
    """With nine in ten events left out."""
    return +Counter(dict(zip(step, rng.binomial(list(step.values()), 0.1).tolist(), strict=True)))


def _comparisons(traffic: Traffic, runs: int) -> list[list[float]]:
    rng, steps = seeded(traffic.name, "compare"), traffic.steps

    changes: list[Callable[[Counter[str]], Counter[str]]] = [
        lambda step: step,
        partial(thinned, rng),
        lambda step: step + Counter({"a new symbol": int(rng.poisson(step.total() / 9))}),
    ]
    found = []
    for _ in range(runs):
        a = [steps[at] for at in rng.integers(len(steps), size=30)]
        for change in changes:
            b = [change(steps[at]) for at in rng.integers(len(steps), size=30)]
            ours = compare(a, b)
            divergence = math.nan if ours.divergence is None else ours.divergence
            found.append([100 * bool(ours.different), 100 * chi_square_differs(a, b), divergence])
    means: list[list[float]] = np.nanmean(np.reshape(found, (runs, len(changes), -1)), 0).tolist()
    return means


def comparisons(streams: Sequence[Traffic], runs: int) -> str:
    with ProcessPoolExecutor() as pool:
        means = np.mean(list(pool.map(partial(_comparisons, runs=runs), streams)), axis=0)
    sides = (
        "The same traffic",
        "The same, with nine in ten events left out",
        "With a new symbol at 10%",
    )
    rows = [
        [side, f"{ours:.1f}%", f"{pearson:.0f}%", f"{divergence:.3f}"]
        for side, (ours, pearson, divergence) in zip(sides, means, strict=True)
    ]
    return table(
        ["The second side", "Called different", "By chi-square", "Mean `divergence`"], rows
    )
