"""What the collector makes of each record."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

Shaper: TypeAlias = Callable[[str], str | None]
"""None for a value that cannot take the shape."""


class Source(NamedTuple):
    field: str
    shaper: Shaper | None = None


class Condition(NamedTuple):
    field: str
    holds: Callable[[str], bool]


class Plan(NamedTuple):
    streams: Mapping[str, tuple[Source, ...]]
    """By key. Several sources make a joint symbol."""
    by: Source | None = None
    ignore: tuple[Condition, ...] = ()
    only: tuple[Condition, ...] = ()
    count_field: str | None = None
    secret: bytes = b""
    """The key of its pseudonyms. With one, no message may quote the input."""
