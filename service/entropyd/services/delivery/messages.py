"""What a notice holds, and the message that tells of one or of many, cut to fit."""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import msgspec

from entropyd.core.text import printable

_SEPARATELY, _DIGEST_LINES = 3, 20
_FEWEST_CHARS_BESIDE_A_LINK = 60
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


class Message(NamedTuple):
    title: str
    text: str
    link: str
    is_end: bool
    key: str = ""
    incident: dict[str, Any] | None = None
    notices: int = 1
    """How many it tells of. More than one make a digest."""

    @property
    def body(self) -> str:
        return f"{self.text}\n{self.link}".strip()

    @property
    def notify_type(self) -> str:
        return "success" if self.is_end else "warning"


def as_text(text: str) -> str:
    """Markup is percent-encoded, which is how paths, the likeliest symbols, spell it anyway."""
    shown = printable(text).replace(_WILDCARD, _WILDCARD_LOOKALIKE)
    return _MARKUP.sub(lambda match: f"%{ord(match[0]):02X}", shown)


def first_message(waiting: Sequence[str], public_url: str) -> Message:
    """The oldest notice, or a digest of all if they are many."""
    notices = [msgspec.json.decode(notice, type=Notice) for notice in waiting]
    if len(notices) > _SEPARATELY:
        return _digest(notices, public_url)
    first = notices[0]
    link = f"{public_url}/{first.page}"
    return Message(first.title, first.text, link, first.is_end, first.key, first.incident)


def _digest(notices: Sequence[Notice], public_url: str) -> Message:
    began = [notice for notice in notices if not notice.is_end]
    ended = [notice for notice in notices if notice.is_end]
    figures = {"began": len(began), "ended": len(ended)}
    title = "Incidents: " + ", ".join(
        f"{count:,} {what}" for what, count in figures.items() if count
    )
    listed = [*began, *ended][:_DIGEST_LINES]
    lines = [f"{notice.title}. {notice.text}".partition("\n")[0] for notice in listed]
    if more := len(notices) - len(lines):
        lines.append(f"And {more:,} more.")
    return Message(title, "\n".join(lines), f"{public_url}/", not began, notices=len(notices))


def without_users_text(message: Message, public_url: str) -> Message:
    """What is sent in place of a message that a target keeps refusing."""
    title = message.title
    if message.notices == 1:
        title = "An incident has ended" if message.is_end else "An incident has begun"
    text = "This target refused the full message. The dashboard has the details."
    return message._replace(title=title, text=text, link=f"{public_url}/", incident=None)


def fitted(message: Message, fits: Callable[[Message], bool]) -> Message:
    """Cut the end of the text. The link goes too, if it would leave the text almost no room."""
    if fits(message):
        return message
    if not fits(message._replace(text=message.text[:_FEWEST_CHARS_BESIDE_A_LINK])):
        message = message._replace(link="")
    text = shortened(message.text, lambda text: fits(message._replace(text=text)))
    return message._replace(text=text)


def shortened(text: str, fits: Callable[[str], bool]) -> str:
    """The longest start of a text that fits, with an ellipsis if that is not all of it."""
    if fits(text):
        return text
    too_many = bisect_left(range(len(text)), True, key=lambda chars: not fits(text[:chars] + "…"))
    return text[: max(too_many - 1, 0)] + "…"
