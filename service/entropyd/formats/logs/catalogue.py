"""The layouts that are known.

To add one, describe it here, put it in IN_ORDER, name it in core/config.py, and add a line of it to
tests/formats/samples.py. It is then detected, and read inside every envelope.
"""

import re
from dataclasses import replace

from entropyd.formats.batch import OWN_MESSAGE, OWN_TIME
from entropyd.formats.logs.line_format import (
    ONLY_PAIRS,
    Derived,
    LineFormat,
    cef_pairs,
    cef_unescaped,
    fields_of,
    syslog_parameters,
)
from entropyd.formats.logs.requests import REQUEST, STATUS, url_parts
from entropyd.formats.text import HEX_ESCAPES, from_hex_escapes
from entropyd.formats.times import IN_A_LINE, TIME_OF_DAY

_WORD = r"[^ ]++"
_END = r"(?![^ ])"
_QUOTED = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
_ISO = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d++)?+(?:Z|[+-]\d\d:?\d\d)?+"
_ADDRESS = (
    r"(?:\d++\.\d++\.\d++\.\w++(?::\d++)?+"
    r"|\[?+(?=[0-9a-fA-F:]{0,40}?::|(?:[0-9a-fA-F]{1,4}:){5})[0-9a-fA-F.:]++(?:%\w++)?+(?:\]:?\d*+)?+)"
)
_PEER = rf"(?:{_ADDRESS}|unix:|[\w.+/@*-]++=*+)"
# Proxies write an IPv6 address and its port with or without brackets.
_CLIENT_PORT = r"\[?+(?P<client>[0-9a-fA-F.:]{2,45}|unix)\]?+:(?P<client_port>\d++)"
_REQUEST = (
    r' "(?:(?P<method>[A-Z][A-Z_-]*+) '
    r'(?:(?P<target>(?:[^ "\\]++|\\.| (?!HTTP/|H?T?T?P?$))++)(?=[ "]))?+)?+'
)
_AFTER_REQUEST = rf'{_QUOTED}"'
_ESCAPE = re.compile(rf'\\["\\]|{HEX_ESCAPES}')

_SEVERITIES = ("emerg", "alert", "crit", "err", "warning", "notice", "info", "debug")
_FACILITIES = (
    *("kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron"),
    *("authpriv", "ftp", "ntp", "audit", "alert", "clock", *(f"local{n}" for n in range(8))),
)


# The pattern of an application's line: a short prefix, a time, a header and a message.
#
#     [2026-01-31 15:04:05,101] [main] WARN  shop.web [req-7] - order 7 is late
#     |--------- time --------| |----------- header -----------| |-- message --|
#
# Frameworks differ in the order of the header's parts, and hardly in what the parts look like. So
# the level is sought among the first few words, and the logger next to it.
#
# Every repeat is possessive or counted, or has only optional parts after it, so the time is linear.
# No named group may stand inside a possessive repeat, where Python's `re` loses track of it.


LEVEL = (
    r"(?:TRACE|DEBUG[1-5]?|INFO(?:RMATION)?|NOTICE|WARN(?:ING)?|ERR(?:OR)?|FATAL|CRIT(?:ICAL)?"
    r"|SEVERE|ALERT|EMERG(?:ENCY)?|D?PANIC|VERBOSE|FINE(?:ST|R)?|CONFIG|SUCCESS|NOTE|LOG"
    r"|TRC|VRB|DBG|DEBU|INF|WRN|ERRO|FTL|FATA)"
)

