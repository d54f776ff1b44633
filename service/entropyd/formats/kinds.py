"""What kind of thing a field holds, judged by its name and its values."""

import re
from collections import Counter
from collections.abc import Callable
from enum import Enum, auto
from functools import lru_cache
from itertools import islice

from entropyd.formats.credentials import is_key
from entropyd.formats.times import ANY_CALENDAR, IN_A_LINE, TIME_OF_DAY, split_time

ENOUGH_VALUES = 20
"""With fewer, it may be chance that they are all the same, or all different."""


class Kind(Enum):
    CATEGORY = auto()
    """Its values recur, so their spread says something."""
    TIME = auto()
    TIME_OF_DAY = auto()
    DURATION = auto()
    MEASURE = auto()
    IDENTIFIER = auto()
    SECRET = auto()
    CONSTANT = auto()


def _any_of(words: str) -> re.Pattern[str]:
    """Finds one of these as whole words of a spelled name."""
    return re.compile(rf"(?:^|_)(?:{'|'.join(words.split())})(?:_|$)")


_TIME_NAME = _any_of("t ts at when start end epoch created .*stamp .*time date.* day")
_USUAL_TIME_NAMES = "time", "timestamp", "ts", "datetime", "event_time", "date_time", "date"
_MEASURE_NAME = _any_of(
    ".*bytes size len length count total sum amount price .*packets pkts duration.* latency "
    "elapsed took .*time timeout rt rtt ttl age ms us ns millis secs? seconds offset"
)
_DURATION_NAME = _any_of(
    "duration.* dur latency elapsed took .*time u?rt rtt ms us ns millis secs? seconds"
)
_SETTING_NAME = _any_of("timeout ttl age uptime offset interval")
_ID_NAME = _any_of("id ids uid uuid guid hash digest number no")
# These recur within one request or process, and never again.
_PASSING_NAME = _any_of(
    "pid ppid tid thread seq sequence lineno s_?port spt connection "
    "(?:request|req|trace|span|parent|session|correlation|transaction|process|thread)_?id "
    "(?:src|source|client|remote|peer|orig|c)_?p(?:ort)?"
)
_SECRET_NAME = _any_of(
    "pass pw pwd .*passw(?:or)?d .*passphrase passcode .*secrets? .*token jwt bearer auth$ "
    "authorization authentication$ .*cookies? creds? credentials? sig signature$ hmac session$ "
    ".*sess(?:ion)?id sid csrf xsrf otp totp pin cvv dsn connection_string "
    "(?:api|app|access|auth|client|consumer|encryption|licen[cs]e|master|private|session|shared"
    "|signing|subscription)_?keys?"
)
_SUBJECT_NAME = _any_of(
    "client user username tenant .*addr ip src dst host path route url uri query name "
    "status code result outcome error event action port dport dpt dstport"
)

