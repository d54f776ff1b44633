"""Python values to names, paths, query strings and bodies."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any, TypeAlias

from entropyd_client._errors import InvalidArgumentError

MAX_NAME_LENGTH = 200
NAME_PATTERN = re.compile(rf"[A-Za-z0-9][A-Za-z0-9._:@~-]{{0,{MAX_NAME_LENGTH - 1}}}")
NAME_RULE = (
    f"1 to {MAX_NAME_LENGTH} of letters, digits and . _ : @ ~ -, starting with a letter or digit"
)

_COUNT_COLUMNS = ("count", "len", "size")
_NATIVE_COLUMNS = {"symbol", "count", "time"}

Symbol: TypeAlias = str | int | float | bool
Time: TypeAlias = datetime | float | str
Duration: TypeAlias = timedelta | str
RecordsInput: TypeAlias = bytes | str | Mapping[str, Any] | Iterable[Mapping[str, Any]]


def is_stream_name(name: object) -> bool:
    return isinstance(name, str) and NAME_PATTERN.fullmatch(name) is not None


def is_frame(value: object) -> bool:
    kind = type(value)
    has_fields = hasattr(kind, "dtype") and getattr(value.dtype, "names", None)  # type: ignore[attr-defined]
    return bool(has_fields) or hasattr(kind, "columns")


def is_column(value: object) -> bool:
    return hasattr(type(value), "dtype") and len(getattr(value, "shape", ())) > 0


def scalar(value: Any) -> Any:
    """None for what stands for a missing value."""
    library = type(value).__module__.partition(".")[0]
    if library == "numpy" and getattr(value, "shape", None) == ():
        # At a finer unit, a time would become a number.
        return (value.astype("datetime64[us]") if value.dtype.kind == "M" else value).item()
    if library == "pandas" and type(value).__name__ in ("NAType", "NaTType"):
        return None
    if library == "pandas" and isinstance(value, datetime):
        return value.to_pydatetime(warn=False)  # type: ignore[attr-defined]
    return value


def values_of(column: Any) -> list[Any]:
    if len(column.shape) > 1:
        raise InvalidArgumentError(
            f"an array of shape {column.shape} is not one column. Pass array[:, i] for a column, "
            "or array.ravel() for all its values"
        )
    if type(column).__module__.startswith("numpy") and column.dtype.kind == "M":
        column = column.astype("datetime64[us]")
    values = column.to_list() if hasattr(column, "to_list") else column.tolist()
    kinds = set(map(type, values))
    if kinds <= {str, int, bool}:
        return list(values)
    return [None if isinstance(it, float) and math.isnan(it) else scalar(it) for it in values]


def rows_of(frame: Any) -> list[dict[str, Any]]:
    columns = _columns(frame)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def records_of_events(events: Any) -> list[dict[str, Any]] | None:
    """Native records for a frame or a Series of counts. None for a column of symbols."""
    if not is_frame(events):
        if not _holds_counts(events):
            return None
        pairs = zip(values_of(events.index), values_of(events), strict=True)
        return [{"symbol": symbol, "count": count} for symbol, count in pairs]
    columns = _columns(events)
    names = list(columns)
    if "symbol" in columns and columns.keys() <= _NATIVE_COLUMNS:
        return rows_of(events)
    if len(names) == 1:
        return [{"symbol": symbol} for symbol in columns[names[0]]]
    if len(names) == 2 and names[1] in _COUNT_COLUMNS:
        return [{"symbol": s, "count": n} for s, n in zip(*columns.values(), strict=True)]
    raise InvalidArgumentError(
        f"a table with the columns {', '.join(names[:8])} has no one symbol. Pass one column, "
        "as in add(stream, table[name]), or name it, as in send(stream, table, field=name)"
    )


def _columns(frame: Any) -> dict[str, list[Any]]:
    if hasattr(type(frame), "collect"):
        raise InvalidArgumentError("a lazy frame holds no rows yet. Pass frame.collect()")
    if hasattr(type(frame), "reset_index"):
        index = frame.index
        named = [name for name in index.names if name is not None and name not in frame.columns]
        if not frame.columns.is_unique:
            raise InvalidArgumentError("two columns of the table have the same name")
        frame = frame.reset_index(level=named) if named else frame
    names = frame.columns if hasattr(type(frame), "columns") else frame.dtype.names
    return {str(name): values_of(frame[name]) for name in names}


def _holds_counts(column: Any) -> bool:
    """A pandas Series of numbers may be symbols, or the counts of the symbols in its index."""
    if not hasattr(type(column), "reset_index") or column.dtype.kind not in "iuf":
        return False
    index, is_counted = column.index, column.name in ("count", "proportion")
    is_positional = index.dtype.kind == "M" or (index.dtype.kind in "iu" and index.name is None)
    if is_positional and not is_counted:
        return False
    if column.name == "count" and not is_positional and index.nlevels == 1:
        return True
    raise InvalidArgumentError(
        "this Series may hold symbols, or the counts of those in its index. Pass series.tolist() "
        "to count its values, or series.to_dict() to add them as counts"
    )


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


def records_body(records: RecordsInput, *, keep_naive: bool = False) -> bytes:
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
