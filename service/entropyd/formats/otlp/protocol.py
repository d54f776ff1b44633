"""OTLP/HTTP: requests in protobuf or JSON, and the replies that it asks for."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import Batch
from entropyd.formats.collector import Collector, Place, Problem
from entropyd.formats.compression import plain_body
from entropyd.formats.lines import too_long
from entropyd.formats.options import Options, media_type
from entropyd.formats.otlp.from_json import read_json
from entropyd.formats.otlp.records import ScopeRecords, attributes_of

_JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*+\{\s*+(?:"\w|\}\s*+$)')

# HTTP status -> google.rpc.Code. The rest are INVALID_ARGUMENT.
_RPC_CODES = {401: 16, 403: 7, 404: 5, 405: 12, 409: 9, 413: 8, 429: 8, 500: 13, 503: 14}
_INVALID_ARGUMENT = 3


# OTLP logs in protobuf.
#
# The two outer levels are walked here, and the protobuf runtime gets one log at a time. So a large
# request is never in memory as a whole tree, and one bad log does not cost the others.


# A request's resource logs are its field 1. Those and scope logs are each a header and a list.
_RESOURCE_LOGS, _HEADER, _LIST = 1, 1, 2
_VARINT, _DELIMITED = 0, 2
_FIXED_BYTES = {1: 8, 5: 4}
_BYTES_AT_ONCE = 2**16


def read_protobuf(body: bytes, collector: Collector) -> None:
    try:
        for resource_logs in _field(memoryview(body), _RESOURCE_LOGS):
            resource = attributes_of(
                _header("resource.v1.Resource", resource_logs, collector).attributes
            )
            for scope_logs in _field(resource_logs, _LIST):
                scope = _header("common.v1.InstrumentationScope", scope_logs, collector)
                records = ScopeRecords(collector, resource, scope)
                _read_logs(_field(scope_logs, _LIST), records)
    except ValueError as error:
        raise EntropydError(
            Code.UNREADABLE_BODY, f"the body is not an OTLP logs request in protobuf: {error}"
        ) from error


def _read_logs(messages: Iterable[memoryview], records: ScopeRecords) -> None:
    limits, parse = records.collector.options.limits, _parser("logs.v1.LogRecord")
    logs: list[Any] = []
    places: list[Place] = []
    size = 0
    for item, message in enumerate(messages, 1):
        if len(message) > limits.max_line_bytes:
            records.skip(records.place(item), too_long(limits))
            continue
        try:
            logs.append(parse(message))
        except ValueError as error:
            records.skip(records.place(item), Problem(str(error)))
            continue
        places.append(records.place(item))
        size += len(message) + 16
        if size > _BYTES_AT_ONCE:
            records.add_logs(logs, places.__getitem__)
            logs, places, size = [], [], 0
    records.add_logs(logs, places.__getitem__)


def _header(name: str, parent: memoryview, collector: Collector) -> Any:
    header = next(_field(parent, _HEADER), memoryview(b""))
    if len(header) > collector.options.limits.max_line_bytes:
        raise ValueError("a resource or scope is past the line limit")
    return _parser(name)(header)


def _field(message: memoryview, wanted: int) -> Iterator[memoryview]:
    """Each length-delimited value that a field has."""
    at = 0
    while at < len(message):
        tag, at = _varint(message, at)
        field, kind = tag >> 3, tag & 7
        if kind == _VARINT and field:
            _, at = _varint(message, at)
            continue
        if not field or (kind != _DELIMITED and kind not in _FIXED_BYTES):
            raise ValueError("a field has an impossible tag")
        size, at = _varint(message, at) if kind == _DELIMITED else (_FIXED_BYTES[kind], at)
        if at + size > len(message):
            raise ValueError("it is cut short")
        if field == wanted and kind == _DELIMITED:
            yield message[at : at + size]
        at += size


def _varint(message: memoryview, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(message[at : at + 10]):
        value |= (byte & 127) << 7 * index
        if byte < 128:
            return value, at + index + 1
    raise ValueError("it is cut short")


@cache
def _parser(name: str) -> Callable[[memoryview], Any]:
    """Parses a message with its strings as bytes: the runtime would refuse invalid UTF-8."""
    # Imported here, since they would slow the start of every command.
    from google.protobuf import descriptor_pb2, descriptor_pool, message, message_factory
    from opentelemetry.proto.logs.v1 import logs_pb2

    pool = descriptor_pool.DescriptorPool()
    for source in (*logs_pb2.DESCRIPTOR.dependencies, logs_pb2.DESCRIPTOR):
        file = descriptor_pb2.FileDescriptorProto.FromString(source.serialized_pb)
        for kind in file.message_type:
            for field in kind.field:
                if field.type == field.TYPE_STRING:
                    field.type = field.TYPE_BYTES
        pool.Add(file)
    descriptor = pool.FindMessageTypeByName(f"opentelemetry.proto.{name}")
    from_string = message_factory.GetMessageClass(descriptor).FromString

    def parse(data: memoryview) -> Any:
        try:
            return from_string(bytes(data))
        except message.DecodeError:
            raise ValueError(f"a {descriptor.name} is damaged or nested too deep") from None

    return parse


def read_otlp(body: bytes, options: Options, content_encoding: str | None = None) -> Batch:
    """An error's `line` is the number of the log record in the request."""
    body = plain_body(body, content_encoding, options.limits.max_body_bytes)
    collector = Collector(options, "json")
    if body and otlp_is_json(body, options.content_type):
        read_json(body, collector)
    else:
        read_protobuf(body, collector)
    collector.settle()
    return collector.take()


def otlp_is_json(body: bytes, content_type: str | None) -> bool:
    media = media_type(content_type)
    if "json" in media or "protobuf" in media:
        return "json" in media
    return _JSON_START.match(body) is not None


def otlp_reply(rejected: int, message: str, *, as_json: bool) -> bytes:
    """An ExportLogsServiceResponse. A message with nothing rejected is a warning."""
    if not rejected and not message:
        return b"{}" if as_json else b""
    if as_json:
        partial = {"rejectedLogRecords": str(rejected), "errorMessage": message}
        return msgspec.json.encode({"partialSuccess": partial})
    return _delimited(1, _number_and_text(rejected, message))


def otlp_failure(message: str, http_status: int, *, as_json: bool) -> bytes:
    """A google.rpc.Status."""
    code = _RPC_CODES.get(http_status, _INVALID_ARGUMENT)
    if as_json:
        return msgspec.json.encode({"code": code, "message": message})
    return _number_and_text(code, message)


def _number_and_text(number: int, text: str) -> bytes:
    """Both replies are a number in field 1 and a string in field 2."""
    return b"\x08" + _encoded_varint(number) + _delimited(2, text.encode(errors="replace"))


def _delimited(field: int, payload: bytes) -> bytes:
    return _encoded_varint(field << 3 | 2) + _encoded_varint(len(payload)) + payload


def _encoded_varint(number: int) -> bytes:
    return (
        bytes([number])
        if number < 128
        else bytes([number & 127 | 128]) + _encoded_varint(number >> 7)
    )
