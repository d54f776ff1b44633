"""What the sender chooses about reading."""

import codecs
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import cached_property
from typing import get_args

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import NAME_RULE, is_stream_name
from entropyd.core.tallies import MAX_SYMBOL_BYTES
from entropyd.formats.batch import Format, describe
from entropyd.formats.credentials import redacted
from entropyd.formats.patterns import compiled
from entropyd.formats.shapes import NAMED, Plan, Source, chained
from entropyd.formats.times import DateOrder, zone_named
from entropyd.samples.selection import Filter

NO_TIME = "none"
"""As `time_field`, it has every event count as it arrives."""

_REDACTED = chained([redacted])

# Python lists these among its text codecs, but no file is saved in them.
_NOT_CHARSETS = frozenset(
    ("idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape", "utf-7", "charmap")
)


@dataclass(frozen=True)
class Options:
    """With a prefix each field feeds its own stream; without, the fields make one symbol."""

    fields: tuple[str, ...] = ()
    prefix: str | None = None
    by: str | None = None
    where: tuple[Filter, ...] = ()  # only the records for which all hold
    are_chosen: bool = False  # nobody named the fields, so their values lose any credentials
    time_field: str | None = None
    format: Format | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    earlier_date_order: DateOrder | None = None  # that of the same log's other files
    pattern: str | None = None
    timezone: str | None = None
    plan: Plan | None = None  # a feed's, in place of one stream for each field
    content_type: str | None = None  # only a hint
    found_time: str | None = None  # the field that seems to hold the time, where none is named
    local_zone: tzinfo | None = None  # of the machine that wrote the input, if that is known
    strict: bool = False  # a record that is dated after `latest_time` is skipped
    in_order: bool = False  # tally events with no time by their place in the input
    latest_time: float | None = None  # epoch seconds; later records count as they arrive
    clock: Callable[[], float] | None = None  # gives a year to times that have none
    is_survey: bool = False  # the names of all fields are wanted, not just a few
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        if problem := self._field_problem() or self._choice_problem():
            raise EntropydError(Code.INVALID_PARAMETER, problem)

    @cached_property
    def outputs(self) -> Plan:
        if self.plan:
            return self.plan
        shaper = _REDACTED if self.are_chosen else None
        sources = tuple(Source(name, shaper) for name in dict.fromkeys(self.fields or ("symbol",)))
        streams = (
            {"": sources} if self.prefix is None else {each.field: (each,) for each in sources}
        )
        return Plan(streams, None if self.by is None else Source(self.by))

    @cached_property
    def named(self) -> tuple[str, ...]:
        """The fields that some record should have, apart from the time."""
        plan = self.plan
        others = (
            [plan.count_field, *(each.field for each in plan.ignore + plan.only)] if plan else []
        )
        filtered = (it.field for it in self.where if not plan or it.field not in plan.streams)
        return tuple(dict.fromkeys(filter(None, [*self.fields, self.by, *others, *filtered])))

    @cached_property
    def shaped(self) -> dict[str, tuple[str, str]]:
        """For each name such as path:route, the field and the shape that it may stand for."""
        parted = {name: name.rpartition(":") for name in self.named}
        return {name: (it[0], it[2]) for name, it in parted.items() if it[0] and it[2] in NAMED}

    def sources_of(self, names: Sequence[str]) -> tuple[str, ...]:
        """The fields that these could be read from."""
        shaped = self.shaped
        return tuple(dict.fromkeys([*names, *(shaped[it][0] for it in names if it in shaped)]))

    @property
    def named_time(self) -> str | None:
        return None if self.time_field == NO_TIME else self.time_field

    @property
    def time_name(self) -> str | None:
        return self.named_time or self.found_time

    @cached_property
    def time_parts(self) -> tuple[str, ...]:
        """`Date,Time` names two fields, unless a record has one of that very name."""
        return tuple(filter(None, map(str.strip, (self.time_name or "").split(","))))

    def _field_problem(self) -> str | None:
        if len(self.fields) > self.limits.max_fields:
            return f"{len(self.fields)} fields are named, and the limit is {self.limits.max_fields}"
        for name in (*self.fields, self.by, self.time_field):
            if name is not None and not (0 < len(name) <= MAX_SYMBOL_BYTES and name.isprintable()):
                return (
                    f"a field name is 1 to {MAX_SYMBOL_BYTES} printable characters, "
                    f"not {describe(name)}"
                )
        if self.prefix is None:
            return None if self.by is None else "by needs a prefix for its streams"
        if not is_stream_name(self.prefix):
            return f"the prefix {describe(self.prefix)} must be {NAME_RULE}"
        return None if self.fields else "fields must name at least one field"

    def _choice_problem(self) -> str | None:
        if self.format is not None and self.format not in get_args(Format):
            return f"format is one of {', '.join(get_args(Format))}, not {describe(self.format)}"
        if self.pattern is not None and self.format not in (None, "pattern"):
            return "give pattern or format, not both"
        if self.pattern is not None or self.format == "pattern":
            try:
                if not compiled(self.pattern or "").names:
                    return r"pattern needs a named group for each field, as in (?P<user>\w+)"
            except ValueError as error:
                return f"pattern cannot be used: {error}"
        if self.timezone is not None and zone_named(self.timezone) is None:
            return f"timezone {describe(self.timezone)} is unknown; write it as in Europe/Berlin"
        if self.date_order not in (None, *get_args(DateOrder)):
            return f"date_order is dmy, mdy or ymd, not {describe(self.date_order)}"
        if self.encoding is not None and codec_name(self.encoding) is None:
            return f"encoding {describe(self.encoding)} is unknown; try utf-8 or windows-1252"
        return None


def codec_name(label: str) -> str | None:
    """Python's name for a character encoding, or None if there is none."""
    try:
        name = codecs.lookup(label).name
        "a".encode(name)  # refuses codecs such as zlib and rot13
    except (LookupError, ValueError):
        return None
    return None if name in _NOT_CHARSETS else name


def media_type(content_type: str | None) -> str:
    return (content_type or "").partition(";")[0].strip().lower()
