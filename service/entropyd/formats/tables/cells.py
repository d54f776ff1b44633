"""Splitting a row, as spreadsheets and exporters save them.

The standard csv module is not used: its cell limit is global to the process, it cannot say which
cells were quoted, and one stray quote makes it swallow the lines that follow.
"""

import re
from functools import cache
from typing import NamedTuple

SPACES = " "
"""As a separator, it is a run of spaces, or a tab if the row has any."""

INSIDE_QUOTES = r'[^"]*+(?:""[^"]*+)*+'

_SPACED_CELL = re.compile(r'"([^"]*+)"(?![^ ])|([^ ]++)')


class Row(NamedTuple):
    cells: list[str]
    is_open: bool  # the last cell is quoted, and goes on in the next line
    is_sloppy: bool  # a cell starts with a quote but does not end with it


@cache
def _cell_pattern(separator: str) -> re.Pattern[str]:
    end = re.escape(separator)
    return re.compile(rf' *+(?:"({INSIDE_QUOTES})(?:" *+({end}|\Z)|(\Z))|([^{end}]*+)({end}|\Z))')


def split(text: str, separator: str) -> Row:
    if separator == SPACES:
        if "\t" in text:
            return Row(text.rstrip(" ").split("\t"), False, False)
        return Row([quoted or bare for quoted, bare in _SPACED_CELL.findall(text)], False, False)
    if '"' not in text:
        return Row([cell.strip(" ") for cell in text.split(separator)], False, False)
    cells, is_sloppy = [], False
    for match in _cell_pattern(separator).finditer(text):
        quoted, after_quoted, unclosed, bare, after_bare = match.groups()
        if quoted is None:
            is_sloppy |= bare.startswith('"')
        cells.append(bare.rstrip(" ") if quoted is None else quoted.replace('""', '"'))
        if not (after_quoted or after_bare):
            break
    return Row(cells, unclosed is not None, is_sloppy)
