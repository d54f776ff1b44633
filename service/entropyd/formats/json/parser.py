"""JSON in any framing: one value, an array, lines, or objects back to back.

A record is held whole, so it must fit the line limit. A top-level array is never held, and nor
is a larger object that turns out to wrap an array or counts: their items are the records.
A broken record costs the rest of its line, or if it is indented over several, all of those.
"""

import json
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


_WINDOW_CHARS = 2**16
_PEEK_CHARS = 256
_MAX_HELD_RECORDS = 10_000

_SCALAR = r"(?:-?\d++(?:\.\d++)?+(?:[eE][+-]?\d++)?+|true|false|null|NaN|-?Infinity)"
_SCALAR_LINE = re.compile(rf'"|{_SCALAR}[,\s]*+$')
_ARRAY_START = re.compile(rf'\[[\s\[]*+(?:["{{\]]|$|{_SCALAR}\s*+(?:[,\]]|$))')
_TAGS_THEN_TEXT = re.compile(r'(?:\[[^\[\]{}"]*+\]\s*+)++(?:[^\[{,\]]|\[[A-Za-z])')
# Besides JSON's own spaces: byte-order marks of joined files, and RFC 7464's separator.
_GAP = re.compile(r"[ \t\r\n,\ufeff\x1e]*+")
_COLON = re.compile(r"\s*+:\s*+|\s*+\Z")
_NUMBER_TAIL = re.compile(r"[.eE+-]{0,2}\Z")
_OPENS_BLOCK = re.compile(r'(?:"[^"\n]*+":\s*+)?[\[{][ \t\r]*+\n')
_OWN_LINE = re.compile(r"\{[^\n]*+(?<![\[,])(?=\n\{)")
"""The next line is another record, so a broken one does not run on into it."""
_NEXT_LINE = re.compile(r"(?=\n)")
_HELD_LINES = 4
"""A record is waited for up to so many times the line limit, so that only itself is skipped."""
_NOT_JSON = Problem("the line is not JSON")
_CUT_SHORT = Problem("the JSON is cut short: a bracket or quote is never closed")


def starts_array(line: str) -> bool:
    """Tells `[1, 2]` from `[error] x` and `[1] x`."""
    start = line[:_PEEK_CHARS]
    if len(start) == _PEEK_CHARS:
        start = start.rstrip("-+.eEtrufalsnNIiy")  # a word or number that the cut has broken
    return bool(_ARRAY_START.match(start)) and not _TAGS_THEN_TEXT.match(start)


class _Unfinished(Exception):
    """The value goes on in text that has yet to come."""


