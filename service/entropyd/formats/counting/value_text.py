"""Values to symbols, and to words in a message."""

import json
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import cast

from entropyd.core.symbols import stored_forms
from entropyd.core.text import excerpt

_to_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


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
