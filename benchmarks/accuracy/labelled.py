"""Change detection on logs whose incidents other people labelled, beside two common alarms.

A log is a gzipped, tab-separated file with a header. Its columns are `time` in epoch seconds, any
fields, `count`, and `label`, which is empty for ordinary events.
"""

import csv
import gzip
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.accuracy.detection import profiled
from benchmarks.accuracy.distributions import Floats
from benchmarks.accuracy.tables import table
from entropyd.core.settings import Settings
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.incidents.detector.scores import scores_of

_STEP_S, _BASELINE = 60, 60
_FLOOD_EVENTS, _FLOOD_SHARE = 50, 0.1
_FLOOD_STEPS, _INCIDENT_STEPS = 5, 10
"""How soon an alarm must come."""


class Marks(NamedTuple):
    """Which steps of a log with events an alarm should fall in, and which it should not."""

    incidents: list[range]
    floods: list[range]
    clean: set[int]


@dataclass
class Log:
    starts: list[int]
    """Of the steps with events. All else is by their position here."""
    counts: dict[str, list[Counter[str]]]
    """By field."""
    labelled: dict[str, list[Counter[str]]]
    """The part of those that belongs to incidents."""

    @classmethod
    def read(cls, path: Path) -> "Log":
        every: dict[tuple[str, int], Counter[str]] = defaultdict(Counter)
        labelled: dict[tuple[str, int], Counter[str]] = defaultdict(Counter)
        with gzip.open(path, "rt", newline="") as file:
            for row in csv.DictReader(file, delimiter="\t"):
                time, count, label = int(row.pop("time")), int(row.pop("count")), row.pop("label")
                for field, symbol in row.items():
                    every[field, time - time % _STEP_S][symbol] += count
                    if label:
                        labelled[field, time - time % _STEP_S][symbol] += count
        fields, starts = sorted({f for f, _ in every}), sorted({start for _, start in every})
        return cls(
            starts,
            {field: [every[field, start] for start in starts] for field in fields},
            {field: [labelled[field, start] for start in starts] for field in fields},
        )

    @cached_property
    def sizes(self) -> list[int]:
        return [step.total() for step in next(iter(self.counts.values()))]

    def marks(self) -> Marks:
        hostile = [step.total() for step in next(iter(self.labelled.values()))]
        marks = Marks([], [], set(range(len(hostile))))
        for run in _runs(at for at, n in enumerate(hostile) if n):
            too_late = run[-1] + 2
            marks.clean.difference_update(range(run[0], run[-1] + CALM_STEPS + 1))
            marks.incidents.append(range(run[0], min(run[0] + _INCIDENT_STEPS, too_late)))
            heavy = [at for at in run if hostile[at] >= _FLOOD_EVENTS]
            share = sum(hostile[at] for at in run) / sum(self.sizes[at] for at in run)
            if heavy and share > _FLOOD_SHARE:
                marks.floods.append(range(heavy[0], min(heavy[0] + _FLOOD_STEPS, too_late)))
        return marks


class Outcome(NamedTuple):
    marks: Marks
    flagged: set[int]
    named: set[int]
    """Steps whose change names a symbol that had mostly labelled events."""
    silences: int
    rivals: dict[str, Floats]
    """Each step's score by the other detectors."""


