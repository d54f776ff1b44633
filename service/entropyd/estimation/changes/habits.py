"""Incidents, and which of them are routine."""

from collections.abc import Sequence
from dataclasses import dataclass

CALM_STEPS = 3
"""This many steps in a row that do not stand out end an incident."""

_RECURRING = 3
"""Earlier incidents that make a habit."""

_DAY_S, _DAYS_COMPARED = 86_400, 14
_TIMEKEEPING_S = 1_800
"""How far from its usual time of day a job may run."""
_MAX_REMEMBERED = 200


@dataclass(slots=True)
class Incident:
    """Steps that stood out, one soon after another. It may be routine, and so no change."""

    start: int
    end: int
    peak: float
    """The largest score, before any allowance for habit. Its sign is the direction."""
    symbol: str | None
    """The one that surged, if one did."""


def routine_size(now: Incident, earlier: Sequence[Incident], recent_since: int) -> float:
    """The score up to which a step is just a habit: twice the third largest like it, or 0.

    Like it are those in the same direction that were recent, or at this time on other days.
    """
    alike = [each for each in earlier if (each.peak > 0) == (now.peak > 0)]
    daily: dict[int, Incident] = {}
    for each in alike:
        days, offset = divmod(now.start - each.start + _TIMEKEEPING_S, _DAY_S)
        if 0 < days <= _DAYS_COMPARED and offset < each.end - each.start + 2 * _TIMEKEEPING_S:
            daily[days] = max(daily.get(days, each), each, key=lambda one: abs(one.peak))
    recent = [each for each in alike if each.start >= recent_since]
    return max(_size(now, recent), _size(now, list(daily.values())))


def _size(now: Incident, group: Sequence[Incident]) -> float:
    symbols = [each.symbol for each in group]
    # Repeated surges of one symbol make a habit for that symbol alone.
    jobs = {symbol for symbol in symbols if symbol is not None and symbols.count(symbol) > 1}
    peaks = sorted(abs(each.peak) for each in group if each.symbol not in jobs - {now.symbol})
    return 2 * peaks[-_RECURRING] if len(peaks) >= _RECURRING else 0.0


def worth_remembering(incidents: Sequence[Incident]) -> list[Incident]:
    return list(incidents[-_MAX_REMEMBERED:])