_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z][a-zA-Z])")
_WHOLE_NUMBER = re.compile(r"-?\d+")
_NUMBER = re.compile(r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?")
_QUANTITY = re.compile(rf"{_NUMBER.pattern} ?(?:[nuµm]?s|[kKMG]i?B|%)?")
_RANDOM = re.compile(r"\{?[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\}?|[0-9a-f]{16,}", re.I)
_BASE_64 = re.compile(r"[A-Za-z0-9+_=-][A-Za-z0-9+/_=-]{19,}")
_RUN = re.compile(r"[A-Z]?[a-z]+|[A-Z]+|[0-9]+")
_ADDRESS = re.compile(r"\d+\.\d+\.\d+\.\d+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]+", re.I)
_TWO_DIGITS = re.compile(r"\d\d")
_DATED = re.compile(IN_A_LINE)
_CLOCK = re.compile(rf"{TIME_OF_DAY}|\d\d?:\d\d(?: [AP]M)?")
_EARLIEST_EPOCH_S = 10**8
_BLANKS = ("", "-")
_TRIED_VALUES = 50


@lru_cache(maxsize=1_024)
def spelled(name: str) -> str:
    """>>> spelled("http.clientIP")
    'http_client_ip'
    """
    return "_".join(re.findall(r"[^\W_]+", _WORD_START.sub("_", name).lower()))


def is_usual_time_name(name: str) -> bool:
    """It says when the event was, unlike `expires` or `birthday`."""
    return spelled(name) in _USUAL_TIME_NAMES or name == "@t"


def is_worth_suggesting(name: str) -> bool:
    """By its name alone."""
    return not (is_usual_time_name(name) or _SECRET_NAME.search(spelled(name)))


def names_a_time(name: str) -> bool:
    return _TIME_NAME.search(spelled(name)) is not None


def names_a_subject(name: str) -> bool:
    """Who acted, on what, or with what result."""
    return _SUBJECT_NAME.search(spelled(name)) is not None


def kind_of_time(name: str, values: Counter[str]) -> Kind | None:
    if _mostly(values, _CLOCK.fullmatch):
        return Kind.TIME_OF_DAY
    # A number can be read as a time, but only its name shows that it is one.
    may_be_one = names_a_time(name) or not _mostly(values, _NUMBER.fullmatch)
    return Kind.TIME if may_be_one and _mostly(values, _is_time) else None


def kind_of(name: str, values: Counter[str]) -> Kind:
    if _is_secret(name, values):
        return Kind.SECRET
    if kind := kind_of_time(name, values):
        return kind
    if len(values) == 1 and (values.total() >= ENOUGH_VALUES or values.keys() <= {*_BLANKS}):
        return Kind.CONSTANT
    if _mostly(values, _ADDRESS.fullmatch):
        return Kind.CATEGORY
    if _is_measure(name, values):
        is_duration = _DURATION_NAME.search(spelled(name)) and not _SETTING_NAME.search(
            spelled(name)
        )
        return Kind.DURATION if is_duration else Kind.MEASURE
    return Kind.IDENTIFIER if _is_identifier(name, values) else Kind.CATEGORY


def _is_secret(name: str, values: Counter[str]) -> bool:
    if _SECRET_NAME.search(spelled(name)) or any(map(is_key, islice(values, _TRIED_VALUES))):
        return True
    # Only its name tells a key from an identifier.
    is_an_id = _ID_NAME.search(spelled(name)) or names_a_subject(name)
    return not is_an_id and _mostly(values, _looks_random)


def _looks_random(value: str) -> bool:
    if _RANDOM.fullmatch(value):
        return True
    # A name such as Http2ServerHandler is far longer than its runs of one kind of character.
    return bool(_BASE_64.fullmatch(value)) and 3 * len(_RUN.findall(value)) > len(value)


def _is_measure(name: str, values: Counter[str]) -> bool:
    if not _mostly(values, _QUANTITY.fullmatch):
        return False
    if _MEASURE_NAME.search(spelled(name)) or not _mostly(values, _WHOLE_NUMBER.fullmatch):
        return True
    return not names_a_subject(name) and _is_varied(values, 0.2)


def _is_identifier(name: str, values: Counter[str]) -> bool:
    if _PASSING_NAME.search(spelled(name)):
        return True
    if _ID_NAME.search(spelled(name)) or _mostly(values, _RANDOM.fullmatch):
        share = 0.5 if names_a_subject(name) else 0.1
        return len(values) == values.total() or _is_varied(values, share)
    if names_a_subject(name):
        return _is_varied(values, 0.95)
    return _is_varied(values, 0.8)


def _is_varied(values: Counter[str], share: float) -> bool:
    """Whether more than this share of its values were new."""
    return values.total() >= ENOUGH_VALUES and len(values) > max(share * values.total(), 12)


def _mostly(values: Counter[str], fits: Callable[[str], object]) -> bool:
    tried = [value for value, _ in values.most_common(_TRIED_VALUES) if value not in _BLANKS]
    return bool(tried) and sum(1 for value in tried if fits(value)) >= 0.8 * len(tried)


def _is_time(value: str) -> bool:
    if not _TWO_DIGITS.search(value):
        return False
    for calendar in ANY_CALENDAR:
        try:
            return split_time(value, calendar)[0] >= _EARLIEST_EPOCH_S
        except ValueError:
            continue
    # With a zone's abbreviation it needs a setting to be read, and reading will say so.
    return _DATED.fullmatch(value) is not None
