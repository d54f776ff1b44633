"""What keeps coming: a stream's habits, and the volume that is usual at each time of day."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_high, median_low
from typing import Literal, TypeAlias

from entropyd.core.settings import Kind
from entropyd.incidents.detector.results import THRESHOLD, Cause, Change

CALM_STEPS = 3
"""This many steps in a row that do not stand out end an incident."""

RECENT_STEPS = 240
"""Steps within which incidents make a habit: enough for an hourly job, with 1m steps."""

_RECURRING = 3
"""Earlier incidents that make a habit."""

_DAY_S = 86_400
_DAYS_COMPARED = 14
_TIMEKEEPING_S = 1_800
"""How far from its usual time of day a job may run."""

Reason: TypeAlias = Literal["recent", "daily", "rhythm"]
"""Why an incident is routine."""
_WEEK_DAYS = 7

REACH_S = 2 * _WEEK_DAYS * _DAY_S
"""How far back the hours are wanted. The older week shows that an empty hour was really empty."""

_LEEWAY = 2
"""A volume within this factor of that at the same time on other days is the stream's rhythm."""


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


class Rhythm:
    """It compares a time with the hours around it on most of the last seven days, or a week ago."""

    def __init__(self, hours: Mapping[int, int], hour_s: int) -> None:
        """`hours` has the events of each hour that had any, by its start."""
        self._hours = hours
        self._hour_s = hour_s
        self._first = min(hours, default=0)

    def explains_volume(self, change: Change) -> bool:
        volume = change.cause.volume
        assert volume is not None
        an_hour = volume.now * self._hour_s / volume.step_s
        if change.cause.is_up:
            usual = self._usual(change.start, max, median_high)
            return usual is not None and an_hour <= _LEEWAY * usual
        usual = self._usual(change.start, min, median_low)
        return usual is not None and an_hour >= usual / _LEEWAY

    def explains_silence(self, silence: Change, wait_s: int) -> bool:
        """Too little of it lies in hours that usually have events. `wait_s` is the usual wait."""
        # An hour that is often empty does not excuse a week of them.
        earlier = sorted(hour for hour in self._hours if hour < silence.start)
        longest_s = max((later - hour for hour, later in pairwise(earlier)), default=0)
        if silence.end - silence.start > _LEEWAY * (longest_s + self._hour_s):
            return False
        # The score grows with the root of the length, so this much of it would just stand out.
        needed_s = (silence.end - silence.start) * (THRESHOLD / silence.score) ** 2
        end = min(silence.end, silence.start + REACH_S)
        unexplained_s = 0
        for hour in range(silence.start - silence.start % self._hour_s, end, self._hour_s):
            usual = self._usual(hour, min, median_low)
            if usual is None or usual >= self._hour_s / wait_s / _LEEWAY:
                unexplained_s += min(hour + self._hour_s, end) - max(hour, silence.start)
            if unexplained_s >= round(needed_s):
                return False
        return True

    def _usual(
        self,
        time: int,
        extreme: Callable[[Iterable[int]], int],
        middle: Callable[[Iterable[int]], int],
    ) -> int | None:
        """The most or the fewest events that an hour usually has about now. None on a first day."""
        by_day = {}
        for days in range(1, _WEEK_DAYS + 1):
            then = time - days * _DAY_S
            then -= then % self._hour_s
            around = (then - self._hour_s, then, then + self._hour_s)
            known = [at for at in around if self._first <= at <= time - self._hour_s]
            if known and self._hours:
                by_day[days] = extreme(self._hours.get(at, 0) for at in known)
        if not by_day:
            return None
        most_days = middle(by_day.values())
        return extreme([most_days, by_day.get(_WEEK_DAYS, most_days)])
