"""Store and estimation results as the data of a reply."""

from collections.abc import Sequence
from functools import lru_cache

from msgspec import structs

from entropyd import __version__
from entropyd.api.queries import AtNQuery, EstimateQuery
from entropyd.core.durations import format_duration, timestamp
from entropyd.core.errors import EntropydError
from entropyd.estimation import Summary, Unit
from entropyd.estimation.history import Period
from entropyd.estimation.reading import NATS_PER_UNIT
from entropyd.incidents.documents import direction
from entropyd.incidents.progress import Latest, Progress
from entropyd.readings import documents
from entropyd.readings.documents import Json
from entropyd.readings.streams import Reading
from entropyd.store import Range, Snapshot, Status, Table, Top

_CATCHING_UP = {
    "code": "catching_up",
    "detail": "A large count table is still being brought up to date. This is its last whole "
    "state, from start to end, and it lacks the newest events.",
}
_CUT = {
    "code": "partial_history",
    "detail": "The stream's history does not go back that far, so the range begins at start. "
    "Raise daily_history to keep more.",
}


@lru_cache(maxsize=256)
def duration(seconds: int | None) -> str | None:
    return None if seconds is None else format_duration(seconds)


def reading(name: str | None, found: Reading, query: EstimateQuery) -> Json:
    estimated = query.estimate(found.table.summary, found.spread, found.rarefied)
    with_at_n = found.at_n is not None
    data = _subject(name, found.table) | documents.estimate(estimated, with_at_n=with_at_n)
    if found.table.catching_up:
        data["warnings"].append(_CATCHING_UP)
    data["warnings"] += _partial_history(found.range) + lagging(found.lag_s)
    data["updated_at"] = _timestamp_ms(found.updated_ms)
    return data


def unreadable(name: str, error: EntropydError, query: EstimateQuery) -> Json:
    data = reading(name, Reading(Table(Summary()), None), query)
    data["warnings"] = [{"code": error.code, "detail": error.detail}]
    return data


def history(name: str, step_s: int | None, periods: Sequence[Period], query: AtNQuery) -> Json:
    points = documents.points(periods, query.estimate, query.unit, with_at_n=bool(query.at_n))
    return {"stream": name, "step": duration(step_s), "unit": query.unit, "points": points}


def top(name: str, found: Top, limit: int, read: Range | None = None) -> Json:
    symbols = [
        {"symbol": symbol, "count": count, "share": count / found.n}
        | ({"exact": False} if symbol in found.inexact else {})
        for symbol, count in list(found.counts.items())[:limit]
    ]
    data = _subject(name, found) | {"n": found.n, "symbols": symbols}
    return data | {"warnings": _partial_history(read)} if read else data


def step_score(step: Latest) -> Json:
    return {"start": timestamp(step.start), "end": timestamp(step.end), "score": step.score}


def trend(found: Progress | None, unit: Unit) -> Json:
    if found is None:
        return {"entropy": [], "score": None, "change": None}
    newest: Json | None = None
    if recent := found.recent_change:
        newest = {
            "start": timestamp(recent.start),
            "direction": direction(recent.score),
        }
        newest |= {"score": recent.score, "kind": recent.cause.kind}
    entropy = [value / NATS_PER_UNIT[unit] for value in found.entropy]
    return {"entropy": entropy, "score": found.latest and found.latest.score, "change": newest}


def lagging(lag_s: int | None) -> list[Json]:
    if lag_s is None:
        return []
    behind = f"{lag_s / 3_600:.1f} hours" if lag_s >= 3_600 else f"{round(lag_s / 60)} minutes"
    detail = (
        f"The newest events were {behind} old when they arrived, so windows miss them and alarms "
        "come late or not at all. Check the senders' time zone, clock and backlog."
    )
    return [{"code": "lagging", "detail": detail}]


def late(snapshot: Snapshot) -> Json | None:
    found = snapshot.view.late
    return {"events": found.events, "last_at": timestamp(found.last_at)} if found else None


def stream(snapshot: Snapshot) -> Json:
    return {
        "stream": snapshot.name,
        "settings": snapshot.settings.as_json(),
        "kept_from": {
            tier: timestamp(floor or None)
            for tier, floor in zip(("steps", "hours", "days"), snapshot.kept_from, strict=True)
        },
        "created_at": _timestamp_ms(snapshot.created_ms),
        "updated_at": _timestamp_ms(snapshot.updated_ms),
        "bytes": snapshot.view.bytes or None,
        "late": late(snapshot),
    }


def status(found: Status) -> Json:
    refused = found.refusals
    names = "node", "memory_bytes", "memory_limit_bytes", "disk_bytes"
    return {
        "version": __version__,
        "unwritable": found.unwritable,
        "streams": found.streams,
        "max_streams": found.max_streams,
        "refused": refused
        and {
            "events": refused.events,
            "last_stream": refused.stream,
            "last_at": timestamp(refused.at),
        },
        "nodes": [dict(zip(names, node, strict=True)) for node in found.nodes],
        "disk_free_bytes": found.disk_free,
        "files": list(map(structs.asdict, found.files)),
    }


def _subject(name: str | None, table: Table | Top) -> Json:
    return {
        "stream": name,
        "window": duration(table.window_s),
        "start": timestamp(table.start),
        "end": timestamp(table.end),
    }


def _partial_history(read: Range | None) -> list[Json]:
    if read and read.reaches_unsketched:
        return [documents.UNSKETCHED]
    return [_CUT] if read and read.was_cut else []


def _timestamp_ms(milliseconds: int | None) -> str | None:
    return None if milliseconds is None else timestamp(milliseconds // 1_000)
