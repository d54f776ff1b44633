"""Columns of time values to the seconds that their records count in."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC
from functools import lru_cache
from typing import Any, cast

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import describe
from entropyd.formats.columns import each_once
from entropyd.formats.options import NO_TIME, Options
from entropyd.formats.times import (
    ANY_CALENDAR,
    MAX_CHARS,
    MAX_SECONDS,
    AmbiguousDateError,
    Calendar,
    DateOrder,
    is_number,
    possible_orders,
    split_time,
    year_in_doubt,
    zone_named,
)

ON_ARRIVAL = -1

FIRST_EPOCH, _TOY_SECONDS = 10**8, 10**4
"""A number that would be before March 1973 is a time of day, a day's number or an uptime."""
_AHEAD_S = 86_400
"""A time with no year that is this little ahead is a local one, and not last year's."""
_DAY_S, _MONTH_S, _YEAR_S = 86_400, 31 * 86_400, 31_557_600
_DISORDER_S = 300
"""Lines that are this little out of order have not gone back an hour."""
_MAX_WAITING_RECORDS = 100_000
_SECONDS = re.compile(
    r":(?<=\d:\d\d:)(?<!\d\d\d:\d\d:)([0-5]\d)(?:[.,]\d++)?+(?![:\d.,])", re.ASCII
)


class EventTimes:
    """Reads one input's times, and learns from them whether the day or the month comes first."""

    def __init__(self, options: Options) -> None:
        zone = zone_named(options.timezone) if options.timezone else options.local_zone
        is_named, is_native = options.named_time is not None, not options.fields
        self.is_wanted = options.time_field != NO_TIME
        self.insists = self.is_wanted and (
            is_named or is_native or (zone is not None and not options.in_order)
        )
        """A record whose time cannot be read is skipped. Otherwise it counts as it arrives."""
        self._latest = options.latest_time or MAX_SECONDS
        self._if_absent = None if is_named else ON_ARRIVAL
        self._clock = options.clock
        is_zone_needed = not (self.insists or options.in_order)
        self._calendar = Calendar(options.date_order, zone or (None if is_zone_needed else UTC))
        # A sender of native records means epoch seconds, and a test's clock may start at 0.
        self._toy_seconds = _TOY_SECONDS if is_native and not is_named else 0
        self._learning = self.insists and options.date_order is None
        self._earlier_order = options.earlier_date_order
        self._run = _Run()
        self._waiting = 0
        self._doubt: str | None = None
        self._doubtful_year: str | None = None

    @property
    def date_order(self) -> DateOrder | None:
        return self._calendar.date_order

    @property
    def last_second(self) -> int:
        return self._run.last

    @property
    def is_in_doubt(self) -> bool:
        return self._doubt is not None

    @property
    def assumption(self) -> str | None:
        if self._run.leap_day_s is not None:
            return (
                "The log has no years, and its 29 February came too late to tell them. That day "
                "counts as the next, and so does each day after it."
            )
        if self._doubtful_year is None:
            return None
        order = "month" if self._calendar.date_order == "mdy" else "day"
        return (
            f"Dates such as {self._doubtful_year} were read with the {order} first and the year "
            "last. If the year comes first, set date_order to ymd."
        )

    def ready_for(self, values: Sequence[object]) -> bool:
        """False while the input's dates could be read either way, so its records must wait."""
        if not self._learning or (not self._waiting and values.count(None) == len(values)):
            return True
        for value in values:
            orders = possible_orders(value)
            self._doubtful_year = self._doubtful_year or year_in_doubt(value)
            if len(orders) == 1 or (not orders and not self._waiting and value is not None):
                self._calendar = self._calendar._replace(date_order=orders[0] if orders else None)
                self._learning, self._waiting, self._doubt = False, 0, None
                break
            if orders or self._waiting:
                self._waiting += 1
                if orders and self._doubt is None:
                    self._doubt = _ambiguity(value)
                if self._waiting > _MAX_WAITING_RECORDS:
                    self.insist()
        if self._doubt and self._earlier_order:
            self._calendar = self._calendar._replace(date_order=self._earlier_order)
            self._learning, self._waiting, self._doubt = False, 0, None
        return self._doubt is None

    def insist(self) -> None:
        """Stop waiting for a date that settles the order."""
        if self._doubt is not None:
            raise EntropydError(Code.INVALID_PARAMETER, self._doubt)

    def seconds(self, values: Sequence[object]) -> Sequence[int | None]:
        """Each value's whole second, ON_ARRIVAL, or None if it is unusable."""
        seconds = self._each_alone(values)
        return self._run.continued(values, seconds, self._calendar, self._clock)

    def _each_alone(self, values: Sequence[object]) -> Sequence[int | None]:
        kinds = set(map(type, values))
        if kinds <= {int, float}:
            numbers = cast("Sequence[float]", values)
            if min(numbers) >= FIRST_EPOCH and max(numbers) < MAX_SECONDS:
                return list(map(int, numbers))
        if self._clock:
            hour = int(self._clock()) // 3_600 * 3_600
            self._calendar = self._calendar._replace(horizon=hour + _AHEAD_S)
        if kinds == {str}:
            return each_once(self._second_of_text, cast("Sequence[str]", values))
        texts = {value for value in values if isinstance(value, str)}
        known = {text: self._second_of_text(text) for text in texts}
        return [known[value] if isinstance(value, str) else self._second(value) for value in values]

    def is_ahead(self, second: int | None) -> bool:
        return second is not None and second > self._latest

    def problem(self, value: object) -> str:
        """Why `seconds` found a value unusable."""
        try:
            second, _ = split_time(value, self._calendar)
        except ValueError as error:
            return str(error)
        if second <= self._latest:
            return (
                f"{describe(value)} is too small for an epoch time. If it is a time of day, name "
                "its date too, as in time_field=date,time; if a day number, save it as a date"
            )
        hint = "" if is_number(value) else "; check the sender's clock, and timezone"
        return f"the time {describe(value)} is too far in the future{hint}"

    def _second(self, value: object) -> int | None:
        if value is None:
            return self._if_absent
        second = _whole_second(value, self._calendar)
        is_misread = self._toy_seconds <= (second or 0) < FIRST_EPOCH and is_number(value)
        return None if is_misread else second

    def _second_of_text(self, text: str) -> int | None:
        """A log's records share few minutes, so each minute is parsed once."""
        seconds = _SECONDS.search(text) if len(text) <= MAX_CHARS else None
        if seconds is None:
            return self._second(text)
        minute = _minute(text[: seconds.start()], text[seconds.end() :], self._calendar)
        return self._second(text) if minute is None else minute + int(seconds[1])


