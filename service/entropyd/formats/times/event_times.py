"""Columns of time values to the seconds that their records count in."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import cast

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.counting.value_text import describe
from entropyd.formats.read_options import Options
from entropyd.formats.times.spellings import (
    MAX_CHARS,
    MAX_SECONDS,
    AmbiguousDateError,
    DateOrder,
    possible_orders,
    split_time,
)

ON_ARRIVAL = -1

_MAX_WAITING_RECORDS = 100_000
_SECONDS = re.compile(r":(?<=\d:\d\d:)(?<!\d\d\d:\d\d:)([0-5]\d)(?:\.\d++)?+(?![:\d.,])", re.ASCII)


class EventTimes:
    """Reads one input's times, and learns from them whether the day or the month comes first."""

    def __init__(self, options: Options, *, required: bool) -> None:
        self._latest = MAX_SECONDS if options.latest_time is None else options.latest_time
        self._if_absent = None if required else ON_ARRIVAL
        self._order = options.date_order
        self._learning = options.date_order is None
        self._waiting = 0
        self._doubt: str | None = None

    def ready_for(self, values: Sequence[object]) -> bool:
        """False while the input's dates could be read either way, so its records must wait."""
        if not self._learning or (not self._waiting and values.count(None) == len(values)):
            return True
        for value in values:
            orders = possible_orders(value)
            if len(orders) == 1 or (not orders and not self._waiting and value is not None):
                self._order = orders[0] if orders else None
                self._learning, self._waiting, self._doubt = False, 0, None
                break
            if orders or self._waiting:
                self._waiting += 1
                if orders and self._doubt is None:
                    self._doubt = _ambiguity(value)
                if self._waiting > _MAX_WAITING_RECORDS:
                    self.insist()
        return self._doubt is None

    def insist(self) -> None:
        """Stop waiting for a date that settles the order."""
        if self._doubt is not None:
            raise EntropydError(Code.INVALID_PARAMETER, self._doubt)

    def seconds(self, values: Sequence[object]) -> Sequence[int | None]:
        """Each value's whole second, ON_ARRIVAL, or None if it is unusable."""
        if set(map(type, values)) <= {int, float}:
            numbers = cast("Sequence[float]", values)
            if min(numbers) >= 0 and max(numbers) < min(self._latest, MAX_SECONDS):
                return list(map(int, numbers))
        texts = {value for value in values if isinstance(value, str)}
        known = {text: self._second_of_text(text) for text in texts}
        return [known[value] if isinstance(value, str) else self._second(value) for value in values]

    def problem(self, value: object) -> str:
        """Why `seconds` found a value unusable."""
        try:
            split_time(value, self._order)
        except ValueError as error:
            return str(error)
        return f"the time {describe(value)} is too far in the future"

    def _second(self, value: object) -> int | None:
        if value is None:
            return self._if_absent
        second = _whole_second(value, self._order)
        return None if second is None or second > self._latest else second

    def _second_of_text(self, text: str) -> int | None:
        """A log's records share few minutes, so each minute is parsed once."""
        seconds = _SECONDS.search(text) if len(text) <= MAX_CHARS else None
        if seconds is None:
            return self._second(text)
        minute = _minute(text[: seconds.start()], text[seconds.end() :], self._order)
        if minute is None or minute + int(seconds[1]) > self._latest:
            return None
        return minute + int(seconds[1])


def _whole_second(value: object, order: DateOrder | None) -> int | None:
    try:
        return split_time(value, order)[0]
    except ValueError:
        return None


@lru_cache(maxsize=1024)
def _minute(before: str, after: str, order: DateOrder | None) -> int | None:
    return _whole_second(f"{before}:00{after}", order)


def _ambiguity(value: object) -> str | None:
    try:
        split_time(value, None)
    except ValueError as error:
        return str(error) if isinstance(error, AmbiguousDateError) else None
    return None