_GAP = r"[ \t|]*+"
_PREFIX_WORD = r'[^ \t|\[\]"{]++'
_BRACKETS = r"\[(?:[^\[\]]++|\[[^\[\]]*+\])*+\]"
_PREFIX_TAG = rf'(?:{_BRACKETS}|\([^()]*+\)|<[^<> ]*+>|\{{[^{{}}" ]*+\}})'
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
    rf"(?>(?:{_PREFIX_TAG}|(?P<logger__4>{_DOTTED_NAME}(?=[ \t|])|(?<=- ){_NAME}(?= - ))"
    rf"|(?!{_PROSE}){_PREFIX_WORD}\]?+)[ \t|:]*+){{0,7}}?"
)
_PROCESS = rf"\d++(?= ++(?:[-\[]|{_DOTTED_NAME}\]))"
_BEFORE_LOGGER = (
    rf"{_GAP}(?:(?:\[ *+(?P<logger__5>{_DOTTED_NAME}) *+\]|{_PREFIX_TAG}"
    rf"|{_PROCESS}|[-*#]++(?= )){_GAP}){{0,8}}"
)
_AFTER_LOGGER = rf"(?:\]|(?: *+{_PREFIX_TAG})++|\|\d++(?=\|))?+"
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
LEVEL_SOON = (
    rf"(?:(?:{_PREFIX_TAG}|(?!\d{{4}}[-/]){_PREFIX_WORD})[ \t|:]++){{0,4}}?\[? *+{_LEVEL_WORD}"
)
UNTIMED_START = rf"(?:\[?(?P<level>{LEVEL})(?=[ :\[\]])(?!.* level=)(?::(?P<logger>[\w.]++):)?)?"
"""A line with no time may still begin with a level."""


def _word(name: str) -> str:
    return rf" (?P<{name}>{_WORD})(?= )"


def _quoted(name: str) -> str:
    return rf' "(?P<{name}>{_QUOTED})"'


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda it: from_hex_escapes(it[0]) if it[0][1] == "x" else it[0][1], text)


