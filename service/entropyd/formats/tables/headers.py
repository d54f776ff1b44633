"""Finding a table's header, and the wanted columns in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from entropyd.formats.tables.cells import SPACES, split

SEPARATORS = (",", ";", "\t", "|")
DIRECTIVE = re.compile(r"#[Ff]ields(?::\s*+|\t)")
"""What starts the header of a W3C log, and of Zeek's."""
RULE = re.compile(r"[-=+|:,; \t\u2500-\u257f]++")
"""What the lines are made of that a program draws under a header or round a table."""

_ONE_COLUMN = "\n"  # as a separator, it is never found in a line
_NOT_A_LETTER = re.compile(r"[\W_]+")
_NAME = re.compile(r"[A-Za-z_%#][\w.:()/%#-]*+")
_VALUE = re.compile(r"\d:\d\d:\d\d|\d\.\d{1,3}\.\d{1,3}\.\d")
_DIGIT = re.compile(r"\d")
W3C_NAMES = {
    "client": "c-ip", "user": "cs-username", "method": "cs-method", "path": "cs-uri-stem",
    "status": "sc-status", "bytes": "sc-bytes", "referer": "cs(Referer)", "agent": "cs(User-Agent)",
}  # fmt: skip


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


def one_column(header_line: str) -> Layout:
    return Layout(_ONE_COLUMN, header_line)
