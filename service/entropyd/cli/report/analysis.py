"""Counting a log by step, and what the service would say of those steps."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from heapq import nlargest
from operator import itemgetter
from sys import intern
from typing import TypeAlias

import msgspec

from entropyd.core.settings import Settings
from entropyd.core.tallies import Tally, added
from entropyd.estimation import Unit, summarize
from entropyd.estimation.blocks import BlockCounts, TimedProfile
from entropyd.estimation.history import Disturbances, Period, add_usual_ranges, bands_of
from entropyd.estimation.reading import reading
from entropyd.estimation.robust import spread_of
from entropyd.estimation.sketches.profile import STEP_ROOM, STEP_SYMBOLS, Profile, profile_of
from entropyd.incidents import descriptions
from entropyd.incidents.detector.scores import findings_in
from entropyd.incidents.grouping import Episode, episodes_in, incidents_among
from entropyd.readings import documents
from entropyd.readings.documents import Json

_LADDER = (1, 10, 60, 300, 900, 3_600, 21_600, 86_400)
"""Each is a multiple of the one before."""
_USUAL_STEP_S, _FEWEST_STEPS, _MOST_STEPS = 60, 60, 3_000

Steps: TypeAlias = Mapping[int, Mapping[str, int]]
"""Each step's counts, by its start, oldest first."""

_TOP = 8


class Stepper:
    """A step is a minute, as in the service, unless that gives too few to score or too many."""

    def __init__(self, step_s: int | None) -> None:
        self.step_s = step_s or _LADDER[0]
        self.untimed = 0
        self._is_fixed = step_s is not None
        self._streams: dict[str, dict[int, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
        self._starts: set[int] = set()

    def add(self, streams: Mapping[str, Tally]) -> None:
        for name, tally in streams.items():
            for second, counts in tally.items():
                if second is None:
                    self.untimed += sum(counts.values())
                else:
                    self._count(name, second, counts)
        while self._should_lengthen():
            self._lengthen()

    def finish(self) -> dict[str, Steps]:
        return {name: dict(sorted(steps.items())) for name, steps in self._streams.items()}

    def _count(self, name: str, second: int, counts: Mapping[str, int]) -> None:
        start = second - second % self.step_s
        self._starts.add(start)
        step = self._streams[name][start]
        for symbol, count in counts.items():
            if symbol in step:
                step[symbol] += count
            else:
                step[intern(symbol)] = count  # So that all steps share one copy of it.

    def _should_lengthen(self) -> bool:
        if self._is_fixed or self.step_s == _LADDER[-1]:
            return False
        if self.step_s >= _USUAL_STEP_S:
            return len(self._starts) > _MOST_STEPS
        longer_s = self._next()
        return len({start // longer_s for start in self._starts}) >= _FEWEST_STEPS

    def _next(self) -> int:
        return _LADDER[_LADDER.index(self.step_s) + 1]

    def _lengthen(self) -> None:
        self.step_s, streams = self._next(), dict(self._streams)
        self._streams.clear()
        self._starts = set()
        for name, steps in streams.items():
            for start, counts in steps.items():
                self._count(name, start, counts)


def analysed_log(
    streams: Mapping[str, Steps],
    titles: Mapping[str, str],
    settings: Settings,
    unit: Unit,
    level: float,
) -> tuple[list[Json], list[Json]]:
    """Each stream, and the incidents with their episodes. Both call the streams by their titles."""
    analyses = {name: _analysed(name, streams[name], settings, unit, level) for name in streams}
    found = incidents_among(each for _, episodes in analyses.values() for each in episodes)
    incidents = msgspec.to_builtins([descriptions.with_episodes(it, unit) for it in found])
    for incident in incidents:
        incident["streams"] = [titles[name] for name in incident["streams"]]
        incident["leading_stream"] = titles[incident["leading_stream"]]
        for episode in incident["episodes"]:
            episode["stream"] = titles[episode["stream"]]
    episodes = [episode for incident in incidents for episode in incident["episodes"]]
    return [
        {"stream": titles[name], "window": None}
        | document
        | {"episodes": [each for each in episodes if each["stream"] == titles[name]]}
        for name, (document, _) in analyses.items()
    ], incidents


def _analysed(
    name: str, steps: Steps, settings: Settings, unit: Unit, level: float
) -> tuple[Json, list[Episode]]:
    step_s = settings.lengths_s[0]
    profiles = [_profile(counts) for counts in steps.values()]
    pairs = zip(steps, profiles, strict=True)
    points = [Period(at, at + step_s, profile.summary, False) for at, profile in pairs]
    holders, total = _rolled_up(steps, [each for each in settings.lengths_s if each > step_s])
    bands = bands_of(points, holders)
    for point in points:
        point.spread = bands[point.end]

    timed = [TimedProfile(at, at + step_s, each) for at, each in zip(steps, profiles, strict=True)]
    found = findings_in(timed, settings)
    episodes = episodes_in(name, found.changes, step_s)
    add_usual_ranges(points, [], Disturbances([(each.start, each.end) for each in episodes]), level)
    spread = spread_of(BlockCounts.by_time(timed, settings.lengths_s))
    n, estimator = sum(total.values()), partial(reading, unit=unit, level=level, method="robust")
    top = nlargest(_TOP, total.items(), key=itemgetter(1))
    document = asdict(estimator(summarize(total), spread)) | {
        "top": [{"symbol": s, "count": c, "share": c / n} for s, c in top],
        "points": documents.points(points, estimator, unit),
        "changes": [descriptions.change(change, unit) for change in found.changes],
        "routine": [descriptions.routine(each) for each in found.incidents if each.routine],
        "scored_steps": len([each for each in found.scored if each.score is not None]),
    }
    return dict(msgspec.to_builtins(document)), episodes


def _profile(counts: Mapping[str, int]) -> Profile:
    whole = profile_of(list(map(str.encode, counts)), list(counts.values()), overflow=False)
    return whole if len(counts) <= STEP_SYMBOLS else whole.packed(*STEP_ROOM)


def _rolled_up(
    steps: Steps, lengths_s: Sequence[int]
) -> tuple[list[list[Period]], Mapping[str, int]]:
    """The periods of each length, and the counts of all. Each is added up from the one before."""
    tiers = []
    for length_s in lengths_s:
        steps = _in_longer(steps, length_s)
        tiers.append([Period(at, at + length_s, summarize(steps[at]), False) for at in steps])
    return tiers, added(list(steps.values()))


def _in_longer(steps: Steps, length_s: int) -> Steps:
    parts: dict[int, list[Mapping[str, int]]] = defaultdict(list)
    for start, counts in steps.items():
        parts[start - start % length_s].append(counts)
    return {start: added(tables) for start, tables in parts.items()}
