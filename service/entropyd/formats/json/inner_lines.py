"""JSON records that carry a line of a log, as Docker's, Loki's and most shippers' do."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress, islice
from typing import Any

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME
from entropyd.formats.collector import Collector, Columns, Locate, Place
from entropyd.formats.columns import OF_A_MESSAGE, overlaid
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.json.scanning import DECODE_ERRORS, decode_value
from entropyd.formats.lines import is_too_long, too_long
from entropyd.formats.logs.reading import (
    LAYOUT,
    LOOSE_TEXT,
    Fragments,
    Traces,
    merged,
    names_in,
    read_lines,
)
from entropyd.formats.templates import MESSAGE_NAMES, TEMPLATE, without_colours
from entropyd.formats.text import from_utf8

_LINE_NAMES = (*MESSAGE_NAMES, "log", "line")
_LOG, _STREAM = re.compile(r'"log": ?"'), re.compile(r'"stream": ?"std(?:out|err)"')
_PIECE_BYTES = 2**14
"""Docker cuts a line at 16 KiB, and no piece but the last ends in a line feed."""

_START = re.compile(
    r'\{"(?:took|_scroll_id|pit_id|_shards|hits)":[^\[]*?"hits":\[\{"_'
    r'|\{(?:"streams"|(?:"status":"success",)?"data":\{[^\[]*?"result")'
    r':\[\{"(?:stream":\{|values":\[\[")'
)
"""With no spaces."""
_START_CHARS = 4_000
_OWN_KEYS = ("took", "timed_out", "_shards", "hits", "aggregations", "data", "streams")
_HITS_AT_ONCE = 5_000


def records_for(collector: Collector, head: str, *, has_bare_records: bool) -> JsonRecords:
    """Lines are looked into only for fields that are no key at the start of the input."""
    options = collector.options
    named = (*options.sources_of(options.named), *options.time_parts) if options.fields else ()
    named = tuple(name for name in named if name not in options.shaped)
    inner = [name for name in named if name == TEMPLATE or not _is_key(name, head)]
    is_docker = _STREAM.search(head) and _LOG.search(head)
    if is_docker and not set(inner).isdisjoint(options.sources_of(options.fields)):
        return DockerRecords(collector)
    if inner:
        return LineRecords(collector, inner, has_bare_records=has_bare_records)
    return JsonRecords(collector, has_bare_records=has_bare_records)


def _is_key(name: str, head: str) -> bool:
    keys = (name, name.partition(".")[0])
    return any(f'"{key}":' in head or f'"{key}" :' in head for key in keys)


class LineRecords(JsonRecords):
    """A record's own keys win, and its line may give the `inner` fields."""

    def __init__(
        self,
        collector: Collector,
        inner: Sequence[str],
        *,
        has_bare_records: bool,
        also: Sequence[str] = (),
    ) -> None:
        super().__init__(collector, has_bare_records=has_bare_records, also=(*_LINE_NAMES, *also))
        self._inner = tuple(it for it in collector.wanted if it in (*inner, OWN_MESSAGE, OWN_TIME))
        self._wants_only_templates = set(inner) <= OF_A_MESSAGE.keys()
        self._traces = Traces(takes_plain_lines=False)
        if {*inner, *collector.options.shaped}.issuperset(self._fields):
            self._fields += _LINE_NAMES  # So that an array of such records is found in its wrapper.

    def deliver(self, columns: Columns, locate: Locate) -> None:
        messages = _first_texts(columns, MESSAGE_NAMES)
        columns = {**columns, OWN_MESSAGE: messages}
        lines, left_out = self._lines(columns, locate)
        places = [at for at, line in enumerate(lines) if line is not None]
        found = read_lines([_first_line(lines[at] or "") for at in places], self._inner)
        further = {places[at] for at in self._traces.among(found[LAYOUT], found[LOOSE_TEXT])}
        inner: dict[str, list[object]] = {name: [None] * len(lines) for name in found}
        for name, column in inner.items():
            for at, value in zip(places, found[name], strict=True):
                column[at] = None if at in further else value
        columns = {**columns, **self._merged(columns, inner)}
        # One with a message is a record that its program wrote, whatever that message looks like.
        left_out.update(at for at in further if messages[at] is None)
        is_kept = [at not in left_out for at in range(len(lines))]
        kept = list(compress(range(len(lines)), is_kept))
        records = {name: list(compress(columns[name], is_kept)) for name in self.collector.wanted}
        self.collector.add(records, lambda at: locate(kept[at]))

    def sample(self, value: object) -> None:
        if self.collector.wants_sample and isinstance(value, dict):
            [line] = _first_texts({name: [value.get(name)] for name in _LINE_NAMES}, _LINE_NAMES)
            inner = [] if line is None else names_in(_first_line(line))
            value = value | {name: None for name in inner if name not in value}
        super().sample(value)

    def _lines(self, columns: Columns, locate: Locate) -> tuple[Sequence[str | None], set[int]]:
        """The line to read for each record, if any, and the places of those that are no records."""
        lines = _first_texts(columns, _LINE_NAMES)
        if self._wants_only_templates:
            pairs = zip(lines, columns[OWN_MESSAGE], strict=True)
            lines = [line if message is None else None for line, message in pairs]
        return lines, set()

    def _merged(self, outer: Columns, inner: Columns) -> Columns:
        return {name: overlaid(outer[name], inner[name]) for name in self._inner}


