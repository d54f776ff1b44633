"""Tables: a header that names the columns, and then a record in each row."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME
from entropyd.formats.collector import Collector, Place, Problem
from entropyd.formats.lines import BOM, LineParser
from entropyd.formats.templates import MESSAGE_NAMES

SEPARATORS = (",", ";", "\t", "|")
DIRECTIVE = re.compile(r"#[Ff]ields(?::\s*+|\t)")
"""What starts the header of a W3C log, and of Zeek's."""
RULE = re.compile(r"[-=+|:,; \t\u2500-\u257f]++")
"""What the lines are made of that a program draws under a header or round a table."""

_ONE_COLUMN = "\n"  # as a separator, it is never found in a line
_NOT_A_LETTER = re.compile(r"[\W_]+")
_NAME = re.compile(r"[A-Za-z_%#][\w.:()/%#-]*+")
_VALUE = re.compile(r"\d:\d\d:\d\d|\d\.\d{1,3}\.\d{1,3}\.\d")
_WHOLE_FLOAT = re.compile(r"(?:-?[1-9][0-9]*+|0)\.0")
_DIGIT = re.compile(r"\d")
W3C_NAMES = {
    "client": "c-ip", "user": "cs-username", "method": "cs-method", "path": "cs-uri-stem",
    "status": "sc-status", "bytes": "sc-bytes", "referer": "cs(Referer)", "agent": "cs(User-Agent)",
}  # fmt: skip
_SUMMARY = re.compile(r"(?:summary|statistics|(?:grand )?totals?):?", re.IGNORECASE)
_FOOTER = re.compile(r"\(?\d+ (?:rows?|records?|row\(s\))\b.{0,30}", re.IGNORECASE)
_UNCLOSED = Problem("a quote is never closed")
_NOT_A_ROW = Problem("the line belongs to a summary or a footer, not to the table")


SPACES = " "
"""As a separator, it is a run of spaces, or a tab if the row has any."""

csv.field_size_limit(2**31 - 1)  # The limit on a line is the one that applies.

_SPACED_CELL = re.compile(r'"([^"]*+)"(?![^ ])|([^ ]++)')


class Row(NamedTuple):
    cells: list[str]
    is_open: bool = False  # the last cell is quoted, and goes on in the next line


def split(text: str, separator: str) -> Row:
    if separator == SPACES:
        if "\t" in text:
            return Row(text.rstrip(" ").split("\t"))
        return Row([quoted or bare for quoted, bare in _SPACED_CELL.findall(text)])
    if '"' not in text:
        return Row([cell.strip(" ") for cell in text.split(separator)])
    # If a quote is left open, the reader takes in the second line too.
    lines = [text.replace("\r", " "), "\n"]
    delimiter = "\0" if separator == _ONE_COLUMN else separator
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    cells = [it if f'{it[-2:]}"' in text else it.rstrip(" ") for it in next(reader)]
    return Row(cells, is_open=reader.line_num > 1)


class Layout(NamedTuple):
    separator: str
    header_line: str  # whatever comes before this line is a title

    @property
    def names(self) -> list[str]:
        directive = DIRECTIVE.match(self.header_line)
        return split(self.header_line[directive.end() if directive else 0 :], self.separator).cells

    @property
    def is_w3c(self) -> bool:
        return self.header_line[:8].lower() == "#fields:"


def declared(line: str) -> Layout | None:
    """The layout that a `#Fields` line announces."""
    directive = DIRECTIVE.match(line)
    if directive is None:
        return None
    if ":" not in directive[0]:
        return Layout("\t", line)
    return Layout("," if "," in line and "\t" not in line else SPACES, line)


def _loose(name: str) -> str:
    return _NOT_A_LETTER.sub("", unicodedata.normalize("NFKC", name).casefold()) or name


def positions(names: Sequence[str], wanted: Sequence[str]) -> dict[str, int]:
    """Where the wanted columns are: by exact name, else by any case, else by letters alone."""
    found: dict[str, int] = {}
    for spell in (str.strip, lambda name: name.strip().casefold(), _loose):
        spelled = list(map(spell, names))
        for name in wanted:
            if name not in found and spell(name) in spelled:
                found[name] = spelled.index(spell(name))
    for name in (W3C_NAMES.keys() & wanted) - found.keys():
        if W3C_NAMES[name] in names:
            found[name] = names.index(W3C_NAMES[name])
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
            score = len(positions(names, wanted)), sum(map(bool, names)) > 1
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


def holds_values(layout: Layout) -> bool:
    """Whether its header is really a row. No column is named after a time of day or an address."""
    return any(map(_VALUE.search, layout.names))


