"""JSON replies to typed results, guided by the results' annotations."""

import json
from dataclasses import MISSING, fields
from datetime import datetime
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin

from entropyd_client._errors import UnexpectedReplyError
from entropyd_client._receipts import OtlpReceipt
from entropyd_client._results import Result

ResultT = TypeVar("ResultT", bound=Result)


def load(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise UnexpectedReplyError(f"the reply is not entropyd's JSON: {text[:60]!r}") from None


def decode(kind: type[ResultT], document: object) -> ResultT:
    try:
        result: ResultT = _convert(kind, document)
    except (TypeError, ValueError) as error:
        raise UnexpectedReplyError(f"the reply is no {kind.__name__}: {error}") from None
    return result


def decode_otlp(document: Any) -> OtlpReceipt:
    try:
        partial = document.get("partialSuccess", {})
        rejected = int(partial.get("rejectedLogRecords", 0))
    except (AttributeError, TypeError, ValueError):
        raise UnexpectedReplyError("the reply is not OTLP's") from None
    return decode(OtlpReceipt, {"rejected": rejected, "message": partial.get("errorMessage", "")})


def _convert(kind: Any, value: Any) -> Any:
    if isinstance(kind, UnionType):
        (present,) = set(get_args(kind)) - {NoneType}
        return None if value is None else _convert(present, value)
    if get_origin(kind) is tuple:
        return tuple(_convert(get_args(kind)[0], each) for each in _convert(list, value))
    if kind is datetime:
        return datetime.fromisoformat(value)
    if kind is float and isinstance(value, int):
        return float(value)
    if issubclass(kind, Result):
        return _build(kind, _convert(dict, value))
    if not isinstance(value, kind):
        raise TypeError(f"expected {kind.__name__}, found {repr(value)[:60]}")
    return value


def _build(kind: Any, document: dict[str, Any]) -> Any:
    values = {
        each.name: _convert(each.type, document[each.name])
        for each in fields(kind)
        if each.name in document and (document[each.name] is not None or each.default is MISSING)
    }
    result = kind(**values)
    vars(result)["raw"] = document
    return result
