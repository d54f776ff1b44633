"""Lines, through their envelopes, to the fields of their records."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress
from operator import not_
from typing import Any, NamedTuple

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME, Format
from entropyd.formats.columns import overlaid
from entropyd.formats.logs.catalogue import ACCESS, IN_ORDER, SYSLOG_3164, TEXT, TIMESTAMPS
from entropyd.formats.logs.line_format import HAS_FIELD, Column, LineFormat
from entropyd.formats.logs.requests import request_in
from entropyd.formats.templates import TEMPLATE

LAYOUT = "\ue000layout"
"""The column of each line's outermost layout. It has None for a line that fits none."""
LOOSE_TEXT = "\ue000text"
"""The column of what is inside a line's envelopes, where that is in no known layout."""

_MAX_ENVELOPES = 3
_BARE = tuple(layout for layout in IN_ORDER if not layout.wraps)

_LOOK_BACK = 100
"""Other hosts' lines may come between a message and the note that it was repeated."""
_MARK = "message repeated "
_QUOTING = re.compile(r": +message repeated ([1-9]\d{0,8}) times: \[ ?(.*)\]\s*$")
_REFERRING = re.compile(r"(?:--- )?last message repeated ([1-9]\d{0,8}) times?(?: ---)?\s*$")

_MAX_PLAIN_LINES = 200
"""More unindented lines than this are not one message: the log has changed its shape."""

# These could be nothing but part of a trace. rsyslog writes a tab as #011.
_FRAME = (
    r'(?:\s++|#011)(?:at \S.*[:(]|File ".*", line \d|\.\.\. \d++ |from \S+:\d++:in )'
    r"|Traceback \(most recent call last\)|goroutine \d++ \[|Caused by: [\w$]++\.|Stack trace:$"
)
_FRAME_LINE = re.compile(_FRAME)
TRACE_LINE = re.compile(
    rf"{_FRAME}|\s|#011|$|#\d++ |[\w.$\\]*(?:Error|Exception|Throwable)(?::|$)"
    r"|During handling of |The above exception |created by \S|[\w./-]++\([^=]*+(?<=\))$"
)
"""Also what is part of one when it follows a record: an indented line, or an exception's name."""

# A key in single quotes or none is JSON that a shell has mangled, and must not pass for text.
OBJECT_START = re.compile(r"""\{\s*+(?:["}]|$|\\"|'?\w++'?\s*+:)""")

_LINES_TO_A_RECORD = 5
"""With at least one application's line in so many, the loose lines are taken to continue them."""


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


class Repeats:
    def __init__(self) -> None:
        self._recent: list[str] = []

    def restored(self, lines: list[str]) -> tuple[list[str], list[int] | None]:
        """Each line as its program wrote it, and how often, unless that is always once."""
        known = self._recent + lines
        counts = None
        if _MARK in "".join(lines):
            counts = []
            for at in range(len(self._recent), len(known)):
                count = 1
                if _MARK in known[at]:
                    known[at], count = _restored(known[at], known[max(at - _LOOK_BACK, 0) : at])
                counts.append(count)
            lines = known[len(self._recent) :]
        self._recent = known[-_LOOK_BACK:]
        return lines, counts


def _restored(line: str, before: list[str]) -> tuple[str, int]:
    if quoting := _QUOTING.match(line, max(line.rfind(":", 0, line.find(_MARK)), 0)):
        return f"{line[: quoting.start()]}: {quoting[2]}", int(quoting[1])
    note = SYSLOG_3164.match(line)
    if note is None or note["time"] is None or not (said := _REFERRING.search(line)):
        return line, 1
    # With no host, the note's first word passes for one.
    host = note["host"] if note.end("host") < said.start() else None
    for earlier in reversed(before):
        match = SYSLOG_3164.match(earlier)
        if match and match["time"] and host in (None, match["host"]):
            return earlier.replace(match["time"], note["time"], 1), int(said[1])
    return line, 1


class Traces:
    """Is told of all of an input's lines, in order."""

    def __init__(self, *, takes_plain_lines: bool) -> None:
        """`takes_plain_lines` lets any line with no time continue an application's record."""
        self._takes_plain_lines = takes_plain_lines
        self._is_after_record = False
        self._plain_lines_left = 0

    def among(self, layouts: Sequence[LineFormat], texts: Sequence[str | None]) -> list[int]:
        """The places of the lines that continue a record, from LAYOUT and LOOSE_TEXT."""
        if layouts and texts.count(None) == len(texts):
            self.note_record(layouts[-1])
            return []
        places = []
        for at, (layout, text) in enumerate(zip(layouts, texts, strict=True)):
            # In an envelope, a line has a time. So there only a trace continues a record.
            if text is not None and self._continues(text, is_bare=layout is TEXT):
                places.append(at)
            elif text is None or layout is TIMESTAMPS:
                self.note_record(layout)
            else:
                self._is_after_record, self._plain_lines_left = False, 0
        return places

    def note_record(self, layout: LineFormat) -> None:
        starts_with_time = layout.name == "app" or layout is TIMESTAMPS
        takes_plain_lines = starts_with_time and self._takes_plain_lines
        self._is_after_record = True
        self._plain_lines_left = _MAX_PLAIN_LINES if takes_plain_lines else 0

    def _continues(self, text: str, *, is_bare: bool) -> bool:
        if (TRACE_LINE if self._is_after_record else _FRAME_LINE).match(text):
            self._is_after_record = True
            return True
        if is_bare and self._plain_lines_left:
            self._plain_lines_left -= 1
            return True
        return False


class Vote(NamedTuple):
    format: Format
    is_loose: bool
    """The line is in no layout. It has at most some pairs or JSON among its words."""


def vote_of(line: str) -> Vote:
    """The format of its record, or else of its innermost envelope."""
    *envelopes, (layout, match) = layers(line)
    if layout is ACCESS and not (match["time"] or request_in(match.string)):
        layout = TEXT  # Too little of it is there to go by.
    outer = envelopes[-1][0].name if envelopes else "text"
    format = layout.name
    if layout is TEXT and OBJECT_START.match(match.string.lstrip()):
        format = "json"
    elif format == "logfmt" and (outer == "syslog" or not HAS_FIELD.search(match.string)):
        format = outer
    return Vote(format, is_loose=layout is TEXT and not envelopes)


def votes_of(lines: Sequence[str]) -> Counter[Format]:
    """Lines that only continue a record have no say."""
    votes = [vote_of(line) for line in lines if not TRACE_LINE.match(line)]
    formats = Counter(vote.format for vote in votes)
    if formats["app"] and _LINES_TO_A_RECORD * formats["app"] >= len(votes):
        return Counter(vote.format for vote in votes if not vote.is_loose)
    return formats


def winner(votes: Counter[Format]) -> Format:
    """Text has no fields and a runtime's prefix has few, so any other format is worth more."""
    notifier = [format for format in votes if format not in ("text", "container")]
    if notifier:
        return max(notifier, key=votes.__getitem__)
    return "container" if votes["container"] else "text"
