"""What an input holds, the fields worth watching in it, and the one that holds its time."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from enum import IntEnum, auto
from typing import NamedTuple

from entropyd.core.config import Limits
from entropyd.core.errors import EntropydError
from entropyd.core.names import feed_stream_name
from entropyd.core.tallies import MAX_SYMBOL_BYTES, events_in
from entropyd.formats.addresses import ADDRESS
from entropyd.formats.batch import Batch, Format, describe
from entropyd.formats.detection import Detected
from entropyd.formats.kinds import (
    ENOUGH_VALUES,
    Kind,
    is_usual_time_name,
    kind_of,
    kind_of_time,
    names_a_subject,
    names_a_time,
    spelled,
)
from entropyd.formats.options import NO_TIME, Options
from entropyd.formats.reader import Parser, Reader
from entropyd.formats.shapes import route
from entropyd.formats.tables import SEPARATORS, W3C_NAMES, Layout
from entropyd.formats.templates import TEMPLATE

_NO_FIELD = "no such field"
_HEADER_BYTES, _HEADER_LINES = 4_096, 6
_HEADING = re.compile(r"[^\W\d][\w ]{0,40}")

_MOST_FIELDS, _FEW_FIELDS = 5, 3
"""Of one kind of log. Each costs time, and brings false alarms of its own."""
_MANY = 10
"""A request or an address in one record of so many is worth a stream."""
_NEARLY_ALL = 0.9
_MADE = TEMPLATE, ADDRESS
_OF_REQUESTS = ("client", "path", "status")
_LEVELS = ("level", "severity", "log_level", "loglevel", "levelname", "level_name", "lvl")
_FAVOURED = ("method", "agent", "user_agent", "http_user_agent", "program", "logger")
_MESSAGES = ("message", "msg", "log", "line", "body", "m", "mt")
_SAID_BY = {
    "path": ("target", "url", "request", "key", *_MESSAGES),
    TEMPLATE: _MESSAGES,
    "severity": ("severity_text", "severity_number"),
    "level": ("severity", "l"),
}
"""Fields that add nothing to one that is chosen."""
_HTTP_STATUS = re.compile(r"[1-5]\d\d")
_PAIR = re.compile(r"(?<!\S)[^\s=]++=\S*+")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")

_Fields = Mapping[str, Counter[str]]

_WITHOUT_OWN_TIME = "json", "csv", "tsv", "spaces", "logfmt", "cef", "pattern"
_SAMPLE_CHARS, _SAMPLE_RECORDS = 1_024, 3
"""Every request is sampled, so the sample is small, and grows only if it has too few records."""


class Survey(NamedTuple):
    format: Format
    records: int
    fields: dict[str, Counter[str]]
    """The values of each, in the order of the input."""
    filled: Counter[str]
    """How many records have each."""


class Opening(NamedTuple):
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


def survey(data: bytes, options: Options, *, is_whole: bool = True) -> Survey:
    """Raises EntropydError for an input that cannot be read.

    Lines in another layout than most are passed over, unless they hold a request or an address.
    """
    sample, options = Opening(data, is_whole), replace(options, time_field=NO_TIME)
    first = sample.read(replace(options, fields=(_NO_FIELD,), is_survey=True))
    if first.format in ("text", "csv", "tsv"):
        first = _under_headings(sample, options, first) or first
    is_table = first.format in ("csv", "tsv", "spaces", "w3c")
    sought = [
        *(() if is_table else _OF_REQUESTS),
        *([ADDRESS] * (TEMPLATE in first.available_fields)),
    ]
    names = tuple(
        name
        for name in dict.fromkeys([*first.available_fields, *sought])
        if 0 < len(name) <= MAX_SYMBOL_BYTES and name.isprintable()
    )
    if not names:
        return Survey(first.format, first.records, {}, Counter())
    limits = replace(options.limits, max_fields=len(names))
    batch = sample.read(replace(options, fields=names, prefix="f", limits=limits))
    fields: dict[str, Counter[str]] = {}
    for name in names:
        for counts in batch.streams.get(feed_stream_name("f", name, None), {}).values():
            fields.setdefault(name, Counter()).update(counts)
    return Survey(first.format, batch.records, fields, Counter(batch.filled))


def _under_headings(sample: Opening, options: Options, first: Batch) -> Batch | None:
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
    return list(_usual(found))


@dataclass(frozen=True, slots=True)
class Choice:
    fields: tuple[str, ...] = ()
    time_field: str | None = None
    """None where records have times of their own, or none at all."""
    has_times: bool = False
    records: int = 0
    """How many it rests on."""
    passed_over: tuple[str, ...] = ()
    """The other fields that most of those have."""
    has_ids_in_paths: bool = False

    def extended(self, newer: "Choice") -> "Choice":
        """With the fields that a growing log has come to have. None is dropped or judged again."""
        if not self.fields:
            return newer
        if newer.records <= self.records:
            return self
        added = [name for name in newer.fields if name not in (*self.fields, *self.passed_over)]
        fields = (*self.fields, *added)[: Limits().max_fields]
        others = dict.fromkeys([*self.passed_over, *newer.passed_over])
        return replace(
            newer,
            fields=fields,
            time_field=self.time_field or (newer.time_field if added else None),
            has_times=self.has_times or (bool(added) and newer.has_times),
            passed_over=tuple(name for name in others if name not in fields),
        )


def choose(samples: Sequence[Opening], options: Options) -> Choice:
    """Whatever `options` names already is kept. Raises EntropydError for an unreadable input.

    >>> choice = choose([Opening(b"at,user,bytes\\n2026-01-31 10:00,ada,512\\n")], Options())
    >>> choice.fields, choice.time_field
    (('user',), 'at')
    """
    reading = replace(options, fields=(), prefix=None, by=None, time_field=None, where=())
    surveys = [] if options.fields else _surveys(samples, reading)
    worthy = dict.fromkeys(name for each in surveys for name in _worth_watching(each))
    fields = options.fields or tuple(worthy)[: options.limits.max_fields]
    if not fields:
        return Choice(records=sum(each.records for each in surveys))
    records, have_own_times = _own_times(samples, replace(reading, fields=fields))
    if not records:
        return Choice()
    time_field = options.time_field
    if not (time_field or have_own_times):
        time_field = next(
            filter(None, map(time_field_in, surveys or _surveys(samples, reading))), None
        )
    others = dict.fromkeys(name for each in surveys for name in _usual(each) if name not in fields)
    paths = {path for each in surveys if "path" in fields for path in each.fields.get("path", ())}
    has_ids = len(paths) >= max(ENOUGH_VALUES, 2 * len(set(map(route, paths))))
    has_times = have_own_times or bool(time_field)
    return Choice(fields, time_field, has_times, records, tuple(others), has_ids)


def _surveys(samples: Iterable[Opening], options: Options) -> list[Survey]:
    """One for each format among the samples."""
    by_format: dict[str, Survey] = {}
    for sample in samples:
        found = survey(sample.data, options, is_whole=sample.is_whole)
        _, records, fields, filled = by_format.get(
            found.format, Survey(found.format, 0, {}, Counter())
        )
        for name, values in found.fields.items():
            fields.setdefault(name, Counter()).update(values)
        by_format[found.format] = Survey(
            found.format, records + found.records, fields, filled + found.filled
        )
    return list(by_format.values())


def _worth_watching(found: Survey) -> list[str]:
    if found.format == "w3c":
        plain = {own: name for name, own in W3C_NAMES.items()}
        fields = {plain.get(name, name): it for name, it in found.fields.items()}
        filled = Counter({plain.get(name, name): it for name, it in found.filled.items()})
        found = found._replace(fields=fields, filled=filled)
    usual = _usual(found)
    chosen = _essential(found, usual)
    kinds = {name: kind_of(name, it) for name, it in usual.items() if name not in _MADE}
    duration = next((name for name, kind in kinds.items() if kind is Kind.DURATION), None)
    ranks = {name: _rank(name, usual[name]) for name in kinds if kinds[name] is Kind.CATEGORY}
    ranks |= {duration: _Rank.SUBJECT} if duration else {}
    for name in sorted(ranks, key=ranks.__getitem__):
        room = _FEW_FIELDS if ranks[name] is _Rank.NEARLY_CONSTANT else _MOST_FIELDS
        if len(chosen) < room and name not in chosen and not _repeats(name, chosen, found.fields):
            chosen.append(name)
    return [f"{name}:bucket" if name == duration else name for name in chosen]


def _usual(found: Survey) -> _Fields:
    """The fields that most records have."""
    return {
        name: it for name, it in found.fields.items() if 2 * found.filled[name] >= found.records
    }


def _essential(found: Survey, usual: _Fields) -> list[str]:
    """These count though they may be constant so far, since their first change is news."""
    chosen: list[str] = []
    # However few its requests, since a server's log may begin with many lines of another kind.
    of_requests = [name for name in _OF_REQUESTS if name in found.fields]
    are_many = _MANY * found.filled["path"] >= found.records and "target" in found.fields
    if len(of_requests) == len(_OF_REQUESTS) or are_many:
        chosen += of_requests
    elif "status" in usual and all(map(_HTTP_STATUS.fullmatch, usual["status"])):
        chosen.append("status")
    is_all_requests = "path" in chosen and found.filled["target"] > _NEARLY_ALL * found.records
    if TEMPLATE in usual and _has_messages(found) and not is_all_requests:
        chosen.append(TEMPLATE)
        by_spelling = {spelled(name): name for name in usual}
        chosen += [by_spelling[name] for name in _LEVELS if name in by_spelling][:1]
    if _MANY * found.filled[ADDRESS] >= found.records > 0:
        # A field that holds the same addresses, such as a firewall's SRC, has a better name.
        addresses = found.fields[ADDRESS]
        others = (it for name, it in found.fields.items() if name in {*usual, *chosen} - {ADDRESS})
        if all((it & addresses).total() < _NEARLY_ALL * addresses.total() for it in others):
            chosen.append(ADDRESS)
    return chosen


def _has_messages(found: Survey) -> bool:
    """Lines of numbers, addresses or pairs leave no words, and a binary file has no lines."""
    if found.format == "text" and found.records == 1:
        return False  # It may be a table's header.
    templates, worded = found.fields[TEMPLATE], 0
    for text, count in templates.items():
        words = _PAIR.sub("", text) if found.format == "logfmt" else text
        if any(map(str.isalpha, words)) and not _CONTROL.search(words):
            worded += count
    return 2 * worded > templates.total()


class _Rank(IntEnum):
    ESSENTIAL = auto()
    SUBJECT = auto()
    FAVOURED = auto()
    OTHER = auto()
    NEARLY_CONSTANT_SUBJECT = auto()
    NEARLY_CONSTANT = auto()


def _rank(name: str, values: Counter[str]) -> _Rank:
    if spelled(name) in (*_OF_REQUESTS, *_LEVELS):
        return _Rank.ESSENTIAL
    if spelled(name) in _FAVOURED:
        return _Rank.FAVOURED
    if values.total() >= ENOUGH_VALUES and max(values.values()) > _NEARLY_ALL * values.total():
        return _Rank.NEARLY_CONSTANT_SUBJECT if names_a_subject(name) else _Rank.NEARLY_CONSTANT
    return _Rank.SUBJECT if names_a_subject(name) else _Rank.OTHER


def _repeats(name: str, chosen: Sequence[str], fields: _Fields) -> bool:
    """Whether it says what a chosen field says."""
    values = fields[name]
    for other in chosen:
        if spelled(name) in _SAID_BY.get(other, ()):
            return True
        is_alias = name.endswith(f".{other}") or other.endswith(f".{name}")
        if values == fields[other] and (is_alias or values.total() >= ENOUGH_VALUES):
            return True
    return False


def _own_times(samples: Iterable[Opening], options: Options) -> tuple[int, bool]:
    """The number of records, and whether their format gives most of them a time."""
    # Dates that can be read in two ways are times in either, and reading will ask which is meant.
    order = options.date_order or "dmy"
    options = replace(options, prefix="f", where=(), date_order=order, local_zone=UTC)
    records = timed = untimed = 0
    for sample in samples:
        batch = sample.read(options)
        records += batch.records
        for tally in batch.streams.values():
            lacking = sum(tally.get(None, {}).values())
            untimed += lacking
            timed += events_in(tally) - lacking
    return records, timed >= untimed


def time_field_in(found: Survey) -> str | None:
    usual = _usual(found)
    kinds = {name: kind_of_time(name, values) for name, values in usual.items()}
    dated = [name for name in usual if kinds[name] is Kind.TIME]
    clocks = [name for name in usual if kinds[name] is Kind.TIME_OF_DAY]
    # A birthday or an expiry is a time too, so a name such as `timestamp` goes first.
    dated.sort(key=lambda name: (not is_usual_time_name(name), not names_a_time(name)))
    if dated and clocks and not any(":" in value for value in usual[dated[0]]):
        return f"{dated[0]},{clocks[0]}"
    return dated[0] if dated else None


class LogReader(Reader):
    def _start(self, detected: Detected) -> Parser:
        options = self._options
        may_have_one = detected.format in _WITHOUT_OWN_TIME and not detected.is_reply
        header = f"{self._table.header_line}\n" if self._table else ""
        # The time that was found in a log's earlier files may have another name in this one.
        keys = [part.rpartition(".")[2] for part in options.time_parts]
        is_known = options.named_time or (keys and all(it in header + self.head for it in keys))
        if not options.fields or is_known or not may_have_one:
            return super()._start(detected)
        with suppress(EntropydError):  # Reading the whole will say what is wrong.
            self._options = replace(
                options, found_time=_time_field(header + self.head, options) or options.found_time
            )
        parser, found = super()._start(detected), self._options.found_time
        is_used = options.time_field != NO_TIME and not options.in_order
        if found and is_used and not is_usual_time_name(found) and not options.outputs.secret:
            assert self._collector is not None
            self._collector.note(
                f"Records count at the time in {describe(found)}. If that is not when they "
                f"happened, set time_field to another field, or to {NO_TIME}."
            )
        return parser


def _time_field(head: str, options: Options) -> str | None:
    reading = Options(
        format=options.format, pattern=options.pattern, encoding="utf-8", limits=options.limits
    )
    chars = _SAMPLE_CHARS
    while True:
        is_whole = chars >= len(head)
        text = head if is_whole else head[: head.rfind("\n", 0, chars) + 1 or chars]
        found = survey(text.encode(errors="replace"), reading)
        records = max(found.filled.values(), default=0)
        if is_whole or (found.format != "text" and records >= _SAMPLE_RECORDS):
            return time_field_in(found)
        chars *= 4
