"""Docker's json-file, and shippers' records that are made from it: a line inside `log`."""

import re
from itertools import compress

from entropyd.formats.counting.collector import Collector, Columns, Locate
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.lines.splitting import is_too_long, too_long
from entropyd.formats.logs.line_format import overlaid
from entropyd.formats.logs.reading import Fragments, names_in, read_lines

_LOG, _STREAM = re.compile(r'"log": ?"'), re.compile(r'"stream": ?"std(?:out|err)"')
_PIECE_BYTES = 2**14
"""Docker cuts a line at 16 KiB, and no piece but the last ends in a line feed."""


def wraps_lines(head: str, fields: tuple[str, ...]) -> bool:
    """Whether these are such records, and a field is wanted that their envelopes lack."""
    if not (_STREAM.search(head) and _LOG.search(head)):
        return False
    return any(
        f'"{field.partition(".")[0]}":' not in head and f'"{field}":' not in head
        for field in fields
    )


class DockerRecords(JsonRecords):
    def __init__(self, collector: Collector, *, has_bare_records: bool) -> None:
        super().__init__(
            collector, has_bare_records=has_bare_records, also=("log", "stream", "time")
        )
        self._fragments = Fragments(collector.options.limits.max_line_bytes)

    def deliver(self, columns: Columns, locate: Locate) -> None:
        wanted, limits = self.collector.wanted, self.collector.options.limits
        lines = list(map(self._line, columns["log"], columns["stream"]))
        for at, line in enumerate(lines):
            if line and is_too_long(line, limits):
                self.skip(locate(at), too_long(limits))
                lines[at] = None
        is_whole = [line is not None for line in lines]
        places = list(compress(range(len(lines)), is_whole))
        inner, _ = read_lines([line for line in lines if line is not None], wanted)
        outer = {name: list(compress(columns[name or "time"], is_whole)) for name in wanted}
        merged = {name: overlaid(inner[name], outer[name]) for name in wanted}
        self.collector.add(merged, lambda at: locate(places[at]))

    def sample(self, value: object) -> None:
        if self.collector.wants_sample and isinstance(value, dict):
            line = value.get("log")
            inner = names_in(line.rstrip("\r\n")) if isinstance(line, str) else []
            value = dict.fromkeys(inner) | value
        super().sample(value)

    def _line(self, log: object, stream: object) -> str | None:
        if not isinstance(log, str) or stream not in ("stdout", "stderr"):
            return ""
        is_cut = log[-1:] != "\n" and abs(len(log.encode(errors="replace")) - _PIECE_BYTES) < 8
        line = self._fragments.joined(str(stream), log, is_last=not is_cut)
        return line and line.rstrip("\r\n")
