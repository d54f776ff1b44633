"""Which incidents to tell of, and in what words."""

import re
import time
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote

import msgspec

from entropyd.core.text import excerpt, printable
from entropyd.estimation.changes import CALM_STEPS, described
from entropyd.services.alarms.trend import Trend, freshness_s, has_ended
from entropyd.store import Report, Snapshot

_TOLD_FOR_S = 6 * 3_600
_SEPARATELY, _DIGEST_LINES = 3, 20
_SYMBOL_CHARS = 80
# Mentions, links, entities and code in Slack, Discord, Teams, Telegram and mail.
_MARKUP = re.compile(r"[<>@&`\[\]\\]|(?<=:)/(?=/)")
_KINDS = {
    "surge": "a surge",
    "scatter": "a scatter",
    "new_symbols": "new symbols",
    "shift": "a shift",
    "volume": "a change in volume",
    "silence": "a silence",
}


class Notice(msgspec.Struct):
    stream: str
    is_end: bool
    title: str
    text: str
    start: int


class Message(NamedTuple):
    title: str
    body: str
    is_end: bool
    notices: int


def as_text(text: str) -> str:
    """Markup is percent-encoded, which is how paths, the likeliest symbols, spell it anyway."""
    return _MARKUP.sub(lambda match: f"%{ord(match[0]):02X}", printable(text))


def report_on(snapshot: Snapshot, trend: Trend) -> Report | None:
    """None if the stream has no recent incident."""
    change, view, fresh_s = trend.change, snapshot.view, freshness_s(snapshot)
    if change is None or view.clock - change.end > fresh_s + _TOLD_FOR_S:
        return None
    is_over, is_calm = has_ended(snapshot, trend), trend.calm_steps >= CALM_STEPS
    was_live = view.punctual_since is not None and view.punctual_since < change.end
    may_begin = view.clock - change.end <= fresh_s and (was_live or not is_over)

    name, start = as_text(snapshot.name), change.incident_start
    cause = described(change.cause, lambda symbol: f'"{as_text(excerpt(symbol, _SYMBOL_CHARS))}"')
    began = f"{cause} It began at {_time(start)}, and scores {change.score:+.1f}."
    ended = f"It lasted from {_time(start)} to {_time(change.end)}."
    if is_calm:
        ended += " Traffic is as usual again, or the change has become the usual."
    notices = (
        Notice(snapshot.name, False, f"{name}: {_KINDS[change.cause.kind]}", began, start),
        Notice(snapshot.name, True, f"{name}: the incident has ended", ended, start),
    )
    encoded = (msgspec.json.encode(notice).decode() for notice in notices)
    return Report(snapshot.name, f"{start:012}", is_over, may_begin, *encoded)


def first_message(waiting: Sequence[str], public_url: str) -> Message:
    """The oldest notice, or a digest of all if they are many."""
    notices = [msgspec.json.decode(notice, type=Notice) for notice in waiting]
    if len(notices) <= _SEPARATELY:
        first = notices[0]
        return Message(first.title, f"{first.text}\n{_link(first, public_url)}", first.is_end, 1)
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


def _link(notice: Notice, public_url: str) -> str:
    at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(notice.start))
    return f"{public_url}/#stream={quote(notice.stream, safe='')}&at={at}"


def _time(second: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(second))
