import json
import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from entropyd.core.errors import Code
from entropyd.formats import Options, event_times, parse_time
from tests.formats.helpers import T0, error_lines, read, refusal

DAY = 86_400
MOMENT = T0 + 30 * DAY + 15 * 3600 + 4 * 60 + 5  # 2026-01-31T15:04:05Z
SPELLINGS = [
    *("2026-01-31T15:04:05Z", "2026-01-31t15:04:05z", "2026-01-31 15:04:05"),
    *("2026-01-31T20:34:05+05:30", "2026-01-31T10:04:05-0500", "2026-01-31 16:04:05+01"),
    *("2026-01-31 15:04:05 UTC", "2026-01-31 16:04:05 +0100 CET", "20260131T150405Z"),
    *("31/Jan/2026:15:04:05 +0000", "[31/Jan/2026:08:04:05 -0700]", "2026/01/31 15:04:05"),
    *("Sat, 31 Jan 2026 15:04:05 GMT", "Sat Jan 31 15:04:05 2026", "31-Jan-26 15:04:05"),
    *("January 31, 2026 3:04:05\u202fPM", "31.01.2026 15:04:05", "31/01/2026 15:04:05"),
    *("1/31/2026 3:04:05 PM", "1/31/26, 15:04:05", " 2026-01-31T15:04:05,000 "),
]


@pytest.mark.parametrize(
    "value",
    [
        *SPELLINGS,
        *(MOMENT * 10**digits for digits in (0, 3, 6, 9)),
        *(str(MOMENT * 10**digits) for digits in (0, 3, 6, 9)),
        *(float(MOMENT), f"{MOMENT}.0", f"{MOMENT},0", f"{MOMENT:.9e}"),
    ],
)
def test_spellings_of_one_moment(value):
    assert parse_time(value) == MOMENT


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("2026-01-01", T0),
        ("20260101", T0),
        ("20260101000001", T0 + 1),
        ("1/1/2026 12:00 AM", T0),
        ("1/1/2026 12:30 PM", T0 + 45_000),
        ("2025-12-31T23:59:60Z", T0 - 1),
        ("2026-01-01T00:00:00.25Z", T0 + 0.25),
        (T0 * 1000 + 250, T0 + 0.25),
        (f"{T0}.25", T0 + 0.25),
        (0, 0),
    ],
)
def test_edges(value, seconds):
    assert parse_time(value) == seconds