def _runs(steps: Iterable[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for at in sorted(steps):
        if not runs or at > runs[-1][-1] + CALM_STEPS:
            runs.append([])
        runs[-1].append(at)
    return runs


def _volume_scores(log: Log) -> Floats:
    """In standard deviations above the mean of the steps before."""
    sizes = np.array(log.sizes, np.float64)
    before = sliding_window_view(sizes[:-1], _BASELINE)
    scores = (sizes[_BASELINE:] - before.mean(axis=1)) / np.maximum(before.std(axis=1), 1)
    return np.concatenate([np.zeros(_BASELINE), scores])


def _half_space_scores(log: Log) -> Floats:
    """River's, with its defaults. Adding each field's symbols or entropy made it catch fewer."""
    from river import anomaly, preprocessing

    scaler, trees = preprocessing.MinMaxScaler(), anomaly.HalfSpaceTrees(seed=0)
    scores = []
    for n in log.sizes:
        features = {"events": n}
        scaler.learn_one(features)
        scaled = scaler.transform_one(features)
        scores.append(trees.score_one(scaled))
        trees.learn_one(scaled)
    return np.array(scores)


def own_alarms(log: Log) -> tuple[set[int], set[int], int]:
    """The steps that any field flags, those in which it names the culprit, and the silences."""
    place = {start: at for at, start in enumerate(log.starts)}
    flagged, named, silences = set(), set(), set()
    for field, steps in log.counts.items():
        timed = [(start, start + _STEP_S, profiled(steps[at])) for start, at in place.items()]
        for change in scores_of(timed, Settings(_STEP_S)).changes:
            if change.cause.kind == "silence":
                silences.add(change.start)
                continue
            flagged.add(at := place[change.start])
            for mover in change.cause.symbols[:1]:
                if 2 * log.labelled[field][at][mover.symbol] > steps[at][mover.symbol]:
                    named.add(at)
    return flagged, named, len(silences)


def _outcome(path: Path) -> Outcome:
    log = Log.read(path)
    rivals = {"Volume": _volume_scores(log), "HalfSpaceTrees": _half_space_scores(log)}
    return Outcome(log.marks(), *own_alarms(log), rivals)


def tally(marks: Marks, flagged: set[int]) -> Counter[str]:
    return Counter(
        floods=len(marks.floods),
        floods_caught=len([it for it in marks.floods if not flagged.isdisjoint(it)]),
        floods_at_once=len([it for it in marks.floods if it[0] in flagged]),
        incidents=len(marks.incidents),
        caught=len([it for it in marks.incidents if not flagged.isdisjoint(it)]),
        clean=len(marks.clean),
        false_alarms=len(_runs(flagged & marks.clean)),
    )


def _rival_tally(outcomes: Sequence[Outcome], name: str, false_alarms: int) -> Counter[str]:
    """With its threshold lowered for as long as it has no more than so many false alarms."""
    best = Counter[str]()
    for threshold in np.unique(np.concatenate([each.rivals[name] for each in outcomes]))[::-1]:
        total = Counter[str]()
        for each in outcomes:
            total.update(tally(each.marks, set(np.flatnonzero(each.rivals[name] >= threshold))))
        if best and total["false_alarms"] > false_alarms:
            break
        best = total
    return best


def _own_tally(outcomes: Iterable[Outcome]) -> Counter[str]:
    total = Counter[str]()
    for each in outcomes:
        total.update(tally(each.marks, each.flagged), silences=each.silences)
        total["named"] += len([it for it in each.marks.floods if not each.named.isdisjoint(it)])
    return total


def _cells(found: Mapping[str, int]) -> list[str]:
    def part(name: str, whole: str) -> str:
        return f"{found[name]} of {found[whole]}" if name in found else "-"

    floods = (part(name, "floods") for name in ("floods_caught", "floods_at_once", "named"))
    rate = 1_000 * found["false_alarms"] / found["clean"]
    return [*floods, part("caught", "incidents"), f"{rate:.1f}"]


def study(folder: Path) -> str:
    paths = sorted(folder.glob("*.tsv.gz"))
    if not paths:
        raise SystemExit(f"{folder} has no file named *.tsv.gz")
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(_outcome, paths))
    own = _own_tally(outcomes)
    rows = [["entropyd", *_cells(own)]]
    for name in outcomes[0].rivals:
        rows.append([name, *_cells(_rival_tally(outcomes, name, own["false_alarms"]))])
    by_log = [
        [path.name.partition(".")[0], *_cells(_own_tally([each])), str(each.silences)]
        for path, each in zip(paths, outcomes, strict=True)
    ]
    heads = [
        *("Floods caught", "In their first step", "Source named"),
        *("All incidents caught", "False alarms in 1,000 steps"),
    ]
    return f"{table(['Detector', *heads], rows)}\n\n{table(['Log', *heads, 'Silences'], by_log)}"
