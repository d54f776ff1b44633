"""A layout of lines, described as data, and how it gives a column for each wanted field."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import compress
from operator import attrgetter, itemgetter
from typing import Any, TypeAlias

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME, Format
from entropyd.formats.counting.columns import has_gaps, overlaid
from entropyd.formats.json.paths import field_names, find
from entropyd.formats.logs.pairs import fields_of, pairs
from entropyd.formats.templates import MESSAGE_NAMES

Column: TypeAlias = Sequence[Any]
Derived: TypeAlias = tuple[str, Callable[[str], str | None]]
"""Another group, and what makes the field of it."""

_GROUP_NAMES = {OWN_TIME: "time", OWN_MESSAGE: "message"}
_MESSAGE_KEYS = {OWN_MESSAGE: MESSAGE_NAMES, "message": ("message",)}


@dataclass(frozen=True, eq=False)
class LineFormat:
    """Named groups are fields. Every pattern must take linear time, so its repeats are possessive.

    A field that stands in several places has the groups `name`, `name__2` and so on. A group whose
    name starts with an underscore is no field.
    """

    name: Format
    head: str
    """A line that matches this is of the format."""
    parts: Sequence[str] = ()
    """What follows. Each needs the one before it, and takes a value only if its end is there: one
    that is cut short would be a wrong symbol."""
    derived: Mapping[str, Derived] = field(default_factory=dict)
    """For where no group gives the field."""
    unescape: Callable[[str], str] | None = None
    """For values that hold a backslash."""
    wraps: bool = False
    """It is an envelope: all that follows its head is `message`, and may be a record."""
    keyed: Callable[[str], Mapping[str, object]] = pairs
    """Gives further fields from the line: from its group `_keyed`, or from an envelope's head."""
    mark: str = ""
    """Text that all its lines hold, where looking for that is much quicker than its head."""

    @cached_property
    def fields(self) -> tuple[str, ...]:
        groups = self._pattern(len(self.parts)).groupindex
        names = [*groups, *self.derived]
        return tuple(dict.fromkeys(it for it in names if it[:1].isalpha() and "__" not in it))

    def match(self, line: str) -> re.Match[str] | None:
        return self._pattern(len(self.parts)).match(line)

    def matcher(self, wanted: tuple[str, ...]) -> Callable[[str], re.Match[str] | None]:
        """It matches a line only as far as the last wanted field."""
        return self._pattern(_parts_needed(self, wanted)).match

    def names_in(self, match: re.Match[str]) -> list[str]:
        return [*self.fields, *field_names(self.keyed(self._keyed_text(match)))]

    def columns(self, matches: Sequence[re.Match[str]], wanted: Sequence[str]) -> dict[str, Column]:
        columns = {name: self._column(matches, name) for name in wanted}
        # A key named `message` is more exact than all the text after a header.
        keys: dict[str, tuple[str, ...]] = {
            name: (name,) for name in wanted if name != OWN_TIME and has_gaps(columns[name])
        }
        if not self.wraps:
            keys |= {name: _MESSAGE_KEYS[name] for name in wanted if name in _MESSAGE_KEYS}
        if not keys:
            return columns
        texts = list(map(self._keyed_text, matches))
        marks = _marks(self.keyed, tuple(key for some in keys.values() for key in some))
        found = {name: list(columns[name]) for name in keys}
        for at in compress(range(len(texts)), map(marks, texts)):
            record = self.keyed(texts[at])
            for name, some in keys.items():
                if found[name][at] is None or name in _MESSAGE_KEYS:
                    for key in some:
                        if (value := find(record, key)) is not None:
                            found[name][at] = value
                            break
        return columns | found

    def _column(self, matches: Sequence[re.Match[str]], name: str) -> Column:
        if name not in self.derived:
            name = _GROUP_NAMES.get(name, name)
        values: Column = [None] * len(matches)
        for number, group in enumerate(_groups_of(matches[0].re, name)):
            found = list(map(itemgetter(group), matches))
            values = overlaid(values, found) if number else found
        if self.unescape and "\\" in "".join(filter(None, values)):
            values = [value and self.unescape(value) for value in values]
        if name in self.derived and has_gaps(values):
            source, make = self.derived[name]
            made = [value and make(value) for value in self._column(matches, source)]
            values = overlaid(values, made) if any(values) else made
        return values

    @cached_property
    def _keyed_text(self) -> Callable[[re.Match[str]], str]:
        if self.wraps:
            return lambda match: match.string[: match.start("message")]
        return itemgetter("_keyed") if "<_keyed>" in self.head else attrgetter("string")

    @cached_property
    def _pattern(self) -> Callable[[int], re.Pattern[str]]:
        @cache
        def up_to(parts: int) -> re.Pattern[str]:
            rest = "".join(f"(?:{part}" for part in self.parts[:parts]) + ")?" * parts
            return re.compile(self.head + ("(?P<message>.*+)" if self.wraps else rest), re.DOTALL)

        return up_to


@lru_cache(maxsize=1_024)
def _groups_of(pattern: re.Pattern[str], name: str) -> list[int]:
    return [at for group, at in pattern.groupindex.items() if group.partition("__")[0] == name]


@lru_cache(maxsize=1_024)
def _parts_needed(layout: LineFormat, wanted: tuple[str, ...]) -> int:
    names = {_GROUP_NAMES.get(name, name) for name in wanted}
    names |= {source for name, (source, _) in layout.derived.items() if name in names}
    groups = [re.findall(r"\?P<(\w+?)(?:__\d)?>", part) for part in layout.parts]
    return max((n for n, some in enumerate(groups, 1) if not names.isdisjoint(some)), default=0)


@lru_cache(maxsize=1_024)
def _marks(keyed: object, names: tuple[str, ...]) -> Callable[[str], object]:
    """Finding that a line has none of these keys is far quicker than splitting it."""
    marks = ["=(?:" + "|".join(f"(?<={re.escape(name)}=)" for name in names) + ")"]
    if keyed is fields_of:
        marks += [r'\{ *+"', *(rf"\[{re.escape(name)} " for name in names)]
    elif keyed is not pairs:
        marks = []
    return re.compile("|".join(marks)).search
