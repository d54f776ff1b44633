"""The entropy at equal n on real traffic: how far it takes volume out of a figure."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.accuracy.distributions import seeded
from benchmarks.accuracy.real_intervals import thinned
from benchmarks.accuracy.tables import table
from benchmarks.accuracy.traffic import Traffic
from entropyd.estimation import compare, estimate, sketch

_STEPS = 30
_MOST_BIAS, _LEAST_COVERAGE = 0.1, 90


def _against_a_tenth(traffic: Traffic, runs: int) -> list[float]:
    """The two sides are drawn apart. Each pair is also used the other way round, so that chance
    in the draws cancels from the means."""
    rng, steps = seeded(traffic.name, "equal n"), traffic.steps
    sketches, found = list(map(sketch, steps)), []
    for _ in range(runs // 2):
        one, other = rng.integers(len(steps), size=(2, _STEPS))
        for a, b in (one, other), (other, one):
            pair = compare([sketches[at] for at in a], [thinned(rng, steps[at]) for at in b])
            plain, at_n = pair.difference, pair.difference_at_n
            if plain and at_n:
                held = 100 * (at_n.lower <= 0 <= at_n.upper)
                found.append([plain.estimate, at_n.estimate, held, at_n.upper - at_n.lower])
    return [*np.mean(found, axis=0)[:3], float(np.median(found, axis=0)[3])]


def _correlations(traffic: Traffic) -> list[float]:
    """Of a step's entropy with the logarithm of its events, at an n that 80% of steps reach."""
    size = max(int(np.quantile([step.total() for step in traffic.steps], 0.2)), 2)
    readings = (estimate(step, at_n=size) for step in traffic.steps)
    rows = [[np.log(it.n), it.entropy, it.at_n.estimate] for it in readings if it.at_n]
    return [size, *np.corrcoef(np.transpose(rows))[0, 1:]]


def study(streams: Sequence[Traffic], runs: int) -> tuple[str, list[str]]:
    with ProcessPoolExecutor() as pool:
        tenths = list(pool.map(partial(_against_a_tenth, runs=runs), streams))
    rows, missed = [], []
    for traffic, (plain, at_n, coverage, width) in zip(streams, tenths, strict=True):
        size, follows, follows_at_n = _correlations(traffic)
        cells = f"{plain:.2f}", f"{at_n:.2f}", f"{coverage:.1f}", f"{width:.2f}"
        rows.append([traffic.name, *cells, f"{follows:.2f} / {follows_at_n:.2f}", str(size)])
        if abs(at_n) > _MOST_BIAS or coverage < _LEAST_COVERAGE:
            missed.append(f"{traffic.name} at equal n: {at_n:.2f}, held {coverage:.1f}%")
    heads = "`difference`", "At equal n", "Holds 0, %", "Width, nats", "Correlation", "Its n"
    return table(["Log and field", *heads], rows), missed