class _Run:
    """Puts a time that lacks its year, or its offset in autumn's repeated hour, by the last one."""

    def __init__(self) -> None:
        self.leap_day_s: int | None = None
        """What moves 29 February to its neighbours, if they were put in a year that has none."""
        self._first = self.last = 0
        self._later_days_s = 0

    def continued(
        self,
        values: Sequence[object],
        seconds: Sequence[int | None],
        calendar: Calendar,
        clock: Callable[[], float] | None,
    ) -> Sequence[int | None]:
        examples: dict[Any, object] = dict(zip(seconds, values, strict=True))
        for unplaced in None, ON_ARRIVAL, 0:
            examples.pop(unplaced, None)
        if not examples:
            return seconds
        low, high = min(examples), max(examples)
        last = next(it for it in reversed(seconds) if it and it in examples)
        first = next(iter(examples))
        if not self.last and calendar.horizon:
            # The earliest has the year that suits them all, for a leap day or for New Year.
            undated = calendar._replace(horizon=None)
            yearless = (it for it in examples if _whole_second(examples[it], undated) is None)
            self.last = (
                first if _whole_second(examples[first], undated) else min(yearless, default=first)
            )
        self.last = self.last or first
        is_scattered = max(high - self.last, self.last - low) > _YEAR_S / 2
        folded = calendar._replace(fold=1)
        has_offset = _whole_second(examples[last], calendar._replace(zone=None)) is not None
        half_hours = () if has_offset else {it // 1_800: it for it in examples}.values()
        may_repeat = any((_whole_second(examples[it], folded) or 0) > it for it in half_hours)
        if not (is_scattered or may_repeat or self._later_days_s):
            self._first, self.last = self._first or first, last
            return seconds
        now = clock() if clock else 0
        return [
            self._placed(value, second, calendar, now) if second in examples and second else second
            for value, second in zip(values, seconds, strict=True)
        ]

    def _placed(self, value: object, second: int, calendar: Calendar, now: float) -> int:
        is_descending = self.last < self._first
        if abs(second - self.last) > _YEAR_S / 2 and calendar.horizon:
            calendar = calendar._replace(horizon=min(self.last + _MONTH_S, calendar.horizon))
            near = _whole_second(value, calendar) or second
            if abs(near - self.last) <= _MONTH_S:
                second = near
            elif self._is_leap_day(value, second, calendar):
                return self._on_leap_day(second, is_descending=is_descending)
        again = _whole_second(value, calendar._replace(fold=1)) or second
        if is_descending:
            is_again = again <= self.last + _DISORDER_S
        else:
            is_again = second < self.last - _DISORDER_S or -60 < now - again < _DISORDER_S
        if is_again and 0 < again - second < _DAY_S:
            second = again
        self.last = second + self._later_days_s
        self._first = self._first or self.last
        return self.last

    def _is_leap_day(self, value: object, second: int, calendar: Calendar) -> bool:
        is_beside = abs((self.last - second + _YEAR_S / 2) % _YEAR_S - _YEAR_S / 2) < 3 * _DAY_S
        return is_beside and _whole_second(value, calendar._replace(horizon=None)) is None

    def _on_leap_day(self, second: int, *, is_descending: bool) -> int:
        if self.leap_day_s is None:
            earliest = (
                self.last - _DISORDER_S if not is_descending else self.last + _DISORDER_S - _DAY_S
            )
            self.leap_day_s = -((second - earliest) // _DAY_S) * _DAY_S
            self._later_days_s = -_DAY_S if is_descending else _DAY_S
        self.last = second + self.leap_day_s
        return self.last


def second_on_its_clock(value: object) -> int | None:
    """Whatever its zone and its order of dates. It serves only to tell times apart."""
    seconds = (_whole_second(value, calendar) for calendar in ANY_CALENDAR)
    return next(filter(None, seconds), None)


def _whole_second(value: object, calendar: Calendar) -> int | None:
    try:
        return split_time(value, calendar)[0]
    except ValueError:
        return None


@lru_cache(maxsize=1024)
def _minute(before: str, after: str, calendar: Calendar) -> int | None:
    """None unless what stands between the two is really the seconds, and not a fraction."""
    start, next_second = (_whole_second(f"{before}:0{n}{after}", calendar) for n in (0, 1))
    return start if start is not None and next_second == start + 1 else None


def _ambiguity(value: object) -> str | None:
    try:
        split_time(value, Calendar())
    except ValueError as error:
        return str(error) if isinstance(error, AmbiguousDateError) else None
    return None
