"""Which format an input is in, judged by its first lines. Content-Type only breaks ties."""

import re
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

from entropyd.core.errors import Code, EntropydError
from entropyd.core.text import excerpt
from entropyd.formats.batch import Format
from entropyd.formats.counting.value_text import describe
from entropyd.formats.json.parser import starts_array
from entropyd.formats.json.values import decode_value
from entropyd.formats.lines import access_log
from entropyd.formats.lines.logfmt import is_logfmt_line
from entropyd.formats.lines.table import SEPARATORS, Layout, find_header, guess_header, one_column
from entropyd.formats.read_options import Options, media_type

_SAMPLE_LINES = 30
_NAMED_COLUMNS = 12

_FILLED_LINE = re.compile(r"^[^\S\n]*+\S.*+", re.MULTILINE)
# A key in single quotes or none is JSON that a shell has mangled, and must not pass for text.
_OBJECT_START = re.compile(r"""\{\s*+(?:["}]|$|\\"|'?\w++'?\s*+:)""")
_NATIVE_START = re.compile(r"""\s*+'?[\[\s]*+\{\s*+"?(?:symbols?|counts?|time)"?\s*+:""")
_PREAMBLE = re.compile(r"(?:(?://|```)[^\n]*+\n\s*+)*+")
_TABLE_TYPES = ("text/csv", "application/csv", "text/tab-separated-values")
_BINARY_TYPES = ("msgpack", "protobuf")


class Detected(NamedTuple):
    format: Format
    layout: Layout | None = None


def detect(head: str, options: Options) -> Detected:
    lines = [line[0] for line in islice(_FILLED_LINE.finditer(head), _SAMPLE_LINES)]
    if not lines:
        return Detected("json" if options.format == "json" else "text")
    if options.format in ("csv", "tsv"):
        return _table(_table_layout(lines, options) or one_column(lines[0]), options)
    if options.format in ("access", "logfmt") and not options.fields:
        known = f": {', '.join(access_log.FIELDS)}" if options.format == "access" else ""
        raise _no_field(f"{options.format} lines have several fields{known}")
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


def _with_fields(lines: Sequence[str], options: Options) -> Detected:
    signatures: dict[Format, Callable[[str], object]] = {
        "json": lambda line: _OBJECT_START.match(line.lstrip()),
        "access": access_log.is_access_line,
        "logfmt": is_logfmt_line,
    }
    header = find_header(lines, _named(options), SEPARATORS)
    if header and not any(fits(header.header_line) for fits in signatures.values()):
        return _table(header, options)
    for format, fits in signatures.items():
        if _most(lines, fits):
            return Detected(format)
    is_table = len(lines) > 1 or media_type(options.content_type) in _TABLE_TYPES
    if is_table and (layout := header or guess_header(lines, SEPARATORS)):
        return _table(layout, options)
    # Text has no fields, so a few lines of any other format are worth more.
    for format, fits in signatures.items():
        if any(map(fits, lines)):
            return Detected(format)
    return Detected("text")


def _most(lines: Sequence[str], fits: Callable[[str], object]) -> bool:
    return 2 * sum(1 for line in lines if fits(line)) >= len(lines)


def _named(options: Options) -> list[str]:
    names = (*options.fields, options.by, options.time_field)
    return list(dict.fromkeys(filter(None, names)))


def _table_layout(lines: Sequence[str], options: Options) -> Layout | None:
    separators = ("\t",) if options.format == "tsv" else SEPARATORS
    return find_header(lines, _named(options), separators) or guess_header(lines, separators)


def _table(layout: Layout, options: Options) -> Detected:
    if not options.fields and len(layout.names) > 1:
        columns = [excerpt(name) for name in layout.names[:_NAMED_COLUMNS] if name]
        raise _no_field(f"the table has the columns {', '.join(columns)}", available_fields=columns)
    return Detected("tsv" if layout.separator == "\t" or options.format == "tsv" else "csv", layout)


def _no_field(reason: str, **extra: object) -> EntropydError:
    return EntropydError(Code.INVALID_PARAMETER, f"name the field to count; {reason}", **extra)
