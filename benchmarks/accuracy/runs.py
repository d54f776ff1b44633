"""The robust interval on simulated runs: a symbol is drawn, and repeats, across steps' ends."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.distributions import Finite, Integers, seeded, true_entropy
from benchmarks.accuracy.real_intervals import SIZES, judged, width
from benchmarks.accuracy.tables import table
from entropyd.estimation import Sketch, compare, estimate_blocks
from entropyd.estimation.sketches.entries import Entries, Hashes, hashed
from entropyd.estimation.sketches.profile import STEP_SYMBOLS
from entropyd.estimation.sketches.sketch import from_entries

_SUPPORT = 10**6


def _zipf(exponent: float, symbols: int) -> Finite:
    return Finite(
        f"Zipf({exponent:g}) over {symbols:,}", lambda: np.arange(1, symbols + 1.0) ** -exponent
    )


SOURCES = {
    source.name: source
    for source in (
        Finite("(0.5, 0.2, 0.15, 0.1, 0.05)", lambda: [0.5, 0.2, 0.15, 0.1, 0.05]),
        Finite("(0.99, 0.007, 0.003)", lambda: [0.99, 0.007, 0.003]),
        Finite("uniform over 500", lambda: np.ones(500)),
        Finite("geometric(0.1)", lambda: 0.9 ** np.arange(300)),
        _zipf(2, _SUPPORT),
        _zipf(1, 10_000),
        _zipf(1.1, _SUPPORT),
        _zipf(0.8, _SUPPORT),
    )
}
LENGTHS: dict[str, Callable[[np.random.Generator, int, int], Integers]] = {
    "geometric": lambda rng, mean, size: rng.geometric(1 / mean, size),
    "lognormal": lambda rng, mean, size: np.ceil(
        rng.lognormal(np.log(mean - 0.5) - 0.5, 1, size)
    ).astype(int),
}


class Case(NamedTuple):
    source: str
    steps: int
    lengths: str = "geometric"
    mean: int = 10
    events: int = 2_000
    """In a step."""
    sketch_size: int = STEP_SYMBOLS


@cache
def _hashes() -> Hashes:
    return hashed(b"%d" % symbol for symbol in range(_SUPPORT))


def simulated(case: Case, rng: np.random.Generator, offset: int) -> list[Sketch]:
    """Another offset gives the symbols other hashes."""
    total, skipped = case.steps * case.events, 20 * case.mean
    runs = 2 * (total + skipped) // case.mean + 50
    symbols = rng.permutation(SOURCES[case.source].symbols(rng, runs))
    events = np.repeat(symbols, LENGTHS[case.lengths](rng, case.mean, runs))[skipped:][:total]
    steps = (np.unique(step, return_counts=True) for step in events.reshape(case.steps, -1))
    whole = (Entries.added(_hashes()[(names + offset) % _SUPPORT], n) for names, n in steps)
    return [from_entries(entries, case.events).shrunk(case.sketch_size) for entries in whole]


class Result(NamedTuple):
    coverage: float
    adjusted_coverage: float
    over_adjusted: float
    bursty: float


def measure(case: Case, runs: int) -> Result:
    rng, truth = seeded(*case), true_entropy(SOURCES[case.source])
    robust, adjusted = [], []
    for _ in range(runs):
        steps = simulated(case, rng, int(rng.integers(_SUPPORT)))
        robust.append(estimate_blocks(steps))
        adjusted.append(estimate_blocks(steps, method="adjusted"))
    return Result(
        judged(robust, truth)[0],
        judged(adjusted, truth)[0],
        float(np.median([width(r) / width(a) for r, a in zip(robust, adjusted, strict=True)])),
        100 * float(np.mean([any(w.code == "bursty" for w in a.warnings) for a in adjusted])),
    )


def differences(a: Case, b: Case, runs: int) -> tuple[float, float]:
    """In percent: how often the interval holds the true difference, and the sides are different."""
    rng, held, different = seeded(*a, *b), 0, 0
    truth = true_entropy(SOURCES[b.source]) - true_entropy(SOURCES[a.source])
    for offset in rng.integers(_SUPPORT, size=runs).tolist():
        found = compare(simulated(a, rng, offset), simulated(b, rng, offset))
        assert found.difference is not None
        lower, upper = found.difference.lower, found.difference.upper
        held += (lower is None or lower <= truth) and (upper is None or truth <= upper)
        different += bool(found.different)
    return 100 * held / runs, 100 * different / runs


def study(runs: int) -> tuple[str, list[str]]:
    names = list(SOURCES)
    columns = {
        "Geometric runs": [Case(name, size) for name in names for size in SIZES],
        "Lognormal runs": [Case(name, size, "lognormal") for name in names for size in SIZES],
        "Sketches of 64": [Case(name, size, sketch_size=64) for name in names for size in SIZES],
    }
    independent = [Case(name, 30, mean=1) for name in names]
    large = [Case(name, size, events=60_000) for name in names[-2:] for size in SIZES]
    means = 200, 2_000, 6_000, 20_000
    long = [Case(name, size, mean=m) for m in means for size in SIZES for name in names[::3]]
    cases = [*(case for column in columns.values() for case in column), *independent, *large, *long]
    pairs = [
        (Case(a, size), Case(b, size))
        for size in SIZES
        for at, a in enumerate(names)
        for b in (a, names[at - 1])
    ]
    pairs += [(Case(name, 30, events=60_000), Case(name, 30)) for name in names[-2:]]
    with ProcessPoolExecutor() as pool:
        counts = [runs // 4 if case in large or case in long else runs for case in cases]
        results = dict(zip(cases, pool.map(measure, cases, counts), strict=True))
        compared = list(pool.map(differences, *zip(*pairs, strict=True), [runs // 4] * len(pairs)))

    def coverages(some: list[Case]) -> str:
        return " / ".join(f"{results[case].coverage:.1f}" for case in some)

    first = columns["Geometric runs"]
    rows = [
        [
            name,
            " / ".join(f"{results[c].adjusted_coverage:.0f}" for c in first if c.source == name),
            *(coverages([c for c in column if c.source == name]) for column in columns.values()),
        ]
        for name in names
    ]
    lowest = [
        [
            f"{size} steps",
            *(
                f"{min(results[c].coverage for c in long if (c.steps, c.mean) == (size, m)):.0f}"
                for m in means
            ),
        ]
        for size in SIZES
    ]
    wider = float(np.median([results[case].over_adjusted for case in independent]))
    false, true = max(results[c].bursty for c in independent), min(results[c].bursty for c in first)
    held = min(coverage for coverage, _ in compared)
    alike = [
        called for (a, b), (_, called) in zip(pairs, compared, strict=True) if a.source == b.source
    ]
    report = [
        table(["Distribution", "Adjusted", *columns], rows),
        f"With steps of 60,000 events in sketches of {STEP_SYMBOLS:,}: {coverages(large)}.",
        table(["Mean run, in steps", *(f"{mean / 2_000:g}" for mean in means)], lowest),
        f"Independent events: robust is {wider:.2f} times adjusted in the median. `bursty` "
        f"shows in at most {false:.1f}%. With runs of ten it shows in at least {true:.1f}%.",
        f"The interval of a difference holds in at least {held:.0f}% for {len(pairs)} pairs. "
        f"One source is called different in {np.mean(alike):.1f}%; "
        f"with large sketched steps against small exact ones, in {np.mean(alike[-2:]):.1f}%.",
    ]
    short = [*(case for column in columns.values() for case in column), *large]
    missed = [
        f"{case}: coverage {results[case].coverage}"
        for case in short
        if results[case].coverage < 92
    ]
    checks = {"width": wider <= 1.4, "bursty": false < 5 < 90 < true, "difference": held >= 92}
    return "\n\n".join(report), missed + [name for name, passed in checks.items() if not passed]