def spaced_header(lines: Sequence[str], wanted: Sequence[str]) -> Layout | None:
    """Prose has spaces too, so this takes a line of names, and rows of its width with figures."""
    widths = [len(split(line, SPACES).cells) for line in lines]
    for at, line in enumerate(lines):
        layout, rows = Layout(SPACES, line), widths[at + 1 :]
        names = layout.names
        if len(set(names)) < max(len(names), 2) or not all(map(_NAME.fullmatch, names)):
            continue
        is_named = bool(positions(names, wanted))
        has_figures = bool(rows) and all(map(_DIGIT.search, lines[at + 1 :]))
        is_likely = is_named or (has_figures and len(names) > 2 and not _DIGIT.search(line))
        if is_likely and 2 * rows.count(len(names)) > len(rows):
            return layout
    return None


def _as_whole_numbers(cells: list[str | None]) -> Sequence[str | None]:
    """pandas saves 200 as 200.0 in a column that has a gap."""
    if ".0\n" not in "\n".join([*filter(None, cells), ""]):
        return cells
    return [cell[:-2] if cell and _WHOLE_FLOAT.fullmatch(cell) else cell for cell in cells]


def one_column(header_line: str) -> Layout:
    return Layout(_ONE_COLUMN, header_line)


_INSIDE_QUOTES = r'[^"]*+(?:""[^"]*+)*+'
_STILL_QUOTED = re.compile(_INSIDE_QUOTES)
_MISQUOTED = re.compile(rf'(?:^|\t)"{_INSIDE_QUOTES}" *+[^\t]')
_ENDS_MID_CELL = re.compile(rf'{_INSIDE_QUOTES}" *+[^,;|\t]')


