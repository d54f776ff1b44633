"""What the service would say of a log's steps."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from heapq import nlargest, nsmallest
from operator import attrgetter, itemgetter
from typing import NamedTuple

import msgspec

from entropyd.cli.report.cores import results_of
from entropyd.cli.report.steps import Steps
from entropyd.core.durations import timestamp
from entropyd.core.names import field_part, group_of, without_prefix
from entropyd.core.settings import Settings
from entropyd.core.tallies import added
from entropyd.estimation import Unit, summarize
from entropyd.estimation.blocks import BlockCounts, TimedProfile
from entropyd.estimation.history import Disturbances, Period, add_usual_ranges, bands_of
from entropyd.estimation.reading import reading
from entropyd.estimation.robust import spread_of
from entropyd.estimation.sketches.profile import STEP_ROOM, STEP_SYMBOLS, Profile, profile_of
from entropyd.incidents import documents
from entropyd.incidents.detector.results import THRESHOLD, Cause, Mover, Scored
from entropyd.incidents.detector.scores import scores_of
from entropyd.incidents.findings import STEPS_BEFORE, STEPS_EXPLAINED, Episode, findings_of
from entropyd.incidents.grouping import Incident, episodes_in, incidents_among
from entropyd.incidents.wording import PLAIN
from entropyd.readings.documents import Json, points
from entropyd.samples.sample import Sample
from entropyd.samples.selection import Filter, records_document

_POINT_LENGTHS_S, _MOST_POINTS = (300, 900, 3_600, 21_600, 86_400), 3_000
_FEW_STEPS = 1_000
_NEAR_CHANGES = 3
_TOP = 8
_RECORDS = 10

Samples = Callable[[int, int], list[Sample]]


class Scale(NamedTuple):
    settings: Settings
    point_s: int
    """A long log is drawn in points that are longer than its steps."""
    unit: Unit
    level: float


def point_length_s(streams: Mapping[str, Steps], step_s: int) -> int:
    starts = {start for steps in streams.values() for start in steps}
    fitting = (
        it for it in (step_s, *_POINT_LENGTHS_S) if len({at // it for at in starts}) <= _MOST_POINTS
    )
    return next(fitting, _POINT_LENGTHS_S[-1])


def analysed_log(
    streams: Mapping[str, Steps],
    samples: Samples,
    scale: Scale,
    advance: Callable[[int], None] = lambda _: None,
) -> tuple[list[Json], list[Json]]:
    """Each stream, and the incidents with their episodes. Both leave out the feed's name."""
    groups: dict[str | None, list[Steps]] = defaultdict(list)
    for name, steps in streams.items():
        groups[group_of(name)].append(steps)
    jobs = [partial(_analysed, name, steps, scale) for name, steps in streams.items()]
    analyses = []
    for analysis in results_of(jobs, is_long=sum(map(len, streams.values())) > _FEW_STEPS):
        analyses.append(analysis)
        advance(1)
    episodes = [episode for _, own in analyses for episode in own]
    for group, members in groups.items():
        if group and members[1:]:
            episodes += _episodes_of_sum(group, members, scale.settings)
    incidents = [
        _incident(it, streams, samples, scale.unit) for it in incidents_among(episodes, streams)
    ]
    shown = [episode for incident in incidents for episode in incident["episodes"]]
    for name, (document, _) in zip(streams, analyses, strict=True):
        titles = document["stream"], without_prefix(group_of(name) or name)
        document["episodes"] = [each for each in shown if each["stream"] in titles]
    return [document for document, _ in analyses], incidents


def _incident(incident: Incident, streams: Iterable[str], samples: Samples, unit: Unit) -> Json:
    start, step = incident.start, incident.step_s
    near = samples(start - STEPS_BEFORE * step, min(incident.end, start + STEPS_EXPLAINED * step))
    incident = replace(incident, findings=findings_of(incident.episodes, streams, near))
    document = documents.incident(incident) | {"episodes": documents.episodes_of(incident, unit)}
    own = [sample for sample in near if sample.start >= start]
    for cause in document["causes"]:
        if cause["where"] and not cause["side_effect"] and incident.severity == "major":
            filters = list(map(Filter.parse, cause["where"]))
            cause["records"] = records_document(incident.feed, own, filters, _RECORDS)
    document["streams"] = list(map(without_prefix, incident.streams))
    document["leading_stream"] = without_prefix(document["leading_stream"])
    for episode in document["episodes"]:
        episode["stream"] = without_prefix(episode["stream"])
    return dict(msgspec.to_builtins(document))


def _episodes_of_sum(group: str, members: Sequence[Steps], settings: Settings) -> list[Episode]:
    step_s = settings.lengths_s[0]
    timed = sorted(
        (it for steps in members for it in _timed(steps, step_s)), key=attrgetter("start")
    )
    return episodes_in(group, scores_of(timed, settings).changes, step_s)


def _analysed(name: str, steps: Steps, scale: Scale) -> tuple[Json, list[Episode]]:
    settings, point_s, unit, level = scale
    step_s = settings.lengths_s[0]
    timed = _timed(steps, step_s)
    found = scores_of(timed, settings)
    episodes = episodes_in(name, found.changes, step_s)

    longer_s = sorted(
        {it for it in (point_s, *settings.lengths_s) if it >= point_s and it > step_s}
    )
    tiers, total = _rolled_up(steps, longer_s)
    if point_s == step_s:
        tiers.insert(0, [Period(it.start, it.end, it.profile.summary, False) for it in timed])
    drawn, *holders = tiers
    bands = bands_of(drawn, holders)
    for point in drawn:
        point.spread = bands[point.end]
    add_usual_ranges(drawn, [], Disturbances([(each.began, each.end) for each in episodes]), level)

    spread = spread_of(BlockCounts.by_time(timed, settings.lengths_s))
    n, estimator = sum(total.values()), partial(reading, unit=unit, level=level, method="robust")
    top = nlargest(_TOP, total.items(), key=itemgetter(1))
    document = {"stream": without_prefix(name), "window": None}
    document |= asdict(estimator(summarize(total), spread)) | {
        "top": [{"symbol": s, "count": c, "share": c / n} for s, c in top],
        "points": points(drawn, estimator, unit),
        "changes": [documents.change(name, change, unit) for change in found.changes],
        "routine": [documents.routine(name, each) for each in found.incidents if each.routine],
        "near_changes": _near_changes(name, found.scored, steps, total),
        "scored_steps": len([each for each in found.scored if each.score is not None]),
    }
    return dict(msgspec.to_builtins(document)), episodes


def _near_changes(
    name: str, scored: Sequence[Scored], steps: Steps, total: Mapping[str, int]
) -> list[Json]:
    """Steps that one symbol took over, but that fell short of a change, as in a short log."""
    near = (each for each in scored if not each.stood_out and (each.score or 0) <= -THRESHOLD / 2)
    found, events = [], sum(total.values())
    for step in nsmallest(_NEAR_CHANGES, near, key=lambda each: each.score or 0):
        symbol, count = max(steps[step.start].items(), key=itemgetter(1))
        mover = Mover(symbol, count / sum(steps[step.start].values()), total[symbol] / events)
        if mover.share >= 2 * mover.baseline_share:
            words = PLAIN.of_change(Cause("surge", False, (mover,)), field_part(name))
            found.append(
                {"start": timestamp(step.start), "score": step.score, "description": words}
            )
    return found


def _timed(steps: Steps, step_s: int) -> list[TimedProfile]:
    return [TimedProfile(at, at + step_s, _profile(counts)) for at, counts in steps.items()]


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
