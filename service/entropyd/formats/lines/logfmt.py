"""logfmt: key=value pairs, with quotes round a value that holds spaces."""

import re

from entropyd.formats.json.values import decode_value
from entropyd.formats.lines.splitting import LineParser, filled

_QUOTED = r'"[^"\\]*+(?:\\.[^"\\]*+)*+'
# Words and quoted text without a key match too, so that nothing inside them is taken for a pair.
_TOKEN = re.compile(rf'(?=\S)(?:([^\s="]++)=)?+({_QUOTED}"?|\S*+)')
_CLOSED = re.compile(_QUOTED + '"')
_SIGNATURE = re.compile(r"(?<!\S)[A-Za-z_@][\w.@/-]*+=")


def is_logfmt_line(line: str) -> bool:
    return _SIGNATURE.search(line) is not None


class LogfmtParser(LineParser):
    def parse(self, lines: list[str], first: int) -> None:
        numbers, records = [], []
        for number, line in filled(lines, first):
            record = dict(_TOKEN.findall(line))
            if self._collector.wants_sample:
                self._collector.sample(filter(None, record))
            numbers.append(number)
            records.append(record)
        columns = {
            name: [_unquote(record.get(name)) for record in records]
            for name in self._collector.wanted
        }
        self._add(columns, numbers)


def _unquote(value: str | None) -> object:
    if not value or value[0] != '"':
        return value
    if not _CLOSED.fullmatch(value):
        return None  # cut short
    if "\\" in value:
        try:
            return decode_value(value)
        except ValueError:
            pass  # a backslash that escapes nothing, as in a Windows path
    return value[1:-1]
