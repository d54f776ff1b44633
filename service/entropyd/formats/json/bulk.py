"""The quick way through JSON: many records in one call of a C decoder.

The text is cut where a record seems to end. If the piece then decodes, the cut was right, because
JSON can be read from the left in only one way. If not, the parser takes those records one by one.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import Literal

from entropyd.formats.counting.collector import Locate, Place
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.json.values import (
    DECODE_ERRORS,
    decode_pairs_strictly,
    decode_prefix,
    is_nested_within,
)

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
