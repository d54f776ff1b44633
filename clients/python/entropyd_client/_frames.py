"""pandas, polars and numpy values as plain ones. They are known by their methods, not imported."""

import math
from datetime import datetime
from typing import Any

from entropyd_client._errors import InvalidArgumentError

_COUNT_COLUMNS = ("count", "len", "size")
_NATIVE_COLUMNS = {"symbol", "count", "time"}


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
