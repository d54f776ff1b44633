"""Durations as users write them, such as `90s` or `1h30m`, and times as replies give them."""

import re
from datetime import UTC, datetime
from functools import lru_cache
from itertools import pairwise

_UNIT_SECONDS = {"d": 86_400, "h": 3_600, "m": 60, "s": 1}
_DURATION = re.compile(r"(?:[0-9]{1,10}[dhms]){1,4}")
_PART = re.compile(r"([0-9]+)([dhms])")


def parse_duration(text: str) -> int:
    """Return whole seconds, or raise ValueError."""
    if not _DURATION.fullmatch(text):
        raise ValueError(f"{text[:40]!r} is not a duration; write one such as 30s, 5m, 1h or 7d")
    return sum(int(number) * _UNIT_SECONDS[unit] for number, unit in _PART.findall(text))


def format_duration(seconds: int) -> str:
    """Return the spelling with the largest unit that divides evenly."""
    for unit, size in _UNIT_SECONDS.items():
        if seconds and seconds % size == 0:
            return f"{seconds // size}{unit}"
    return "0s"


def rough_duration(seconds: int) -> str:
    """As people write it, in at most two units: `19h 21m` rather than `69653s`."""
    sizes = list(_UNIT_SECONDS.values())
    smaller = next((small for large, small in pairwise(sizes) if seconds >= large), 1)
    left, parts = round(seconds / smaller) * smaller, []
    for unit, size in _UNIT_SECONDS.items():
        number, left = divmod(left, size)
        if number:
            parts.append(f"{number}{unit}")
    return " ".join(parts) or "0s"


@lru_cache(maxsize=4_096)
def timestamp(second: int | None) -> str | None:
    return None if second is None else f"{datetime.fromtimestamp(second, UTC):%Y-%m-%dT%H:%M:%SZ}"
