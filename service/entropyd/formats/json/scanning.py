"""Decoding one piece of JSON, and finding where a value ends in text that arrives in chunks."""

import json
import re
from collections.abc import Callable, Iterator
from decimal import Decimal, InvalidOperation
from math import isfinite
from typing import Any

import msgspec

from entropyd.formats.text import HEX_ESCAPES, from_hex_escapes

_MAX_DIGITS = 600  # under the lowest limit that Python can be given for int() and str()
_HEX_ESCAPE = re.compile(rf"\\\\|{HEX_ESCAPES}")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_ONE_BRACKET_KIND = bytes.maketrans(b"{}", b"[]")

# What msgspec raises for text that is not JSON, holds a lone surrogate, or is nested very deep.
DECODE_ERRORS = (ValueError, msgspec.DecodeError, RecursionError)


def number(text: str) -> int | float | str:
    """A number with a point or an exponent: an int if it is whole, text if no float holds it."""
    nearest = float(text)
    if isfinite(nearest) and not nearest.is_integer():
        return nearest
    try:
        exact = Decimal(text)
    except InvalidOperation:  # an exponent of more than 18 digits
        return text.lower()
    if not exact:
        return 0
    if exact.adjusted() < _MAX_DIGITS and exact == exact.to_integral_value():
        return int(exact)
    return str(exact).lower()


def _integer(text: str) -> int | str:
    return int(text) if len(text) <= _MAX_DIGITS else text


def _standard_decoder(
    *, strict: bool, pairs: Callable[[list[tuple[str, Any]]], Any] | None = None
) -> json.JSONDecoder:
    return json.JSONDecoder(
        parse_float=number,
        parse_int=_integer,
        parse_constant=lambda _: None,  # NaN and Infinity mean "no value"
        strict=strict,
        object_pairs_hook=pairs,
    )


decode_strictly: Callable[[str], Any] = msgspec.json.Decoder(float_hook=number).decode
decode_pairs_strictly = _standard_decoder(strict=True, pairs=tuple).decode
_lenient = _standard_decoder(strict=False)
_lenient_pairs = _standard_decoder(strict=False, pairs=tuple)
decode_prefix = _lenient.raw_decode


def decode_value(text: str) -> object:
    r"""JSON as loggers write it: with \x22, raw tabs, lone surrogates or NaN. Raises ValueError."""
    try:
        return decode_strictly(text)
    except DECODE_ERRORS:
        return _decode_leniently(_lenient, text)


def decode_start(text: str) -> tuple[Any, int]:
    """The value that the text starts with, and where it ends. Raises ValueError."""
    try:
        return decode_value(text), len(text)
    except ValueError:
        try:
            return decode_prefix(text)
        except RecursionError:
            raise ValueError("nested too deep") from None


def decode_pairs(text: str) -> tuple[tuple[str, Any], ...]:
    """An object as its pairs, so that a repeated key is not lost. Inner objects are pairs too."""
    pairs: tuple[tuple[str, Any], ...] = _decode_leniently(_lenient_pairs, text)
    return pairs


def _decode_leniently(decoder: json.JSONDecoder, text: str) -> Any:
    if "\\x" in text:
        text = _HEX_ESCAPE.sub(_as_json_escapes, text)
    try:
        return decoder.decode(text)
    except RecursionError:
        raise ValueError("nested too deep") from None
    except json.JSONDecodeError as error:
        raise ValueError(error.msg.removesuffix(" at").removesuffix(" starting").lower()) from None


def _as_json_escapes(escape: re.Match[str]) -> str:
    return escape[0] if escape[0] == "\\\\" else json.dumps(from_hex_escapes(escape[0]))[1:-1]


def is_nested_within(text: str, max_depth: int) -> bool:
    """Whether a run of valid JSON values keeps to a depth, found without a loop over its text."""
    data = text.encode(errors="replace")
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    structure = data.translate(_ONE_BRACKET_KIND, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = b"".join(structure.split(b'"')[::2])
    for _ in range(max_depth):
        if not brackets:
            break
        brackets = brackets.replace(b"[]", b"")  # takes off the innermost level
    return not brackets


def splits(name: str) -> list[tuple[str, str]]:
    """A dotted name as (key, rest), longest key first."""
    return [(name[:at], name[at + 1 :]) for at in reversed(range(len(name))) if name[at] == "."]


def find(record: object, name: str) -> object:
    """A literal key first, then a nested one. A number is a place in an array, from 0."""
    if isinstance(record, list):
        place, _, rest = name.partition(".")
        if not (place.isascii() and place.isdigit() and int(place) < len(record)):
            return None
        return find(record[int(place)], rest) if rest else record[int(place)]
    if not isinstance(record, dict):
        return None
    value = record.get(name)
    at = len(name)
    while value is None and (at := name.rfind(".", 0, at)) >= 0:
        value = find(record.get(name[:at]), name[at + 1 :])
    return value


def field_names(record: object) -> Iterator[str]:
    left = list(record.items())[::-1] if isinstance(record, dict) else []
    while left:
        name, value = left.pop()
        if isinstance(value, list) and value and isinstance(value[0], dict):
            left.append((f"{name}.0", value[0]))
        elif isinstance(value, dict) and value:
            left += ((f"{name}.{key}", inner) for key, inner in reversed(value.items()))
        else:
            yield name
