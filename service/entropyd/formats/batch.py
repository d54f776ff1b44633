"""What reading yields."""

from dataclasses import dataclass, field
from typing import NamedTuple

from entropyd.core.format_names import Format

__all__ = ["OWN_MESSAGE", "OWN_TIME", "REPEATS", "Batch", "Format", "RecordError", "Tally"]

# Columns that no field can clash with, since a field's name is printable.
OWN_TIME = "\ue000time"
OWN_MESSAGE = "\ue000message"
"""The text that a record's template is made of."""
REPEATS = "\ue000repeats"
"""How many records each stands for. A parser may leave this column out."""

# Whole epoch second (None for "on arrival") -> symbol in stored form -> count above zero.
# With `in_order`, negative keys stand for stretches of the input.
Tally = dict[int | None, dict[str, int]]


class RecordError(NamedTuple):
    """Why a record was skipped. The detail is short and holds no control character."""

    line: int
    detail: str


@dataclass(slots=True)
class Batch:
    """Counted events by stream name. Without a prefix, the only name is ""."""

    streams: dict[str, Tally] = field(default_factory=dict)
    records: int = 0  # skipped ones included
    skipped: int = 0
    ignored: int = 0  # by a feed's filters
    has_varied_times: bool = False  # its records' own times are of more than one second
    errors: list[RecordError] = field(default_factory=list)  # the first few
    format: Format = "text"
    missing_fields: tuple[str, ...] = ()  # asked for, but in no record so far
    available_fields: tuple[str, ...] = ()  # a sample, given only when some field is missing
    keys: dict[str, str] = field(default_factory=dict)  # each stream's key in its feed
    notes: tuple[str, ...] = ()  # what was assumed in reading this part, each said once
