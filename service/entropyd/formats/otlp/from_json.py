"""OTLP log records as ordinary records, and reading them from JSON."""

import codecs
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import count, islice
from math import isfinite
from typing import Any

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME
from entropyd.formats.collector import MAX_AVAILABLE_FIELDS, Collector, Locate, Place, Problem
from entropyd.formats.json.parser import JsonParser
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.json.scanning import decode_value, number
from entropyd.formats.templates import MESSAGE_NAMES, TEMPLATE
from entropyd.formats.text import SLICE_BYTES, from_utf8

_NANOSECONDS = 10**9
_LEVELS = ("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL")
_SEVERITIES = dict(enumerate((name + n for name in _LEVELS for n in ("", "2", "3", "4")), 1))

_MAX_GROUPS = 500_000
_NOTHING = msgspec.Raw(b"null")
_NOT_A_LOG = Problem("the log record does not have OTLP's shape")
_ELSEWHERE = "Only logs are read, and other JSON goes to the route without /otlp"
_SHAPE_ERRORS = (AttributeError, TypeError, ValueError)

_groups: ContextVar[Iterator[int]] = ContextVar("groups")


@dataclass(slots=True)
class Log:
    attributes: dict[str, object]
    body: object
    severity_text: object
    severity_number: int
    event_name: object
    trace_id: str
    span_id: str
    time_ns: int


def double(value: float) -> object:
    return number(repr(value)) if isfinite(value) else None


def _message(log: Log) -> object:
    if log.body is not None and not isinstance(log.body, dict):
        return log.body
    keyed = log.attributes | (log.body or {})
    return next((keyed[name] for name in MESSAGE_NAMES if name in keyed), None)


class ScopeRecords(JsonRecords):
    """Counts the logs that share one resource and scope."""

    def __init__(self, collector: Collector, resource: dict[str, object], scope: object) -> None:
        super().__init__(collector)
        self._before = collector.records
        self._resource = resource
        self._scope = scope
        # Copied into every record, so only what is wanted or may be shown as available.
        keys = (*islice(resource, MAX_AVAILABLE_FIELDS), *self.keys)
        self._shared = {key: resource[key] for key in keys if key in resource}

    def place(self, item: int) -> Place:
        """Logs are numbered through the whole request."""
        return Place(self._before + item)

    def add_logs(self, logs: Sequence[Log], locate: Locate) -> None:
        super().add([self._record(log) for log in logs], locate)

    def _record(self, log: Log) -> dict[str, object]:
        own: dict[str, Any] = {
            "severity": log.severity_text or _SEVERITIES.get(log.severity_number),
            "severity_text": log.severity_text or None,
            "severity_number": log.severity_number or None,
            "body": log.body,
            "event_name": log.event_name or None,
            "trace_id": log.trace_id or None,
            "span_id": log.span_id or None,
            "scope": self._scope or None,
        }
        message = _message(log) if OWN_MESSAGE in self.keys or self.collector.wants_sample else None
        if self.collector.wants_sample:
            present = [name for name, value in own.items() if value is not None]
            present += [] if message is None else [TEMPLATE]
            self.collector.sample([*log.attributes, *present, *self._shared])
        return {
            "attributes": log.attributes,
            "resource": self._resource,
            **own,
            **self._shared,
            **log.attributes,
            OWN_MESSAGE: message,
            OWN_TIME: log.time_ns // _NANOSECONDS if log.time_ns else None,
        }


class _Group(msgspec.Struct, rename="camel", gc=False):
    def __post_init__(self) -> None:
        # Three bytes make a group, so their number needs a bound while they are being decoded.
        if next(_groups.get()) > _MAX_GROUPS:
            raise ValueError(f"it has over {_MAX_GROUPS} resources and scopes")


class _ScopeLogs(_Group):
    scope: msgspec.Raw = _NOTHING
    log_records: msgspec.Raw = _NOTHING


class _ResourceLogs(_Group):
    resource: msgspec.Raw = _NOTHING
    scope_logs: list[_ScopeLogs] | None = None


class _Request(_Group):
    resource_logs: list[_ResourceLogs] | None = None


_decode_request = msgspec.json.Decoder(_Request).decode


