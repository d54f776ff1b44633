"""Access logs in the common and combined formats of Apache and nginx."""

import re
from collections.abc import Sequence
from functools import cache

from entropyd.formats.bytes.decoding import HEX_ESCAPES, from_hex_escapes
from entropyd.formats.counting.collector import Collector, Place, Problem
from entropyd.formats.lines.splitting import LineParser, filled

FIELDS = (
    *("client", "user", "time", "method", "target", "path"),
    *("status", "bytes", "referer", "agent"),
)

_QUOTED = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
_ADDRESS = r"[0-9a-fA-F]*+[.:][0-9a-fA-F.:]++"
_START = (
    rf"(?:[^ ,]++ (?={_ADDRESS} [^ ]++ [^\[]))?+"  # the virtual host, where it is logged first
    r"(?P<client>[^ ,]++(?:, ?[^ ,]++)*+) [^ ]++ (?P<user>[^ ]++(?: (?!\[)[^ ]++)*+) \["
)
_TIME = r"(?P<time>\d[^\]]{9,40}+)\]"
_REQUEST = (
    r' "(?:(?P<method>[A-Z][A-Z_-]*+) '
    r'(?:(?P<target>(?:[^ "\\]++|\\.| (?!HTTP/|H?T?T?P?$))++)(?=[ "]))?+)?+'
)
# Each part needs the one before it, and takes a value only if its end is there: a value that is
# cut short would be a wrong symbol. A line is matched only as far as the last wanted field.
_PARTS = (
    (_REQUEST, {"method", "target", "path"}),
    (rf'{_QUOTED}" (?P<status>\d\d\d|-)(?![^ ])', {"status"}),
    (r" (?P<bytes>\d++|-)(?![^ ])", {"bytes"}),
    (rf' "(?P<referer>{_QUOTED})"', {"referer"}),
    (rf' "(?P<agent>{_QUOTED})"', {"agent"}),
)
_SIGNATURE = re.compile(_START + _TIME + r'(?: "| ?$)')
_CUT_BEFORE_TIME = re.compile(rf"({_ADDRESS}) -(?: [^ ]*+ ?)?$")
_ESCAPE = re.compile(rf'\\["\\]|{HEX_ESCAPES}')
_BROKEN = Problem("the line is not in the common or combined log format")


def is_access_line(line: str) -> bool:
    return _SIGNATURE.match(line) is not None


@cache
def _line_pattern(parts: int) -> re.Pattern[str]:
    rest = "".join(f"(?:{part}" for part, _ in _PARTS[:parts]) + ")?" * parts
    return re.compile(rf"{_START}(?:{_TIME}{rest}|[^\]]{{0,40}}+$)")


class AccessParser(LineParser):
    def __init__(self, collector: Collector) -> None:
        super().__init__(collector)
        wanted = set(collector.wanted)
        parts = max((n for n, (_, names) in enumerate(_PARTS, 1) if names & wanted), default=0)
        self._pattern = _line_pattern(parts)
        collector.sample(FIELDS)

    def parse(self, lines: list[str], first: int) -> None:
        matches = list(map(self._pattern.match, lines))
        numbers: Sequence[int] = range(first, first + len(lines))
        if None in matches:
            numbers, rows = self._sift(lines, matches, first)
        else:
            rows = [match.groups() for match in matches if match]
        if rows:
            groups = dict(zip(self._pattern.groupindex, zip(*rows, strict=True), strict=True))
            wanted = self._collector.wanted
            self._add({name: _column(name, groups, len(rows)) for name in wanted}, numbers)

    def _sift(
        self, lines: list[str], matches: list[re.Match[str] | None], first: int
    ) -> tuple[list[int], list[tuple[str | None, ...]]]:
        numbers, rows = [], []
        for number, line in filled(lines, first):
            if match := matches[number - first]:
                rows.append(match.groups())
            elif start := _CUT_BEFORE_TIME.match(line):
                rows.append((start[1], *[None] * (self._pattern.groups - 1)))
            else:
                self._collector.skip(Place(number), _BROKEN)
                continue
            numbers.append(number)
        return numbers, rows


def _column(
    name: str, groups: dict[str, tuple[str | None, ...]], size: int
) -> Sequence[str | None]:
    values: Sequence[str | None] = groups.get("target" if name == "path" else name, [None] * size)
    if name == "path":
        values = [target and target.partition("?")[0] for target in values]
    if "\\" in "".join(filter(None, values)):
        values = [value and _ESCAPE.sub(_unescape, value) for value in values]
    return values


def _unescape(escape: re.Match[str]) -> str:
    return from_hex_escapes(escape[0]) if escape[0][1] == "x" else escape[0][1]
