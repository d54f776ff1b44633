"""What reading yields, and how values become symbols."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from typing import NamedTuple, cast

from entropyd.core.config import Format
from entropyd.core.errors import excerpt
from entropyd.core.tallies import stored_forms
from entropyd.samples.sample import Rows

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

_to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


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
    filled: dict[str, int] = field(default_factory=dict, compare=False)  # records, by stream key
    rows: list[Rows] = field(default_factory=list, compare=False)  # a feed's, to draw samples from
    notes: tuple[str, ...] = ()  # what was assumed in reading this part, each said once


def advice(format: str, missing: Sequence[str], available: Sequence[str]) -> str:
    """A sentence or two, for fields that no record had."""
    by_case = {name.lower(): name for name in available}
    near = [
        by_case[it] for name in missing for it in get_close_matches(name.lower(), by_case, 1, 0.75)
    ]
    if near:
        return f"The input was read as {format}. Did you mean {', '.join(near)}?"
    return (
        f"The input was read as {format}. If that is wrong, name its format, or give a pattern "
        r"such as (?P<client>\S+)."
    )


def symbol_text(value: object) -> str | None:
    """A scalar's usual text; None for anything else."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return repr(value)
    return None


def symbol_texts(values: Sequence[object]) -> Sequence[str | None]:
    kinds = set(map(type, values))
    if kinds <= {str, type(None)}:
        return cast("Sequence[str | None]", values)
    if kinds == {int}:
        texts = {value: repr(value) for value in set(values)}
        return list(map(texts.__getitem__, values))
    return list(map(symbol_text, values))


def joint_text(values: Sequence[object]) -> str:
    return _to_json(values)


def count_into(counts: dict[str, int], symbols: Sequence[str]) -> None:
    """Count symbols under their stored forms, checking only those that are new."""
    known = len(counts)
    # Counter's loop runs in C on any dict, and a plain one is smaller and quicker to make.
    Counter.update(cast("Counter[str]", counts), symbols)
    new = list(islice(reversed(counts), len(counts) - known))
    forms = stored_forms(new)
    if forms is not new:
        for symbol, form in zip(new, forms, strict=True):
            if form != symbol:
                counts[form] = counts.get(form, 0) + counts.pop(symbol)


def describe(value: object) -> str:
    """A value as a message names it."""
    if isinstance(value, str):
        return f'"{excerpt(value)}"'
    if value is None:
        return "null"
    text = symbol_text(value)
    if text is None:
        return "an array" if isinstance(value, list) else "an object"
    return excerpt(text)
