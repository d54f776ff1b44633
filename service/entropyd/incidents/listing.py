"""The incidents that the API and the metrics give."""

import asyncio
from collections.abc import Awaitable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.core.names import feed_part
from entropyd.incidents.finding import FeedState, feed_states
from entropyd.incidents.grouping import Incident, parts_of_id
from entropyd.incidents.notifying import FeedRecords
from entropyd.incidents.scoring import LISTING_S, Scoring, is_behind
from entropyd.store import END_OF_TIME, Snapshot, Store, Update
from entropyd.store.tasks import isolated

_REACHES_S = 3_600, 86_400, 14 * 86_400, END_OF_TIME
"""A listing looks further back only while it has too few, since most want just the newest."""

_FEEDS_AT_ONCE = 500

_Value = TypeVar("_Value")


class Listing(NamedTuple):
    incidents: list[Incident]
    pending: int
    """Streams that could not be scored in time."""
    unreadable: int


class Incidents:
    def __init__(self, store: Store, scoring: Scoring) -> None:
        self._store = store
        self._scoring = scoring

    async def listing(self, prefix: str, after_s: int, before_s: int, *, limit: int) -> Listing:
        """The newest that overlap a time and have a stream with this prefix, oldest first."""
        stored = await _or_empty(self._store.notified.records())
        mutes = await _or_empty(self._store.mutes.all())
        snapshots = await self._store.reader.survey(feed_part(prefix))
        trends = await self._scoring.trends(snapshots, within_s=LISTING_S)
        wanted = {feed_part(each.name) for each in snapshots if each.name.startswith(prefix)}
        states = feed_states((s for s in snapshots if feed_part(s.name) in wanted), self._scoring)
        newest_end = min(max((each.newest_end for each in states.values()), default=0), before_s)
        for reach_s in _REACHES_S:
            since = max(after_s, newest_end - reach_s)
            found = [
                incident
                for incident in await self._named(states, since, stored, mutes)
                if incident.start < before_s
                and any(stream.startswith(prefix) for stream in incident.streams)
            ]
            if len(found) >= limit or since == after_s:
                break
        found.sort(key=lambda each: (not each.is_over, each.end))
        return Listing(
            sorted(found[-limit:], key=lambda each: (each.start, each.id)),
            len([each for each in snapshots if is_behind(trends.get(each.name), each, each)]),
            len([each for each in snapshots if each.error]),
        )

    async def one(self, incident_id: str) -> Incident:
        """An id also leads to the incident that late events have since made its own a part of."""
        if parts := parts_of_id(incident_id):
            feed, start = parts
            found = await self.listing(feed, start - 1, END_OF_TIME, limit=END_OF_TIME)
            for incident in found.incidents:
                holds_start = incident.feed == feed and incident.start <= start < incident.calm_at
                if incident.id == incident_id or holds_start:
                    return incident
        raise EntropydError(
            Code.UNKNOWN_INCIDENT, f"there is no incident {excerpt(incident_id, 250)}"
        )

    async def going_on(self, snapshots: Sequence[Snapshot]) -> list[Incident]:
        """Among these streams, as last scored. Their ids may not be those that were told."""
        mutes, found = await _or_empty(self._store.mutes.all()), list[Incident]()
        states = feed_states(snapshots, self._scoring).values()
        active = [(state, since) for state in states if (since := state.active_since()) is not None]
        # A dead shipper silences thousands of feeds, and a scrape cannot wait for each in turn.
        for at in range(0, len(active), _FEEDS_AT_ONCE):
            reads = (
                state.incidents(since, mutes) for state, since in active[at : at + _FEEDS_AT_ONCE]
            )
            for incidents in await asyncio.gather(*reads):
                found += (each for each in incidents if not each.is_over)
        return found

    async def _named(
        self,
        states: Mapping[str, FeedState],
        after_s: int,
        stored: Mapping[str, str],
        mutes: Mapping[str, int],
    ) -> list[Incident]:
        recent = {feed: state for feed, state in states.items() if state.newest_end > after_s}
        by_feed = await asyncio.gather(*(it.incidents(after_s, mutes) for it in recent.values()))
        found, updates = [], []
        for feed, incidents in zip(recent, by_feed, strict=True):
            records = FeedRecords(stored.get(feed))
            found += records.named(incidents)
            if (record := records.encoded()) != records.stored:
                updates.append(Update(feed, records.stored, record))
        with isolated("naming incidents"):
            await self._store.notified.update(updates)
        return found


async def _or_empty(read: Awaitable[dict[str, _Value]]) -> dict[str, _Value]:
    """The Cluster node that holds records and mutes may be away, and the streams' nodes not."""
    with isolated("reading the records or the mutes"):
        return await read
    return {}