class TableParser(LineParser):
    def __init__(self, collector: Collector, layout: Layout, *, resumed: bool = False) -> None:
        """`resumed` says that the header came before this input, which may or may not repeat it."""
        super().__init__(collector)
        self.layout = layout
        self._header: list[str] | None = None
        self._spellings: frozenset[str] = frozenset()
        self._file_starts = {1} if resumed else set()
        self._quotes_cells = layout.header_line.startswith('"')
        self._is_under_header = False
        self._in_summary = False
        self._summary_width: int | None = None
        self._positions: dict[str, int] = {}
        self._not_data: tuple[str, ...] = ("```",)  # the fence round a table copied from a page
        self._rows: list[list[str]] = []
        self._numbers: list[int] = []
        self._open: list[str] = []  # the lines of a row whose quoted cell has not ended yet
        self._open_from = 0
        self._open_chars = 0
        if resumed:
            self._read_header(layout)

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

    def _without_marks(self, lines: list[str], first: int) -> list[str]:
        self._file_starts |= {n for n, line in enumerate(lines, first) if line.startswith(BOM)}
        return super()._without_marks(lines, first)

    def _start_row(self, line: str, number: int, *, may_continue: bool) -> None:
        if self._header is None and line != self.layout.header_line:
            return
        if line.startswith("#") and (layout := declared(line)):
            self._read_header(layout)
            return
        if line.startswith(self._not_data) and self._header is not None:
            return
        row = split(line, self.layout.separator)
        if '"' in line and self._is_tsv_row(line):
            is_misquoted = len(row.cells) != len(self._header or ()) or _MISQUOTED.search(line)
            row = row._replace(cells=line.split("\t")) if is_misquoted else row
        if not row.is_open:
            self._keep(row.cells, number, line)
        elif may_continue:
            self._open, self._open_from, self._open_chars = [line], number, len(line)
        elif self.layout.separator == "\t":  # most TSV has no quoting, so the quote is data
            self._keep([cell.strip(" ") for cell in line.split("\t")], number, line)
        elif self._header is None:
            self._keep(row.cells, number, line)
        else:
            self._collector.skip(Place(number), _UNCLOSED)

    def _continue_row(self, line: str, number: int) -> None:
        self._open_chars += len(line) + 1
        row = None if _STILL_QUOTED.fullmatch(line) else split('"' + line, self.layout.separator)
        is_stray = (row and _ENDS_MID_CELL.match(line)) or all(
            map(self._is_tsv_row, (self._open[0], line))
        )
        if self._open_chars > self._limits.max_line_bytes or is_stray:
            self._give_up_row()
            self._start_row(line, number, may_continue=True)
            return
        self._open.append(line)
        if row and not row.is_open:
            text, self._open = "\n".join(self._open), []
            self._keep(split(text, self.layout.separator).cells, self._open_from, text)

    def _give_up_row(self) -> None:
        """The opening quote was a stray one: read each line that it took in as its own row."""
        lines, self._open = self._open, []
        for number, line in enumerate(lines, self._open_from):
            self._start_row(line, number, may_continue=False)

    def _is_tsv_row(self, line: str) -> bool:
        """It is a whole row if its quotes are data."""
        is_plain = self.layout.separator == "\t" and not self._quotes_cells
        return is_plain and line.count("\t") + 1 == len(self._header or ()) > 1

    def _keep(self, cells: list[str], number: int, text: str) -> None:
        if self._header is None:
            self._read_header(self.layout, cells)
            return
        if not any(map(str.strip, cells)) or self._is_rule(text):
            return
        if self._is_under_header and self._ends_in_unnamed_message(cells, text):
            self._collector.note("The last column has no heading, so it is named message.")
            self._read_header(self.layout, [*self._header, "message"])
        self._is_under_header = False
        width, filled = len(self._header), len(cells) - cells.count("")
        if not self._spellings.isdisjoint(cells) and self._is_header(cells, number):
            line = self.layout.separator.join('"' + cell.replace('"', '""') + '"' for cell in cells)
            self._read_header(self.layout._replace(header_line=line), cells)
        elif (filled <= max(1, width // 4) or self._in_summary) and self._is_summary(cells):
            self._collector.skip(Place(number), _NOT_A_ROW)
        # With spaces between them, a cell that is missing would shift the others.
        elif any(cells[width:]) or (len(cells) < width and self.layout.separator == SPACES):
            detail = f"the row has {len(cells)} cells, but the header has {width}"
            self._collector.skip(Place(number), Problem(detail))
        else:
            self._rows.append(cells)
            self._numbers.append(number)

    def _is_rule(self, text: str) -> bool:
        """A dash or two also stand for a missing value, so further down a rule takes three."""
        shortest = 2 if self._is_under_header else 3
        return bool(RULE.fullmatch(text)) and any(char * shortest in text for char in "-=─━═")

    def _ends_in_unnamed_message(self, cells: list[str], text: str) -> bool:
        """As in the Event Viewer's CSV. A cell that an unquoted comma cut in two must not pass."""
        separator, header = self.layout.separator, self._header or []
        return (
            len(cells) == len(header) + 1 > 3
            and separator != SPACES
            and " " in cells[-1]
            and not cells[0].isdigit()  # Then it is the row's number that has no heading.
            and f"{separator} " not in text.partition('"')[0]
        )

    def _is_header(self, cells: list[str], number: int) -> bool:
        """Where files were joined. Its columns may be others, or in another order."""
        names = set(cells) - {""}
        known = len(names & self._spellings)
        if number in self._file_starts:
            return True
        if not (self._positions or positions(cells, self._collector.options.named)):
            return False  # What passed for the header may be a row like this one.
        width = len(self._header or ())
        if width > 1 and len(cells) != width and not names.isdisjoint(self._positions):
            return True
        return known > 1 and 2 * known >= min(len(names), width)

    def _is_summary(self, cells: list[str]) -> bool:
        """A title alone on its line starts one, and a row of the table's own width ends it."""
        width = len(self._header or ())
        if not self._in_summary:
            title = next(filter(None, cells))
            if width > 1 and _FOOTER.fullmatch(title):
                return True
            self._in_summary = width > 1 and bool(_SUMMARY.fullmatch(title.strip("#*-= ")))
            self._summary_width = None
        elif self._summary_width is None:
            self._summary_width = len(cells)
        elif len(cells) == width != self._summary_width:
            self._in_summary = False
        return self._in_summary

    def _read_header(self, layout: Layout, names: list[str] | None = None) -> None:
        self._flush()
        names = layout.names if names is None else names
        self.layout, self._header, self._in_summary = layout, names, False
        self._is_under_header = True
        spell = (str.strip, str.lower, str.upper, str.title)
        self._spellings = frozenset(way(name) for name in names if name for way in spell)
        if DIRECTIVE.match(layout.header_line):
            self._not_data = "```", "#"
        if self._collector.native:
            self._positions = {"symbol": 0}
        else:
            wanted = [
                name for name in self._collector.wanted if name not in (OWN_TIME, OWN_MESSAGE)
            ]
            self._positions = positions(names, wanted)
            if OWN_MESSAGE in self._collector.wanted and (at := positions(names, MESSAGE_NAMES)):
                self._positions[OWN_MESSAGE] = next(iter(at.values()))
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
                cells = [row[at] or None if at < len(row) else None for row in rows]
                columns[name] = _as_whole_numbers(cells)
        time_field, header = self._collector.time_field, self._header or []
        is_own = time_field in (OWN_TIME, "time", "date,time")
        if time_field and is_own and self.layout.is_w3c and {"date", "time"} <= {*header}:
            date, time = header.index("date"), header.index("time")
            # The standard puts every time in UTC.
            columns[time_field] = [
                " ".join([*row[date:][:1], *row[time:][:1], "Z"]) for row in rows
            ]
        self._add(columns, numbers)
