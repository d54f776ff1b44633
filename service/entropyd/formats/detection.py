"""Which format an input is in, judged by its first lines. Content-Type only breaks ties."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.formats.batch import Format, describe
from entropyd.formats.columns import OF_A_MESSAGE
from entropyd.formats.json.inner_lines import is_reply
from entropyd.formats.json.parser import starts_array
from entropyd.formats.json.scanning import decode_value, find
from entropyd.formats.logs.catalogue import IN_ORDER
from entropyd.formats.logs.reading import (
    OBJECT_START,
    TRACE_LINE,
    names_in,
    vote_of,
    votes_of,
    winner,
)
from entropyd.formats.options import Options, media_type
from entropyd.formats.patterns import compiled
from entropyd.formats.tables import (
    RULE,
    SEPARATORS,
    SPACES,
    Layout,
    declared,
    find_header,
    guess_header,
    holds_values,
    one_column,
    positions,
    spaced_header,
    split,
)
from entropyd.formats.templates import MESSAGE_NAMES

_SAMPLE_LINES = 30
_VOTING_LINES = 1_000
"""Looked at where the first lines disagree, since those may be a banner or a trace."""
_NAMED_COLUMNS = 12

_FILLED_LINE = re.compile(r"^[^\S\n]*+\S.*+", re.MULTILINE)
_FIGURE = re.compile(r"\d")
_FRACTION = re.compile(r"(?<=:\d\d),\d{3}(?![\d,])")
_NATIVE_START = re.compile(r"""\s*+'?[\[\s]*+\{\s*+"?(?:symbols?|counts?|time)"?\s*+:""")
_PREAMBLE = re.compile(r"(?:(?://|```)[^\n]*+\n\s*+)*+")
_OTLP_START = re.compile(rf'\s*+{_PREAMBLE.pattern}\{{\s*+"resourceLogs"\s*+:')
_XML_START = re.compile(r"\s*+<(?:\?xml|[A-Za-z][\w:.-]*+(?:>\s*+<|\s++xmlns))")
_TABLE_TYPES = ("text/csv", "application/csv", "text/tab-separated-values")
_BINARY_TYPES = ("msgpack", "protobuf")


class Detected(NamedTuple):
    format: Format
    layout: Layout | None = None
    is_enveloped: bool = False
    """JSON that stands behind a prefix on each line."""
    is_reply: bool = False
    """JSON whose records lie deep inside a document."""
    may_be_banner: bool = False
    """Nothing so far has a wanted field, so the lines yet to come may tell more."""


def detect(head: str, options: Options) -> Detected:
    lines = _first_lines(head, _SAMPLE_LINES)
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
    if options.fields and options.format in (None, "json") and is_reply(head, options.fields):
        return Detected("json", is_reply=True)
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
        return _with_fields(head, lines, options)
    if _most(lines, _NATIVE_START.match):
        return Detected("json")
    if media in _TABLE_TYPES and (layout := _table_layout(lines, options)):
        return _table(layout, options)
    return Detected("text")


def _first_lines(head: str, count: int) -> list[str]:
    return [line[0].lstrip("\ufeff") for line in islice(_FILLED_LINE.finditer(head), count)]


def _starts_json(head: str, *, labelled: bool) -> bool:
    text = head.lstrip().lstrip("\x1e\0")
    if preamble := _PREAMBLE.match(text):
        text = text[preamble.end() :]
    line = text.partition("\n")[0]
    if OBJECT_START.match(line) or starts_array(line):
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


