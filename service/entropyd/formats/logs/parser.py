"""From the lines of a log to the collector."""

import re
from collections.abc import Sequence
from itertools import compress

from entropyd.formats.batch import Format
from entropyd.formats.counting.collector import Collector, Place, Problem
from entropyd.formats.lines.splitting import LineParser, filled, is_too_long, too_long
from entropyd.formats.logs.catalogue import CEF, CRI, IN_ORDER, LOGFMT
from entropyd.formats.logs.line_format import Column
from entropyd.formats.logs.reading import Fragments, names_in, read_lines
from entropyd.formats.patterns import compiled

_NO_MATCH = Problem("the line does not match the pattern")
_CRI_MARK = re.compile(" std(?:out|err) [FP]")
_ANY_RECORD = ("syslog", "container")


class LogParser(LineParser):
    def __init__(self, collector: Collector, format: Format, head: str) -> None:
        super().__init__(collector)
        own = [each for each in IN_ORDER if each.name == format and not each.wraps]
        # An envelope can hold any program's lines, unless the sender has said which are meant.
        is_narrow = collector.options.format not in (None, *_ANY_RECORD)
        narrow = [each for each in IN_ORDER if each.wraps or each in own]
        self._inside = narrow if is_narrow else IN_ORDER
        # The likeliest is tried first, unless it would also match a line that has an envelope.
        first = [each for each in own if each not in (CEF, LOGFMT)]
        self._layouts = list(dict.fromkeys([*first, *narrow]))
        self._unknown = Problem(
            f"the line is not in the {format} format, as the others are; a pattern can read it"
        )
        self._is_cri = _CRI_MARK.search(head) is not None
        self._fragments = Fragments(self._limits.max_line_bytes)

    def parse(self, lines: list[str], first: int) -> None:
        collector = self._collector
        if self._is_cri:
            lines = [self._whole(line, number) for number, line in enumerate(lines, first)]
        numbers: Sequence[int] = range(first, first + len(lines))
        if not all(map(str.strip, lines)):
            numbers, lines = [n for n, _ in filled(lines, first)], list(filter(str.strip, lines))
        columns, unknown, problem = self._read(lines)
        if unknown:
            is_known = [True] * len(lines)
            for at in unknown:
                is_known[at] = False
                collector.skip(Place(numbers[at]), problem)
            columns = {name: list(compress(values, is_known)) for name, values in columns.items()}
            numbers, lines = list(compress(numbers, is_known)), list(compress(lines, is_known))
        for line in lines:
            if not collector.wants_sample:
                break
            collector.sample(self._names(line))
        self._add(columns, numbers)

    def _read(self, lines: list[str]) -> tuple[dict[str, Column], Sequence[int], Problem]:
        wanted = self._collector.wanted
        return *read_lines(lines, wanted, self._layouts, self._inside), self._unknown

    def _names(self, line: str) -> list[str]:
        return names_in(line)

    def _whole(self, line: str, number: int) -> str:
        match = CRI.match(line)
        if match is None:
            return line
        is_last = match["_flag"] == "F"
        whole = self._fragments.joined(match["stream"], match["message"], is_last=is_last)
        if whole and is_too_long(whole, self._limits):
            self._collector.skip(Place(number), too_long(self._limits))
            return ""
        return "" if whole is None else line[: match.start("message")] + whole


class PatternParser(LogParser):
    """A line's other fields, such as the time in its envelope, are found as usual."""

    def __init__(self, collector: Collector, pattern: str, head: str) -> None:
        super().__init__(collector, "pattern", head)
        self._pattern = compiled(pattern)

    def _read(self, lines: list[str]) -> tuple[dict[str, Column], Sequence[int], Problem]:
        wanted, names = self._collector.wanted, self._pattern.names
        own = [name for name in wanted if name in names]
        rows = self._pattern.groups(lines, own)
        others = tuple(name for name in wanted if name not in names)
        columns = read_lines(lines, others)[0] if others else {}
        columns |= {name: [row and row[at] for row in rows] for at, name in enumerate(own)}
        return columns, [at for at, row in enumerate(rows) if row is None], _NO_MATCH

    def _names(self, line: str) -> list[str]:
        return [*self._pattern.names, *names_in(line)]