@pytest.mark.parametrize(
    "value",
    [
        *("", "soon", "2026-02-30", "2026-01-01T24:00:00", "2026-01-01T00:00:00+24:00", "-5"),
        *("2026-01-01 10:00 EST", "Jan 31 15:04:05", "1969-12-31", "0001-01-01T00:00+01:00"),
        *("\uff11\uff12", "9" * 5000, "31 Foo 2026", "13/13/2026", None, True, [], -1, 10**30),
        *(float("nan"), float("inf")),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_no_time(value):
    with pytest.raises(ValueError, match=r"is not a time|before 1970"):
        parse_time(value)


@given(st.integers(2 * 10**8, 4 * 10**9), st.integers(0, 999_999), st.integers(-1439, 1439))
def test_times_agree_with_datetime(second, microsecond, offset):
    moment = datetime.fromtimestamp(second, UTC).replace(microsecond=microsecond)
    local = moment.astimezone(timezone(timedelta(minutes=offset)))
    spellings = [
        f'"{local.isoformat()}"',
        f'"{local:%d/%b/%Y:%H:%M:%S %z}"',
        f"{second}.{microsecond:06}",
        f"{second}{microsecond:06}999",
        f'"{second}.{microsecond:06}999"',
    ]
    for time in spellings:
        assert read(f'{{"symbol": "a", "time": {time}}}').streams == {"": {second: {"a": 1}}}
    assert parse_time(local.isoformat()) == pytest.approx(moment.timestamp(), abs=1e-6)


def test_a_column_of_times_agrees_with_parse_time():
    rng = random.Random(0)
    for _ in range(5000):
        letters = list(rng.choice(SPELLINGS))
        at = rng.randrange(len(letters))
        letters[at : at + rng.randrange(2)] = rng.choice([*"0569:., +Z", "", ":30", ".5"])
        text = "".join(letters)
        try:
            expected = int(parse_time(text))
        except ValueError:
            expected = None
        times = event_times.EventTimes(Options(time_field="at"))
        assert times.seconds([text]) == [expected], text


def test_a_spreadsheets_day_number_is_not_taken_for_1970():
    batch = read(dated("46023.5"), fields=("a",), time_field="t")
    assert batch.streams == {}
    assert "save it as a date" in batch.errors[0].detail


def dated(*dates):
    return "t,a\n" + "".join(f"{date},x\n" for date in dates)


def days(body, **options):
    batch = read(body, fields=("a",), time_field="t", **options)
    return sorted((second - T0) // DAY for second in batch.streams[""])


def test_an_ambiguous_date_asks_for_the_order():
    error = refusal(dated("01/01/2026", "01/02/2026"), fields=("a",), time_field="t")
    assert error.code == Code.INVALID_PARAMETER
    assert '"01/02/2026"' in error.detail
    assert "date_order" in error.detail
    assert days(dated("01/02/2026"), date_order="dmy") == [31]
    assert days(dated("01/02/2026"), date_order="mdy") == [1]


def test_any_later_date_can_settle_the_order():
    assert days(dated(*["01/02/2026"] * 20_000, "13/01/2026")) == [12, 31]
    assert days(dated("01/02/2026", "01/13/2026")) == [1, 12]


def test_records_do_not_wait_for_ever(monkeypatch):
    monkeypatch.setattr(event_times, "_MAX_WAITING_RECORDS", 3)
    body = dated(*["01/02/2026"] * 4, "13/01/2026")
    assert refusal(body, fields=("a",), time_field="t").code == Code.INVALID_PARAMETER


@pytest.mark.parametrize("dates", [("2026-01-01", "01/02/2026"), ("13/01/2026", "01/13/2026")])
def test_one_date_out_of_line_is_only_skipped(dates):
    batch = read(dated(*dates), fields=("a",), time_field="t")
    assert (batch.records, error_lines(batch)) == (2, [3])


def second_of(value, **options):
    """The second that a field's value counts in, or why it does not."""
    body = json.dumps({"a": "x", "t": value})
    batch = read(body, fields=("a",), time_field="t", clock=lambda: T0 + 100 * DAY, **options)
    return batch.errors[0].detail if batch.errors else next(iter(batch.streams[""]))


@pytest.mark.parametrize(
    "value",
    [
        "Jan 31, 2026 @ 15:04:05.000",
        "Jan 31 15:04:05",
        20260131150405,
        "260131 150405",
        "20260131 15:04:05",
    ],
)
def test_more_spellings_of_that_moment(value):
    assert second_of(value) == MOMENT


def test_a_date_written_as_a_number():
    assert second_of(20260131) == second_of("20260131") == T0 + 30 * DAY
    assert second_of(202601311504) == MOMENT - 5
    assert read('{"symbol": "a", "time": 20260131}').streams == {"": {T0 + 30 * DAY: {"a": 1}}}


@pytest.mark.parametrize("value", [46000, 46000.5, 100000, "100000", "000100", 260131, 0, "1e5"])
def test_a_small_number_is_no_time_in_1970(value):
    assert "date" in second_of(value)


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("Dec 31", (2025, 12, 31)),
        ("Apr 11", (2026, 4, 11)),
        ("Apr 13", (2025, 4, 13)),
        ("Feb 29", (2024, 2, 29)),
    ],
)
def test_a_time_with_no_year_is_the_latest_that_is_not_ahead(text, date):
    assert second_of(f"{text} 10:00:00") == datetime(*date, 10, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2026-01-31 16:04:05", "2026-01-31T15:04:05Z"),
        ("2026-03-31 17:04:05", "2026-03-31T15:04:05Z"),
        ("31.01.2026 16:04:05 CET", "2026-01-31T15:04:05Z"),
        ("2025-10-26 02:30:00", "2025-10-26T00:30:00Z"),
        ("2025-10-26 02:30:00 CET", "2025-10-26T01:30:00Z"),
        ("Sat Jan 31 16:04:05 CET 2026", "2026-01-31T15:04:05Z"),
        ("2026-01-31 15:04:05 UTC", "2026-01-31T15:04:05Z"),
        ("2026-01-31T10:04:05-05:00", "2026-01-31T15:04:05Z"),
    ],
)
def test_a_time_zone_applies_where_a_time_has_no_offset(text, utc):
    assert second_of(text, timezone="Europe/Berlin") == datetime.fromisoformat(utc).timestamp()


