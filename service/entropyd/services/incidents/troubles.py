"""The service's own troubles. Each is told when events are first refused, and when that is over."""

from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from entropyd.core.durations import rough_duration
from entropyd.core.errors import Code
from entropyd.core.names import incident_id
from entropyd.services.delivery import Notice, as_text
from entropyd.services.incidents.notices import clock_time
from entropyd.store import Update, decode_cached

SUBJECT_MARK = "!"
"""No feed's name starts with it."""


class _Trouble(NamedTuple):
    title: str
    title_of_end: str
    quiet_s: int
    """It is over after this long without a refusal. A sender may post only now and then."""


_TROUBLES = {
    Code.STORE_FULL: _Trouble("the store is full", "the store has room again", 60),
    Code.TOO_MANY_STREAMS: _Trouble(
        "events of new streams are refused", "new streams are no longer refused", 600
    ),
    Code.UNKNOWN_FEED: _Trouble("a feed is missing", "no post lacks its feed any more", 600),
}


class _Record(msgspec.Struct):
    start: int
    last_seen: int

    def encoded(self) -> str:
        return msgspec.json.encode(self).decode()


_RECORD = msgspec.json.Decoder(_Record)


def updates_of(seen: Mapping[Code, str], stored: Mapping[str, str], now: int) -> list[Update]:
    """`seen` has the details of the refusals since the last call."""
    updates = []
    for code, trouble in _TROUBLES.items():
        subject = f"{SUBJECT_MARK}{code}"
        expected = stored.get(subject)
        record = decode_cached(expected, _RECORD)
        if code in seen and record:
            record.last_seen = now
            updates.append(Update(subject, expected, record.encoded()))
        elif code in seen:
            text = f"Events are being refused: {as_text(seen[code])}."
            began = _notice(code, trouble.title, text, now, is_end=False)
            updates.append(Update(subject, expected, _Record(now, now).encoded(), [began]))
        elif record and abs(now - record.last_seen) >= trouble.quiet_s:  # A clock may be set back.
            text = (
                f"Events were refused from {clock_time(record.start)} to "
                f"{clock_time(record.last_seen)}, and none for {rough_duration(trouble.quiet_s)}."
            )
            ended = _notice(code, trouble.title_of_end, text, record.start, is_end=True)
            updates.append(Update(subject, expected, None, [ended]))
    return updates


def _notice(code: Code, title: str, text: str, start: int, *, is_end: bool) -> str:
    key = incident_id(f"entropyd.{code}", start)
    notice = Notice(title=f"entropyd: {title}", text=text, is_end=is_end, start=start, key=key)
    return msgspec.json.encode(notice).decode()
