r"""A message with its variable parts masked.

Templates are stored as symbols, and every worker and sender must agree on them. So a template
depends on nothing but the text, and a change to these rules is a change to users' streams.
"""

import re
from functools import lru_cache

from entropyd.formats.credentials import MASK, redacted

TEMPLATE = "template"
MESSAGE_NAMES = ("message", "msg", "Message", "MESSAGE", "@m", "@mt")
"""A record with one of these fields also has the field `template`."""

_MAX_CHARS = 1_000
_REMEMBERED = 4_096
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)

# Chinese, Japanese and Korean put no space round a number, so their characters part words too.
_BREAKS = r"""\s,;=|"'`()\[\]{}<>\u2e80-\ud7af\uff00-\uffef"""
_IN_WORD = rf"[^{_BREAKS}]"
_WORD_START = rf"(?<!{_IN_WORD})"
_WORD = rf"{_IN_WORD}*[^{_BREAKS}.:!?]"  # The punctuation after it is no part of it.

# An apostrophe is no quote.
_QUOTED = re.compile(
    r""""(?:[^"\\]|\\.)*+"|'(?<!\w')[^']*+'(?!\w)|`[^`']*+[`']|“[^“”]*+”""",
    re.ASCII,
)
_ASSIGNED = re.compile(rf"=(?:( (?<= = ))?{_WORD}|(?<=\w=)(?= \w++=|[,;]|$))", re.ASCII)
_NOT_A_NAME = r"(?:is|was|has|does|can|not|and|or|to|for|from|with|in|by|[a-z]{3,}ed)\b"
_NAME = re.compile(rf"\b([Uu]ser:? |for (?=\S++ from ))(?!{_NOT_A_NAME}){_WORD}", re.ASCII)
_LABEL = r"(?![a-fA-F]++:)[A-Za-z_]{2,}+:(?![/\\])"  # as in port:80, but not in fe:80 or http://
_IS_VARIABLE = (
    rf"[^{_BREAKS}0/\\@]*+[0/\\@]"  # a number, id, address or path
    r"|[\w-]++\.[\w-]++\.\w(?![\w.$]*(?:Exception|Error)\b)"  # a host, but not an exception's class
    rf"|(?:[a-f]{{6,}}+|[Tt]rue|[Ff]alse|null|None)(?![\w-])"
)
_VARIABLE = re.compile(rf"{_WORD_START}((?:{_LABEL})*+)(?={_IS_VARIABLE}){_WORD}", re.ASCII)

_DATE_WORD = (
    r"\b(?:(?:Mon|Tues?|Wed(?:nes)?|Thu(?:rs)?|Fri|Sat(?:ur)?|Sun)(?:day)?"
    r"|Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?"
    r"|Sep(?:tember)?|Oct(?:ober)?|(?:Nov|Dec)(?:ember)?)\b"
)
_UNIT = (
    r"(?:[kKMGT]i?B|B|[mnuµ]?s|[AP]M|UTC|GMT"
    r"|(?:byte|(?:milli|micro|nano)?sec(?:ond)?|min(?:ute)?|hour|day)s?)\b(?!=)"
)
_ONE_VALUE = rf"(?:{_DATE_WORD},? ){{0,2}}<\*>(?: {_UNIT})?+"
_VALUES = rf"{_ONE_VALUE}(?:[ ,;:|-]*+{_ONE_VALUE})*+"
_NEIGHBOURS = re.compile(rf"{_VALUES}(?: ?\((?:{_VALUES})?+\)(?: {_VALUES})?+)*+", re.ASCII)

# rsyslog writes the escape character as #033. grep and others also erase to the line's end, by K.
_CODE = re.compile(r"(?:\x1b|#033)\[[0-9;:]*+[mK]")


def template(message: str) -> str:
    """Only the start of the first line counts: the rest is a trace or a payload.

    >>> template("Failed password for root from 192.0.2.7 port 4242 ssh2")
    'Failed password for <*> from <*> port <*>'
    """
    line = without_colours(message).lstrip().partition("\n")[0][:_MAX_CHARS]
    # No rule tells one digit from another, so most messages become one that was seen before.
    return _masked(line.encode(errors="surrogatepass").translate(_DIGITS_TO_ZERO))


@lru_cache(maxsize=_REMEMBERED)
def _masked(line: bytes) -> str:
    text = b" ".join(line.split()).decode(errors="surrogatepass")
    text = _QUOTED.sub(_unless_key, redacted(text))
    text = _ASSIGNED.sub(lambda found: f"={found[1] or ''}{MASK}", text)
    text = _NAME.sub(lambda found: found[1] + MASK, text)
    text = _VARIABLE.sub(lambda found: found[1] + MASK, text)
    return _NEIGHBOURS.sub(MASK, text)


def _unless_key(quoted: re.Match[str]) -> str:
    """The keys of JSON are no values."""
    text, (start, end) = quoted.string, quoted.span()
    is_key = text.startswith(":", end) and text.endswith(("{", ",", "{ ", ", "), 0, start)
    return quoted[0] if is_key else MASK


def has_colours(text: str) -> bool:
    # One character is found many times quicker than several.
    return "\x1b" in text or ("#" in text and "#033[" in text)


def without_colours(text: str) -> str:
    return _CODE.sub("", text) if has_colours(text) else text
