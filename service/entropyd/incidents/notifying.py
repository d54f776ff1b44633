"""Putting a notice in the outbox when an incident, or a trouble of the service, begins or ends."""

import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import quote, urlencode

import msgspec

from entropyd.core.durations import rough_duration, timestamp
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import incident_id
from entropyd.incidents import documents
from entropyd.incidents.delivery import Notice, as_text
from entropyd.incidents.documents import Json
from entropyd.incidents.grouping import Incident
from entropyd.incidents.stored import TROUBLE_MARK, Alert
from entropyd.incidents.wording import Wording
from entropyd.ingest.admission import Admission
from entropyd.store import Clock, Store, Update, decode_cached

_WORDING = Wording(as_text)


class Notifier:
    def __init__(
        self,
        store: Store,
        admission: Admission,
        targets: Sequence[str],
        clock: Clock | None,
        *,
        tells_minor: bool,
    ) -> None:
        """`targets` has the key of each."""
        self.targets, self.tells_minor = targets, tells_minor
        self._store = store
        self._admission = admission
        self._clock = clock or time.time

    def advanced(
        self,
        alerts: Sequence[Alert],
        incidents: Sequence[Incident],
        news: Collection[str],
        unknown: Collection[str],
    ) -> tuple[list[Alert], list[str]]:
        """A feed's alerts, and the notices that they call for.

        `incidents` has all that are firing or `news`. Nothing ends while a stream is `unknown`.
        """
        if not self.targets:
            return list(alerts), []  # Another instance may have some.
        left, kept, notices = {each.id: each for each in alerts}, [], []
        for incident in incidents:
            alert = left.pop(incident.id, None)
            # Late events may show that one which has ended was going on after all.
            if incident.id in news and (alert is None or _has_resumed(incident, alert)):
                document = documents.incident(replace(incident, is_over=False))
                alert = Alert(incident.id, incident.start, incident.end, "firing", document)
                notices.append(_beginning(incident, document))
            if alert and incident.is_over and _may_end(alert, unknown):
                alert = Alert(alert.id, alert.start, incident.end, "resolved")
                notices.append(_end(incident))
            if alert and alert.stage == "firing":
                alert.end = incident.end
            kept += [alert] if alert else []
        for alert in left.values():
            if alert.as_told and _may_end(alert, unknown):
                notices.append(_end_of_vanished(alert.as_told, alert.start, alert.end))
            elif alert.stage == "firing":
                kept.append(alert)
        return kept, notices

    async def tell_of_troubles(self) -> None:
        if not self.targets:
            return
        seen = self._admission.take_refusals()
        try:
            await self._store.health.check_ready()
        except EntropydError as error:
            if (cause := self._store.health.explained(error)).code is Code.STORE_FULL:
                seen[cause.code] = cause.detail
        for update in _updates_of(seen, await self._store.incidents.states(), int(self._clock())):
            await self._store.incidents.update(update, self.targets)


def _has_resumed(incident: Incident, alert: Alert) -> bool:
    """Release 1.1 did not store when one ended."""
    is_later = incident.end > alert.end > alert.start
    return alert.stage == "resolved" and not incident.is_over and is_later


def _may_end(alert: Alert, unknown: Collection[str]) -> bool:
    told_of = alert.as_told["streams"] if alert.as_told else ()
    return alert.stage == "firing" and not any(stream in unknown for stream in told_of)


def _beginning(incident: Incident, document: Json) -> str:
    text = f"{_WORDING.of_incident(incident.findings)}\nIt began at {_clock_time(incident.start)}."
    return _notice(document, _WORDING.title(incident.findings[0]), text, incident.start)


def _end(incident: Incident) -> str:
    length = rough_duration(incident.end - incident.start)
    start, until = _clock_time(incident.start), _clock_time(incident.end)
    title, outcome = "the incident has ended", f"It lasted {length}, from {start} to {until}."
    if incident.is_new_usual:
        title = "the incident is closed as the new usual"
        outcome = f"It began at {start}, and had not stopped after {length}."
    text = f"{outcome}\n{_WORDING.of_incident(incident.findings)}"
    return _notice(documents.incident(incident), title, text, incident.start)


def _end_of_vanished(as_told: Json, start: int, last_seen: int) -> str:
    text = (
        f"It began at {_clock_time(start)}. Its streams have since been deleted, or late events or "
        "new settings have taken its changes away, or made them part of another incident."
    )
    return _notice(as_told | {"end": timestamp(last_seen)}, "the incident has ended", text, start)


def _clock_time(second: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(second))


def _page(document: Json) -> str:
    """It opens the incident, with the records of its first cause."""
    group = document.get("group")
    view = {"group": group} if group else {"stream": document["leading_stream"]}
    filters = [it for cause in document.get("causes", [])[:1] for it in cause.get("where", [])]
    where = "".join(f"&where={quote(each, safe='')}" for each in filters)
    return f"#{urlencode(view)}&at={document['peak_at']}{where}"


def _notice(document: Json, title: str, text: str, start: int) -> str:
    notice = Notice(
        title=f"{as_text(document['feed'])}: {title}",
        text=text,
        is_end=document["end"] is not None,
        start=start,
        key=document["id"],
        page=_page(document),
        incident=document,
    )
    return msgspec.json.encode(notice).decode()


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


def _updates_of(seen: Mapping[Code, str], stored: Mapping[str, str], now: int) -> list[Update]:
    """`seen` has the details of the refusals since the last call."""
    updates = []
    for code, trouble in _TROUBLES.items():
        subject = f"{TROUBLE_MARK}{code}"
        expected = stored.get(subject)
        record = decode_cached(expected, _RECORD)
        if code in seen and record:
            record.last_seen = now
            updates.append(Update(subject, expected, record.encoded()))
        elif code in seen:
            text = f"Events are being refused: {as_text(seen[code])}."
            began = _trouble_notice(code, trouble.title, text, now, is_end=False)
            updates.append(Update(subject, expected, _Record(now, now).encoded(), [began]))
        elif record and abs(now - record.last_seen) >= trouble.quiet_s:  # A clock may be set back.
            text = (
                f"Events were refused from {_clock_time(record.start)} to "
                f"{_clock_time(record.last_seen)}, and none for {rough_duration(trouble.quiet_s)}."
            )
            ended = _trouble_notice(code, trouble.title_of_end, text, record.start, is_end=True)
            updates.append(Update(subject, expected, None, [ended]))
    return updates


def _trouble_notice(code: Code, title: str, text: str, start: int, *, is_end: bool) -> str:
    key = incident_id(f"entropyd.{code}", start)
    notice = Notice(title=f"entropyd: {title}", text=text, is_end=is_end, start=start, key=key)
    return msgspec.json.encode(notice).decode()
