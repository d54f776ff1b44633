"""What reading yields."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Format = Literal["json", "text", "csv", "tsv", "logfmt", "access"]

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
    errors: list[RecordError] = field(default_factory=list)  # the first few
    format: Format = "text"
    missing_fields: tuple[str, ...] = ()  # asked for, but in no record so far
    available_fields: tuple[str, ...] = ()  # a sample, given only when some field is missing
