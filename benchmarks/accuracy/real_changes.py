"""Alarms on real traffic as it is, against catches of incidents that are laid over it."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.accuracy.detection import profiled, scored
from benchmarks.accuracy.distributions import Floats, seeded
from benchmarks.accuracy.tables import table
from benchmarks.accuracy.traffic import Traffic
from entropyd.core.stream_settings import SENSITIVITIES

Steps = Sequence[Counter[str]]
Flags = dict[str, set[int]]
"""The steps that each detector flags."""

KINDS = {"One new symbol": 1, "20 new symbols": 20, "All different": 2**62, "All renamed": 0}
"""How many symbols the incident's events are drawn from."""

_WARM_UP, _LENGTH, _EVERY, _MOST_STEPS, _BASELINE = 120, 5, 100, 1_400, 60
_GAINS = {f"`{name}`": gain for name, gain in SENSITIVITIES.items() if gain}


def _spoiled(rng: np.random.Generator, step: Counter[str], sources: int, tag: int) -> Counter[str]:
    if not sources:
        return Counter({f"{tag}.{symbol}": count for symbol, count in step.items()})
    drawn = rng.integers(sources, size=max(round(step.total() * 3 / 7), 1))
    return step + Counter(f"{tag}.{source}" for source in drawn.tolist())


def _jensen_shannon(steps: Steps) -> Floats:
    """Of each step from the 60 before it."""
    baseline, found = Counter[str](), [0.0]
    for at in range(1, len(steps)):
        baseline.update(steps[at - 1])
        if at > _BASELINE:
            baseline.subtract(steps[at - 1 - _BASELINE])
        p = np.array(list(steps[at].values())) / steps[at].total()
        events = sum(step.total() for step in steps[max(at - _BASELINE, 0) : at])
        q = np.array([baseline[symbol] for symbol in steps[at]]) / events
        own, usual = p * np.log(2 * p / (p + q)), q * np.log(np.maximum(2 * q / (p + q), 1e-300))
        found.append(float(own.sum() + usual.sum() + (1 - q.sum()) * np.log(2)) / 2)
    return np.array(found)


def _beyond_three(values: Floats, side: Callable[[float], float]) -> set[int]:
    pasts = ((at, values[at - _BASELINE : at]) for at in range(_BASELINE, len(values)))
    return {at for at, past in pasts if side(values[at] - past.mean()) > 3 * past.std()}


def _flags(steps: Steps, seconds: int) -> Flags:
    profiles = list(map(profiled, steps))
    flags = {
        name: {change.start // seconds for _, change in scored(profiles, seconds, gain) if change}
        for name, gain in _GAINS.items()
    }
    flags["Volume, 3 s.d."] = _beyond_three(np.array([float(s.total()) for s in steps]), abs)
    flags["Jensen-Shannon, 3 s.d."] = _beyond_three(_jensen_shannon(steps), float)
    return flags


def measure(traffic: Traffic) -> dict[str, list[float]]:
    """By detector: alarms in 1,000 steps, percent flagged, and percent caught of each kind."""
    rng, steps = seeded(traffic.name, "changes"), traffic.steps[:_MOST_STEPS]
    if len(steps) < _WARM_UP + _EVERY + _LENGTH:
        raise SystemExit(f"{traffic.name} has {len(steps)} steps; choose a shorter step")
    clean, kinds = _flags(steps, traffic.step_s), list(KINDS.values())
    caught: dict[str, list[list[bool]]] = {name: [[] for _ in kinds] for name in clean}
    for turn in range(len(kinds)):
        spoiled, incidents = list(steps), []
        for count, start in enumerate(range(_WARM_UP + 23 * turn, len(steps) - _LENGTH, _EVERY)):
            kind, span = (count + turn) % len(kinds), range(start, start + _LENGTH)
            spoiled[span.start : span.stop] = [
                _spoiled(rng, steps[at], kinds[kind], start) for at in span
            ]
            incidents.append((kind, span))
        for name, flagged in _flags(spoiled, traffic.step_s).items():
            for kind, span in incidents:
                if clean[name].isdisjoint(span):
                    caught[name][kind].append(not flagged.isdisjoint(span))
    figures = {}
    for name, flagged in clean.items():
        later, size = [at for at in flagged if at >= _WARM_UP], len(steps) - _WARM_UP
        alarms = sum(at - 1 not in flagged for at in later)
        shares = (100 * sum(hits) / len(hits) if hits else np.nan for hits in caught[name])
        figures[name] = [1_000 * alarms / size, 100 * len(later) / size, *shares]
    return figures


def study(streams: Sequence[Traffic]) -> str:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(measure, streams))

    def cells(figures: Floats) -> list[str]:
        caught = [figures[2:].mean(), *figures[2:]]
        return [f"{figures[0]:.1f}", f"{figures[1]:.1f}%", *(f"{share:.0f}%" for share in caught)]

    heads = ["Alarms in 1,000 steps", "Steps flagged", "Caught", *KINDS]
    means = [[name, *cells(np.nanmean([r[name] for r in results], axis=0))] for name in results[0]]
    each = [
        [t.name, *cells(np.array(r["`normal`"]))] for t, r in zip(streams, results, strict=True)
    ]
    return f"{table(['Detector', *heads], means)}\n\n{table(['Log and field', *heads], each)}"
