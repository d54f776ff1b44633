"""Decoding one piece of JSON, and finding where a value ends in text that arrives in chunks."""

import json
import re
from collections.abc import Callable, Generator, Iterator
from decimal import Decimal, InvalidOperation
from math import isfinite
from typing import Any, TypeVar

import msgspec

from entropyd.core.config import Limits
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
        if isinstance(value, list) and value:
            left.append((f"{name}.0", value[0]))
        elif isinstance(value, dict) and value:
            left += ((f"{name}.{key}", inner) for key, inner in reversed(value.items()))
        else:
            yield name


# Finding where a JSON value ends, in text that arrives in chunks and may be broken.
#
# A step that has to wait for more text is a generator, and yields.


_T = TypeVar("_T")
Waiting = Generator[None, None, _T]

_STRING_BODY = r'[^"\\\n]*+(?:\\.[^"\\\n]*+)*+'
_IN_STRING = re.compile(_STRING_BODY)
# Everything up to the next bracket, by whether a comma and whether a line end also stop it.
_FILLER = {
    (bool(comma), bool(newline)): re.compile(
        rf'(?:[^"\[\]{{}}{comma}{newline}]++|"{_STRING_BODY}")*+'
    )
    for comma in ("", ",")
    for newline in ("", r"\n")
}
# Besides JSON's own spaces: byte-order marks of joined files, RFC 7464's separator, and the zeros
# that copy-and-truncate rotation leaves.
_GAP = re.compile(r"[ \t\r\n,\ufeff\x1e\0]*+")
# Each bracket costs a turn of a Python loop. Past this, a value that is refused anyway is given up.
_MAX_BRACKETS = 250_000


class Cursor:
    """The text that has arrived and is not consumed yet."""

    def __init__(self) -> None:
        self.text = ""
        self.at = 0
        self.line = 1
        self.ended = False
        self.indent = ""
        """The space or tab, if any, that `skip_gap` passed just before the cursor."""
        self._dropped = 0

    @property
    def offset(self) -> int:
        """The position in the whole input."""
        return self._dropped + self.at

    @property
    def char(self) -> str:
        return self.text[self.at : self.at + 1]

    def append(self, text: str) -> None:
        self._dropped += self.at
        self.text, self.at = self.text[self.at :] + text, 0

    def advance(self, chars: int) -> None:
        self.line += self.text.count("\n", self.at, self.at + chars)
        self.at += chars

    def skip_gap(self) -> Waiting[bool]:
        """Move to the next value or the end of the input, and say whether a comma was passed."""
        comma, self.indent = False, ""
        while True:
            gap = self.text[self.at : _end_of(_GAP, self.text, self.at, len(self.text))]
            comma = comma or "," in gap
            self.indent = (self.indent + gap).rpartition("\n")[2][-1:].strip(",\r\ufeff\x1e\0")
            self.advance(len(gap))
            if self.char or self.ended:
                return comma
            yield

    def peek_line(self, max_chars: int) -> Waiting[str]:
        while True:
            end = self.text.find("\n", self.at, self.at + max_chars)
            if end >= 0:
                return self.text[self.at : end]
            if self.ended or len(self.text) - self.at >= max_chars:
                return self.text[self.at : self.at + max_chars]
            yield

    def drop_line(self) -> Waiting[None]:
        while (end := self.text.find("\n", self.at)) < 0:
            self.at = len(self.text)
            if self.ended:
                return
            yield
        self.at = end


class Extent:
    """One value's reach, judged by its brackets and quotes alone.

    A value that starts with a bracket ends with its partner; any other ends before a comma or a
    closing bracket. A broken one also ends before a line that can only start a new value.
    """

    def __init__(
        self, cursor: Cursor, limits: Limits, *, one_line: bool = False, inside: str = ""
    ) -> None:
        self.too_deep = False
        self.cut_short = False  # it lacks a closing bracket or quote
        self.given_up = False
        self._cursor = cursor
        self._limits = limits
        self._one_line = one_line
        self._open = list(inside)
        self._bracketed = bool(inside) or cursor.char in ("[", "{")
        self._start = cursor.offset
        self._scanned = cursor.offset
        self._brackets = 0
        self._done = False
        self._in_string = False
        self._last = ":"  # the last character that is not a space
        self._line_start = False

    def measure(self) -> Waiting[str]:
        """The value's text, or one character more than the limit allows. Nothing is consumed."""
        cursor, most = self._cursor, self._limits.max_line_bytes + 1
        while True:
            self._scan(min(len(cursor.text), cursor.at + most))
            if self._done:
                return cursor.text[cursor.at : cursor.at + self._scanned - self._start]
            if cursor.ended or len(cursor.text) - cursor.at >= most:
                self.cut_short = True
                return cursor.text[cursor.at : cursor.at + most]
            yield

    def consume(self) -> Waiting[None]:
        """Move the cursor past the value, in constant memory however long it is."""
        cursor = self._cursor
        while True:
            self._scan(len(cursor.text))
            cursor.advance(self._scanned - cursor.offset)
            if self.given_up:
                yield from cursor.drop_line()
            if self._done:
                return
            if cursor.ended:
                cursor.advance(len(cursor.text) - cursor.at)
                return
            yield

    def _scan(self, stop: int) -> None:
        text = self._cursor.text
        base = self._cursor.offset - self._cursor.at
        at = self._scanned - base
        while at < stop and not self._done:
            if self._in_string:
                at = _end_of(_IN_STRING, text, at, stop)
                if at == stop or (at + 1 == stop and text[at] == "\\"):
                    break
                self.cut_short |= text[at] != '"'
                self._in_string, self._last, self._line_start = False, '"', False
                at += text[at] != "\n"
                continue
            end = _end_of(_FILLER[not self._open, self._one_line], text, at, stop)
            if end > at:
                self._pass(text[at:end])
            at = end
            if at < stop:
                at += self._take(text[at], base + at)
        self._scanned = base + at

    def _pass(self, filler: str) -> None:
        solid = filler.rstrip(" \t\r\n")
        if solid:
            self._last, self._line_start = solid[-1], False
        self._line_start |= filler.find("\n", len(solid)) >= 0

    def _take(self, char: str, offset: int) -> bool:
        """Whether this quote, bracket, comma or line end belongs to the value."""
        if char == '"':
            self._in_string = True
            return True
        if char in "[{" and not (self._line_start and self._is_misplaced()):
            self._open.append(char)
            self.too_deep |= len(self._open) > self._limits.max_depth
        elif char in "]}" and self._open:
            self._open.pop()
            self._done = self._bracketed and not self._open
        else:
            self._done = True
            self.cut_short |= bool(self._open)
            return False
        self._last, self._line_start = char, False
        self._brackets += 1
        refused = self.too_deep or offset - self._start > self._limits.max_line_bytes
        if refused and self._brackets > _MAX_BRACKETS and not self._done:
            self._done = self.given_up = True
        return True

    def _is_misplaced(self) -> bool:
        in_array = self._open[-1:] == ["["]
        return self._last != ":" and not (in_array and self._last in "[,")


def _end_of(pattern: re.Pattern[str], text: str, start: int, stop: int) -> int:
    match = pattern.match(text, start, stop)
    return match.end() if match else start
