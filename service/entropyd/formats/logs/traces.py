"""Which lines are no records, but the rest of the record before them."""

import re
from collections.abc import Sequence

from entropyd.formats.logs.catalogue import TEXT, TIMESTAMPS
from entropyd.formats.logs.line_format import LineFormat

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
