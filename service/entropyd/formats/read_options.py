"""What the sender chooses about reading."""

import codecs
from dataclasses import dataclass, field
from typing import get_args

from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import NAME_RULE, is_stream_name
from entropyd.core.service_config import Limits
from entropyd.core.symbols import MAX_SYMBOL_BYTES
from entropyd.formats.batch import Format
from entropyd.formats.counting.value_text import describe
from entropyd.formats.times.spellings import DateOrder

# Python lists these among its text codecs, but no file is saved in them.
_NOT_CHARSETS = frozenset(
    ("idna", "punycode", "undefined", "unicode-escape", "raw-unicode-escape", "utf-7", "charmap")
)


@dataclass(frozen=True, slots=True)
class Options:
    """With a prefix each field feeds its own stream; without, the fields make one symbol."""

    fields: tuple[str, ...] = ()
    prefix: str | None = None
    by: str | None = None
    time_field: str | None = None
    format: Format | None = None
    encoding: str | None = None
    date_order: DateOrder | None = None
    content_type: str | None = None  # only a hint
    log_time: bool = False  # an access log's own time stands in for time_field
    in_order: bool = False  # tally events with no time by their place in the input
    latest_time: float | None = None  # epoch seconds; later records are skipped
    limits: Limits = field(default_factory=Limits)

    def __post_init__(self) -> None:
        if problem := self._field_problem() or self._choice_problem():
            raise EntropydError(Code.INVALID_PARAMETER, problem)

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
        if self.date_order not in (None, "dmy", "mdy"):
            return f"date_order is dmy or mdy, not {describe(self.date_order)}"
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
