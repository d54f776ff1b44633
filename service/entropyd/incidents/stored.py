"""Reading what scoring has stored: a stream's changes, and a feed's state and incidents."""

from collections.abc import Mapping
from typing import Any, Literal

import msgspec

from entropyd.core.settings import Kind
from entropyd.incidents.detector.results import Change
from entropyd.incidents.findings import Episode
from entropyd.incidents.grouping import Incident, Severity, episodes_in
from entropyd.incidents.progress import progress_of
from entropyd.store import END_OF_TIME, Snapshot, Store, decode_cached

TROUBLE_MARK = "!"
"""It begins the subject of a trouble of the service, and no feed's name."""


class Alert(msgspec.Struct, omit_defaults=True):
    """What has been told of an incident."""

    id: str
    start: int
    end: int
    stage: Literal["firing", "resolved"]
    as_told: dict[str, Any] | None = None
    """While it fires. It serves for the end if the incident's streams are deleted."""


class Ongoing(msgspec.Struct, array_like=True):
    """What a scrape needs of an incident."""

    kind: Kind
    severity: Severity
    streams: tuple[str, ...]


class FeedState(msgspec.Struct, omit_defaults=True):
    """A feed that has no change and no group has none stored."""

    revisions: dict[str, int] = {}
    """Of each stream's and group's changes, as the stored incidents have them."""
    groups: list[str] = []
    """Those that have scores."""
    due_at: int | None = None
    """When time alone may call for an update."""
    mutes: list[str] = []
    """Those that held something back."""
    newest_end: int = 0
    ongoing: list[Ongoing] = []
    alerts: list[Alert] = []


_STATE, _INCIDENT = msgspec.json.Decoder(FeedState), msgspec.msgpack.Decoder(Incident)


def state_in(stored: str | None) -> FeedState:
    return decode_cached(stored, _STATE) or FeedState(due_at=0 if stored else None)


def feed_states(stored: Mapping[str, str]) -> dict[str, FeedState]:
    return {it: state_in(state) for it, state in stored.items() if not it.startswith(TROUBLE_MARK)}


async def incidents_of(
    store: Store, feed: str, calm_after: int, skip: int = 0, most: int = -1
) -> list[Incident]:
    """The one that ended last comes first."""
    return list(map(_INCIDENT.decode, await store.incidents.newest(feed, calm_after, skip, most)))


async def changes_of(store: Store, snapshot: Snapshot, after_s: int, before_s: int) -> list[Change]:
    """Those that overlap a time."""
    trend = progress_of(snapshot)
    if trend is None or trend.change is None or trend.change.end <= after_s:
        return []
    stored = await store.scores.changes(snapshot.name, after_s, before_s)
    if earlier := await store.scores.change_before(snapshot.name, min(after_s, before_s)):
        stored.insert(0, earlier)
    if trend.is_silent and stored and stored[-1].start == trend.change.start:
        stored[-1] = trend.change  # It has gone on since it was stored.
    return [change for change in stored if change.end > after_s]


async def episodes_of(
    store: Store, snapshot: Snapshot, after_s: int, before_s: int = END_OF_TIME
) -> list[Episode]:
    """Those that overlap a time, each of them whole."""
    trend = progress_of(snapshot)
    if trend is None or trend.change is None or trend.change.until <= after_s:
        return []
    since = after_s
    if earlier := await store.scores.change_before(snapshot.name, after_s):
        since = min(earlier.incident_start, earlier.lasting.since if earlier.lasting else since)
    changes = await changes_of(store, snapshot, since, END_OF_TIME)
    episodes = episodes_in(snapshot.name, changes, snapshot.settings.lengths_s[0])
    return [each for each in episodes if each.end > after_s and each.start < before_s]
