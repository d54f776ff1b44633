"""False alarms and detection rates of the change scores, on generated traffic."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from benchmarks.accuracy.distributions import WEB_TRAFFIC, Finite, Integers, listed, seeded
from benchmarks.accuracy.tables import table
from entropyd.core.settings import Settings
from entropyd.estimation.sketches.profile import STEP_ROOM, Profile, profile_of
from entropyd.incidents.detector.results import Change, Scored
from entropyd.incidents.detector.scores import Scores, scores_of

EVENTS = 2_000
FLOODER = -1
_BEFORE, _RUN_LENGTH = 60, 120

Incident: TypeAlias = Callable[[np.random.Generator, Integers], Integers]


@dataclass(frozen=True)
class Traffic:
    name: str
    volume: Callable[[int], float] = lambda _: EVENTS
    """The number of events at each step."""
    mean_run: float = 1
    """Each symbol drawn is repeated for a geometric run of this mean length."""
    source: Finite = WEB_TRAFFIC

    def step(self, rng: np.random.Generator, index: int) -> Integers:
        n = round(self.volume(index))
        if self.mean_run == 1:
            return self.source.symbols(rng, n)
        runs = rng.geometric(1 / self.mean_run, n)
        runs = runs[: np.searchsorted(np.cumsum(runs), n) + 1]
        return np.repeat(rng.permutation(self.source.symbols(rng, len(runs))), runs)[:n]


def _swing(index: int) -> float:
    return float(EVENTS * 5 ** (np.sin(2 * np.pi * index / 60) / 2))


def _jump(index: int) -> float:
    return EVENTS * (10 if index % 60 >= 50 else 1)


def _dip(index: int) -> float:
    return EVENTS**2 / _jump(index)


STEADY = Traffic("steady")
BURSTY = Traffic("bursty", mean_run=10)
SWINGING = Traffic("volume swings fivefold over 60 steps", _swing)
TARGETED_TRAFFIC = (STEADY, BURSTY, SWINGING)
QUIET_TRAFFIC = (
    *TARGETED_TRAFFIC,
    Traffic("bursty, and volume swings", _swing, mean_run=10),
    Traffic("volume jumps tenfold", _jump),
    Traffic("volume drops tenfold", _dip),
    Traffic("bursty, and volume jumps tenfold", _jump, mean_run=10),
    Traffic("30 events a step", lambda _: 30),
    Traffic("one symbol, and 0.1% of another", source=listed(0.999, 0.001)),
    Traffic("the same, bursty", mean_run=10, source=listed(0.999, 0.001)),
)


def flood(share: float) -> Incident:
    """One new symbol takes over this share of the events."""
    return lambda rng, events: np.where(rng.random(len(events)) < share, FLOODER, events)


def scatter(share: float) -> Incident:
    """This share of the events become symbols that are never seen again."""

    def incident(rng: np.random.Generator, events: Integers) -> Integers:
        fresh = rng.integers(2**32, 2**62, len(events))
        return np.where(rng.random(len(events)) < share, fresh, events)

    return incident


INCIDENTS = {
    "one symbol takes 30%": flood(0.3),
    "30% all-new symbols": scatter(0.3),
    "one symbol takes 60%": flood(0.6),
}


def profiled(counts: Mapping[Any, int]) -> Profile:
    """As the store keeps a step."""
    symbols = [str(symbol).encode() for symbol in counts]
    return profile_of(symbols, list(counts.values()), overflow=False).packed(*STEP_ROOM)


def findings(steps: Iterable[Profile], seconds: int = 60, **settings: Any) -> Scores:
    """Of steps that follow one another with no gap."""
    timed = [(seconds * at, seconds * (at + 1), step) for at, step in enumerate(steps)]
    return scores_of(timed, Settings(seconds, **settings))


def scored(
    steps: Iterable[Profile], seconds: int = 60, **settings: Any
) -> list[tuple[Scored, Change | None]]:
    found = findings(steps, seconds, **settings)
    changes = {change.start: change for change in found.changes}
    return [(step, changes.get(step.start)) for step in found.scored]


def step_scores(steps: Sequence[Integers]) -> list[tuple[Scored, Change | None]]:
    counted = (np.unique(step, return_counts=True) for step in steps)
    return scored(profiled(dict(zip(s.tolist(), n.tolist(), strict=True))) for s, n in counted)


def false_alarms(traffic: Traffic, runs: int, seed: int = 0) -> tuple[int, int]:
    """Alarms, and scored steps. Every run starts with no history, which is the harder case.

    A change of volume is no false alarm where the volume does jump.
    """
    rng = seeded(traffic.name, seed)
    changes = [
        change
        for _ in range(runs)
        for step, change in step_scores([traffic.step(rng, index) for index in range(_RUN_LENGTH)])
        if step.score is not None
    ]
    is_jumpy = traffic.volume in (_jump, _dip)
    alarms = [each for each in changes if each and not (is_jumpy and each.cause.kind == "volume")]
    return len(alarms), len(changes)


def detection(
    traffic: Traffic, incident: Incident, runs: int, seed: int = 0
) -> tuple[float, float]:
    """The shares of runs with an alarm within two steps, and with the flooder named first."""
    rng = seeded(traffic.name, "incident", seed)
    caught = named = 0
    for run in range(runs):
        steps = [traffic.step(rng, run + index) for index in range(_BEFORE + 2)]
        steps[_BEFORE:] = [incident(rng, step) for step in steps[_BEFORE:]]
        alarms = [change for _, change in step_scores(steps)[_BEFORE:] if change]
        caught += bool(alarms)
        named += bool(alarms) and [m.symbol for m in alarms[0].cause.symbols[:1]] == [str(FLOODER)]
    return caught / runs, named / runs


def _false_alarms(which: int, runs: int, seed: int) -> tuple[int, int]:
    return false_alarms(QUIET_TRAFFIC[which], runs, seed)


def _detection(which: int, name: str, runs: int, seed: int) -> tuple[float, float]:
    return detection(TARGETED_TRAFFIC[which], INCIDENTS[name], runs, seed)


def study(runs: int, seed: int) -> tuple[str, list[str]]:
    """The report, and the targets missed."""
    missed, quiet, incidents = [], [], []
    with ProcessPoolExecutor() as pool:
        calm = [pool.submit(_false_alarms, at, runs, seed) for at in range(len(QUIET_TRAFFIC))]
        found = {
            (traffic, name): pool.submit(_detection, at, name, runs, seed)
            for at, traffic in enumerate(TARGETED_TRAFFIC)
            for name in INCIDENTS
        }
    for traffic, (alarms, steps) in zip(QUIET_TRAFFIC, (run.result() for run in calm), strict=True):
        quiet.append([traffic.name, f"{alarms} in {steps:,}", f"{1000 * alarms / steps:.2f}"])
        if 1000 * alarms > 2 * steps:
            missed.append(f"{traffic.name}: {alarms} false alarms in {steps} steps")
    for traffic in TARGETED_TRAFFIC:
        row = [traffic.name]
        for name in INCIDENTS:
            caught, named = found[traffic, name].result()
            floods = name.startswith("one symbol")
            row.append(f"{caught:.1%}" + (f" ({named:.1%} named)" if floods else ""))
            if traffic is STEADY and (named if floods else caught) < 0.95:
                missed.append(f"{traffic.name}, {name}: {row[-1]}")
        incidents.append(row)
    tables = (
        table(["Traffic with no incident", "False alarms", "Per 1,000 steps"], quiet),
        table(["Caught within two steps", *INCIDENTS], incidents),
    )
    return "\n\n".join(tables), missed
