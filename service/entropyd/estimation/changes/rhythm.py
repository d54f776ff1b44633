"""The volume that is usual at each time of day, from the hours that history keeps."""

from collections.abc import Callable, Iterable, Mapping
from statistics import median_high, median_low

from entropyd.estimation.changes.results import THRESHOLD, Change

_DAY_S, _WEEK_DAYS = 86_400, 7

REACH_S = 2 * _WEEK_DAYS * _DAY_S
"""How far back the hours are wanted. The older week shows that an empty hour was really empty."""

_LEEWAY = 2
"""A volume within this factor of that at the same time on other days is the stream's rhythm."""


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
