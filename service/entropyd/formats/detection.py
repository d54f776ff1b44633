"""Which format an input is in, judged by its first lines. Content-Type only breaks ties."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from entropyd.core.errors import Code, EntropydError
from entropyd.core.text import excerpt
from entropyd.formats.batch import Format
from entropyd.formats.counting.value_text import describe
from entropyd.formats.json.parser import starts_array
from entropyd.formats.json.paths import find
from entropyd.formats.json.values import decode_value
from entropyd.formats.logs.catalogue import ACCESS, IN_ORDER, LOGFMT
from entropyd.formats.logs.pairs import HAS_PAIR
from entropyd.formats.logs.reading import layers
from entropyd.formats.patterns import compiled
from entropyd.formats.read_options import Options, media_type
from entropyd.formats.tables.cells import SPACES
from entropyd.formats.tables.headers import (
    SEPARATORS,
    Layout,
    declared,
    find_header,
    guess_header,
    one_column,
    spaced_header,
)

_SAMPLE_LINES = 30
_NAMED_COLUMNS = 12

_FILLED_LINE = re.compile(r"^[^\S\n]*+\S.*+", re.MULTILINE)
# A key in single quotes or none is JSON that a shell has mangled, and must not pass for text.
_OBJECT_START = re.compile(r"""\{\s*+(?:["}]|$|\\"|'?\w++'?\s*+:)""")
_NATIVE_START = re.compile(r"""\s*+'?[\[\s]*+\{\s*+"?(?:symbols?|counts?|time)"?\s*+:""")
_PREAMBLE = re.compile(r"(?:(?://|```)[^\n]*+\n\s*+)*+")
_OTLP_START = re.compile(rf'\s*+{_PREAMBLE.pattern}\{{\s*+"resourceLogs"\s*+:')
_TABLE_TYPES = ("text/csv", "application/csv", "text/tab-separated-values")
_BINARY_TYPES = ("msgpack", "protobuf")


class Detected(NamedTuple):
    format: Format
    layout: Layout | None = None
    is_enveloped: bool = False
    """JSON that stands behind a prefix on each line."""


def detect(head: str, options: Options) -> Detected:
    lines = [
        line[0].lstrip("\ufeff") for line in islice(_FILLED_LINE.finditer(head), _SAMPLE_LINES)
    ]
    if not lines:
        return Detected("json" if options.format == "json" else "text")
    if options.pattern is not None:
        if not options.fields:
            raise _no_field(f"the pattern has {', '.join(compiled(options.pattern).names)}")
        return Detected("pattern")
    if options.format in ("csv", "tsv", "spaces", "w3c"):
        return _table(_table_layout(lines, options) or one_column(lines[0]), options)
    if options.format not in (None, "json", "text") and not options.fields:
        known = [name for each in IN_ORDER if each.name == options.format for name in each.fields]
        listed = f": {', '.join(dict.fromkeys(known))}" if known else ""
        raise _no_field(f"{options.format} lines have several fields{listed}")
    if options.fields and options.format in (None, "json") and _OTLP_START.match(head):
        return Detected("otlp")
    if options.format == "json" and options.fields and not _starts_json(head, labelled=False):
        return Detected("json", is_enveloped=_is_enveloped(lines))
    if options.format is not None:
        return Detected(options.format)
    media = media_type(options.content_type)
    if _starts_json(head, labelled="json" in media):
        return Detected("json")
    if any(kind in media for kind in _BINARY_TYPES) and not lines[0].isprintable():
        raise EntropydError(
            Code.UNREADABLE_BODY,
            f"{describe(media)} is not read here: send JSON, or OTLP to its own route",
        )
    if options.fields:
        return _with_fields(lines, options)
    if _most(lines, _NATIVE_START.match):
        return Detected("json")
    if media in _TABLE_TYPES and (layout := _table_layout(lines, options)):
        return _table(layout, options)
    return Detected("text")


def _starts_json(head: str, *, labelled: bool) -> bool:
    text = head.lstrip().lstrip("\x1e\0")
    if preamble := _PREAMBLE.match(text):
        text = text[preamble.end() :]
    line = text.partition("\n")[0]
    if _OBJECT_START.match(line) or starts_array(line):
        return True
    if not labelled:
        return False
    if line.startswith("["):
        return "]" not in line.rstrip()[:-1]  # all but a tag followed by text
    try:
        decode_value(line)
    except ValueError:
        return line.startswith("{")
    return True


def has_bare_records(head: str, fields: Sequence[str]) -> bool:
    """Whether some line of JSON is itself a record, so that those which are not wrap none."""
    for line in head.split("\n") if fields and "[" in head else ():
        with suppress(ValueError):
            record = decode_value(line) if line.startswith("{") else None
            if any(find(record, field) is not None for field in fields):
                return True
    return False


def _with_fields(lines: Sequence[str], options: Options) -> Detected:
    if layout := _declared(lines):
        return _table(layout, options)
    named = _named(options)
    header = find_header(lines, named, SEPARATORS)
    if header and _format_of(header.header_line) in (None, "container"):
        return _table(header, options)
    votes: Counter[Format] = Counter(filter(None, map(_format_of, lines)))
    containers = votes.pop("container", 0)
    if 2 * votes.total() < len(lines):
        if layout := spaced_header(lines, named):
            return _table(layout, options)
        is_table = len(lines) > 1 or media_type(options.content_type) in _TABLE_TYPES
        # Compose's prefix looks like the first cell of a row.
        is_table &= 2 * (containers + votes.total()) < len(lines) or not (
            votes or {"container", "message", "pod", "stream"}.intersection(named)
        )
        if is_table and (layout := header or guess_header(lines, SEPARATORS)):
            return _table(layout, options)
    # Text has no fields, so a few lines of any other format are worth more.
    otherwise: Format = "container" if containers else "text"
    format = max(votes or [otherwise], key=votes.__getitem__)
    if format in ("syslog", "logfmt") and any(_has_pair_of(line, options.fields) for line in lines):
        format = "logfmt"
    elif format == "logfmt" and any(layers(line)[0][0].name == "syslog" for line in lines):
        format = "syslog"
    return Detected(format, is_enveloped=format == "json" and _is_enveloped(lines))


def _format_of(line: str) -> Format | None:
    """That of its record, or else of its innermost envelope."""
    *envelopes, (layout, match) = layers(line)
    if layout is ACCESS and not match["time"]:
        layout = LOGFMT  # Too little of it is there to go by.
    if layout.name == "json" and not _OBJECT_START.match(match["_keyed"]):
        layout = LOGFMT
    if layout is not LOGFMT or HAS_PAIR.search(match.string):
        return layout.name
    return envelopes[-1][0].name if envelopes else None


def _has_pair_of(line: str, fields: Sequence[str]) -> bool:
    return any(pair[:-1] in fields for pair in HAS_PAIR.findall(layers(line)[-1][1].string))


def _is_enveloped(lines: Sequence[str]) -> bool:
    return _most(lines, lambda line: len(layers(line)) > 1)


def _declared(lines: Sequence[str]) -> Layout | None:
    return next(filter(None, map(declared, lines)), None)


def _most(lines: Sequence[str], fits: Callable[[str], object]) -> bool:
    return 2 * sum(1 for line in lines if fits(line)) >= len(lines)


def _named(options: Options) -> list[str]:
    return list(dict.fromkeys([*options.named, *options.time_parts]))


def _table_layout(lines: Sequence[str], options: Options) -> Layout | None:
    if layout := _declared(lines):
        return layout
    if options.format == "w3c":
        raise EntropydError(Code.UNREADABLE_BODY, "a W3C log needs its #Fields: line, and has none")
    separators = {"tsv": ("\t",), "spaces": (SPACES,)}.get(options.format or "", SEPARATORS)
    return find_header(lines, _named(options), separators) or guess_header(lines, separators)


def _table(layout: Layout, options: Options) -> Detected:
    if not options.fields and len(layout.names) > 1:
        columns = [excerpt(name) for name in layout.names[:_NAMED_COLUMNS] if name]
        raise _no_field(f"the table has the columns {', '.join(columns)}", available_fields=columns)
    return Detected("tsv" if options.format == "tsv" else table_format(layout), layout)


def table_format(layout: Layout) -> Format:
    names: dict[str, Format] = {"\t": "tsv", SPACES: "spaces"}
    return "w3c" if layout.is_w3c else names.get(layout.separator, "csv")


def _no_field(reason: str, **extra: object) -> EntropydError:
    return EntropydError(Code.INVALID_PARAMETER, f"name the field to count; {reason}", **extra)