class DockerRecords(LineRecords):
    """Docker's json-file is an envelope like any other, so there the line's fields win."""

    def __init__(self, collector: Collector) -> None:
        super().__init__(
            collector, collector.wanted, has_bare_records=True, also=("stream", "time")
        )
        self._fragments = Fragments(collector.options.limits.max_line_bytes)

    def _lines(self, columns: Columns, locate: Locate) -> tuple[Sequence[str | None], set[int]]:
        limits = self.collector.options.limits
        lines: list[str | None] = [None] * len(columns["log"])
        left_out = set()
        for at, (log, stream) in enumerate(zip(columns["log"], columns["stream"], strict=True)):
            if not isinstance(log, str) or stream not in ("stdout", "stderr"):
                continue
            is_cut = log[-1:] != "\n" and abs(len(log.encode(errors="replace")) - _PIECE_BYTES) < 8
            line = self._fragments.joined(str(stream), log, is_last=not is_cut)
            if line is None:
                left_out.add(at)
            elif is_too_long(line.rstrip("\r\n"), limits):
                self.skip(locate(at), too_long(limits))
                left_out.add(at)
            else:
                lines[at] = line
        return lines, left_out

    def _merged(self, outer: Columns, inner: Columns) -> Columns:
        envelope = {name: outer["time" if name == OWN_TIME else name] for name in self._inner}
        return merged(envelope, inner)


def _first_texts(columns: Columns, names: Sequence[str]) -> Sequence[str | None]:
    texts: Sequence[str | None] = [None] * len(columns[names[0]])
    for name in names:
        if None in texts and columns[name].count(None) < len(texts):
            texts = overlaid(texts, [it if isinstance(it, str) else None for it in columns[name]])
    return texts


def _first_line(text: str) -> str:
    return without_colours(text.partition("\n")[0].rstrip("\r"))


class _Stream(msgspec.Struct):
    values: list[msgspec.Raw]
    stream: dict[str, str] = {}


class _Lists(msgspec.Struct):
    hits: list[msgspec.Raw] = []
    result: list[_Stream] = []


class _Reply(msgspec.Struct):
    """Records stay undecoded until their turn, which bounds the memory."""

    hits: _Lists = msgspec.field(default_factory=_Lists)
    data: _Lists = msgspec.field(default_factory=_Lists)
    streams: list[_Stream] = []


def is_reply(head: str, fields: Sequence[str]) -> bool:
    """A field such as `hits.total.value` asks about the reply itself, which is then one record."""
    start = _START.match("".join(head[:_START_CHARS].split()))
    asked = {field.partition(".")[0] for field in fields}.intersection(_OWN_KEYS)
    return start is not None and not any(f'"{key}"' in start[0] for key in asked)


def read_reply(body: bytes, collector: Collector) -> None:
    """An error's `line` is the number of the record."""
    records = LineRecords(collector, collector.wanted, has_bare_records=True)
    try:
        found = _records(msgspec.json.decode(body, type=_Reply))
        while some := list(islice(found, _HITS_AT_ONCE)):
            for record in some:
                records.sample(record)
            places = [Place(collector.records + 1 + at) for at in range(len(some))]
            records.add(some, places.__getitem__)
    except (*DECODE_ERRORS, TypeError) as error:
        raise EntropydError(Code.UNREADABLE_BODY, f"the reply cannot be read: {error}") from error


def _records(reply: _Reply) -> Iterator[dict[str, Any]]:
    for hit in map(_decoded, reply.hits.hits):
        record = {**hit, **(hit.get("_source") or {})}
        yield record | {OWN_TIME: record.get("@timestamp")}
    for each in reply.streams + reply.data.result:
        for time, line, *metadata in map(_decoded, each.values):
            own = {"stream": each.stream, "time": time, "line": line, OWN_TIME: time}
            yield {**each.stream, **own, **(metadata[0] if metadata else {})}


def _decoded(raw: msgspec.Raw) -> Any:
    return decode_value(from_utf8(bytes(raw)))