def test_zones_are_never_guessed():
    assert "timezone" in second_of("2026-01-31 10:00 EST", timezone="Europe/Berlin")
    for name in "Mars/Base", "../etc", "Europe", "":
        assert "Europe/Berlin" in refusal("a", timezone=name).detail


def test_a_date_and_a_time_in_two_fields():
    for body in "D,T,a\n2026-01-31,15:04:05,x\n", '{"D": "260131", "T": 150405, "a": "x"}':
        assert read(body, fields=("a",), time_field="D,T").streams == {"": {MOMENT: {"x": 1}}}
    literal = json.dumps({"D,T": MOMENT, "a": "x"})
    assert read(literal, fields=("a",), time_field="D,T").streams == {"": {MOMENT: {"x": 1}}}


def seconds_in_turn(times, piece, **options):
    """Of a log whose records are read so many at a time."""
    reader, found = event_times.EventTimes(Options(time_field="t", **options)), []
    for start in range(0, len(times), piece):
        found += reader.seconds(times[start : start + piece])
    return found, reader.assumption


@pytest.mark.parametrize("piece", [1, 7, 10_000])
@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("every_s", [20, 900])
def test_a_log_that_goes_back_an_hour_in_autumn_is_in_the_second_one(piece, way, every_s):
    start = int(datetime(2025, 10, 25, 23, tzinfo=UTC).timestamp())
    seconds = list(range(start, start + 4 * 3_600, every_s))[::way]
    local = [f"{datetime.fromtimestamp(it, ZoneInfo('Europe/Berlin')):%F %T}" for it in seconds]
    assert seconds_in_turn(local, piece, timezone="Europe/Berlin")[0] == seconds


def test_a_live_line_in_the_repeated_hour_is_in_the_one_that_it_is_now():
    for hour in 0, 1:
        now = int(datetime(2025, 10, 26, hour, 30, tzinfo=UTC).timestamp())
        options = {"timezone": "Europe/Berlin", "clock": lambda now=now: now + 2}
        assert seconds_in_turn(["2025-10-26 02:30:00"], 1, **options)[0] == [now]


@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    ("first", "piece"), [((2024, 2, 27), 999), ((2024, 2, 27), 5), ((2025, 6, 29), 999)]
)
def test_a_log_with_no_year_stays_in_one_run(first, piece, way):
    start = int(datetime(*first, tzinfo=UTC).timestamp())
    seconds = list(range(start, start + 5 * DAY, 3_600))[::way]
    times = [f"{datetime.fromtimestamp(it, UTC):%b %d %T}" for it in seconds]
    found, note = seconds_in_turn(times, piece, clock=lambda: T0 + 180 * DAY)
    assert [it - found[0] for it in found] == [it - seconds[0] for it in seconds]
    assert found == seconds if piece > len(times) else "29 February" in note


def test_a_month_in_another_language_is_named():
    lines = "Feb 28 10:00:00 gw a[1]: b\n" * 9 + "Mär  1 10:00:00 gw a[1]: b\n"
    assert '"Mär"' in read(lines, fields=("program",)).errors[0].detail
