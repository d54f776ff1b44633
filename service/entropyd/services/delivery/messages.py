"""What a notice holds, and the message that tells of one or of many."""

import re
import time
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

import msgspec

from entropyd.core.text import printable

_SEPARATELY, _DIGEST_LINES = 3, 20
# Mentions, links, entities, code and emphasis in Slack, Discord, Teams, Telegram and mail.
# None of them acts on a single underscore inside a word.
_MARKUP = re.compile(r"[<>@&`\[\]\\*~|]|(?<=:)/(?=/)|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")
_WILDCARD = "<*>"
_WILDCARD_LOOKALIKE = "\u2039\u2217\u203a"


class Notice(msgspec.Struct, kw_only=True):
    """The log holds these as JSON. Users' words in its title and text have passed as_text."""

    title: str
    text: str
    """Its first line matters most, because the end is cut for a service that takes little."""
    is_end: bool
    start: int
    key: str = ""
    """The same in every notice of one incident."""
    page: str = ""
    """The dashboard's fragment, with its #."""
    incident: dict[str, Any] | None = None
    """As the API gives it. None for the service's own troubles."""
    stream: str = ""
    """Version 1.1.0 wrote this, and no key, page or incident."""


class Message(NamedTuple):
    title: str
    body: str
    is_end: bool
    notices: int


def as_text(text: str) -> str:
    """Markup is percent-encoded, which is how paths, the likeliest symbols, spell it anyway."""
    shown = printable(text).replace(_WILDCARD, _WILDCARD_LOOKALIKE)
    return _MARKUP.sub(lambda match: f"%{ord(match[0]):02X}", shown)


def read_notice(stored: str) -> Notice:
    notice = msgspec.json.decode(stored, type=Notice)
    if notice.stream:
        at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(notice.start))
        notice.key = f"{notice.stream} {notice.start}"
        notice.page = f"#stream={quote(notice.stream, safe='')}&at={at}"
    return notice


def first_message(waiting: Sequence[str], public_url: str) -> Message:
    """The oldest notice, or a digest of all if they are many."""
    notices = [read_notice(notice) for notice in waiting]
    if len(notices) <= _SEPARATELY:
        first = notices[0]
        return Message(first.title, f"{first.text}\n{public_url}/{first.page}", first.is_end, 1)
    began = [notice for notice in notices if not notice.is_end]
    ended = [notice for notice in notices if notice.is_end]
    figures = {"began": len(began), "ended": len(ended)}
    title = "Incidents: " + ", ".join(
        f"{count:,} {what}" for what, count in figures.items() if count
    )
    lines = [f"{notice.title}. {notice.text}" for notice in [*began, *ended][:_DIGEST_LINES]]
    if more := len(notices) - len(lines):
        lines.append(f"And {more:,} more.")
    return Message(title, "\n".join([*lines, f"{public_url}/"]), not began, len(notices))
