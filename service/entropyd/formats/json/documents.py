"""Files of JSON documents that each hold many records: one on each line, or indented."""

from collections.abc import Callable

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.collector import Collector, Place, Problem
from entropyd.formats.text import to_utf8


class DocumentParser:
    """A document holds many records, so its limit is that of a body, not of a line."""

    def __init__(self, collector: Collector, read: Callable[[bytes, Collector], None]) -> None:
        self._read = read
        self._collector = collector
        self._max_chars = collector.options.limits.max_body_bytes
        self._pieces: list[str] = []
        self._chars = 0
        self._line = self._first_line = 1
        self._is_line_start, self._is_indented, self._last = True, False, ""

    def feed(self, text: str) -> None:
        *whole, rest = text.split("\n")
        for piece in whole:
            self._take(piece)
            # Only a document's own last line both starts at the margin and ends with its brace.
            if self._last == "}" and not self._is_indented:
                self.finish()
            self._line += 1
            self._is_line_start = True
        self._take(rest)

    def finish(self) -> None:
        text, chars = "".join(self._pieces), self._chars
        self._pieces, self._chars, self._last = [], 0, ""
        place = Place(self._first_line)
        if chars > self._max_chars:
            detail = f"the document is longer than {self._max_chars} bytes"
            self._collector.skip(place, Problem(detail, Code.LINE_TOO_LONG))
        elif text.strip() and not text.lstrip().startswith(("```", "//")):
            try:
                self._read(to_utf8(text), self._collector)
            except EntropydError as error:
                self._collector.skip(place, Problem(error.detail.replace("the body", "this", 1)))

    def _take(self, piece: str) -> None:
        if not piece:
            return
        if self._is_line_start:
            self._is_line_start, self._is_indented = False, piece[0].isspace()
            if piece[0] == "{":
                self.finish()  # The one before was cut short.
                self._first_line = self._line
        self._last = piece.rstrip()[-1:] or self._last
        self._chars += len(piece)
        if self._chars <= self._max_chars:
            self._pieces.append(piece)
