"""Lines, through their envelopes, to the fields of their records."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from operator import not_
from typing import Any

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME
from entropyd.formats.counting.columns import overlaid
from entropyd.formats.logs.catalogue import IN_ORDER, TEXT
from entropyd.formats.logs.line_format import Column, LineFormat
from entropyd.formats.templates import TEMPLATE

LAYOUT = "\ue000layout"
"""The column of each line's outermost layout. It has None for a line that fits none."""
LOOSE_TEXT = "\ue000text"
"""The column of what is inside a line's envelopes, where that is in no known layout."""

_MAX_ENVELOPES = 3
_BARE = tuple(layout for layout in IN_ORDER if not layout.wraps)


def layers(line: str) -> list[tuple[LineFormat, re.Match[str]]]:
    """A line's envelopes, and last its record."""
    found: list[tuple[LineFormat, re.Match[str]]] = []
    while not found or found[-1][0].wraps:
        layouts = IN_ORDER if len(found) < _MAX_ENVELOPES else _BARE
        layout, match = next((each, match) for each in layouts if (match := each.match(line)))
        found.append((layout, match))
        line = match["message"] if layout.wraps else line
    return found


def names_in(line: str) -> list[str]:
    found = layers(line)
    names = [name for layout, match in reversed(found) for name in layout.names_in(match)]
    has_message = OWN_MESSAGE in found[-1][0].derived or "message" in names
    return [*names, TEMPLATE] if has_message else names


def read_lines(
    lines: Sequence[str],
    wanted: tuple[str, ...],
    layouts: Sequence[LineFormat] = IN_ORDER,
    inside: Sequence[LineFormat] = IN_ORDER,
    depth: int = 1,
) -> dict[str, Column]:
    """A column for each wanted field, and LAYOUT and LOOSE_TEXT."""
    size = len(lines)
    columns: dict[str, list[Any]] = {name: [None] * size for name in (*wanted, LAYOUT, LOOSE_TEXT)}
    left: Sequence[int] = range(size)
    for layout in layouts:
        if not left:
            break
        if layout.mark and layout.mark not in "".join(lines):
            continue
        tried = list(map(layout.matcher(wanted), lines))
        if not (matches := list(filter(None, tried))):
            continue
        found = layout.columns(matches, wanted)
        found[LOOSE_TEXT] = lines if layout is TEXT else [None] * len(matches)
        if layout.wraps:
            within = [each for each in inside if depth < _MAX_ENVELOPES or not each.wraps]
            messages = [match["message"] for match in matches]
            found = merged(found, read_lines(messages, wanted, within, inside, depth + 1))
        found[LAYOUT] = [layout] * len(matches)
        if len(matches) == size:
            return found
        for name, values in found.items():
            column = columns[name]
            for at, value in zip(compress(left, tried), values, strict=True):
                column[at] = value
        missed = list(map(not_, tried))
        left, lines = list(compress(left, missed)), list(compress(lines, missed))
    return dict(columns)


def merged(envelope: Mapping[str, Column], inner: Mapping[str, Column]) -> dict[str, Column]:
    """The inner record's fields win, except an application's time and message.

    Its time often lacks a zone or a date, and the envelope's `message` is all that it wrote.
    """
    both = {name: overlaid(inner[name], envelope[name]) for name in envelope}
    applications = [at for at, it in enumerate(inner[LAYOUT]) if it and it.name == "app"]
    for name in envelope.keys() & {OWN_TIME, "time", "message"} if applications else ():
        column = list(both[name])
        for at in applications:
            column[at] = envelope[name][at] or column[at]
        both[name] = column
    return both


class Fragments:
    """A container runtime cuts a long line into pieces, and keeps each of its streams in order."""

    def __init__(self, max_chars: int) -> None:
        self._max_chars = max_chars
        self._held: dict[str, str] = {}

    def joined(self, stream: str, piece: str, *, is_last: bool) -> str | None:
        """The whole line, once this is its last piece. One that is too long is cut to show that."""
        line = (self._held.pop(stream, "") + piece)[: self._max_chars + 1]
        if is_last:
            return line
        self._held[stream] = line
        return None
