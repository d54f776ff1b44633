"""OTLP logs in JSON. The outer levels are skimmed, and protobuf's own mapping reads each log."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from itertools import count
from typing import Any

import msgspec

from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.formats.collector import Collector, Locate, Place, Problem
from entropyd.formats.json.parser import JsonParser
from entropyd.formats.options import Options
from entropyd.formats.otlp.records import ScopeRecords, attributes_of
from entropyd.formats.text import SLICE_BYTES, Decoder

_MAX_GROUPS = 500_000
_NOTHING = msgspec.Raw(b"null")
_ELSEWHERE = "Only logs are read, and other JSON goes to the route without /otlp"
_ESCAPE = re.compile(rb"\\\\|\\u[dD][89abAB]..\\u[dD][c-fC-F]..|(\\u[dD][89a-fA-F]..)")
"""Its group is half a surrogate pair, which JavaScript leaves when it cuts a string."""

_groups: ContextVar[Iterator[int]] = ContextVar("groups")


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


def read_json(body: bytes, collector: Collector) -> None:
    # Imported here, since they would slow the start of every command.
    from opentelemetry.proto.common.v1.common_pb2 import InstrumentationScope
    from opentelemetry.proto.resource.v1.resource_pb2 import Resource

    def header(raw: msgspec.Raw, message: Any) -> Any:
        if len(raw) > collector.options.limits.max_line_bytes:
            raise ValueError("a resource or scope is past the line limit")
        return _parsed(msgspec.json.decode(raw) or {}, message)

    # Protobuf takes only whole characters.
    body = Decoder(Options()).decode(body, final=True).encode()
    if b"\\ud" in body or b"\\uD" in body:
        body = _ESCAPE.sub(lambda escape: rb"\ufffd" if escape[1] else escape[0], body)
    try:
        _groups.set(count())
        request = msgspec.json.decode(body, type=_Request)
        if request.resource_logs is None and _has_other_keys(body):
            raise ValueError(f"it has no resourceLogs. {_ELSEWHERE}")
        for resource_logs in request.resource_logs or ():
            resource = attributes_of(header(resource_logs.resource, Resource()).attributes)
            for scope_logs in resource_logs.scope_logs or ():
                scope = header(scope_logs.scope, InstrumentationScope())
                _read_logs(memoryview(scope_logs.log_records), _Logs(collector, resource, scope))
    except RecursionError as error:
        raise EntropydError(Code.NESTING_TOO_DEEP, "the JSON is nested too deep") from error
    except (msgspec.DecodeError, ValueError) as error:
        raise EntropydError(
            Code.UNREADABLE_BODY, f"the body is not an OTLP logs request in JSON: {error}"
        ) from error


def _has_other_keys(body: bytes) -> bool:
    """An empty request is valid OTLP."""
    return bool(msgspec.json.decode(body, type=dict[str, msgspec.Raw]).keys() - {"resourceLogs"})


def _read_logs(array: memoryview, logs: "_Logs") -> None:
    if bytes(array[:4]) == b"null":
        return
    if array[0] != ord("["):
        raise ValueError("logRecords must be an array")
    parser = JsonParser(logs)
    decoder = codecs.getincrementaldecoder("utf-8")()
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

    def add(self, values: Sequence[Any], locate: Locate, time: object = None) -> None:
        from opentelemetry.proto.logs.v1.logs_pb2 import LogRecord

        logs, places = [], []
        for index, value in enumerate(values):
            item = locate(index).item
            try:
                log = _parsed(value, LogRecord())
                # OTLP departs from the mapping here, and writes ids in hex.
                log.trace_id = bytes.fromhex(value.get("traceId") or "")
                log.span_id = bytes.fromhex(value.get("spanId") or "")
            except ValueError as error:
                why = excerpt(str(error), 120)
                self.skip(Place(0, item), Problem(f"the log record is not OTLP's: {why}"))
            else:
                logs.append(log)
                places.append(self.place(item))
        self.add_logs(logs, places.__getitem__)


def _parsed(value: object, message: Any) -> Any:
    from google.protobuf import json_format

    if not isinstance(value, dict):
        raise ValueError("an object was expected")
    try:
        return json_format.ParseDict(value, message, ignore_unknown_fields=True)
    except json_format.ParseError as error:
        raise ValueError(str(error)) from None
