"""CSV and TSV, as spreadsheets and exporters save them.

The standard csv module is not used: its cell limit is global to the process, it cannot say which
cells were quoted, and one stray quote makes it swallow the lines that follow.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from entropyd.formats.counting.collector import Collector, Place, Problem
from entropyd.formats.lines.splitting import LineParser

SEPARATORS = (",", ";", "\t", "|")
_ONE_COLUMN = "\n"  # as a separator, it is never found in a line
_ZEEK_HEADER = "#fields"
_INSIDE_QUOTES = r'[^"]*+(?:""[^"]*+)*+'
_STILL_QUOTED = re.compile(_INSIDE_QUOTES)
_NOT_A_LETTER = re.compile(r"[\W_]+")
_UNCLOSED = Problem("a quote is never closed")


class Layout(NamedTuple):
    separator: str
    header_line: str  # whatever comes before this line is a title

    @property
    def names(self) -> list[str]:
        return _split(self.header_line, self.separator).cells


class _Row(NamedTuple):
    cells: list[str]
    is_open: bool  # the last cell is quoted, and goes on in the next line
    is_sloppy: bool  # a cell starts with a quote but does not end with it


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    end = re.escape(separator)
    return re.compile(rf' *+(?:"({_INSIDE_QUOTES})(?:" *+({end}|\Z)|(\Z))|([^{end}]*+)({end}|\Z))')


def _split(text: str, separator: str) -> _Row:
    if '"' not in text:
        return _Row([cell.strip(" ") for cell in text.split(separator)], False, False)
    cells, is_sloppy = [], False
    for match in _cell_pattern(separator).finditer(text):
        quoted, after_quoted, unclosed, bare, after_bare = match.groups()
        if quoted is None:
            is_sloppy |= bare.startswith('"')
        cells.append(bare.rstrip(" ") if quoted is None else quoted.replace('""', '"'))
        if not (after_quoted or after_bare):
            break
    return _Row(cells, unclosed is not None, is_sloppy)


def _loose(name: str) -> str:
    return _NOT_A_LETTER.sub("", unicodedata.normalize("NFKC", name).casefold()) or name


def _positions(names: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """Where the wanted columns are: by exact name, else by any case, else by letters alone."""
    found: dict[str, int] = {}
    for spell in (str.strip, lambda name: name.strip().casefold(), _loose):
        spelled = list(map(spell, names))
        for name in wanted:
            if name not in found and spell(name) in spelled:
                found[name] = spelled.index(spell(name))
    return found


def find_header(
    lines: Sequence[str], wanted: Sequence[str], separators: Sequence[str]
) -> Layout | None:
    """The first of the lines that name the most wanted columns."""
    best, best_score = None, (0, True)
    for line in lines:
        for separator in (*(s for s in separators if s in line), _ONE_COLUMN):
            layout = Layout(separator, line)
            names = layout.names
            # A title can be a column's name, but then it stands alone on its line.
            score = len(_positions(names, wanted)), sum(map(bool, names)) > 1
            if score > best_score:
                best, best_score = layout, score
        if best_score == (len(wanted), True):
            break
    return best


def guess_header(lines: Sequence[str], separators: Sequence[str]) -> Layout | None:
    """The first line with the usual number of cells, if at least half the lines have it."""
    layouts = [Layout(separator, line) for separator in separators for line in lines]
    shapes = [(layout.separator, len(layout.names)) for layout in layouts]
    votes = Counter(shape for shape in shapes if shape[1] > 1)
    if not votes:
        return None
    shape, count = votes.most_common(1)[0]
    return layouts[shapes.index(shape)] if 2 * count >= len(lines) else None


def one_column(header_line: str) -> Layout:
    return Layout(_ONE_COLUMN, header_line)


class TableParser(LineParser):
    def __init__(self, collector: Collector, layout: Layout) -> None:
        super().__init__(collector)
        self._layout = layout
        self._header: list[str] | None = None
        self._positions: dict[str, int] = {}
        self._not_data: tuple[str, ...] = ("```",)  # the fence round a table copied from a page
        self._rows: list[list[str]] = []
        self._numbers: list[int] = []
        self._open: list[str] = []  # the lines of a row whose quoted cell has not ended yet
        self._open_from = 0
        self._open_chars = 0

    def parse(self, lines: list[str], first: int) -> None:
        for number, line in enumerate(lines, first):
            if self._open:
                self._continue_row(line, number)
            else:
                self._start_row(line, number, may_continue=True)
        self._flush()

    def finish(self) -> None:
        super().finish()
        self._give_up_row()
        self._flush()

    def _start_row(self, line: str, number: int, *, may_continue: bool) -> None:
        if self._header is None and line != self._layout.header_line:
            return
        if line.startswith(self._not_data) and self._header is not None:
            return
        row = _split(line, self._layout.separator)
        if not row.is_open:
            self._keep(row.cells, number)
        elif may_continue:
            self._open, self._open_from, self._open_chars = [line], number, len(line)
        elif self._layout.separator == "\t":  # most TSV has no quoting, so the quote is data
            self._keep([cell.strip(" ") for cell in line.split("\t")], number)
        elif self._header is None:
            self._keep(row.cells, number)
        else:
            self._collector.skip(Place(number), _UNCLOSED)

    def _continue_row(self, line: str, number: int) -> None:
        self._open_chars += len(line) + 1
        row = None if _STILL_QUOTED.fullmatch(line) else _split('"' + line, self._layout.separator)
        if self._open_chars > self._limits.max_line_bytes or (row and row.is_sloppy):
            self._give_up_row()
            self._start_row(line, number, may_continue=True)
            return
        self._open.append(line)
        if row and not row.is_open:
            text, self._open = "\n".join(self._open), []
            self._keep(_split(text, self._layout.separator).cells, self._open_from)

    def _give_up_row(self) -> None:
        """The opening quote was a stray one: read each line that it took in as its own row."""
        lines, self._open = self._open, []
        for number, line in enumerate(lines, self._open_from):
            self._start_row(line, number, may_continue=False)

    def _keep(self, cells: list[str], number: int) -> None:
        if self._header is None:
            self._read_header(cells)
            return
        width = len(self._header)
        if not any(map(str.strip, cells)) or (width > 1 and cells == self._header):
            return  # blank, or the header again where files were joined
        if len(cells) > width and any(cells[width:]):
            detail = f"the row has {len(cells)} cells, but the header has {width}"
            self._collector.skip(Place(number), Problem(detail))
            return
        self._rows.append(cells)
        self._numbers.append(number)

    def _read_header(self, names: list[str]) -> None:
        if names[0] == _ZEEK_HEADER:
            names = names[1:]
            self._not_data += ("#",)
        self._header = names
        if self._collector.native:
            self._positions = {"symbol": 0}
        else:
            self._positions = _positions(names, self._collector.wanted)
            self._collector.sample(filter(None, names))

    def _flush(self) -> None:
        rows, numbers = self._rows, self._numbers
        self._rows, self._numbers = [], []
        columns: dict[str, Sequence[object]] = {}
        for name in self._collector.wanted:
            at = self._positions.get(name)
            if at is None:
                columns[name] = [self._collector.default(name)] * len(rows)
            else:
                columns[name] = [row[at] or None if at < len(row) else None for row in rows]
        self._add(columns, numbers)
