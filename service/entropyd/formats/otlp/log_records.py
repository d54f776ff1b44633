"""An OTLP log record as an ordinary record, the same from either encoding."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from math import isfinite
from typing import Any

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME
from entropyd.formats.counting.collector import MAX_AVAILABLE_FIELDS, Collector, Locate, Place
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.json.values import number
from entropyd.formats.templates import MESSAGE_NAMES, TEMPLATE

_NANOSECONDS = 10**9
_LEVELS = ("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL")
_SEVERITIES = dict(enumerate((name + n for name in _LEVELS for n in ("", "2", "3", "4")), 1))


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
