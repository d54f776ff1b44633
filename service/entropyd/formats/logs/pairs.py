"""key=value text: logfmt, its cousins with commas or single quotes, and CEF's extension."""

import re
from contextlib import suppress
from itertools import pairwise

from entropyd.formats.json.values import decode_start, decode_value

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
