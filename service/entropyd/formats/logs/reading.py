"""Lines, through their envelopes, to the fields of their records."""

import re
from collections.abc import Sequence
from itertools import compress
from operator import not_

from entropyd.formats.logs.catalogue import IN_ORDER
from entropyd.formats.logs.line_format import Column, LineFormat, overlaid

_MAX_ENVELOPES = 3
_BARE = tuple(layout for layout in IN_ORDER if not layout.wraps)


def layers(line: str) -> list[tuple[LineFormat, re.Match[str]]]:
    """A line's envelopes, and last its record. Any text at all is logfmt."""
    found: list[tuple[LineFormat, re.Match[str]]] = []
    while not found or found[-1][0].wraps:
        layouts = IN_ORDER if len(found) < _MAX_ENVELOPES else _BARE
        layout, match = next((each, match) for each in layouts if (match := each.match(line)))
        found.append((layout, match))
        line = match["message"] if layout.wraps else line
    return found


def names_in(line: str) -> list[str]:
    return [name for layout, match in reversed(layers(line)) for name in layout.names_in(match)]


def read_lines(
    lines: Sequence[str],
    wanted: tuple[str, ...],
    layouts: Sequence[LineFormat] = IN_ORDER,
    inside: Sequence[LineFormat] = IN_ORDER,
    depth: int = 1,
) -> tuple[dict[str, Column], Sequence[int]]:
    """A column for each wanted field, and the places of the lines that fit none of the layouts."""
    columns: dict[str, Column] = {name: [None] * len(lines) for name in wanted}
    left: Sequence[int] = range(len(lines))
    for layout in layouts:
        if not left:
            break
        tried = list(map(layout.matcher(wanted), lines))
        if not (matches := list(filter(None, tried))):
            continue
        found = layout.columns(matches, wanted)
        if layout.wraps:
            within = [each for each in inside if depth < _MAX_ENVELOPES or not each.wraps]
            messages = [match["message"] for match in matches]
            inner, _ = read_lines(messages, wanted, within, inside, depth + 1)
            found = {name: overlaid(inner[name], found[name]) for name in wanted}
        if len(matches) == len(columns[wanted[0]]):
            return found, ()
        for name, values in found.items():
            column = columns[name]
            for at, value in zip(compress(left, tried), values, strict=True):
                column[at] = value
        missed = list(map(not_, tried))
        left, lines = list(compress(left, missed)), list(compress(lines, missed))
    return columns, left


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
