"""The replies that OTLP/HTTP asks for. They are too small to need the protobuf runtime."""

import msgspec

# HTTP status -> google.rpc.Code. The rest are INVALID_ARGUMENT.
_RPC_CODES = {401: 16, 403: 7, 404: 5, 405: 12, 409: 9, 413: 8, 429: 8, 500: 13, 503: 14}
_INVALID_ARGUMENT = 3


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
    return b"\x08" + _varint(number) + _delimited(2, text.encode(errors="replace"))


def _delimited(field: int, payload: bytes) -> bytes:
    return _varint(field << 3 | 2) + _varint(len(payload)) + payload


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)
