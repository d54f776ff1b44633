"""What an input holds, for someone who has yet to choose its fields."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from entropyd.core.errors import EntropydError
from entropyd.core.names import feed_stream_name
from entropyd.core.symbols import MAX_SYMBOL_BYTES
from entropyd.formats.batch import Batch, Format
from entropyd.formats.read_options import NO_TIME, Options
from entropyd.formats.reader import Reader
from entropyd.formats.tables.headers import SEPARATORS, Layout

_NO_FIELD = "no such field"
_HEADER_BYTES, _HEADER_LINES = 4_096, 6
_HEADING = re.compile(r"[^\W\d][\w ]{0,40}")


class Survey(NamedTuple):
    format: Format
    records: int
    fields: dict[str, Counter[str]]
    """The values of each, in the order of the input."""


class Sample(NamedTuple):
    """The start of an input, decompressed."""

    data: bytes
    is_whole: bool = True
    """If not, its last record may be cut short, and is left out."""

    def read(self, options: Options) -> Batch:
        reader = Reader(options)
        reader.feed(self.data)
        if self.is_whole:
            return reader.finish()
        reader.settle()
        return reader.take()


def survey(
    data: bytes, options: Options, *, is_whole: bool = True, sought: Sequence[str] = ()
) -> Survey:
    """Raises EntropydError for an input that cannot be read.

    Lines in another layout than most are passed over, unless they have a field that is `sought`.
    """
    sample, options = Sample(data, is_whole), replace(options, time_field=NO_TIME)
    first = sample.read(replace(options, fields=(_NO_FIELD,), is_survey=True))
    if first.format in ("text", "csv", "tsv"):
        first = _under_headings(sample, options, first) or first
    is_table = first.format in ("csv", "tsv", "spaces", "w3c")
    names = tuple(
        name
        for name in dict.fromkeys([*first.available_fields, *(() if is_table else sought)])
        if 0 < len(name) <= MAX_SYMBOL_BYTES and name.isprintable()
    )
    if not names:
        return Survey(first.format, first.records, {})
    limits = replace(options.limits, max_fields=len(names))
    batch = sample.read(replace(options, fields=names, prefix="f", limits=limits))
    fields: dict[str, Counter[str]] = {}
    for name in names:
        for counts in batch.streams.get(feed_stream_name("f", name, None), {}).values():
            fields.setdefault(name, Counter()).update(counts)
    return Survey(first.format, batch.records, fields)


def _under_headings(sample: Sample, options: Options, first: Batch) -> Batch | None:
    """Under a title, or over rows that span lines, a header is only found by a column's name."""
    names = _headings(sample.data, options)
    if not names or (first.format != "text" and 2 * len(first.available_fields) > len(names)):
        return None
    table = sample.read(replace(options, fields=(_NO_FIELD, names[-1]), prefix="f", is_survey=True))
    is_table = table.format in ("csv", "tsv") and 2 * table.skipped < table.records
    return table if is_table else None


def _headings(data: bytes, options: Options) -> list[str]:
    """The cells of the first line that is nothing but names."""
    reader = Reader(Options(encoding=options.encoding, format="text"))
    reader.feed(data[:_HEADER_BYTES])
    reader.settle()
    for line in reader.head.split("\n")[:_HEADER_LINES]:
        fewest = 3 if " " in line else 2  # Two phrases with a comma may well be prose.
        for separator in SEPARATORS:
            names = Layout(separator, line).names
            if len(names) >= fewest and all(map(_HEADING.fullmatch, names)):
                return names
    return []


def fields_in(head: str) -> list[str]:
    """Of the start of an input that was read as plain text."""
    try:
        found = survey(head.encode(errors="replace"), Options())
    except EntropydError:
        return []
    if found.format == "text":
        return []
    return [name for name, values in found.fields.items() if 2 * values.total() >= found.records]
