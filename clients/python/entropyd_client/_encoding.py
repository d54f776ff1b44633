"""Python values to paths, query strings and bodies."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any, TypeAlias

from entropyd_client._errors import InvalidArgumentError
from entropyd_client._frames import (
    is_column,
    is_frame,
    records_of_events,
    rows_of,
    scalar,
    values_of,
)
from entropyd_client._names import NAME_RULE, is_stream_name

Symbol: TypeAlias = str | int | float | bool
Time: TypeAlias = datetime | float | str
Duration: TypeAlias = timedelta | str
Records: TypeAlias = bytes | str | Mapping[str, Any] | Iterable[Mapping[str, Any]]


@dataclass(frozen=True, slots=True)
class Event:
    """A symbol seen `count` times at `time`: a datetime, epoch seconds, or None for now."""

    symbol: Symbol
    count: int = 1
    time: Time | None = None


Events: TypeAlias = Symbol | Event | Iterable[Symbol | Event] | Mapping[Any, int]


def checked_name(name: str) -> str:
    if not is_stream_name(name):
        raise InvalidArgumentError(f"{name!r} is not a stream name: use {NAME_RULE}")
    return name


def plain(value: Any) -> Any:
    """Spell times and durations as the service does. A naive datetime is local time."""
    value = scalar(value)
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.15g}s"
    return value


def query(**given: Any) -> dict[str, Any]:
    """Leave out what was not asked for, so that the service's defaults apply."""
    return {
        name: plain(value)
        for name, value in given.items()
        if value is not None and value is not False
    }


def listed(given: str | Iterable[Any]) -> list[Any]:
    return [given] if isinstance(given, str) else list(given)


def _plain_or_fail(value: object, keep_naive: bool = False) -> object:
    known = scalar(value)
    if isinstance(known, datetime) and keep_naive:
        return known.isoformat()
    if isinstance(known, datetime | timedelta):
        return plain(known)
    if isinstance(known, date):
        return known.isoformat()
    if known is not value:
        return known
    if is_column(value):
        return values_of(value)
    raise TypeError(f"{type(value).__name__} has no JSON form")


def json_lines(documents: Iterable[object], *, keep_naive: bool = False) -> bytes:
    """`keep_naive` leaves the zone of a naive time to the service."""
    default = partial(_plain_or_fail, keep_naive=keep_naive)
    encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=default).encode
    lines = []
    for document in documents:
        try:
            lines.append(encode(document) + "\n")
        except (TypeError, ValueError) as error:
            raise InvalidArgumentError(f"item {len(lines) + 1} cannot be sent: {error}") from None
    return "".join(lines).encode()


def events_body(events: Events) -> bytes:
    if is_frame(events) or is_column(events):
        records = records_of_events(events)
        return events_body(values_of(events)) if records is None else json_lines(records)
    if isinstance(events, Mapping):
        if _is_plain(events) and all(type(n) is int and n > 0 for n in events.values()):
            return json_lines([{"counts": dict(events)}])
        return json_lines({"symbol": symbol, "count": count} for symbol, count in events.items())
    # Text is iterable too, but whoever passes it means one symbol.
    if isinstance(events, str | bytes) or not isinstance(events, Iterable):
        return json_lines([_native_record(events)])
    each = list(events)
    with suppress(TypeError):  # What cannot be hashed is no symbol, and the service says which.
        if each and type(each[0]) is str and _is_plain(counts := Counter(each)):
            return json_lines([{"counts": counts}])
    if set(map(type, each)) == {int}:
        return json_lines([{"counts": Counter(each)}])
    return json_lines(map(_native_record, each))


def _is_plain(counts: Mapping[Any, int]) -> bool:
    """As keys, True and 1 would be one symbol, and None would be the text "null"."""
    return set(map(type, counts)) == {str}


def _native_record(event: object) -> dict[str, object]:
    if not isinstance(event, Event):
        return {"symbol": event}
    when = {} if event.time is None else {"time": event.time}
    return {"symbol": event.symbol, "count": event.count, **when}


def records_body(records: Records, *, keep_naive: bool = False) -> bytes:
    if isinstance(records, bytes):
        return records
    if isinstance(records, str):
        return records.encode(errors="surrogateescape")
    if is_frame(records):
        return json_lines(rows_of(records), keep_naive=keep_naive)
    if is_column(records):
        return json_lines(values_of(records), keep_naive=keep_naive)
    if hasattr(records, "read"):
        return records_body(records.read())
    return json_lines([records] if isinstance(records, Mapping) else records, keep_naive=keep_naive)