def _with_fields(head: str, lines: Sequence[str], options: Options) -> Detected:
    if layout := _declared(lines):
        return _table(layout, options)
    _refuse_records_of_many_lines(head, options)
    named = _named(options)
    votes = votes_of(lines)
    are_all_records = votes.total() - votes["text"] - votes["container"] == len(lines)
    header = None if are_all_records else find_header(lines, named, SEPARATORS)
    if header and not _is_record(header.header_line):
        if header.header_line == lines[0]:
            return _table(header, options)
        if _has_rows(header, head):
            return _table(header, options)._replace(may_be_banner=header.header_line == lines[-1])
    if len(votes) != 1 or "text" in votes:
        votes = votes_of(_first_lines(head, _VOTING_LINES))
    # Rows that start with a time look like an application's lines, or like those of a runtime.
    may_be_rows = votes["text"] + votes["container"] + votes["app"]
    if 2 * may_be_rows > votes.total() or not votes:
        rows = [line for line in lines if not RULE.fullmatch(line)]
        if layout := spaced_header(rows, named) or _table_lacking_fields(head, rows, options):
            is_doubtful = not (positions(layout.names, named) or _most(rows, _FIGURE.search))
            return _table(layout, options)._replace(may_be_banner=is_doubtful)
    format = winner(votes)
    return Detected(
        format,
        is_enveloped=format == "json" and _is_enveloped(lines),
        may_be_banner=format == "text" and OF_A_MESSAGE.keys().isdisjoint(named),
    )


def _refuse_records_of_many_lines(head: str, options: Options) -> None:
    if _XML_START.match(head) and not any(f' {name}="' in head for name in options.fields):
        raise EntropydError(
            Code.NO_USABLE_RECORD,
            "the input is XML, which is not read. Export it as CSV or JSON: for Windows events, "
            "save them from the Event Viewer as CSV, or use Get-WinEvent | ConvertTo-Json",
        )
    if "\n# User@Host: " in f"\n{head}":
        raise EntropydError(
            Code.NO_USABLE_RECORD,
            "the input is MySQL's slow query log, whose fields are spread over several lines. "
            r"A pattern can pick one out, as in User@Host: (?P<user>\w+)",
        )


def _is_record(line: str) -> bool:
    return vote_of(line).format not in ("text", "container")


def _has_rows(layout: Layout, head: str) -> bool:
    """A line of a banner or a trace can look like a header too, but records of a log follow it."""
    lines = _first_lines(head, _VOTING_LINES)
    header_at, width = lines.index(layout.header_line), len(layout.names)
    rows = records = 0
    for at, line in enumerate(lines):
        cells = split(_FRACTION.sub("", line), layout.separator).cells
        fits = at > header_at and len(cells) in (width, width + 1) and not line.startswith("{")
        if fits and (width > 1 or not TRACE_LINE.match(line)):
            rows += 1
        elif _is_record(line):
            records += 1
    return rows >= records


def _table_lacking_fields(head: str, lines: Sequence[str], options: Options) -> Layout | None:
    """It can count nothing, and serves to list its columns. So a log that has the fields wins."""
    if len(lines) < 2 and media_type(options.content_type) not in _TABLE_TYPES:
        return None
    layout = guess_header(lines, SEPARATORS)
    if layout is None or sum(map(bool, layout.names)) < 2:
        return None
    if vote_of(layout.header_line).format == "app":
        return None
    found = {name for line in _first_lines(head, _VOTING_LINES) for name in names_in(line)}
    if not found.isdisjoint(options.sources_of(options.fields)) or not _has_rows(layout, head):
        return None
    if holds_values(layout):
        raise EntropydError(
            Code.NO_USABLE_RECORD,
            "the input looks like a table with no header, so its columns have no names. "
            "Put a line of names above it, or give a pattern",
        )
    return layout


def _is_enveloped(lines: Sequence[str]) -> bool:
    json = [line for line in lines if vote_of(line).format == "json"]
    return bool(json) and _most(json, lambda line: not line.lstrip().startswith("{"))


def _declared(lines: Sequence[str]) -> Layout | None:
    return next(filter(None, map(declared, lines)), None)


def _most(lines: Sequence[str], fits: Callable[[str], object]) -> bool:
    return 2 * sum(1 for line in lines if fits(line)) >= len(lines)


def _named(options: Options) -> list[str]:
    named = [*options.sources_of(options.named), *options.time_parts]
    messages = () if OF_A_MESSAGE.keys().isdisjoint(named) else MESSAGE_NAMES[:2]
    return list(dict.fromkeys([*named, *messages]))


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
