"""The catalogue of failures, and users' text in messages. Codes are public and stable."""

from enum import StrEnum, auto


def printable(text: str) -> str:
    r"""Spell out control characters and invisible marks, as in `\x1b`."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def excerpt(text: str, limit: int = 40) -> str:
    """The printable start of a text."""
    shown = printable(text[: limit + 1])
    return shown if len(shown) <= limit else shown[:limit] + "…"


class Code(StrEnum):
    UNAUTHORIZED = auto()
    FORBIDDEN = auto()
    FOREIGN_ORIGIN = auto()

    NOT_FOUND = auto()
    METHOD_NOT_ALLOWED = auto()
    UNKNOWN_STREAM = auto()
    UNKNOWN_GROUP = auto()
    UNKNOWN_FEED = auto()
    UNKNOWN_STEP = auto()
    UNKNOWN_INCIDENT = auto()
    UNKNOWN_MUTE = auto()

    SETTINGS_CONFLICT = auto()
    STREAM_EXISTS = auto()
    STREAM_DAMAGED = auto()
    UNKNOWN_FORMAT_VERSION = auto()

    BODY_TOO_LARGE = auto()
    LINE_TOO_LONG = auto()

    INVALID_PARAMETER = auto()
    INVALID_STREAM_NAME = auto()
    INVALID_SETTINGS = auto()
    INVALID_FEED = auto()
    UNKNOWN_WINDOW = auto()
    UNREADABLE_BODY = auto()
    NESTING_TOO_DEEP = auto()
    NO_USABLE_RECORD = auto()
    INVALID_RECORD = auto()
    TOO_MANY_EVENTS = auto()
    TOO_MANY_STREAMS = auto()
    IDEMPOTENCY_KEY_REUSED = auto()

    STORE_UNAVAILABLE = auto()
    STORE_FULL = auto()
    OVERLOADED = auto()
    SLOW_UPLOAD = auto()
    FEED_UNUSABLE = auto()

    INTERNAL_ERROR = auto()


class EntropydError(Exception):
    """A failure that the user can act on. `extra` holds JSON-ready facts for programs."""

    def __init__(self, code: Code, detail: str, **extra: object) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.extra = extra


class StartupError(Exception):
    """The service cannot start as configured. The message says what to change."""
