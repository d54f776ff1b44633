"""From the lines of a log to the collector."""

import re
from collections.abc import Sequence
from itertools import compress

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME, REPEATS, Format, describe
from entropyd.formats.collector import Collector, Place, Problem
from entropyd.formats.lines import NO_FIELDS, LineParser, filled, is_too_long, too_long
from entropyd.formats.logs.catalogue import ANY_REQUEST, CEF, CRI, IN_ORDER, TEXT
from entropyd.formats.logs.line_format import Column
from entropyd.formats.logs.reading import (
    LAYOUT,
    LOOSE_TEXT,
    Fragments,
    Repeats,
    Traces,
    names_in,
    read_lines,
)
from entropyd.formats.patterns import compiled
from entropyd.formats.templates import MESSAGE_NAMES

_NO_MATCH = Problem("the line does not match the pattern")
_CRI_MARK = re.compile(" std(?:out|err) [FP]")
_LIKE_SYSLOG = re.compile(
    r"(?:<\d++>)?+(?!Jan |Feb |Mar |Apr |May |Jun |Jul |Aug |Sep |Oct |Nov |Dec )"
    r"([^\W\d]{3,5}\.?|\d\d?[月월]) ++\d\d? \d\d:\d\d:\d\d "
)
_ANY_RECORD = (None, "syslog", "container", "pattern")


class LogParser(LineParser):
    """Reads each line in its own layout, unless the sender has named the format."""

    def __init__(self, collector: Collector, format: Format, head: str) -> None:
        super().__init__(collector)
        self.traces = Traces(takes_plain_lines=format != "logfmt")
        self._format = format
        named = collector.options.format
        narrow = [each for each in IN_ORDER if each.wraps or each.name == named]
        # An envelope can hold any program's lines, unless the sender has said which are meant.
        self._inside = IN_ORDER if named in _ANY_RECORD else narrow
        # The likeliest is tried first, unless it would also match lines of other layouts.
        own = [each for each in IN_ORDER if each.name == format and not each.wraps]
        first = [each for each in own if each not in (CEF, TEXT, ANY_REQUEST) and format != "app"]
        self._layouts = list(dict.fromkeys([*first, *(narrow if named else IN_ORDER), TEXT]))
        self._unknown = NO_FIELDS
        if format != "text":
            self._unknown = Problem(
                f"the line is not in the {format} format, as the others are; a pattern can read it"
            )
        self._is_cri = _CRI_MARK.search(head) is not None
        self._fragments = Fragments(self._limits.max_line_bytes)
        self._repeats = Repeats()

    def parse(self, lines: list[str], first: int) -> None:
        if self._is_cri:
            lines = [self._whole(line, number) for number, line in enumerate(lines, first)]
        numbers: Sequence[int] = range(first, first + len(lines))
        if not all(map(str.strip, lines)):
            numbers, lines = [n for n, _ in filled(lines, first)], list(filter(str.strip, lines))
        self.read(lines, numbers)

    def read(self, lines: list[str], numbers: Sequence[int]) -> None:
        collector = self._collector
        lines, repeats = self._repeats.restored(lines)
        columns, left_out = self._records(lines)
        if self._format == "text" and lines and (problem := _foreign_month(lines[0])):
            collector.note(f"No time is read, since {problem.detail}.", "month")
        if repeats:
            columns[REPEATS] = repeats
        for at, line in enumerate(lines):
            if not collector.wants_sample:
                break
            if at not in left_out or left_out[at] is NO_FIELDS:
                collector.sample(self._names(line))
        if left_out:
            is_record = [at not in left_out for at in range(len(lines))]
            for at, problem in left_out.items():
                if problem:
                    collector.skip(Place(numbers[at]), problem)
            columns = {name: list(compress(values, is_record)) for name, values in columns.items()}
            numbers = list(compress(numbers, is_record))
        self._add(columns, numbers)

    def _records(self, lines: list[str]) -> tuple[dict[str, Column], dict[int, Problem | None]]:
        """The columns, and the places of lines that are skipped or only continue a record."""
        wanted = self._collector.wanted
        columns = read_lines(lines, wanted, self._layouts, self._inside)
        layouts, texts = columns.pop(LAYOUT), columns.pop(LOOSE_TEXT)
        left_out: dict[int, Problem | None] = dict.fromkeys(self.traces.among(layouts, texts))
        strangers = {it for it in set(layouts) if it.name != self._format and not it.wraps}
        named = [columns[name] for name in wanted if name != OWN_TIME]
        for at, layout in enumerate(layouts) if strangers else ():
            if layout in strangers and at not in left_out:
                is_banner = layout is TEXT and self._format != "text"
                if is_banner or all(column[at] is None for column in named):
                    left_out[at] = (is_banner and _foreign_month(lines[at])) or self._unknown
        return columns, left_out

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


def _foreign_month(line: str) -> Problem | None:
    if dated := _LIKE_SYSLOG.match(line):
        advice = "have the log written with LC_TIME=C"
        return Problem(f"the month {describe(dated[1])} is not in English; {advice}")
    return None


class PatternParser(LogParser):
    """A line's other fields, such as the time in its envelope, are found as usual."""

    def __init__(self, collector: Collector, pattern: str, head: str) -> None:
        super().__init__(collector, "pattern", head)
        self._pattern = compiled(pattern)

    def _records(self, lines: list[str]) -> tuple[dict[str, Column], dict[int, Problem | None]]:
        wanted, names = self._collector.wanted, self._pattern.names
        groups = {name: name for name in wanted if name in names}
        messages = [name for name in MESSAGE_NAMES if name in names]
        if OWN_MESSAGE in wanted and messages:
            groups[OWN_MESSAGE] = messages[0]
        rows = self._pattern.groups(lines, list(groups.values()))
        others = tuple(name for name in wanted if name not in groups)
        columns = read_lines(lines, others) if others else {}
        columns |= {name: [row and row[at] for row in rows] for at, name in enumerate(groups)}
        unmatched = (at for at, row in enumerate(rows) if row is None)
        return {name: columns[name] for name in wanted}, dict.fromkeys(unmatched, _NO_MATCH)

    def _names(self, line: str) -> list[str]:
        return [*self._pattern.names, *names_in(line)]
