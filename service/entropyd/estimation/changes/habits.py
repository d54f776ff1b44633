"""Incidents, and which of them keep coming."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from entropyd.core.stream_settings import Kind
from entropyd.estimation.changes.results import Cause

CALM_STEPS = 3
"""This many steps in a row that do not stand out end an incident."""

RECENT_STEPS = 240
"""Steps within which incidents make a habit: enough for an hourly job, with 1m steps."""

_RECURRING = 3
"""Earlier incidents that make a habit."""

_DAY_S, _DAYS_COMPARED = 86_400, 14
_TIMEKEEPING_S = 1_800
"""How far from its usual time of day a job may run."""

Reason: TypeAlias = Literal["recent", "daily", "rhythm"]
"""Why an incident is routine."""


@dataclass(slots=True)
class Routine:
    reason: Reason
    cause: Cause
    """At the incident's peak."""


@dataclass(slots=True)
class StreamIncident:
    """Steps of one stream that stood out, one soon after another, be they changes or routine."""

    start: int
    end: int
    peak: float
    """The largest score, before any allowance for habit. Its sign is the direction."""
    symbol: str | None
    """The one that surged, if one did."""
    kind: Kind | None = None
    """At its peak. Release 1.1 stored none."""
    routine: Routine | None = None
    """None if any of its steps was a change."""


def habit_of(
    now: StreamIncident, earlier: Sequence[StreamIncident], recent_since: int
) -> tuple[float, Reason]:
    """The score up to which a step is just a habit, which is 0 if there is none, and why."""
    # The rhythm excuses only as much as other days had, and a habit would excuse twice that.
    unexplained = (e for e in earlier if e.routine is None or e.routine.reason != "rhythm")
    alike = [each for each in unexplained if _sort_of(each) == _sort_of(now)]
    recent = _size(now, [each for each in alike if each.start >= recent_since])
    daily = max(_size(now, _at_this_time(now, alike)), _size(now, _at_any_time(now, alike)))
    return (recent, "recent") if recent > daily else (daily, "daily")


def _sort_of(incident: StreamIncident) -> tuple[bool, str]:
    """The kinds that are about symbols shade into each other, so they make habits together."""
    about = incident.kind if incident.kind in ("volume", "silence") else "symbols"
    return incident.peak > 0, about


def _at_this_time(now: StreamIncident, alike: Sequence[StreamIncident]) -> list[StreamIncident]:
    """The largest of each day among those that went on at this time of day."""
    by_day: dict[int, list[StreamIncident]] = {}
    for each in alike:
        days, offset = divmod(now.start - each.start + _TIMEKEEPING_S, _DAY_S)
        # A silence is judged whole, so only its beginning can keep time.
        length = 0 if each.kind == "silence" else each.end - each.start
        if 0 < days <= _DAYS_COMPARED and offset < length + 2 * _TIMEKEEPING_S:
            by_day.setdefault(days, []).append(each)
    return [_largest(incidents) for incidents in by_day.values()]


def _at_any_time(now: StreamIncident, alike: Sequence[StreamIncident]) -> list[StreamIncident]:
    """This symbol's largest surge on each of the last three days, if it keeps to no one time."""
    if now.symbol is None:
        return []
    today, largest = now.start // _DAY_S, []
    for day in range(today - _RECURRING, today):
        its = [e for e in alike if e.symbol == now.symbol and e.start // _DAY_S == day]
        if not its:
            return []
        largest.append(_largest(its))
    is_timed = len(_at_this_time(largest[-1], largest[:-1])) == _RECURRING - 1
    return [] if is_timed else largest


def _largest(incidents: Sequence[StreamIncident]) -> StreamIncident:
    return max(incidents, key=lambda each: abs(each.peak))


def _size(now: StreamIncident, group: Sequence[StreamIncident]) -> float:
    """Twice the third largest score, or 0."""
    symbols = [each.symbol for each in group]
    # Repeated surges of one symbol make a habit for that symbol alone.
    jobs = {symbol for symbol in symbols if symbol is not None and symbols.count(symbol) > 1}
    peaks = sorted(abs(each.peak) for each in group if each.symbol not in jobs - {now.symbol})
    return 2 * peaks[-_RECURRING] if len(peaks) >= _RECURRING else 0.0
