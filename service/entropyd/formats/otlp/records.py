"""OTLP's log records, as protobuf's runtime gives them, as ordinary records."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from itertools import islice
from math import isfinite
from typing import Any

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME
from entropyd.formats.collector import MAX_AVAILABLE_FIELDS, Collector, Locate, Place
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.json.scanning import number
from entropyd.formats.templates import MESSAGE_NAMES, TEMPLATE
from entropyd.formats.text import from_utf8

_NANOSECONDS = 10**9
_LEVELS = ("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL")
_SEVERITIES = dict(enumerate((name + n for name in _LEVELS for n in ("", "2", "3", "4")), 1))


class ScopeRecords(JsonRecords):
    """Counts the logs that share one resource and scope."""

    def __init__(self, collector: Collector, resource: dict[str, object], scope: Any) -> None:
        super().__init__(collector)
        self._before = collector.records
        self._resource = resource
        self._scope = _text(scope.name)
        # Copied into every record, so only what is wanted or may be shown as available.
        keys = (*islice(resource, MAX_AVAILABLE_FIELDS), *self.keys)
        self._shared = {key: resource[key] for key in keys if key in resource}

    def place(self, item: int) -> Place:
        """Logs are numbered through the whole request."""
        return Place(self._before + item)

    def add_logs(self, logs: Sequence[Any], locate: Locate) -> None:
        super().add([self._record(log) for log in logs], locate)

    def _record(self, log: Any) -> dict[str, object]:
        attributes, body = attributes_of(log.attributes), _value(log.body)
        severity = _text(log.severity_text)
        own: dict[str, Any] = {
            "severity": severity or _SEVERITIES.get(log.severity_number),
            "severity_text": severity or None,
            "severity_number": log.severity_number or None,
            "body": body,
            "event_name": _text(log.event_name) or None,
            "trace_id": log.trace_id.hex() or None,
            "span_id": log.span_id.hex() or None,
            "scope": self._scope or None,
        }
        is_sampled = self.collector.wants_sample
        message = _message(attributes, body) if OWN_MESSAGE in self.keys or is_sampled else None
        if is_sampled:
            present = [name for name, value in own.items() if value is not None]
            present += [] if message is None else [TEMPLATE]
            self.collector.sample([*attributes, *present, *self._shared])
        time_ns = log.time_unix_nano or log.observed_time_unix_nano
        return {
            "attributes": attributes,
            "resource": self._resource,
            **own,
            **self._shared,
            **attributes,
            OWN_MESSAGE: message,
            OWN_TIME: time_ns // _NANOSECONDS if time_ns else None,
        }


def attributes_of(pairs: Iterable[Any]) -> dict[str, object]:
    return {_text(pair.key): _value(pair.value) for pair in pairs}


def _message(attributes: dict[str, object], body: object) -> object:
    if body is not None and not isinstance(body, dict):
        return body
    keyed = attributes | (body or {})
    return next((keyed[name] for name in MESSAGE_NAMES if name in keyed), None)


def _value(value: Any) -> object:
    match value.WhichOneof("value"):
        case "string_value":
            return _text(value.string_value)
        case "int_value":
            return value.int_value
        case "bool_value":
            return value.bool_value
        case "double_value":
            return number(repr(value.double_value)) if isfinite(value.double_value) else None
        case "bytes_value":
            return b64encode(value.bytes_value).decode()
        case "kvlist_value":
            return attributes_of(value.kvlist_value.values)
        case "array_value":
            return list(map(_value, value.array_value.values))
    return None


def _text(string: str | bytes) -> str:
    return string if isinstance(string, str) else from_utf8(string)
