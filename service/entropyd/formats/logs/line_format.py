"""A layout of lines, described as data, and the key=value text that can stand in any."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import compress, count, pairwise
from operator import attrgetter, itemgetter
from typing import Any, TypeAlias

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME, Format
from entropyd.formats.columns import has_gaps, overlaid
from entropyd.formats.json.scanning import decode_start, decode_value, field_names, find
from entropyd.formats.logs.requests import METHODS, REQUEST_FIELDS, request_in
from entropyd.formats.templates import MESSAGE_NAMES

_DOUBLE = r'"[^"\\]*+(?:\\.[^"\\]*+)*+'
_SINGLE = r"'(?:[^'\\]++|\\.|(?<=\w)'(?=\w))*+'(?![^\s,;])"
_KEY = r"[A-Za-z_@][\w.@/-]*+"
# Words and quoted text without a key match too, so that nothing inside them is taken for a pair.
_TOKEN = re.compile(rf'(?=\S)(?:([^\s="]++)=)?+({_DOUBLE}"?|(?<==){_SINGLE}|\S*+)')
_KEY_START = re.compile(
    rf'{_DOUBLE}"?|(?<==){_SINGLE}|(?:(?P<mark>[,;])\s*+|(?<!\S))(?P<key>{_KEY})='
)
_MARKED_KEY = re.compile(rf"[,;]\s*+{_KEY}=")
_QUOTED = re.compile(rf'{_DOUBLE}"|{_SINGLE}')
_CEF_KEY = re.compile(r"(?:^| )([\w.\[\]-]++)=")
_CEF_ESCAPE = re.compile(r"\\([\\=|nr])")

_TIGHT_LIST = re.compile(rf"[^=,]*+(?:,{_KEY}=[^=,]*+)++,?")
_BRACKET = re.compile(rf'{_DOUBLE}"?|(?<==){_SINGLE}|(?P<opens>[\[({{])|(?P<closes>[\])}}])')
_BRACKETED_KEY = re.compile(r"[\[({][^\[\](){}=]*+=")
_MAX_WORD_CHARS = 200
_IPV4 = r"\d++\.\d++\.\d++\.\d++"
# Words may follow these, but are no part of them.
_WHOLE = re.compile(
    rf"(?:<[^<>]*+>|[\d.]++|[\da-f]*+:[\da-f:]++)(?=[,;] (?![\da-f]++:)[A-Za-z])"
    rf"|{_IPV4}(?::\d++|\(\d++\))?+(?= [A-Za-z]|[.:](?: |$))|\S++(?= [A-Z]{{3,}}:  )"
)
_JSON_START = re.compile(r'(?<![^\s:|\]])\{ *+"')
_LABELLED = re.compile(rf"\[([a-z]++) (?:({_IPV4})(?::\d++)?+|(\d[\da-f:]*+))\]")
_PARAMETER = re.compile(rf' ([^ ="\]]++)=({_DOUBLE}")')
_PARAMETER_ESCAPE = re.compile(r'\\(["\\\]])')

HAS_FIELD = re.compile(rf"(?<![^\s\[({{]){_KEY}=|{_JSON_START.pattern}")
ONLY_PAIRS = rf'(?:{_KEY}=(?:{_DOUBLE}"|{_SINGLE}|\S*+)(?:[ \t]++|$)){{2,}}+$'

Column: TypeAlias = Sequence[Any]
Derived: TypeAlias = tuple[str, Callable[[str], str | None]]
"""Another group, and what makes the field of it."""

_HAS_METHOD = re.compile(METHODS).search
_GROUP_NAMES = {OWN_TIME: "time", OWN_MESSAGE: "message"}
_MESSAGE_KEYS = {OWN_MESSAGE: MESSAGE_NAMES, "message": ("message",)}


def fields_of(text: str) -> dict[str, object]:
    """Those of a JSON object in the text, of the pairs round it, and of tags such as [pid 7]."""
    record: dict[str, object] = {}
    if "{" not in text and "[" not in text:
        return pairs(text)
    if start := _JSON_START.search(text):
        try:
            record, end = decode_start(text[start.start() :])
            text = text[: start.start()] + text[start.start() + end :]
        except ValueError:
            text = text[: start.start()]  # It is cut short, and its strings may look like pairs.
    tags = {key: address or number for key, address, number in _LABELLED.findall(text)}
    return tags | pairs(text) | record


def pairs(text: str) -> dict[str, object]:
    found: dict[str, object] = {}
    has_bracket = "[" in text or "(" in text or "{" in text  # Quicker to find than a pattern.
    for stretch in _stretches(text) if has_bracket and _BRACKETED_KEY.search(text) else [text]:
        for key, value in _raw_pairs(stretch).items():
            if value[:1] in {'"', "'"}:
                # auditd puts further pairs inside single quotes.
                if value[0] == "'" and "=" in value:
                    for inner, inside in _TOKEN.findall(value.strip("'")):
                        if inner:
                            found.setdefault(inner, _unquoted(inside))
                found[key] = _unquoted(value)
            elif " " in value or value[-1:] in {",", ";", ".", ":"}:
                found[key] = _trimmed(value)
            else:
                found[key] = value
    return found


def _stretches(text: str) -> list[str]:
    """The text cut at the brackets round pairs. Brackets that open inside a value belong to it."""
    stretches, start = [], 0
    open_in_value = open_round_pairs = 0
    for bracket in _BRACKET.finditer(text):
        at = bracket.start()
        if bracket["opens"]:
            word = text[max(start, at - _MAX_WORD_CHARS) : at].rpartition(" ")[2]
            if open_in_value or "=" in word:
                open_in_value += 1
                continue
            open_round_pairs += 1
        elif bracket["closes"] and open_in_value:
            open_in_value -= 1
            continue
        elif bracket["closes"] and open_round_pairs:
            open_round_pairs -= 1
        else:
            continue
        stretches.append(text[start:at])
        start = at + 1
    return [*stretches, text[start:]]


def _raw_pairs(text: str) -> dict[str, str]:
    is_marked = ("," in text or ";" in text) and _MARKED_KEY.search(text)
    if is_marked and (between := _between_marks(text)):
        return between
    raw = dict(_TOKEN.findall(text))
    raw.pop("", None)
    for key, value in list(raw.items()) if is_marked else ():
        if _TIGHT_LIST.fullmatch(value) and not value.startswith(('"', "'")):
            for pair in f"{key}={value}".removesuffix(",").split(","):
                name, _, raw[name] = pair.partition("=")
    return raw


def _between_marks(text: str) -> dict[str, str] | None:
    """If commas or semicolons part all the pairs. Their values can then hold spaces."""
    keys = [match for match in _KEY_START.finditer(text) if match["key"]]
    if len(keys) < 2 or not all(key["mark"] for key in keys[1:]):
        return None
    found = {}
    for key, following in pairwise([*keys, None]):
        assert key is not None
        value = text[key.end() : following.start() if following else None].strip()
        if quoted := _QUOTED.match(value):
            value = quoted[0]
        elif "=" in value and following and following.start("key") == following.start() + 1:
            return None  # One value, such as dn=cn=ann,ou=staff.
        elif not value.startswith('"'):
            value = value.partition(" (")[0]  # a remark, as after Postfix's status=sent
        found[key["key"]] = value
    return found


def _trimmed(value: str) -> str:
    if whole := _WHOLE.match(value):
        return whole[0]
    return value[:-1] if len(value) > 1 and value.endswith((",", ";")) else value


def _unquoted(value: str) -> object:
    if not _QUOTED.fullmatch(value):
        return None if value.startswith('"') else value  # The first is cut short.
    if value[0] == "'":
        return value[1:-1].replace("\\'", "'")
    if "\\" in value:
        with suppress(ValueError):  # A backslash may escape nothing, as in a Windows path.
            return decode_value(value)
    return value[1:-1]


def syslog_parameters(text: str) -> dict[str, object]:
    """RFC 5424 escapes only the quote, the backslash and the closing bracket."""
    found = _PARAMETER.findall(text)
    return {name: _PARAMETER_ESCAPE.sub(r"\1", value[1:-1]) for name, value in found}


def cef_pairs(text: str) -> dict[str, object]:
    """A value runs up to the next key."""
    _, *parts = _CEF_KEY.split(text)
    values = (cef_unescaped(value.rstrip()) for value in parts[1::2])
    return dict(zip(parts[::2], values, strict=True))


def cef_unescaped(text: str) -> str:
    return _CEF_ESCAPE.sub(lambda escape: {"n": "\n", "r": "\r"}.get(escape[1], escape[1]), text)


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
    may_hold_request: bool = False
    """A request anywhere in the line gives those of its fields that nothing else has given."""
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
        request = self._request_in(match).keys() - {OWN_TIME} if self.may_hold_request else ()
        keyed = field_names(self.keyed(self._keyed_text(match)))
        return [*self.fields, *keyed, *sorted(request)]

    def columns(self, matches: Sequence[re.Match[str]], wanted: Sequence[str]) -> dict[str, Column]:
        columns = self._with_keys(matches, {name: self._column(matches, name) for name in wanted})
        asked = REQUEST_FIELDS.intersection(wanted) if self.may_hold_request else ()
        lacking = {name: list(columns[name]) for name in asked if has_gaps(columns[name])}
        lines = map(attrgetter("string"), matches) if lacking else ()
        for at in compress(count(), map(_HAS_METHOD, lines)):
            if any(column[at] is None for column in lacking.values()):
                request = self._request_in(matches[at])
                for name, column in lacking.items():
                    column[at] = request.get(name) if column[at] is None else column[at]
        return columns | lacking

    def _request_in(self, match: re.Match[str]) -> dict[str, object]:
        # The numbers in an application's header are its process and its thread.
        has_level = "message" in match.re.groupindex and match["level"]
        return request_in(match.string, match.start("message") if has_level else 0)

    def _with_keys(
        self, matches: Sequence[re.Match[str]], columns: dict[str, Column]
    ) -> dict[str, Column]:
        wanted = list(columns)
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
