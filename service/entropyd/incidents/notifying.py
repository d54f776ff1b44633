"""Putting a notice in the outbox when an incident, or a trouble of the service, begins or ends."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple
from urllib.parse import quote

import msgspec

from entropyd.core.durations import rough_duration, timestamp
from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.core.names import incident_id
from entropyd.core.settings import Kind
from entropyd.incidents import descriptions
from entropyd.incidents.delivery import Notice, as_text
from entropyd.incidents.descriptions import Json, description
from entropyd.incidents.finding import FeedState, feed_states
from entropyd.incidents.grouping import Incident, findings_of
from entropyd.incidents.scoring import Scoring
from entropyd.ingest.admission import Admission
from entropyd.store import Clock, Snapshot, Store, Update, decode_cached
from entropyd.store.tasks import isolated

_SYMBOL_CHARS = 80
_KINDS: dict[Kind, str] = {
    "surge": "a surge",
    "scatter": "a scatter",
    "new_symbols": "new symbols",
    "shift": "a shift",
    "volume": "a change in volume",
    "silence": "a silence",
}

SUBJECT_MARK = "!"
"""No feed's name starts with it."""


def beginning(incident: Incident, since: int) -> str:
    """`since` is later than its start if it has been told of, and has become far worse."""
    findings = findings_of([each for each in incident.episodes if each.start >= since])
    title = _KINDS[findings[0].kind]
    when = f"It began at {clock_time(since)}."
    if since > incident.start:
        title = f"now also {title}"
        when += f" The incident has gone on since {clock_time(incident.start)}."
    text = f"{description(findings, _quoted, as_text)}\n{when}"
    return _notice(descriptions.incident(incident), title, text, incident.start)


def end(incident: Incident) -> str:
    length = rough_duration(incident.end - incident.start)
    start, until = clock_time(incident.start), clock_time(incident.end)
    title, outcome = "the incident has ended", f"It lasted {length}, from {start} to {until}."
    if incident.is_new_usual:
        title = "the incident is closed as the new usual"
        outcome = f"It began at {start}, and had not stopped after {length}."
    peak = description(findings_of(incident.episodes), _quoted, as_text)
    document = descriptions.incident(incident)
    return _notice(document, title, f"{outcome}\n{peak}", incident.start)


def end_of_vanished(as_told: Json, start: int, last_seen: int) -> str:
    text = (
        f"It began at {clock_time(start)}. Its streams have since been deleted, or late events or "
        "new settings have taken its changes away."
    )
    return _notice(as_told | {"end": timestamp(last_seen)}, "the incident has ended", text, start)


def clock_time(second: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(second))


def _notice(document: Json, title: str, text: str, start: int) -> str:
    notice = Notice(
        title=f"{as_text(document['feed'])}: {title}",
        text=text,
        is_end=document["end"] is not None,
        start=start,
        key=document["id"],
        page=f"#stream={quote(document['leading_stream'], safe='')}&at={document['peak_at']}",
        incident=document,
    )
    return msgspec.json.encode(notice).decode()


def _quoted(symbol: str) -> str:
    return f'"{as_text(excerpt(symbol, _SYMBOL_CHARS))}"'


# What has been told of a feed's incidents, and what to tell next.
#
# Late events can move an incident's start, and join or split incidents. A record keeps its id
# through that, by following the incident that overlaps it.


_KEPT_S = 6 * 3_600
"""After its end, late events seldom move an incident any more."""
_MOST_KEPT = 50


class Record(msgspec.Struct, omit_defaults=True):
    id: str
    start: int
    end: int
    stage: Literal["named", "firing", "resolved"]
    worsened_at: int = 0
    as_told: Json | None = None
    """While it fires. It serves for the end if the incident's streams are deleted."""

    def overlaps(self, incident: Incident) -> bool:
        return self.start < incident.calm_at and incident.start <= self.end


_RECORDS = msgspec.json.Decoder(list[Record])


