"""What the service would say of streams with these steps, in the API's JSON."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import partial
from heapq import nlargest
from operator import itemgetter
from typing import TypeAlias

import msgspec

from entropyd.analysis import documents, incident_documents
from entropyd.analysis.documents import Json
from entropyd.analysis.episodes import Episode, episodes_in
from entropyd.analysis.incidents import incidents_among
from entropyd.core.stream_settings import Settings
from entropyd.core.tallies import added
from entropyd.estimation import Unit, summarize
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import TimedProfile
from entropyd.estimation.blocks.periods import Period, bands_of
from entropyd.estimation.blocks.spread import spread_of
from entropyd.estimation.blocks.usual import Disturbances, add_usual_ranges
from entropyd.estimation.changes.whole_log import findings_in
from entropyd.estimation.reading import reading
from entropyd.estimation.sketches.profile import Profile, profile_of
from entropyd.estimation.sketches.room import STEP_ROOM, STEP_SYMBOLS

Steps: TypeAlias = Mapping[int, Mapping[str, int]]
"""Each step's counts, by its start, oldest first."""

_TOP = 8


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
    incidents = msgspec.to_builtins([incident_documents.with_episodes(it, unit) for it in found])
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
        "changes": [incident_documents.change(change, unit) for change in found.changes],
        "routine": [incident_documents.routine(each) for each in found.incidents if each.routine],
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