_PATH: dict[str, Derived] = {"path": ("target", lambda target: url_parts(target)[1])}
_PATH_AND_HOST = _PATH | {"host": ("target", lambda target: url_parts(target)[0])}
_WHOLE_LINE: dict[str, Derived] = {OWN_MESSAGE: ("_line", str)}
_PRIORITY: dict[str, Derived] = {
    "severity": ("_priority", lambda number: _SEVERITIES[int(number) % 8]),
    "facility": ("_priority", lambda number: _FACILITIES[int(number) // 8]),
}

ACCESS = LineFormat(
    "access",
    # The virtual host, where it is logged first.
    rf"(?:[^ ,\[<][^ ,]*+(?<!\dZ) (?!- )(?={_ADDRESS}(?:,| [^ ]++ [^\[])|[\w.-]++ - - \[))?+"
    rf"(?P<client>(?:(?P<_address>{_ADDRESS})|{_PEER})(?:, ?{_PEER})*+) "
    r"(?:\((?P<forwarded_for__2>[^()]*+)\) )?+"
    # Only an address may be followed by words that the format does not explain.
    rf"(?:- (?P<user>-|(?!- ){_WORD}(?: (?!\[|- ){_WORD})*+) \["
    rf"|(?!- )(?(_address)|(?!{_ADDRESS} )){_WORD} (?P<user__2>{_WORD}) \["
    r"|(?(_address)-(?:(?: (?!\[\d\d/)[^ ]++){2,4}+ \[|(?: [^ ]*+ ?)?+$)|(?!)))"
    r"(?:(?P<time>\d[^\]]{9,40}+)\]|[^\]]{0,40}+$)",
    (
        _REQUEST,
        rf"{_AFTER_REQUEST} (?P<status>\d\d\d|-){_END}",
        rf" (?P<bytes>\d++|-){_END}",
        _quoted("referer"),
        _quoted("agent"),
        rf'(?: "(?P<forwarded_for>(?:-|unknown|{_ADDRESS})(?:, ?{_PEER})*+)"'
        # After other values, one with a port is likelier to be the upstream server.
        rf'|(?: "{_QUOTED}"| [^ "]++){{1,12}}?'
        rf' "(?![\d.]++:)(?P<forwarded_for__3>{_ADDRESS}(?:, ?{_PEER})*+)")',
    ),
    {"path": ("target", lambda target: target.partition("?")[0])},
    _unescaped,
    may_hold_request=True,
)
_ALB = LineFormat(  # The classic load balancer's lines lack the first word.
    "alb",
    rf"(?:(?P<type>[a-z0-9]++) )?+(?P<time>{_ISO}) (?P<elb>{_WORD}) {_CLIENT_PORT} "
    rf"(?P<upstream>{_WORD})(?: -?[\d.]++){{3}} (?P<status>\d++|-) (?P<upstream_status>\d++|-) ",
    (r"(?P<bytes_received>\d++)" + _word("bytes"), _REQUEST, _AFTER_REQUEST + _quoted("agent"),
     _word("ssl_cipher"), rf" (?P<ssl_protocol>{_WORD})"),
    _PATH_AND_HOST,
    _unescaped,
)  # fmt: skip
_S3 = LineFormat(
    "s3",
    rf"(?P<owner>{_WORD}) (?P<bucket>{_WORD}) \[(?P<time>\d[^\]]{{9,40}}+)\] "
    rf"(?P<client>{_ADDRESS}|-) (?P<user>{_WORD}) (?P<request_id>{_WORD}) "
    r"(?P<operation>[A-Z0-9]++\.[\w.]++)(?= )",
    (_word("key"), rf"(?: -|{_REQUEST}{_AFTER_REQUEST})" + _word("status"), _word("error"),
     _word("bytes"), rf"(?: {_WORD}){{3}}(?: -|{_quoted('referer')})", _quoted("agent")),
    _PATH,
)  # fmt: skip
_HAPROXY = LineFormat(  # `option httplog` and `option tcplog`
    "haproxy",
    rf"{_CLIENT_PORT} \[(?P<time>\d[^\]]{{9,40}}+)\] (?P<frontend>{_WORD}) "
    rf"(?P<backend>[^ /]++)/(?P<server>{_WORD}) (?:[+-]?\d++/){{2}}[+-]?\d++"
    r"(?:(?:/[+-]?\d++){2} (?P<status>-?\d++))?+ \+?(?P<bytes>\d++)(?= )",
    (rf"(?(status) {_WORD} {_WORD})" + _word("termination"),
     rf" {_WORD} {_WORD}(?: \{{[^}}]*+\}})*+{_REQUEST}"),
    _PATH,
)  # fmt: skip
_ENVOY = LineFormat(  # Istio's default has three more values in the middle, and more at the end.
    "envoy",
    rf"\[(?P<time>{_ISO})\]{_REQUEST}{_AFTER_REQUEST} (?P<status>\d++) (?P<flags>{_WORD})(?= )",
    (rf'(?: [^ "]++ [^ "]++ "{_QUOTED}")?+ (?P<bytes_received>\d++)' + _word("bytes"),
     _word("duration"), f" {_WORD}" + _quoted("forwarded_for"), _quoted("agent"),
     _quoted("request_id"), _quoted("host"), _quoted("upstream"),
     rf"{_word('cluster')} {_WORD} {_WORD} {_CLIENT_PORT}(?= )"),
    # An edge Envoy appends its peer's address.
    _PATH | {"client": ("forwarded_for", lambda peers: peers.rpartition(",")[2].strip())},
)  # fmt: skip
_SQUID = LineFormat(
    "squid",
    rf"(?P<time>\d{{9,10}}\.\d{{3}}) ++(?P<duration>-?\d++) (?P<client>{_PEER}) "
    r"(?P<result>[A-Z_]++)/(?P<status>\d{3})(?= )",
    (_word("bytes"), _word("method"), _word("target"), _word("user"),
     rf" (?P<hierarchy>[^ /]++)/(?P<upstream>{_WORD})(?= )", rf" (?P<content_type>{_WORD})"),
    # CONNECT's target is a host and a port.
    _PATH | {"host": ("target", lambda url: url_parts(url if "/" in url else f"x://{url}")[0])},
)  # fmt: skip
_NGINX_ERROR = LineFormat(
    "nginx_error",
    r"(?P<time>\d{4}/\d\d/\d\d \d\d:\d\d:\d\d) \[(?P<severity>[a-z]++)\] (?P<pid>\d++)#\d++: "
    r'(?:\*(?P<connection>\d++) )?+(?P<message>(?:[^",]++|"[^"]*+"|"|,(?! client: ))*+)',
    (r", client: (?P<client>[^ ,]++)(?=, server: )",
     rf', server: (?P<server>[^,]*+)(?:, request:{_REQUEST}{_AFTER_REQUEST})?+'
     rf'(?:, subrequest: "[^"]*+")?+(?:, upstream:{_quoted("upstream")})?+'
     rf'(?:, host:{_quoted("host")})?+(?:, referrer:{_quoted("referer")})?+'),
    _PATH | {"level": ("severity", str)},
)  # fmt: skip
_VPC_FLOW = LineFormat(  # The default format with no header, as CloudWatch keeps it.
    "vpc_flow",
    r"(?P<version>2) (?P<account_id>\d{12}|unknown) (?P<interface_id>eni-\w++)(?= )",
    (*map(_word, ("srcaddr", "dstaddr", "srcport", "dstport", "protocol", "packets", "bytes")),
     *map(_word, ("start", "end", "action")), r" (?P<log_status>OK|NODATA|SKIPDATA)"),
    {"time": ("start", str)},
)  # fmt: skip
CEF = LineFormat(
    "cef",
    # Devices put a time and a host before it in many ways that are not quite syslog's.
    r'[^|="]{0,200}?CEF: ?(?P<version>\d++)\|'
    + "".join(
        rf"(?P<{name}>(?:[^|\\]++|\\.)*+)\|"
        for name in ("vendor", "product", "product_version", "event_class", "name", "severity")
    )
    + "(?P<_keyed>.*+)",
    unescape=cef_unescaped,
    keyed=cef_pairs,
    mark="CEF:",
)
JSON = LineFormat("json", r' ?(?:@cee: ?)?+(?P<_keyed>\{ *+".*+)', keyed=fields_of)
LOGFMT = LineFormat(
    "logfmt", rf"(?= ?{ONLY_PAIRS})(?P<_line>.*+)", derived=_WHOLE_LINE, keyed=fields_of
)
APP = LineFormat(
    "app",
    LINE,
    derived={
        "level": ("_level", str),
        # A time of day does not say when the event was.
        OWN_TIME: ("time", lambda time: None if ":" in time[:3] else time),
    },
    keyed=fields_of,
    may_hold_request=True,
)
_WITH_REQUEST = rf"(?=.{{0,500}}?{REQUEST})(?={UNTIMED_START})(?P<_line>.*+)"
# One that has no status yet, as in Rails, is followed by the rest of its story.
_REQUEST_BEGUN = LineFormat(
    "app", _WITH_REQUEST, derived=_WHOLE_LINE, keyed=fields_of, may_hold_request=True
)
ANY_REQUEST = replace(_REQUEST_BEGUN, name="access", head=rf"(?=.*?{STATUS}){_WITH_REQUEST}")
# A runtime's --timestamps have nanoseconds. Any other time before a level is the program's own.
_APP_AT_ISO_TIME = replace(APP, head=rf"(?!\S{{19}}\.\d{{8}})(?={_ISO} ++{LEVEL_SOON}){APP.head}")
# The commonest kind. Its first two words could pass for a client and a user.
_APP_AT_DATE = replace(
    APP, head=rf"(?=\[?\d{{2,4}}[-/]\w{{2,3}}[-/]\d{{2,4}} \d\d?:)(?!.*CEF:){APP.head}"
)
TEXT = LineFormat(
    "logfmt",
    rf"(?={UNTIMED_START})(?P<_line>.*+)",
    derived=_WHOLE_LINE,
    keyed=fields_of,
)
"""Any line at all. Pairs among its words are fields."""

_PRI = r"(?:\d++ (?=<))?+<(?P<_priority>1[0-8]\d|19[01]|\d\d?)>"
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_LEVEL = r"(?i:trace|debug|info|notice|warn|warning|error|err|fatal|critical|severe)"
_NOT_A_LEVEL = rf"(?!\[?{LEVEL}[ :\]])"
_IN_PROGRAM = r'[^ :\[\]="{]++'
# Only a process's number shows that several words are a program's name, and not a message's start.
_MORE_WORDS = rf"(?: {_IN_PROGRAM}){{1,4}}+(?=\[\d++\]:)"
_TAG = (
    rf"(?!CEF:)(?P<program>{_IN_PROGRAM}(?:{_MORE_WORDS})?+)"
    r"(?:\[(?P<pid>[^ \]]++)\]:? ?|:(?: |$))"
)
_SYSLOG_5424 = LineFormat(
    "syslog",
    rf"{_PRI}1 (?:-|(?P<time>{_ISO})) "
    + "".join(rf"(?:-|(?P<{name}>{_WORD})) " for name in ("host", "program", "pid", "msgid"))
    + rf'(?:-|(?:\[(?:[^"\]]++|"{_QUOTED}")*+\])++)(?: \ufeff?|$)',
    derived=_PRIORITY,
    wraps=True,
    keyed=syslog_parameters,
)
SYSLOG_3164 = LineFormat(  # Also rsyslog's files, journalctl's output and BusyBox's.
    "syslog",
    rf"(?:{_PRI} ?)?+(?:(?P<time>{_MONTH} [ \d]?\d (?:\d{{4}} )?+\d\d:\d\d:\d\d(?:\.\d++)?+"
    # An application's own line has a time and a level, where syslog's has a host and a tag.
    rf"|{_ISO}(?(_priority)|(?= (?!{_LEVEL} )[\w.:-]++ (?:[^ :=\"]++: |CEF:"
    rf"|{_IN_PROGRAM}{_MORE_WORDS})))) (?(_priority)|{_NOT_A_LEVEL})"
    r"(?:(?P<host>[\w.:%-]++)(?<!:) (?=.))?+"
    rf"(?:(?P<facility>[a-z0-7]++)\.(?P<severity>{_LEVEL}|emerg|alert|crit) )?+"
    r"|(?(_priority)|(?!)))"
    rf"(?:{_TAG})?+",
    derived=_PRIORITY,
    wraps=True,
)
CRI = LineFormat(
    "container",
    rf"(?P<time>{_ISO}) (?P<stream>stdout|stderr) (?P<_flag>[FP])(?::{_WORD})?+(?: |$)",
    wraps=True,
)
_COMPOSE = LineFormat(
    "container", rf"{_NOT_A_LEVEL}(?P<container>[A-Za-z][\w.-]*+) ++\|(?: |$)", wraps=True
)
_KUBECTL = LineFormat("container", r"\[pod/(?P<pod>[^/ ]++)/(?P<container>[^\] ]++)\] ", wraps=True)
_GREP = LineFormat(
    "container",
    r"(?=[^ :]*?(?:[._-](?:log|txt|out|jsonl?)|syslog|messages)(?:[.-][\d.-]*+(?:gz)?+)?+:)"
    # A line's number may follow, unless that is how an IPv6 address begins.
    r"(?P<file>[^ :]++):(?:\d++:(?![0-9a-f]*+:[0-9a-f:]*+ ))?+(?=\S)",
    wraps=True,
)
TIMESTAMPS = LineFormat("container", rf"(?P<time>{_ISO}) ", wraps=True)

# Where two could match a line, the earlier one is meant.
IN_ORDER = (
    *(_NGINX_ERROR, _APP_AT_DATE),
    *(_SYSLOG_5424, SYSLOG_3164, CRI, _KUBECTL, _COMPOSE, _GREP),
    *(JSON, _ALB, _APP_AT_ISO_TIME, TIMESTAMPS),
    *(_HAPROXY, _ENVOY, _SQUID, _VPC_FLOW, _S3, ACCESS, CEF, LOGFMT, APP),
    *(ANY_REQUEST, _REQUEST_BEGUN, TEXT),
)
