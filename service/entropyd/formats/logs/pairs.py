"""key=value text: logfmt, its cousins with commas or single quotes, and CEF's extension."""

import re
from contextlib import suppress
from itertools import pairwise

from entropyd.formats.json.values import decode_value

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

HAS_PAIR = re.compile(rf"(?<!\S){_KEY}=")


def pairs(text: str) -> dict[str, object]:
    is_marked = ("," in text or ";" in text) and _MARKED_KEY.search(text)
    raw = (is_marked and _between_marks(text)) or dict(_TOKEN.findall(text))
    raw.pop("", None)
    found: dict[str, object] = {}
    for key, value in raw.items():
        if value.startswith(('"', "'")):
            # auditd puts further pairs inside single quotes.
            if value[0] == "'" and "=" in value:
                for inner, inside in _TOKEN.findall(value.strip("'")):
                    if inner:
                        found.setdefault(inner, _unquoted(inside))
            found[key] = _unquoted(value)
        else:
            found[key] = value[:-1] if is_marked and value.endswith((",", ";")) else value
    return found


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


def _unquoted(value: str) -> object:
    if not _QUOTED.fullmatch(value):
        return None if value.startswith('"') else value  # The first is cut short.
    if value[0] == "'":
        return value[1:-1].replace("\\'", "'")
    if "\\" in value:
        with suppress(ValueError):  # A backslash may escape nothing, as in a Windows path.
            return decode_value(value)
    return value[1:-1]


def cef_pairs(text: str) -> dict[str, object]:
    """A value runs up to the next key."""
    _, *parts = _CEF_KEY.split(text)
    values = (cef_unescaped(value.rstrip()) for value in parts[1::2])
    return dict(zip(parts[::2], values, strict=True))


def cef_unescaped(text: str) -> str:
    return _CEF_ESCAPE.sub(lambda escape: {"n": "\n", "r": "\r"}.get(escape[1], escape[1]), text)