class JsonParser:
    def __init__(self, records: JsonRecords, other_lines: LogParser | None = None) -> None:
        """`other_lines` reads the lines that are not JSON. Without it, they are skipped."""
        self._records, self._other_lines = records, other_lines
        self._limits = records.collector.options.limits
        self._text, self._at, self._line = "", 0, 1
        self._has_ended = False
        self._values = 0  # at the top
        self._context: Context = "top"
        self._time: object = None  # of the object round the current array
        self._items = self._opening_line = 0  # of the current array
        self._is_wrapped = self._needs_comma = False
        self._broken_array: Problem | None = None
        self._resumes_at: re.Pattern[str] | None = None  # after a broken record
        self._no_bulk_before = 0
        # Records read one by one are held, to be counted together.
        self._held: list[Any] = []
        self._places: list[Place] = []
        self._lines: dict[int, str] = {}

    @property
    def broken_array(self) -> Problem | None:
        """Why an input that is one list of records could not be read to its end."""
        return self._broken_array if self._values == 1 else None

    def feed(self, text: str) -> None:
        self._no_bulk_before -= self._at
        self._text, self._at = self._text[self._at :] + text, 0
        with suppress(_Unfinished):
            while True:
                self._read_next()
        self._flush()
        self._flush_other_lines()

    def finish(self) -> None:
        self._has_ended = True
        self.feed("")
        if self._context != "top":
            self._give_up_array(Place(self._line, self._items + 1), _CUT_SHORT)

    def _read_next(self) -> None:
        if self._resumes_at:
            self._pass_broken(self._resumes_at)
        gap = _GAP.match(self._text, self._at)
        assert gap is not None
        if gap.end() == len(self._text):
            self._move_to(max(self._at, gap.end() - _PEEK_CHARS))
            raise _Unfinished
        before = self._at, self._line
        self._move_to(gap.end())
        try:
            self._read_value(gap[0])
        except _Unfinished:
            self._at, self._line = before
            raise

    def _read_value(self, gap: str) -> None:
        char, indent = self._text[self._at], gap.rpartition("\n")[2].strip(",\r\ufeff\x1e")
        if self._context != "top":
            if char in "]}":
                self._close_array()
            elif self._needs_comma and "\n" in gap and "," not in gap:
                self._give_up_array(
                    Place(self._line - gap.count("\n"), self._items + 1), _CUT_SHORT
                )
            elif not self._read_bulk():
                self._read_item(indent)
            return
        if char == "{":
            self._end_other_lines()
            if not self._read_bulk():
                self._read_object(indent)
        elif char == "[" and starts_array(self._rest_of_line(_PEEK_CHARS)):
            self._end_other_lines()
            self._open_array(None)
        else:
            self._read_line(indent)
        self._values += 1

    def _read_object(self, indent: str) -> None:
        place, start = Place(self._line), self._at
        value, end = self._decoded(decode_prefix, most_lines=1)
        head_chars = min(_WINDOW_CHARS, self._limits.max_line_bytes)
        if value == too_long(self._limits) and (
            opening := self._records.find_opening(self._text[start : start + head_chars])
        ):
            self._move_to(start + opening.offset)
            self._open_array(opening.time, is_wrapped=True)
            return
        if isinstance(value, Problem) and not value.limit:
            line = self._rest_of_line(self._limits.max_line_bytes)
            with suppress(ValueError):  # nginx writes \x22, which is mended a line at a time.
                value, end = decode_value(line.rstrip(",\r")), start + len(line)
        self._move_past(end, indent)
        if isinstance(value, Problem):
            self._records.skip(place, value)
        elif self._is_wrapped:
            if key := self._records.unread_key(value):
                why = "an object this large is read only up to its first list"
                self._records.skip(place, Problem(f'"{key}" was ignored: {why}'))
        elif self._records.is_wrapper(value):
            self._flush()
            self._records.add_wrapped(value, self._text[start:end], place.line)
        else:
            self._hold(value, place)
        self._is_wrapped = False

    def _read_item(self, indent: str) -> None:
        place = Place(self._line, self._items + 1)
        decode = decode_prefix if self._context == "array" else _decode_member
        value, end = self._decoded(decode, most_lines=_HELD_LINES)
        self._items, self._needs_comma = self._items + 1, end is not None
        self._move_past(end, indent)
        if not isinstance(value, Problem):
            self._hold(value, place)
        elif end is None and (place.line == self._opening_line or self._is_on_last_line()):
            self._give_up_array(place, value)
        else:
            self._records.skip(place, value)

    def _read_line(self, indent: str) -> None:
        place = Place(self._line)
        line = self._rest_of_line(self._limits.max_line_bytes + 1)
        self._resumes_at = _NEXT_LINE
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
        line = indent[-1:] + without_colours(line)
        if layers(line)[0][0] is not TEXT:
            self._flush()
            self._lines[place.line] = line
            return
        self._flush_other_lines()
        if not self._other_lines.traces.among([TEXT], [line]):
            self._records.skip(place, _NOT_JSON)

    def _decoded(
        self, decode: Callable[[str, int], tuple[Any, int]], most_lines: int
    ) -> tuple[Any, int | None]:
        """The next value or its Problem, and its end if that is known."""
        text, at, limits = self._text, self._at, self._limits
        if own_line := _OWN_LINE.match(text, at, at + _PEEK_CHARS):
            text, at = own_line[0], 0
        last = at + most_lines * limits.max_line_bytes
        can_wait = len(text) <= last + _PEEK_CHARS and not (self._has_ended or own_line)
        too_deep = Problem(
            f"the JSON is nested more than {limits.max_depth} deep", Code.NESTING_TOO_DEEP
        )
        try:
            value, end = decode(text, at)
        except RecursionError:
            self._move_to(self._at + _PEEK_CHARS)  # Or each bracket would be tried in its turn.
            return too_deep, None
        except json.JSONDecodeError as error:
            # No word or number spans lines, so an error before the last line is there to stay.
            is_unclosed = error.msg.startswith("Unterminated") or error.pos == len(text)
            may_go_on = is_unclosed or text.find("\n", error.pos) < 0
            if may_go_on and can_wait:
                raise _Unfinished from None
            reach = len(text) if is_unclosed else error.pos
            if reach - at > limits.max_line_bytes:
                return too_long(limits), None
            has_run_on = "\n" in text[at : error.pos] and not _OPENS_BLOCK.match(text, at)
            why = f"the JSON is broken: {error.msg.removesuffix(' at').lower()}"
            return _CUT_SHORT if is_unclosed or has_run_on else Problem(why), None
        if text[end - 1].isdigit() and _NUMBER_TAIL.match(text, end) and can_wait:
            raise _Unfinished
        own, is_held = text[at:end], end <= last
        end += self._at - at
        if is_too_long(own, limits):
            return too_long(limits), end if is_held else None
        is_shallow = own.count("[") + own.count("{") <= limits.max_depth
        return value if is_shallow or is_nested_within(own, limits.max_depth) else too_deep, end

    def _is_on_last_line(self) -> bool:
        return self._has_ended and not self._text[self._at :].partition("\n")[2].strip()

    def _rest_of_line(self, most_chars: int) -> str:
        end = self._text.find("\n", self._at, self._at + most_chars)
        if end < 0 and len(self._text) - self._at < most_chars and not self._has_ended:
            raise _Unfinished
        return self._text[self._at : self._at + most_chars if end < 0 else end]

    def _move_to(self, at: int) -> None:
        self._line += self._text.count("\n", self._at, at)
        self._at = at

    def _move_past(self, end: int | None, indent: str) -> None:
        if end is not None:
            self._move_to(end)
        elif _OPENS_BLOCK.match(self._text, self._at):
            self._resumes_at = re.compile(rf"(?=\n[ \t]{{0,{len(indent)}}}[^\s}}])")
        else:
            self._resumes_at = _NEXT_LINE

    def _pass_broken(self, resumes_at: re.Pattern[str]) -> None:
        found = resumes_at.search(self._text, self._at)
        self._move_to(found.start() if found else max(self._at, len(self._text) - _PEEK_CHARS))
        if not found:
            raise _Unfinished
        self._resumes_at = None

    def _open_array(self, time: object, *, is_wrapped: bool = False) -> None:
        """Or an object of counts."""
        self._enter("array" if self._text[self._at] == "[" else "counts", time)
        self._items, self._opening_line, self._is_wrapped = 0, self._line, is_wrapped
        self._needs_comma = False
        self._at += 1

    def _close_array(self) -> None:
        self._enter("top", None)
        self._at += 1
        if self._is_wrapped:  # The rest of the object is read as one of its own.
            self._text, self._at, self._no_bulk_before = '{"":0' + self._text[self._at :], 0, 1

    def _give_up_array(self, place: Place, problem: Problem) -> None:
        self._records.skip(place, problem)
        self._enter("top", None)
        self._is_wrapped = False
        self._broken_array = problem

    def _read_bulk(self) -> bool:
        if self._at < self._no_bulk_before or self._records.collector.wants_sample:
            return False
        # At 4 bytes a character, no record in the window can be past the line limit.
        chars = min(_WINDOW_CHARS, self._limits.max_line_bytes // 4)
        window = self._text[self._at : self._at + chars]
        self._flush()
        start = Place(self._line, self._items + 1)
        chars, size = count_in_bulk(self._records, window, self._context, start, self._time)
        if not size:
            self._no_bulk_before = self._at + len(window)
        self._items, self._needs_comma = self._items + size, self._needs_comma or size > 0
        self._move_to(self._at + chars)
        return size > 0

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

    def _end_other_lines(self) -> None:
        """A record of JSON follows."""
        if self._other_lines:
            self._flush_other_lines()
            self._other_lines.traces.note_record(JSON)

    def _flush_other_lines(self) -> None:
        if self._other_lines and self._lines:
            lines, self._lines = self._lines, {}
            self._other_lines.read(list(lines.values()), list(lines))


def _decode_member(text: str, at: int) -> tuple[tuple[str, Any], int]:
    key, at = decode_prefix(text, at)
    if not (colon := _COLON.match(text, at)) or not isinstance(key, str):
        raise json.JSONDecodeError("Expecting a name and a colon", text, at)
    value, end = decode_prefix(text, colon.end())
    return (key, value), end
