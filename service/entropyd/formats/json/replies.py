"""The replies of Elasticsearch and Loki, and the body that is pushed to Loki."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import OWN_TIME
from entropyd.formats.bytes.decoding import from_utf8
from entropyd.formats.counting.collector import Collector, Place
from entropyd.formats.json.inner_lines import LineRecords
from entropyd.formats.json.values import DECODE_ERRORS, decode_value

_START = re.compile(
    r'\{"(?:took|_scroll_id|pit_id|_shards|hits)":[^\[]*?"hits":\[\{"_'
    r'|\{(?:"streams"|(?:"status":"success",)?"data":\{[^\[]*?"result")'
    r':\[\{"(?:stream":\{|values":\[\[")'
)
"""With no spaces."""
_START_CHARS = 4_000
_OWN_KEYS = ("took", "timed_out", "_shards", "hits", "aggregations", "data", "streams")
_SLICE = 5_000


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
        while some := list(islice(found, _SLICE)):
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
