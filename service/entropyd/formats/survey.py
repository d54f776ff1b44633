"""What an input holds, for someone who has yet to choose its fields."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from entropyd.core.errors import EntropydError
from entropyd.core.names import feed_stream_name
from entropyd.core.symbols import MAX_SYMBOL_BYTES
from entropyd.formats.batch import Batch, Format
from entropyd.formats.read_options import Options
from entropyd.formats.reader import Reader

_NO_FIELD = "no such field"


class Survey(NamedTuple):
    format: Format
    records: int
    fields: dict[str, Counter[str]]
    """The values of each, in the order of the input."""


def survey(data: bytes, options: Options) -> Survey:
    """Raises EntropydError for an input that cannot be read."""
    first = _read(data, replace(options, fields=(_NO_FIELD,), is_survey=True))
    names = tuple(
        name
        for name in first.available_fields
        if 0 < len(name) <= MAX_SYMBOL_BYTES and name.isprintable()
    )
    if not names:
        return Survey(first.format, first.records, {})
    limits = replace(options.limits, max_fields=len(names))
    batch = _read(data, replace(options, fields=names, prefix="f", limits=limits))
    fields: dict[str, Counter[str]] = {}
    for name in names:
        for counts in batch.streams.get(feed_stream_name("f", name, None), {}).values():
            fields.setdefault(name, Counter()).update(counts)
    return Survey(first.format, batch.records, fields)


def fields_in(head: str) -> list[str]:
    """Of the start of an input that was read as plain text."""
    try:
        found = survey(head.encode(errors="replace"), Options())
    except EntropydError:
        return []
    if found.format == "text":
        return []
    return [name for name, values in found.fields.items() if 2 * values.total() >= found.records]


def _read(data: bytes, options: Options) -> Batch:
    reader = Reader(options)
    reader.feed(data)
    return reader.finish()