def read_json(body: bytes, collector: Collector) -> None:
    try:
        request = _skim(body.removeprefix(codecs.BOM_UTF8))
        if request.resource_logs is None and _has_other_keys(body):
            raise ValueError(f"it has no resourceLogs. {_ELSEWHERE}")
        for resource_logs in request.resource_logs or ():
            resource = _attributes(_header(resource_logs.resource, collector).get("attributes"))
            for scope_logs in resource_logs.scope_logs or ():
                scope = _header(scope_logs.scope, collector).get("name")
                _read_logs(memoryview(scope_logs.log_records), _Logs(collector, resource, scope))
    except RecursionError as error:
        raise EntropydError(Code.NESTING_TOO_DEEP, "the JSON is nested too deep") from error
    except (msgspec.DecodeError, *_SHAPE_ERRORS) as error:
        reason = f": {error}" if isinstance(error, ValueError | msgspec.DecodeError) else ""
        raise EntropydError(
            Code.UNREADABLE_BODY, f"the body is not an OTLP logs request in JSON{reason}"
        ) from error


def _has_other_keys(body: bytes) -> bool:
    """An empty request is valid OTLP."""
    keys = msgspec.json.decode(body.removeprefix(codecs.BOM_UTF8), type=dict[str, msgspec.Raw])
    return bool(keys.keys() - {"resourceLogs"})


def _skim(body: bytes) -> _Request:
    _groups.set(count())
    try:
        return _decode_request(body)
    except msgspec.DecodeError:
        # msgspec refuses half a surrogate pair even where it only skims, and JavaScript senders
        # write one when they cut a string. So skim a copy without any; what comes back are views
        # of that copy, and they show the real text once it is put back.
        copy = bytearray(body.replace(b"\\ud", b"\\u0").replace(b"\\uD", b"\\u0"))
        _groups.set(count())
        request = _decode_request(copy)
        memoryview(copy)[:] = body
        return request


def _header(raw: msgspec.Raw, collector: Collector) -> Any:
    if len(raw) > collector.options.limits.max_line_bytes:
        raise ValueError("a resource or scope is past the line limit")
    return decode_value(from_utf8(bytes(raw))) or {}


def _read_logs(array: memoryview, logs: "_Logs") -> None:
    if bytes(array[:4]) == b"null":
        return
    if array[0] != ord("["):
        raise ValueError("logRecords must be an array")
    parser = JsonParser(logs)
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    for start in range(0, len(array), SLICE_BYTES):
        parser.feed(decoder.decode(bytes(array[start : start + SLICE_BYTES])))
    parser.finish()


class _Logs(ScopeRecords):
    def skip(self, place: Place, problem: Problem) -> None:
        super().skip(self.place(place.item), problem)

    def sample(self, value: object) -> None:
        """Left to `add_logs`, which knows a log's fields by their names here."""

    def decode_objects(self, piece: str, *, in_array: bool, time: object = None) -> None:
        """A log's fields lie deep inside it, so it is decoded whole."""

    def add(self, values: Sequence[object], locate: Locate, time: object = None) -> None:
        logs, places = [], []
        for index, value in enumerate(values):
            item = locate(index).item
            try:
                logs.append(_log(value))
            except _SHAPE_ERRORS:
                self.skip(Place(0, item), _NOT_A_LOG)
            else:
                places.append(self.place(item))
        self.add_logs(logs, places.__getitem__)


def _log(record: Any) -> Log:
    severity = record.get("severityNumber")
    return Log(
        _attributes(record.get("attributes")),
        _value(record.get("body")),
        record.get("severityText"),
        severity if type(severity) is int else 0,
        record.get("eventName"),
        (record.get("traceId") or "").lower(),
        (record.get("spanId") or "").lower(),
        int(record.get("timeUnixNano") or 0) or int(record.get("observedTimeUnixNano") or 0),
    )


def _attributes(pairs: Any) -> dict[str, object]:
    return {str(pair.get("key", "")): _value(pair.get("value")) for pair in pairs or ()}


def _value(value: Any) -> object:
    for kind, content in (value or {}).items():
        if kind in ("stringValue", "intValue", "boolValue", "bytesValue"):
            return content
        if kind == "doubleValue":  # NaN and the infinities come as strings, and decode as None
            return decode_value(content) if isinstance(content, str) else content
        if kind == "kvlistValue":
            return _attributes(content.get("values"))
        if kind == "arrayValue":
            return list(map(_value, content.get("values") or ()))
    return None
