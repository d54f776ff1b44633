"""Alarms on real traffic as it is, against catches of incidents that are laid over it."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.accuracy.detection import findings, profiled
from benchmarks.accuracy.distributions import Floats, seeded
from benchmarks.accuracy.tables import table
from benchmarks.accuracy.traffic import Traffic
from entropyd.core.settings import SENSITIVITIES, Settings
from entropyd.incidents.detector.scores import scores_of

Steps = Sequence[Counter[str]]
Flags = dict[str, set[int]]
"""The steps that each detector flags."""

_SOURCES = {"One new symbol": 1, "20 new": 20, "200 new": 200, "All different": 2**62}
"""How many symbols the incident's events are drawn from."""
KINDS = ["A rare symbol", *_SOURCES, "All renamed"]
_RARE = 0.01

_WARM_UP, _LENGTH, _EVERY, _MOST_STEPS, _BASELINE = 120, 5, 100, 1_400, 60
_LEVELS = [name for name, gain in SENSITIVITIES.items() if gain]


def _spoiled(rng: np.random.Generator, steps: Steps, span: range, kind: str) -> Steps | None:
    """The steps of `span` with an incident. None if that kind cannot be made here."""
    own, tag = steps[span.start : span.stop], span.start
    if kind == "All renamed":
        return [Counter({f"{tag}.{symbol}": n for symbol, n in step.items()}) for step in own]
    extras = [max(round(step.total() * 3 / 7), 1) for step in own]
    if kind in _SOURCES:
        drawn = (rng.integers(_SOURCES[kind], size=extra).tolist() for extra in extras)
        added = [Counter(f"{tag}.{source}" for source in sources) for sources in drawn]
    else:
        before = sum(steps[span.start - _BASELINE : span.start], Counter[str]())
        rare = [symbol for symbol, n in before.items() if n < _RARE * before.total()]
        if not rare:
            return None
        symbol = rare[rng.integers(len(rare))]
        added = [Counter({symbol: extra}) for extra in extras]
    return [step + more for step, more in zip(own, added, strict=True)]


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
        f"`{level}`": {
            change.start // seconds
            for change in findings(profiles, seconds, sensitivity=level).changes
        }
        for level in _LEVELS
    }
    flags["Volume, 3 s.d."] = _beyond_three(np.array([float(s.total()) for s in steps]), abs)
    flags["Jensen-Shannon, 3 s.d."] = _beyond_three(_jensen_shannon(steps), float)
    return flags


def measure(traffic: Traffic) -> dict[str, list[float]]:
    """By detector: alarms in 1,000 steps, percent flagged, and percent caught of each kind."""
    rng, steps = seeded(traffic.name, "changes"), traffic.steps[:_MOST_STEPS]
    if len(steps) < _WARM_UP + _EVERY + _LENGTH:
        raise SystemExit(f"{traffic.name} has {len(steps)} steps; choose a shorter step")
    clean, kinds = _flags(steps, traffic.step_s), KINDS
    caught: dict[str, list[list[bool]]] = {name: [[] for _ in kinds] for name in clean}
    for turn in range(len(kinds)):
        spoiled, incidents = list(steps), []
        for count, start in enumerate(range(_WARM_UP + 17 * turn, len(steps) - _LENGTH, _EVERY)):
            kind, span = (count + turn) % len(kinds), range(start, start + _LENGTH)
            if laid_over := _spoiled(rng, steps, span, kinds[kind]):
                spoiled[span.start : span.stop] = laid_over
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


def _silences(traffic: Traffic) -> int:
    timed = [(at, at + traffic.step_s, profiled(step)) for at, step in traffic.by_start.items()]
    changes = scores_of(timed, Settings(traffic.step_s)).changes
    return len([change for change in changes if change.cause.kind == "silence"])


def study(streams: Sequence[Traffic]) -> str:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(measure, streams))

    def cells(figures: Floats) -> list[str]:
        caught = [np.nanmean(figures[2:]), *figures[2:]]
        return [f"{figures[0]:.1f}", f"{figures[1]:.1f}%", *(f"{share:.0f}%" for share in caught)]

    heads = ["Alarms in 1,000 steps", "Steps flagged", "Caught", *KINDS]
    means = [[name, *cells(np.nanmean([r[name] for r in results], axis=0))] for name in results[0]]
    each = [
        [t.name, *cells(np.array(r["`normal`"]))] for t, r in zip(streams, results, strict=True)
    ]
    tables = table(["Detector", *heads], means), table(["Log and field", *heads], each)
    silences = ", ".join(f"{t.name} {_silences(t)} in {len(t.steps):,}" for t in streams)
    return "\n\n".join([*tables, f"Silences, with the logs' own gaps: {silences} steps."])
