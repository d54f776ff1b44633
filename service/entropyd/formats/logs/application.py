"""The pattern of an application's line: a short prefix, a time, a header and a message.

    [2026-01-31 15:04:05,101] [main] WARN  shop.web [req-7] - order 7 is late
    |--------- time --------| |----------- header -----------| |-- message --|

Frameworks differ in the order of the header's parts, and hardly in what the parts look like. So
the level is sought among the first few words, and the logger next to it.

Every repeat is possessive or counted, or has only optional parts after it, so the time is linear.
No named group may stand inside a possessive repeat, where Python's `re` loses track of it.
"""

from entropyd.formats.times.spellings import IN_A_LINE, TIME_OF_DAY

LEVEL = (
    r"(?:TRACE|DEBUG[1-5]?|INFO(?:RMATION)?|NOTICE|WARN(?:ING)?|ERR(?:OR)?|FATAL|CRIT(?:ICAL)?"
    r"|SEVERE|ALERT|EMERG(?:ENCY)?|D?PANIC|VERBOSE|FINE(?:ST|R)?|CONFIG|SUCCESS|NOTE|LOG"
    r"|TRC|VRB|DBG|DEBU|INF|WRN|ERRO|FTL|FATA)"
)

_GAP = r"[ \t|]*+"
_WORD = r'[^ \t|\[\]"{]++'
_BRACKETS = r"\[(?:[^\[\]]++|\[[^\[\]]*+\])*+\]"
_TAG = rf'(?:{_BRACKETS}|\([^()]*+\)|<[^<> ]*+>|\{{[^{{}}" ]*+\}})'
"""A thread, a request's id or the like."""
_END_OF_HEADER = r"(?: *+:(?: |$)| ++--?+(?: |$)| *+\||\t)"

_LEVEL_FIRST = rf"(?: ?\[?(?P<_level>{LEVEL}|[DIWEF](?=\d{{4}} |, | ?\[?\d))\]?[:,]?+ *+)?"
_PREFIX = rf'(?:(?:{_BRACKETS}|(?!(?<= )[a-z]++ )[^ \t=",{{\[]{{1,64}}+)[ \t]++){{0,4}}?'
"""Up to four words, such as a file's name or a host. A plain word after the first is prose."""
_TIME = rf"(?:{_PREFIX}[\[(<]?+(?P<time>{IN_A_LINE})|\[?+(?P<time__2>{TIME_OF_DAY}))"
# A comma with no space after it would make the time a table's cell.
_AFTER_TIME = rf"(?:[\])>]:?+|:(?!\d)|,?+(?=[ \t|\[]|$)){_GAP}"

# Unless it is in capitals, it takes some mark to tell a level from a message's first word.
_LEVEL_WORD = (
    rf"(?=[A-Za-z]++\d?+\b)(?:{LEVEL}(?=[ \t|:\[\]>/]|$)"
    rf"|(?=\w++(?: *+[\]>|]|[:\t]|  | \[| - ))(?i:{LEVEL})\b"
    r"|(?<=\d )[VDIWEF](?=[ /]))"
)
_LEVEL_PART = (
    r"(?:[\[<] *+(?:(?P<logger__2>\w++):|:)?|(?P<logger__3>\w++)\.(?=[A-Z]++:))?"
    rf"(?P<level>{_LEVEL_WORD})(?: *+[\]>]|/[\w-]++\]|/)?+"
)

_DOTTED_NAME = r"[A-Za-z_][\w$-]*+(?:(?:\.|::)[A-Za-z_<][\w$<>-]*+)++(?::[\w<>]++)*+"
# A capitalised word alone, as in `Failed: no route`, is likelier the message's first.
_NAME = r"(?![A-Z][a-z]++: )[A-Za-z_][\w$./-]*+(?:::?[\w<>]++)*+"
_LOGGER = (
    rf"{_DOTTED_NAME}(?=[ \t|:\]]|$)|{_NAME}(?={_END_OF_HEADER})"
    r"|(?<=\d [VDIWEF][ /])[^ :(]++(?= *+[:(])"
)

_PROSE = r"[A-Za-z][a-z]*+:? [a-z]++[ :,]"
_BEFORE_LEVEL = (
    rf"(?>(?:{_TAG}|(?P<logger__4>{_DOTTED_NAME}(?=[ \t|])|(?<=- ){_NAME}(?= - ))"
    rf"|(?!{_PROSE}){_WORD}\]?+)[ \t|:]*+){{0,7}}?"
)
_PROCESS = rf"\d++(?= ++(?:[-\[]|{_DOTTED_NAME}\]))"
_BEFORE_LOGGER = (
    rf"{_GAP}(?:(?:\[ *+(?P<logger__5>{_DOTTED_NAME}) *+\]|{_TAG}|{_PROCESS}|[-*#]++(?= )){_GAP})"
    r"{0,8}"
)
_AFTER_LOGGER = rf"(?:\]|(?: *+{_TAG})++|\|\d++(?=\|))?+"
_AFTER_LEVEL = (
    # A colon ends the header at once, unless a logger is wedged in, as in INFO:root:started.
    r"(?(level):(?:(?P<logger__6>[\w.]++):)?|(?!))"
    rf"|{_BEFORE_LOGGER}(?(logger__4)|(?:(?:in )?+(?P<logger>{_LOGGER}){_AFTER_LOGGER})?)"
    rf"{_END_OF_HEADER}?+"
)

LINE = (
    rf"{_LEVEL_FIRST}{_TIME}{_AFTER_TIME}(?:{_BEFORE_LEVEL}{_LEVEL_PART})?(?:{_AFTER_LEVEL})"
    r"[ \t]*+(?P<message>.*+)"
)
LEVEL_SOON = rf"(?:(?:{_TAG}|(?!\d{{4}}[-/]){_WORD})[ \t|:]++){{0,4}}?\[? *+{_LEVEL_WORD}"
UNTIMED_START = rf"(?:\[?(?P<level>{LEVEL})(?=[ :\[\]])(?!.* level=)(?::(?P<logger>[\w.]++):)?)?"
"""A line with no time may still begin with a level."""
