"""Changes and incidents as the API's JSON, and in words."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from entropyd.core.durations import timestamp
from entropyd.core.errors import excerpt, printable
from entropyd.estimation import Unit
from entropyd.estimation.reading import NATS_PER_UNIT
from entropyd.incidents.detector.results import Change, described, sentences_of
from entropyd.incidents.detector.routine import StreamIncident
from entropyd.incidents.grouping import Episode, Finding, Incident, findings_of

_Escape: TypeAlias = Callable[[str], str]

_COMPANIONS = 2
_SLIGHT = 0.1
"""A finding with less than this of the first one's weight is not worth a mention."""

Json: TypeAlias = dict[str, Any]

_EXPLANATIONS = {
    "recent": "It has happened three times lately.",
    "daily": "It has happened on three earlier days.",
    "rhythm": "It is usual at this time of day.",
}
_MOST_CAUSES = 10
_NEW_USUAL = " After a day, this is the new usual."


def description(findings: Sequence[Finding], quote: _Escape, escape: _Escape = printable) -> str:
    """`quote` makes a symbol safe for where it is going, and `escape` a field's name."""
    first = findings[0]
    opening, *rest = sentences_of(first.leader.peak.cause, quote)
    median = first.leader.peak.cause.median
    has_moved = median and median.now != median.usual
    if first.field:
        starts_with_symbol = first.kind == "surge" and not has_moved
        opening = f"{escape(first.field)}{' ' if starts_with_symbol else ': '}{opening}"
    clauses = [opening.removesuffix(".")]
    if first.streams > 1:
        clauses.append(f"in {first.streams:,} streams")
    if companions := _companions(findings, quote, escape):
        clauses.append(f"with {' and '.join(companions)}")
    return " ".join([f"{', '.join(clauses)}.", *rest])


def _companions(findings: Sequence[Finding], quote: _Escape, escape: _Escape) -> list[str]:
    """The most telling finding of each of a few other fields."""
    first, by_field = findings[0], dict[str, str]()
    for each in findings:
        if not each.field or each.field == first.field or each.weight <= _SLIGHT * first.weight:
            continue
        if each.kind == "surge":
            symbol = each.leader.peak.cause.symbols[0].symbol
            by_field.setdefault(each.field, f"{escape(each.field)} {quote(symbol)}")
        else:
            by_field.setdefault(each.field, f"new values of {escape(each.field)}")
    return list(by_field.values())[:_COMPANIONS]


def incident(found: Incident) -> Json:
    findings, is_new_usual = findings_of(found.episodes), found.is_over and found.is_new_usual
    return {
        "id": found.id,
        "feed": found.feed,
        "start": timestamp(found.start),
        "end": timestamp(found.end) if found.is_over else None,
        "kind": findings[0].kind,
        "score": max((each.score for each in found.episodes), key=abs),
        "description": description(findings, quoted) + (_NEW_USUAL if is_new_usual else ""),
        "causes": _causes(findings),
        "streams": found.streams,
        "leading_stream": findings[0].leader.stream,
        "peak_at": timestamp(findings[0].leader.peak.start),
        "new_usual": is_new_usual,
        "muted": found.is_muted,
    }


def with_episodes(found: Incident, unit: Unit) -> Json:
    episodes = [{"stream": each.stream} | episode(each, unit) for each in found.episodes]
    return incident(found) | {"episodes": episodes}


def episode(found: Episode, unit: Unit) -> Json:
    return {
        "start": timestamp(found.start),
        "end": timestamp(found.end),
        "score": found.score,
        "direction": direction(found.score),
        "peak": change(found.peak, unit),
    }


def _causes(findings: Sequence[Finding]) -> list[Json]:
    causes: dict[tuple[str | None, str], Json] = {}
    for finding in findings:
        symbols = finding.leader.peak.cause.symbols
        if finding.kind == "volume" or not symbols:
            continue
        cause = {
            "field": finding.field,
            "symbol": symbols[0].symbol,
            "share": symbols[0].share,
            "baseline_share": symbols[0].baseline_share,
            "streams": finding.streams,
        }
        causes.setdefault((finding.field, symbols[0].symbol), cause)
    return list(causes.values())[:_MOST_CAUSES]


def change(found: Change, unit: Unit) -> Json:
    nats = NATS_PER_UNIT[unit]
    return {
        "start": timestamp(found.start),
        "end": timestamp(found.end),
        "score": found.score,
        "direction": direction(found.score),
        "kind": found.cause.kind,
        "description": described(found.cause, quoted),
        "incident_start": timestamp(found.incident_start),
        "pooled_from": timestamp(found.pooled_from),
        "entropy": found.entropy / nats,
        "baseline": found.baseline / nats,
        "size": (found.entropy - found.baseline) / nats,
        "n": found.n,
        "baseline_n": found.cause.volume.usual if found.cause.volume else None,
        "symbols": found.cause.symbols,
    }


def routine(found: StreamIncident) -> Json:
    assert found.routine is not None
    cause, reason = found.routine.cause, found.routine.reason
    return {
        "start": timestamp(found.start),
        "end": timestamp(found.end),
        "score": found.peak,
        "direction": direction(found.peak),
        "kind": cause.kind,
        "description": described(cause, quoted),
        "reason": reason,
        "explanation": _EXPLANATIONS[reason],
        "symbols": cause.symbols,
    }


def quoted(symbol: str) -> str:
    return f'"{excerpt(symbol, 80)}"'


def direction(score: float) -> str:
    return "up" if score > 0 else "down"
