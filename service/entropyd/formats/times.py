"""Event times, in the spellings that logs and spreadsheets use."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from entropyd.formats.batch import describe

DateOrder = Literal["dmy", "mdy", "ymd"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SECOND = timedelta(seconds=1)
MAX_CHARS = 80
# As seconds this is the year 5138, and as milliseconds 1973: size tells the units apart.
MAX_SECONDS = 10**11

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}

_FLAGS = re.ASCII | re.IGNORECASE
_NUMBER = re.compile(r"(\d+)(?:[.,](\d*))?", _FLAGS)
_EXPONENT = re.compile(r"\d+(?:\.\d+)?e\+?\d\d?", _FLAGS)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d|\d(?=:\d\d?:\d))"
    r"(?::(?P<second>\d\d|\d(?=:\d))(?:[.,:](?P<fraction>\d+))?)?"
    r"(?: ?(?P<half>[ap])m)?"
)
_ZONE = (
    r" ?(?:(?P<utc>z|utc?|gmt)|(?P<zone_name>[a-z]{3,5}))?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>[0-5]\d))?(?: [a-z]{3,5})?)?"
)
_REST = rf"(?:(?:[t:_-]|,? +(?:@ |at |- )?){_CLOCK})?{_ZONE}"
_EITHER_WAY = re.compile(r"(?P<left>\d\d?)[-/](?P<right>\d\d?)[-/](?P<year>\d{4}|\d\d)", _FLAGS)
_STARTS_EITHER_WAY = re.compile(
    r"(?P<left>\d\d?)(?:[-/](?=\d\d?[-/]\d\d)|[./](?=\d\d \d))(?P<right>\d\d?)", _FLAGS
)
_TWO_DIGIT_YEAR = re.compile(r"(\d\d)[-/.](\d\d?)[-/.](\d\d)(?!\d)", _FLAGS)
_DOT_NET = re.compile(r"\\?/Date\((\d{1,14})(?:[+-]\d{4})?\)\\?/", _FLAGS)
_PACKED_CLOCK = (
    r"(?P<hour>[0-2]\d):?(?P<minute>[0-5]\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
)
# As epoch numbers these would be in 1970 or past 2500.
_PACKED_DATE = re.compile(
    r"(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)"
    rf"(?:[t _-]?{_PACKED_CLOCK})?",
    _FLAGS,
)
_ZONE_NAME = re.compile(r"\d [A-Z]{2,4}T\b")
_SPREADSHEET_DAYS = range(36_526, 55_000)  # the years 2000 to 2050
_SPELLINGS = [
    re.compile(pattern, _FLAGS)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _REST,
        _WEEKDAY + r"(?P<day>\d\d?)\.?[-/ ](?P<month>[a-z]+)\.?[-/ ](?P<year>\d{4}|\d\d)" + _REST,
        _WEEKDAY + r"(?P<month>[a-z]+)\.? +(?P<day>\d\d?),? (?P<year>\d{4})" + _REST,
        _WEEKDAY + rf"(?P<month>[a-z]+) +(?P<day>\d\d?) {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4}|\d\d)" + _REST,
        _EITHER_WAY.pattern + _REST,
        _PACKED_DATE.pattern + _ZONE,
        rf"(?P<six>\d{{6}})[t _-]{_PACKED_CLOCK}{_ZONE}",
        _WEEKDAY + rf"(?P<month>[a-z]+) +(?P<day>\d\d?) {_CLOCK}{_ZONE}",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)" + _REST,
        rf"(?P<month>[01]\d)-?(?P<day>[0-3]\d) {_CLOCK}{_ZONE}",
        rf"(?P<left>\d\d)[./](?P<right>\d\d) {_CLOCK}{_ZONE}",
    )
]

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*+"
TIME_OF_DAY = r"\d\d?:\d\d?:\d\d?(?:[.,:]\d{1,9}+)?+(?: [AP]M)?+"
_ABBREVIATION = r"(?:UTC|GMT|MSK|(?:[ECMP]|AK|A[ECW]|NZ)[SD]T|[CEW]ES?T|(?:[BHIJK]|SA)ST|SGT|HKT)"
_OFFSET = rf"(?:Z| ?[+-]\d\d(?::?\d\d)?+(?!\d)| {_ABBREVIATION}\b)?+"
_DATE = (
    r"\d{1,4}+[-/.]\d\d?+(?:[-/.]\d{1,4}+)?+|\d{8}|[01]\d[0-3]\d"
    rf"|(?:[A-Z][a-z]{{2}},? )?(?:\d\d?[-/ ]{_MONTH}[-/ ]\d{{2,4}}"
    rf"|{_MONTH} ++\d\d?(?:,? \d{{4}})?+)"
)
IN_A_LINE = (
    rf"[A-Z][a-z]{{2}} {_MONTH} ++\d\d? {TIME_OF_DAY}{_OFFSET} (?:19|20)\d\d"
    rf"|(?:{_DATE})(?:[T:_-]|,? ++(?:- )?+){TIME_OF_DAY}{_OFFSET}"
    rf"|\d{{4}}-\d\d-\d\d[ T]\d\d:\d\d{_OFFSET}"
    rf"|\d{{6}}(?:\d\d)?[ T][0-2]\d[0-5]\d[0-5]\d{_OFFSET}|1\d{{9}}(?:\d{{3}}|\.\d++)?+"
)
"""Finds a date and time, or an epoch number, among other text."""


class Calendar(NamedTuple):
    """What a time can leave unsaid."""

    date_order: DateOrder | None = None
    zone: tzinfo | None = UTC
    """With None, a time must have an offset."""
    horizon: int | None = None
    """A time with no year is the latest such one up to this."""
    fold: int = 0
    """With 1, a time in the hour that autumn repeats is in the second one."""


ANY_CALENDAR = Calendar("dmy", horizon=2**31), Calendar("mdy", horizon=2**31)
"""One of these reads whatever is a time."""


def zone_named(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError, ImportError):
        return None


class NoOffsetError(ValueError):
    """The time could be in any zone."""


class AmbiguousDateError(ValueError):
    """The day and the month could be either way round."""


def parse_time(value: object, date_order: DateOrder | None = None) -> float:
    """Epoch seconds of a date and time, or of an epoch number in s, ms, us or ns.

    >>> parse_time("1970-01-01T01:01:00.5+01:00")
    60.5
    """
    second, fraction = split_time(value, Calendar(date_order))
    return second + fraction


def split_time(value: object, calendar: Calendar) -> tuple[int, float]:
    """The whole second and its fraction, apart: a float would round .999999999 up."""
    if isinstance(value, str):
        second, fraction = _from_text(value, calendar)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        is_packed = (
            isinstance(value, int) and 0 < value < 10**14 and _PACKED_DATE.fullmatch(str(value))
        )
        second, fraction = _from_text(str(value), calendar) if is_packed else _from_epoch(value)
    else:
        raise _unreadable(value)
    if second < 0:
        raise ValueError(f"the time {describe(value)} is before 1970")
    return second, fraction


def is_number(value: object) -> bool:
    text = str(value).strip(" []") if isinstance(value, str) else ""
    return isinstance(value, int | float) or bool(
        _NUMBER.fullmatch(text) or _EXPONENT.fullmatch(text)
    )


def year_in_doubt(value: object) -> str | None:
    """The date, if it is one such as 17/06/09, whose year could be at either end."""
    date = _TWO_DIGIT_YEAR.match(value.lstrip(" [")) if isinstance(value, str) else None
    if (
        date is None
        or date[1] == date[3]
        or not (0 < int(date[2]) <= 12 and 0 < int(date[3]) <= 31)
    ):
        return None
    return date[0]


def possible_orders(value: object) -> tuple[DateOrder, ...]:
    """The ways to read a date such as 01/02/2026; none for any other spelling."""
    match = _STARTS_EITHER_WAY.match(value.lstrip().lstrip("[")) if isinstance(value, str) else None
    if match is None:
        return ()
    months: dict[DateOrder, str] = {"dmy": match["right"], "mdy": match["left"]}
    return tuple(order for order, month in months.items() if 0 < int(month) <= 12)


def _unreadable(value: object) -> ValueError:
    hint = ""
    if isinstance(value, str) and _ZONE_NAME.search(value[:MAX_CHARS]):
        hint = "; for a zone's abbreviation, set timezone to its name, such as Europe/Berlin"
    elif isinstance(value, str) and re.fullmatch(_CLOCK, value[:MAX_CHARS], _FLAGS):
        hint = "; if its date is in another field, name both, as in time_field=date,time"
    return ValueError(
        f"{describe(value)} is not a time such as 2026-01-31T10:00:00Z or epoch seconds{hint}"
    )


def _from_epoch(number: float) -> tuple[int, float]:
    for per_second in (1, 10**3, 10**6, 10**9):
        if -MAX_SECONDS < number < MAX_SECONDS * per_second:
            second, rest = divmod(number, per_second)
            return int(second), rest / per_second
    raise _unreadable(number)


def _from_text(value: str, calendar: Calendar) -> tuple[int, float]:
    if len(value) > MAX_CHARS:
        raise _unreadable(value)
    text = " ".join(value.split()).removeprefix("[").removesuffix("]")
    if (number := _NUMBER.fullmatch(text)) and not _PACKED_DATE.fullmatch(text):
        whole = int(number[1])
        if whole in _SPREADSHEET_DAYS:
            raise ValueError(
                f"{describe(value)} looks like a spreadsheet's day number: save it as a date"
            )
        second, fraction = _from_epoch(whole)
        return second, fraction if whole != second else float(f"0.{number[2] or 0}")
    if _EXPONENT.fullmatch(text):
        return _from_epoch(float(text))
    if milliseconds := _DOT_NET.fullmatch(text):  # They are in UTC, whatever offset follows.
        second, rest = divmod(int(milliseconds[1]), 1_000)
        return second, rest / 1_000
    if calendar.date_order == "ymd" and (date := _TWO_DIGIT_YEAR.match(text)):
        text = f"{_full_year(date[1])}{text[2:]}"
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            parts = {name: part for name, part in match.groupdict().items() if part}
            if "left" in parts:
                parts["day"], parts["month"] = _day_and_month(parts, calendar.date_order, value)
            if six := parts.get("six"):
                order = {"d": "day", "m": "month", "y": "year"}
                for at, letter in enumerate(calendar.date_order or "ymd"):
                    parts[order[letter]] = six[2 * at : 2 * at + 2]
            if (dated := _dated_second(parts, calendar)) is not None:
                if calendar.zone is None and parts.keys().isdisjoint(("sign", "utc")):
                    raise NoOffsetError(
                        f"the time {describe(value)} has no offset: set timezone to its zone, "
                        "such as UTC or Europe/Berlin"
                    )
                return dated, float(f"0.{parts.get('fraction', 0)}")
    raise _unreadable(value)


def _day_and_month(parts: dict[str, str], order: DateOrder | None, value: str) -> tuple[str, str]:
    left, right = parts["left"], parts["right"]
    if order == "ymd":  # It says nothing of a date that ends in its year.
        order = None if "year" in parts else "mdy"
    if order is None and int(left) != int(right) and len(possible_orders(value)) > 1:
        or_year = ", or to ymd if the year comes first" if year_in_doubt(value) else ""
        raise AmbiguousDateError(
            f"the date {describe(value)} could be day first or month first: "
            f"set date_order to dmy or mdy{or_year}"
        )
    day_first = order == "dmy" if order else int(left) > 12
    return (left, right) if day_first else (right, left)


def _dated_second(parts: dict[str, str], calendar: Calendar) -> int | None:
    """None if there is no such time."""
    horizon, zone = calendar.horizon, calendar.zone or UTC
    years = [parts["year"]] if "year" in parts else []
    if not years and horizon is not None:
        # Eight years can pass between one 29 February and the next.
        years = [str((_EPOCH + horizon * _SECOND).year - back) for back in range(-1, 9)]
    for year in years:
        with suppress(KeyError, ValueError, OverflowError):
            moment = _moment(parts | {"year": year})
            second = (
                moment - _offset(parts, moment.replace(fold=calendar.fold), zone) - _EPOCH
            ) // _SECOND
            if "year" in parts or second <= (horizon or 0):
                return second
    return None


def _offset(parts: dict[str, str], moment: datetime, zone: tzinfo) -> timedelta:
    if "sign" in parts:
        offset = timedelta(hours=int(parts["zone_hour"]), minutes=int(parts.get("zone_minute", 0)))
        if offset.days:
            raise ValueError("no such offset")
        return -offset if parts["sign"] == "-" else offset
    name = parts.get("zone_name", "").upper()
    if "utc" in parts:
        return timedelta()
    # An abbreviation such as CST stands for several offsets, so only the zone's own are known.
    for days in 0, -120, 120, 240:
        local = (moment + timedelta(days)).replace(tzinfo=zone, fold=moment.fold)
        if name in ("", local.tzname()):
            return local.utcoffset() or timedelta()
    raise ValueError("no such zone")


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (1900 if year >= 70 else 2000)


def _moment(parts: dict[str, str]) -> datetime:
    year, hour = _full_year(parts["year"]), int(parts.get("hour", 0))
    if "half" in parts and hour <= 12:
        hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
    month = int(parts["month"]) if parts["month"].isdigit() else _MONTHS[parts["month"].lower()]
    second = int(parts.get("second", 0))
    second -= second == 60  # a leap second stays in its minute
    minute, day = int(parts.get("minute", 0)), int(parts["day"])
    return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
