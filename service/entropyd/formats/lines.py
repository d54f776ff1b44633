"""Formats with a record on each line: what they share, and plain text."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from entropyd.core.config import Limits
from entropyd.core.errors import Code
from entropyd.formats.batch import OWN_MESSAGE
from entropyd.formats.collector import Collector, Columns, Place, Problem
from entropyd.formats.templates import has_colours, without_colours

BOM = "\ufeff"
NO_FIELDS = Problem("the line is plain text, which has no fields; a pattern can pick them out")

_MAX_CHAR_BYTES = 4


def is_too_long(text: str, limits: Limits) -> bool:
    if len(text) * _MAX_CHAR_BYTES <= limits.max_line_bytes or text.isascii():
        return len(text) > limits.max_line_bytes
    return len(text.encode(errors="replace")) > limits.max_line_bytes


def too_long(limits: Limits) -> Problem:
    return Problem(f"the record is longer than {limits.max_line_bytes} bytes", Code.LINE_TOO_LONG)


class LineParser(ABC):
    """Splits text into lines. One that is too long is reported, and passed on as a blank."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._limits = collector.options.limits
        self._is_verbatim = collector.options.format == "text"
        self._partial = ""
        self._discarding = False
        self._next_line = 1

    @abstractmethod
    def parse(self, lines: list[str], first: int) -> None:
        """Hand the collector the records of these lines, which are numbered from `first`."""

    def feed(self, text: str) -> None:
        if self._discarding:
            end = text.find("\n")
            if end < 0:
                return
            text, self._discarding = text[end:], False
        text = self._partial + text
        lines = text.split("\n")
        self._partial = lines.pop()
        first = self._next_line
        self._next_line += len(lines)
        if is_too_long(text, self._limits):
            for index, line in enumerate(lines):
                if is_too_long(line, self._limits):
                    self._collector.skip(Place(first + index), too_long(self._limits))
                    lines[index] = ""
            if is_too_long(self._partial, self._limits):
                self._collector.skip(Place(self._next_line), too_long(self._limits))
                self._partial, self._discarding = "", True
        if has_colours(text) and not self._is_verbatim:
            lines = list(map(without_colours, lines))
        if lines:
            self.parse(self._without_marks(lines, first) if BOM in text else lines, first)

    def finish(self) -> None:
        self.feed("\n")

    def _without_marks(self, lines: list[str], first: int) -> list[str]:
        """Where files were joined, each one's byte-order mark starts a line."""
        return [line.lstrip(BOM) for line in lines]

    def _add(self, columns: Columns, numbers: Sequence[int]) -> None:
        self._collector.add(columns, lambda index: Place(numbers[index]))


def filled(lines: Iterable[str], first: int) -> Iterable[tuple[int, str]]:
    """The lines that are not blank, with their numbers."""
    return ((number, line) for number, line in enumerate(lines, first) if line.strip())


class TextParser(LineParser):
    """One symbol a line."""

    def parse(self, lines: list[str], first: int) -> None:
        collector = self._collector
        if OWN_MESSAGE in collector.wanted:
            numbers = [number for number, _ in filled(lines, first)]
            messages = [line for _, line in filled(lines, first)]
            nothing = dict.fromkeys(collector.wanted, (None,) * len(numbers))
            self._add({**nothing, OWN_MESSAGE: messages}, numbers)
        elif collector.options.fields or collector.options.named_time:
            for number, _ in filled(lines, first):
                collector.skip(Place(number), NO_FIELDS)
        else:
            collector.add_symbols(list(filter(str.strip, lines)))
