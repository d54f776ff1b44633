"""JSON in any framing: one value, an array, lines, or objects back to back."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, Literal

from entropyd.core.errors import Code
from entropyd.formats.collector import Locate, Place, Problem
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.json.scanning import (
    DECODE_ERRORS,
    Cursor,
    Extent,
    Waiting,
    decode_pairs,
    decode_pairs_strictly,
    decode_prefix,
    decode_value,
    is_nested_within,
)
from entropyd.formats.lines import is_too_long, too_long
from entropyd.formats.logs.catalogue import JSON, TEXT
from entropyd.formats.logs.parser import LogParser
from entropyd.formats.logs.reading import layers
from entropyd.formats.templates import without_colours

# The quick way through JSON: many records in one call of a C decoder.
#
# The text is cut where a record seems to end. If the piece then decodes, the cut was right, because
# JSON can be read from the left in only one way. If not, the parser takes those records one by one.


Context = Literal["top", "array", "counts"]

_BETWEEN_VALUES = re.compile(r"[\s,:]*+")
_FIRST_KEY = re.compile(r'\{\s*+"[^"]{0,64}+"')


def count_in_bulk(
    records: JsonRecords, window: str, context: Context, start: Place, time: object
) -> tuple[int, int]:
    """Count records from the start of the window. Returns the characters and records taken."""
    for cut in _cuts(window, context):
        piece = window[:cut].rstrip(" \t\r\n")
        if cut > 0 and (size := _count(records, piece, context, start, time)):
            return len(piece), size
    return 0, 0


def _cuts(window: str, context: Context) -> Iterator[int]:
    if context == "top":
        if window.rstrip().endswith("}"):
            yield len(window)
        yield window.rfind("}\n") + 1
        yield window.rfind("\n{")
        yield window.rfind("}{") + 1
    elif context == "counts":
        yield window.rfind(",", 0, window.rfind('":') + 1)
    elif first_key := _FIRST_KEY.match(window):
        yield window.rfind("},") + 1
        yield window.rfind(",", 0, window.rfind(first_key[0]))
    else:
        yield window.rfind(",")
        yield window.rfind('",') + 1


def _count(records: JsonRecords, piece: str, context: Context, start: Place, time: object) -> int:
    max_depth = records.collector.options.limits.max_depth
    locate = _locator(piece, context, start)

    def is_shallow(other_objects: int = 0) -> bool:
        openers = piece.count("[") + piece.count("{") - other_objects
        return openers <= max_depth or is_nested_within(piece, max_depth)

    if context == "counts":
        try:
            pairs = decode_pairs_strictly(f"{{{piece}}}")
        except DECODE_ERRORS:
            return 0
        if not is_shallow():
            return 0
        records.add_counts(pairs, locate, time)
        return len(pairs)
    if piece.startswith("{") and (
        columns := records.decode_objects(piece, in_array=context == "array", time=time)
    ):
        size = len(next(iter(columns.values())))
        if not is_shallow(size - 1):
            return 0
        if context == "top":
            records.note_bare(columns)
        records.deliver(columns, locate)
        return size
    if context == "array" and (items := records.decode_items(piece)) and is_shallow():
        records.add(items, locate, time)
        return len(items)
    return 0


def _locator(piece: str, context: Context, start: Place) -> Locate:
    @cache
    def offsets() -> list[int]:
        found, at = [], 0
        while at < len(piece):
            found.append(at)
            gap = _BETWEEN_VALUES.match(piece, decode_prefix(piece, at)[1])
            at = gap.end() if gap else len(piece)
        return found[::2] if context == "counts" else found

    def locate(index: int) -> Place:
        lines = piece.count("\n", 0, offsets()[index]) if "\n" in piece else 0
        return Place(start.line + lines, 0 if context == "top" else start.item + index)

    return locate


# JSON in any framing: one value, an array, lines, or objects back to back.
#
# A record is held whole, so it must fit the line limit. A top-level array is never held, and nor
# is a larger object that turns out to wrap an array or counts: their items are the records.


_WINDOW_CHARS = 2**16
_PEEK_CHARS = 256
_MAX_HELD_RECORDS = 10_000

_SCALAR = r"(?:-?\d++(?:\.\d++)?+(?:[eE][+-]?\d++)?+|true|false|null|NaN|-?Infinity)"
_SCALAR_LINE = re.compile(rf'"|{_SCALAR}[,\s]*+$')
_ARRAY_START = re.compile(rf'\[[\s\[]*+(?:["{{\]]|$|{_SCALAR}\s*+(?:[,\]]|$))')
_TAGS_THEN_TEXT = re.compile(r'(?:\[[^\[\]{}"]*+\]\s*+)++(?:[^\[{,\]]|\[[A-Za-z])')
_PRETTY_PRINTED = re.compile(r'\{[ \t]*+\n\s*+"|[^\n]*+(?<=[\[{])\n[ \t]')
_NOT_JSON = Problem("the line is not JSON")
CUT_SHORT = Problem("the JSON is cut short: a bracket or quote is never closed")


def starts_array(line: str) -> bool:
    """Tells `[1, 2]` from `[error] x` and `[1] x`."""
    start = line[:_PEEK_CHARS]
    if len(start) == _PEEK_CHARS:
        start = start.rstrip("-+.eEtrufalsnNIiy")  # a word or number that the cut has broken
    return bool(_ARRAY_START.match(start)) and not _TAGS_THEN_TEXT.match(start)


class JsonParser:
    def __init__(self, records: JsonRecords, other_lines: LogParser | None = None) -> None:
        """`other_lines` reads the lines that are not JSON. Without it, they are skipped."""
        self._other_lines = other_lines
        self._lines: dict[int, str] = {}  # by number, held to be read together
        self.ends_inside_first_value = False
        self._records = records
        self._limits = records.collector.options.limits
        self._cursor = Cursor()
        # Records read one by one are held, to be counted together.
        self._held: list[Any] = []
        self._places: list[Place] = []
        self._context: Context = "top"
        self._time: object = None  # of the object round the current array
        self._no_bulk_before = 0
        self._one_line_before = 0
        self._left_open = False  # an array was abandoned, so its closing bracket may yet come
        self._steps = self._read_input()

    def feed(self, text: str) -> None:
        self._cursor.append(text)
        next(self._steps, None)
        self._flush()
        self._flush_other_lines()

    def finish(self) -> None:
        self._cursor.ended = True
        self.feed("")

    def _read_input(self) -> Waiting[None]:
        cursor, is_first = self._cursor, True
        while True:
            yield from cursor.skip_gap()
            if not cursor.char:
                return
            if cursor.char == "{":
                self._end_other_lines()
                if not self._read_bulk(0):
                    yield from self._read_object(is_first)
            elif cursor.char == "[" and starts_array((yield from cursor.peek_line(_PEEK_CHARS))):
                self._end_other_lines()
                yield from self._read_items(None, is_first)
            elif cursor.char in "]}" and self._left_open:
                cursor.advance(1)
            else:
                yield from self._read_line()
            is_first = False

    def _read_object(self, is_first: bool) -> Waiting[None]:
        cursor, place = self._cursor, Place(self._cursor.line)
        extent, text, value = yield from self._decode_next(decode_value)
        if value == too_long(self._limits):
            opening = self._records.find_opening(text[:_WINDOW_CHARS])
            if opening is not None:
                cursor.advance(opening.offset)
                if (yield from self._read_items(opening.time, is_first)):
                    yield from self._read_wrapper_end(is_first)
                return
        yield from extent.consume()
        if isinstance(value, Problem):
            self._records.skip(place, value)
        elif self._records.is_wrapper(value):
            self._flush()
            self._records.add_wrapped(value, text, place.line)
        else:
            self._hold(value, place)

    def _read_wrapper_end(self, is_first: bool) -> Waiting[None]:
        place = Place(self._cursor.line)
        extent = Extent(self._cursor, self._limits, inside="{")
        text = yield from extent.measure()
        tail = self._decode(extent, text, lambda rest: decode_value('{"":0' + rest))
        yield from extent.consume()
        if isinstance(tail, Problem):
            self.ends_inside_first_value = is_first and tail is CUT_SHORT and not self._cursor.char
            self._records.skip(place, tail)
        elif key := self._records.unread_key(tail):
            detail = f'"{key}" was ignored: an object this large is read only up to its first list'
            self._records.skip(place, Problem(detail))

    def _read_line(self) -> Waiting[None]:
        place = Place(self._cursor.line)
        line = yield from self._cursor.peek_line(self._limits.max_line_bytes + 1)
        yield from self._cursor.drop_line()
        if is_too_long(line, self._limits):
            self._records.skip(place, too_long(self._limits))
            return
        if _SCALAR_LINE.match(line):
            with suppress(ValueError):
                value = decode_value(line.rstrip(", \t\r"))
                self._end_other_lines()
                self._hold(value, place)
                return
        if self._other_lines is None or line.startswith(('"', "}", "]")):
            self._records.skip(place, _NOT_JSON)
            return
        line = self._cursor.indent + without_colours(line)
        if layers(line)[0][0] is not TEXT:
            self._flush()
            self._lines[place.line] = line
            return
        self._flush_other_lines()
        if not self._other_lines.traces.among([TEXT], [line]):
            self._records.skip(place, _NOT_JSON)

    def _end_other_lines(self) -> None:
        """A record of JSON follows."""
        if self._other_lines:
            self._flush_other_lines()
            self._other_lines.traces.note_record(JSON)

    def _flush_other_lines(self) -> None:
        if self._other_lines and self._lines:
            lines, self._lines = self._lines, {}
            self._other_lines.read(list(lines.values()), list(lines))

    def _read_items(self, time: object, is_first: bool) -> Waiting[bool]:
        """Read the array or counts object that opens here, and say whether it was closed."""
        self._enter("array" if self._cursor.char == "[" else "counts", time)
        self._cursor.advance(1)
        closed = yield from self._read_until_closed()
        self._enter("top", None)
        self._left_open |= not closed
        self.ends_inside_first_value = is_first and not closed and not self._cursor.char
        return closed

    def _read_until_closed(self) -> Waiting[bool]:
        cursor, items, reported = self._cursor, 0, False
        decode = decode_value if self._context == "array" else _decode_member
        last_line = cursor.line
        while True:
            comma = yield from cursor.skip_gap()
            if cursor.char in ("]", "}"):
                cursor.advance(1)
                return True
            if not cursor.char or (items and not comma and cursor.line > last_line):
                if not reported:
                    self._records.skip(Place(last_line, items + 1), CUT_SHORT)
                return False
            if size := self._read_bulk(items + 1):
                items, last_line, reported = items + size, cursor.line, False
                continue
            items += 1
            place = Place(cursor.line, items)
            extent, text, value = yield from self._decode_next(decode)
            yield from extent.consume()
            last_line = place.line + text.rstrip().count("\n")
            reported = isinstance(value, Problem)
            if reported:
                self._records.skip(place, value)
            else:
                self._hold(value, place)
            if extent.given_up:
                return False

    def _decode_next(self, decode: Callable[[str], Any]) -> Waiting[tuple[Extent, str, Any]]:
        """The value at the cursor, or its Problem. Nothing is consumed."""
        cursor = self._cursor
        while True:
            extent = Extent(cursor, self._limits, one_line=cursor.line < self._one_line_before)
            text = yield from extent.measure()
            value = self._decode(extent, text, decode)
            if not isinstance(value, Problem) or value.limit == Code.LINE_TOO_LONG:
                return extent, text, value
            last_line = cursor.line + text.rstrip().count("\n")
            if last_line == cursor.line or _PRETTY_PRINTED.match(text):
                return extent, text, value
            # A broken line has run into the next ones. Give each of them its own chance.
            self._one_line_before = last_line

    def _decode(self, extent: Extent, text: str, decode: Callable[[str], Any]) -> Any:
        if is_too_long(text, self._limits):
            return too_long(self._limits)
        if extent.too_deep:
            detail = f"the JSON is nested more than {self._limits.max_depth} deep"
            return Problem(detail, Code.NESTING_TOO_DEEP)
        if extent.cut_short:
            return CUT_SHORT
        try:
            return decode(text)
        except ValueError as error:
            return Problem(f"the JSON is broken: {error}")

    def _read_bulk(self, item: int) -> int:
        cursor = self._cursor
        if (
            cursor.offset < self._no_bulk_before
            or cursor.line < self._one_line_before
            or self._records.collector.wants_sample
        ):
            return 0
        # At 4 bytes a character, no record in the window can be past the line limit.
        chars = min(_WINDOW_CHARS, self._limits.max_line_bytes // 4)
        window = cursor.text[cursor.at : cursor.at + chars]
        self._flush()
        start = Place(cursor.line, item)
        chars, size = count_in_bulk(self._records, window, self._context, start, self._time)
        if not size:
            self._no_bulk_before = cursor.offset + len(window)
        cursor.advance(chars)
        return size

    def _enter(self, context: Context, time: object) -> None:
        if "counts" in (context, self._context) or time is not self._time:
            self._flush()
        self._context, self._time = context, time

    def _hold(self, value: object, place: Place) -> None:
        self._records.sample(value)
        self._held.append(value)
        self._places.append(place)
        if len(self._held) >= _MAX_HELD_RECORDS:
            self._flush()

    def _flush(self) -> None:
        if self._held:
            add = self._records.add_counts if self._context == "counts" else self._records.add
            held, places, self._held, self._places = self._held, self._places, [], []
            add(held, places.__getitem__, self._time)


def _decode_member(text: str) -> list[object]:
    return list(decode_pairs(f"{{{text}}}")[0])