class FeedRecords:
    def __init__(self, stored: str | None) -> None:
        self.stored = stored
        self.notices: list[str] = []
        """Those that its changes call for."""
        self._records = decode_cached(stored, _RECORDS) or []

    def encoded(self) -> str | None:
        return msgspec.json.encode(self._records).decode() if self._records else None

    def firing_since(self) -> int | None:
        return min((each.start for each in self._records if each.stage == "firing"), default=None)

    def named(self, incidents: Sequence[Incident]) -> list[Incident]:
        """Each with the id that it was told by. One that goes on keeps its id from now on."""
        found = []
        for incident, records in zip(incidents, self._followers(incidents), strict=True):
            if records:
                found.append(replace(incident, id=records[0].id))
                continue
            if not incident.is_over:
                self._records.append(Record(incident.id, incident.start, incident.end, "named"))
            found.append(incident)
        return found

    def tell(
        self,
        incidents: Sequence[Incident],
        is_news: Callable[[Incident], bool],
        unknown: Collection[str],
    ) -> None:
        """`incidents` has all since `firing_since`. Nothing ends while a stream is `unknown`."""
        followers = self._followers(incidents)
        followed = {record.id for records in followers for record in records}
        for record in self._records:
            if record.id not in followed and _may_end(record, unknown):
                self._end(record, None)
        for incident, records in zip(incidents, followers, strict=True):
            may_begin = not incident.is_muted and is_news(incident)
            if may_begin and not records:
                records.append(Record(incident.id, incident.start, incident.end, "named"))
                self._records += records
            if may_begin and _is_untold(incident, records):
                self._begin(records[0], incident)
            for record in records:
                if incident.is_over and _may_end(record, unknown):
                    self._end(record, incident)
                record.end = max(incident.end, record.start)

    def forget_old(self, now: int, active_since: int | None) -> None:
        """An incident that ends after `active_since` would be told again without its record."""
        since = now - _KEPT_S if active_since is None else min(now - _KEPT_S, active_since)
        newest = sorted(self._records, key=lambda each: each.end)[-_MOST_KEPT:]
        recent = {each.id for each in newest if each.end >= since}
        self._records = [r for r in self._records if r.stage == "firing" or r.id in recent]

    def forget_ended(self) -> None:
        self._records = [each for each in self._records if each.stage == "firing"]

    def _followers(self, incidents: Sequence[Incident]) -> list[list[Record]]:
        """Of each incident, those that fire first. A record follows the first that it overlaps."""
        followers: list[list[Record]] = [[] for _ in incidents]
        order = "firing", "resolved", "named"
        for record in sorted(self._records, key=lambda each: order.index(each.stage)):
            for incident, records in zip(incidents, followers, strict=True):
                if record.overlaps(incident):
                    records.append(record)
                    break
        return followers

    def _begin(self, record: Record, incident: Incident) -> None:
        incident = replace(incident, id=record.id, is_over=False)
        since = incident.worsened_at() if record.stage == "firing" else incident.start
        self.notices.append(beginning(incident, since))
        record.stage, record.worsened_at = "firing", incident.worsened_at()
        record.as_told = descriptions.incident(incident)

    def _end(self, record: Record, incident: Incident | None) -> None:
        if record.as_told and incident:
            self.notices.append(end(replace(incident, id=record.id)))
        elif record.as_told:
            self.notices.append(end_of_vanished(record.as_told, record.start, record.end))
        record.stage, record.as_told = "resolved", None


def _is_untold(incident: Incident, records: Sequence[Record]) -> bool:
    record = records[0]
    if record.stage == "named":
        return True
    if record.stage == "resolved":  # Late events may show that it had not ended after all.
        return not incident.is_over and incident.end > record.end > record.start
    calm_s = incident.calm_at - incident.end
    return not incident.is_over and incident.worsened_at() >= record.worsened_at + calm_s


def _may_end(record: Record, unknown: Collection[str]) -> bool:
    told_of = record.as_told["streams"] if record.as_told else ()
    return record.stage == "firing" and not any(stream in unknown for stream in told_of)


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
            began = _trouble_notice(code, trouble.title, text, now, is_end=False)
            updates.append(Update(subject, expected, _Record(now, now).encoded(), [began]))
        elif record and abs(now - record.last_seen) >= trouble.quiet_s:  # A clock may be set back.
            text = (
                f"Events were refused from {clock_time(record.start)} to "
                f"{clock_time(record.last_seen)}, and none for {rough_duration(trouble.quiet_s)}."
            )
            ended = _trouble_notice(code, trouble.title_of_end, text, record.start, is_end=True)
            updates.append(Update(subject, expected, None, [ended]))
    return updates


def _trouble_notice(code: Code, title: str, text: str, start: int, *, is_end: bool) -> str:
    key = incident_id(f"entropyd.{code}", start)
    notice = Notice(title=f"entropyd: {title}", text=text, is_end=is_end, start=start, key=key)
    return msgspec.json.encode(notice).decode()


class Notifier:
    def __init__(
        self,
        store: Store,
        scoring: Scoring,
        admission: Admission,
        targets: Sequence[str],
        clock: Clock | None,
    ) -> None:
        """`targets` has the key of each. With none, incidents only get their ids."""
        self.has_targets = bool(targets)
        self._store = store
        self._scoring = scoring
        self._admission = admission
        self._targets = targets
        self._clock = clock or time.time

    async def tell(self, stored: Mapping[str, str], snapshots: Sequence[Snapshot]) -> None:
        """`snapshots` are of all streams, with their scores up to date.

        The records must have been read first, so that a worker with older streams changes nothing.
        """
        mutes, states = await self._store.mutes.all(), feed_states(snapshots, self._scoring)
        recorded = {it for it in stored if not it.startswith(SUBJECT_MARK)}
        updates = []
        for feed in sorted(states.keys() | recorded):
            state = states.get(feed) or FeedState([], self._scoring)
            records = FeedRecords(stored.get(feed))
            with isolated(f"telling of the incidents of {feed}"):
                await self._advance(records, state, mutes)
                if feed not in states:  # Its streams have been deleted.
                    records.forget_ended()
                if (record := records.encoded()) != records.stored:
                    updates.append(Update(feed, records.stored, record, records.notices))
        await self._store.notified.update(updates, self._targets)

    async def tell_of_troubles(self) -> None:
        if not self.has_targets:
            return
        seen = self._admission.take_refusals()
        try:
            await self._store.health.check_ready()
        except EntropydError as error:
            if (cause := self._store.health.explained(error)).code is Code.STORE_FULL:
                seen[cause.code] = cause.detail
        updates = updates_of(seen, await self._store.notified.records(), int(self._clock()))
        await self._store.notified.update(updates, self._targets)

    async def _advance(
        self, records: FeedRecords, state: FeedState, mutes: Mapping[str, int]
    ) -> None:
        starts = [at for at in (state.active_since(), records.firing_since()) if at is not None]
        since = min(starts, default=None)
        if since is not None:
            incidents = records.named(await state.incidents(since, mutes))
            if self.has_targets:
                records.tell(incidents, state.is_news, state.unknown)
        records.forget_old(int(self._clock()), since)
