"""What has been told of a feed's incidents, and what to tell next.

Late events can move an incident's start, and join or split incidents. A record keeps its id through
that, by following the incident that overlaps it.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Literal

import msgspec

from entropyd.analysis import incident_documents
from entropyd.analysis.incident_documents import Json
from entropyd.analysis.incidents import Incident
from entropyd.services.incidents import notices
from entropyd.store import decode_cached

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
        self.notices.append(notices.beginning(incident, since))
        record.stage, record.worsened_at = "firing", incident.worsened_at()
        record.as_told = incident_documents.incident(incident)

    def _end(self, record: Record, incident: Incident | None) -> None:
        if record.as_told and incident:
            self.notices.append(notices.end(replace(incident, id=record.id)))
        elif record.as_told:
            self.notices.append(notices.end_of_vanished(record.as_told, record.start, record.end))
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
