"""Python values to paths, query strings and bodies."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias

from entropyd_client._errors import InvalidArgumentError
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


def _plain_or_fail(value: object) -> object:
    if isinstance(value, datetime | timedelta):
        return plain(value)
    raise TypeError(f"{type(value).__name__} has no JSON form")


_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=_plain_or_fail)


def json_lines(documents: Iterable[object]) -> bytes:
    lines = []
    for document in documents:
        try:
            lines.append(_ENCODER.encode(document) + "\n")
        except (TypeError, ValueError) as error:
            raise InvalidArgumentError(f"item {len(lines) + 1} cannot be sent: {error}") from None
    return "".join(lines).encode()


def events_body(events: Events) -> bytes:
    if isinstance(events, Mapping):
        return json_lines({"symbol": symbol, "count": count} for symbol, count in events.items())
    # Text is iterable too, but whoever passes it means one symbol.
    if isinstance(events, str | bytes) or not isinstance(events, Iterable):
        return json_lines([_native_record(events)])
    return json_lines(map(_native_record, events))


def _native_record(event: object) -> dict[str, object]:
    if not isinstance(event, Event):
        return {"symbol": event}
    when = {} if event.time is None else {"time": event.time}
    return {"symbol": event.symbol, "count": event.count, **when}


def records_body(records: Records) -> bytes:
    if isinstance(records, bytes):
        return records
    if isinstance(records, str):
        return records.encode(errors="surrogateescape")
    if hasattr(records, "read"):
        return records_body(records.read())
    return json_lines([records] if isinstance(records, Mapping) else records)
