"""Changes and incidents as the API's JSON."""

from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

from entropyd.core.durations import timestamp
from entropyd.core.names import field_part, group_of, is_group, is_under
from entropyd.estimation import Unit
from entropyd.estimation.reading import NATS_PER_UNIT
from entropyd.incidents.detector.results import Change
from entropyd.incidents.detector.routine import StreamIncident
from entropyd.incidents.findings import Episode, Finding
from entropyd.incidents.grouping import Incident
from entropyd.incidents.wording import PLAIN

Json: TypeAlias = dict[str, Any]

_EXPLANATIONS = {
    "recent": "It has happened three times lately.",
    "daily": "It has happened on three earlier days.",
    "rhythm": "It is usual at this time of day.",
}
_NEW_USUAL = " After a day, this is the new usual."


def incident(found: Incident, mutes: Collection[str] = ()) -> Json:
    leader, is_new_usual = found.findings[0].leader, found.is_over and found.is_new_usual
    # A program may read the leading stream, so one of a group's streams stands for it.
    members = [it for it in found.episodes if group_of(it.stream) == leader.stream != it.stream]
    leading = max(members, key=lambda it: abs(it.score)).stream if members else leader.stream
    if is_group(leading):
        leading = next(name for name in found.streams if group_of(name) == leading)
    return {
        "id": found.id,
        "feed": found.feed,
        "start": timestamp(found.start),
        "end": timestamp(found.end) if found.is_over else None,
        "severity": found.severity,
        "major_since": timestamp(found.major_since),
        "kind": leader.peak.cause.kind,
        "score": max((each.score for each in found.episodes), key=abs),
        "description": PLAIN.of_incident(found.findings) + (_NEW_USUAL if is_new_usual else ""),
        "causes": _causes(found.findings),
        "streams": found.streams,
        "leading_stream": leading,
        "group": leader.stream.removesuffix(":*") if is_group(leader.stream) else None,
        "peak_at": timestamp(leader.peak.start),
        "new_usual": is_new_usual,
        "muted": are_muted(found.streams, mutes),
    }


def are_muted(streams: Sequence[str], mutes: Collection[str]) -> bool:
    return all(any(is_under(name, prefix) for prefix in mutes) for name in streams)


def episodes_of(found: Incident, unit: Unit) -> list[Json]:
    """A group's are given only where none of its streams has one."""
    shown = {group_of(each.stream) for each in found.episodes if not is_group(each.stream)}
    kept = (each for each in found.episodes if each.stream not in shown)
    return [{"stream": each.stream} | episode(each, unit) for each in kept]


def episode(found: Episode, unit: Unit) -> Json:
    return {
        "start": timestamp(found.began),
        "end": timestamp(found.end),
        "score": found.score,
        "direction": direction(found.score),
        "peak": change(found.stream, found.peak, unit),
    }


def _causes(findings: Sequence[Finding]) -> list[Json]:
    causes: dict[tuple[str | None, str], Json] = {}
    for finding in findings:
        if finding.cause.kind == "volume" or not finding.cause.symbols:
            continue
        mover = finding.cause.symbols[0]
        cause = {
            "field": finding.field,
            "symbol": mover.symbol,
            "share": mover.share,
            "baseline_share": mover.baseline_share,
            "streams": finding.streams,
            "with": [each._asdict() for each in finding.companions],
            "where": list(map(str, finding.filters)),
            "side_effect": finding.is_side_effect,
            "description": PLAIN.of_finding(finding)[0],
        }
        causes.setdefault((finding.field, mover.symbol), cause)
    return list(causes.values())


def change(stream: str, found: Change, unit: Unit) -> Json:
    nats = NATS_PER_UNIT[unit]
    return {
        "start": timestamp(found.start),
        "end": timestamp(found.end),
        "score": found.score,
        "direction": direction(found.score),
        "kind": found.cause.kind,
        "description": PLAIN.of_change(found.cause, field_part(stream)),
        "incident_start": timestamp(found.incident_start),
        "pooled_from": timestamp(found.pooled_from),
        "entropy": found.entropy / nats,
        "baseline": found.baseline / nats,
        "size": (found.entropy - found.baseline) / nats,
        "n": found.n,
        "baseline_n": found.cause.volume.usual if found.cause.volume else None,
        "symbols": found.cause.symbols,
    }


def routine(stream: str, found: StreamIncident) -> Json:
    assert found.routine is not None
    cause, reason = found.routine.cause, found.routine.reason
    return {
        "start": timestamp(found.start),
        "end": timestamp(found.end),
        "score": found.peak,
        "direction": direction(found.peak),
        "kind": cause.kind,
        "description": PLAIN.of_change(cause, field_part(stream)),
        "reason": reason,
        "explanation": _EXPLANATIONS[reason],
        "symbols": cause.symbols,
    }


def direction(score: float) -> str:
    return "up" if score > 0 else "down"
