"""Replies as frozen dataclasses. The service's OpenAPI document is made from them too."""

import json
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from datetime import datetime
from types import NoneType, UnionType
from typing import Any, TypeVar, dataclass_transform, get_args, get_origin

from entropyd_client._errors import UnexpectedReplyError


def about(description: str, *, default: Any = MISSING) -> Any:
    """A field. It has a default only if a reply can leave it out."""
    return field(default=default, metadata={"description": description})


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(about,))
class Result:
    """Subclasses are frozen dataclasses. `raw` is the JSON, with any field newer than this code."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    @property
    def raw(self) -> Mapping[str, Any]:
        document: Mapping[str, Any] = vars(self).get("raw", {})
        return document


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


def _convert(kind: Any, value: Any) -> Any:
    if isinstance(kind, UnionType):
        (present,) = set(get_args(kind)) - {NoneType}
        return None if value is None else _convert(present, value)
    if get_origin(kind) is tuple:
        return tuple(_convert(get_args(kind)[0], each) for each in _convert(list, value))
    if get_origin(kind) is dict:
        return {key: _convert(get_args(kind)[1], it) for key, it in _convert(dict, value).items()}
    if kind is Any:
        return value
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
    keys = {each: each.name.removesuffix("_") for each in fields(kind)}  # `with` is a keyword.
    values = {
        each.name: _convert(each.type, document[key])
        for each, key in keys.items()
        if key in document and (document[key] is not None or each.default is MISSING)
    }
    result = kind(**values)
    vars(result)["raw"] = document
    return result
