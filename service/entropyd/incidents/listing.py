"""The changes and incidents that the API and the metrics give."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from typing import NamedTuple, TypeVar

from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.core.names import feed_part, may_have, parts_of_id
from entropyd.incidents.detector.results import Change
from entropyd.incidents.detector.routine import StreamIncident
from entropyd.incidents.documents import are_muted
from entropyd.incidents.grouping import Incident, Severity
from entropyd.incidents.monitor import Monitor
from entropyd.incidents.progress import is_due, progress_of
from entropyd.incidents.stored import Ongoing, changes_of, feed_states, incidents_of
from entropyd.store import Snapshot, Store
from entropyd.store.tasks import isolated

_PATIENCE_S = 10
_PAGE = 50

_Item = TypeVar("_Item", Change, StreamIncident)


class LeftOut(NamedTuple):
    """Numbers of streams."""

    pending: int
    unreadable: int


class AllChanges(NamedTuple):
    """The newest of many streams, oldest first, each with its stream's name."""

    changes: list[tuple[str, Change]]
    routine: list[tuple[str, StreamIncident]]
    left_out: LeftOut


class Listing:
    def __init__(self, store: Store, monitor: Monitor) -> None:
        self._store = store
        self._monitor = monitor

    async def catch_up(self, prefix: str) -> LeftOut:
        """Have the sweeper take up the feeds that have streams with this prefix, or had."""
        streams = await self._store.reader.survey(feed_part(prefix))
        await self._monitor.catch_up(streams, prefix, _PATIENCE_S)
        streams = [each for each in streams if may_have(feed_part(each.name), prefix)]
        return _left_out(await self._monitor.with_scores(streams, within_s=0))

    async def incidents(
        self, prefix: str, after_s: int, before_s: int, severity: Severity | None, limit: int
    ) -> list[Incident]:
        """The newest that overlap a time and have a stream with this prefix, oldest first."""

        def is_wanted(incident: Incident) -> bool:
            is_in_time = incident.end > after_s and incident.start < before_s
            has_prefix = any(stream.startswith(prefix) for stream in incident.streams)
            return is_in_time and has_prefix and severity in (None, incident.severity)

        states, found = feed_states(await self._store.incidents.states()), list[Incident]()
        feeds = [it for it in states if may_have(it, prefix)]
        for feed in sorted(feeds, key=lambda it: (not states[it].ongoing, -states[it].newest_end)):
            for skip in count(0, _PAGE):
                # Once the list is full, what ended before all of it adds nothing.
                since = found[0].end if len(found) == limit and found[0].is_over else after_s
                if states[feed].newest_end <= since and not states[feed].ongoing:
                    break
                page = await incidents_of(self._store, feed, since, skip, _PAGE)
                found += filter(is_wanted, page)
                found = sorted(found, key=lambda each: (not each.is_over, each.end))[-limit:]
                if len(page) < _PAGE:
                    break
        return sorted(found, key=lambda each: (each.start, each.id))

    async def incident(self, incident_id: str) -> Incident:
        """An id also leads to the incident that late events have since made its own a part of."""
        if parts := parts_of_id(incident_id):
            feed, start = parts
            await self.catch_up(f"{feed}.")
            later = await incidents_of(self._store, feed, start)
            named = [each for each in later if each.id == incident_id]
            if found := named or [each for each in later if each.start <= start]:
                return found[0]
        raise EntropydError(
            Code.UNKNOWN_INCIDENT, f"there is no incident {excerpt(incident_id, 250)}"
        )

    async def ongoing(self, streams: Sequence[Snapshot]) -> list[tuple[str, Ongoing, bool]]:
        """Those of these streams, as last stored, each with its feed and whether it is muted."""
        names, mutes = {each.name for each in streams}, await self.mutes()
        with suppress(EntropydError):
            return [
                (feed, each, are_muted(each.streams, mutes))
                for feed, state in feed_states(await self._store.incidents.states()).items()
                for each in state.ongoing
                if not names.isdisjoint(each.streams)
            ]
        return []

    async def mutes(self) -> dict[str, int]:
        """Incidents are listed even if these cannot be read."""
        with suppress(EntropydError):
            return await self._store.mutes.all()
        return {}

    async def routine(self, stream: Snapshot, after_s: int, before_s: int) -> list[StreamIncident]:
        """What was passed over in a time."""
        trend = progress_of(stream)
        if trend is None or trend.routine_end <= after_s:
            return []
        incidents = await self._store.scores.incidents(stream.name)
        return [it for it in incidents if it.routine and it.end > after_s and it.start < before_s]

    async def changes(self, prefix: str, after_s: int, before_s: int, limit: int) -> AllChanges:
        streams = await self._store.reader.survey(prefix)
        await self._monitor.with_scores(streams, _PATIENCE_S)
        trends = {each.name: trend for each in streams if (trend := progress_of(each))}
        change_ends = {name: trend.change.end for name, trend in trends.items() if trend.change}
        routine_ends = {name: trend.routine_end for name, trend in trends.items()}
        time = after_s, before_s
        return AllChanges(
            await _newest(partial(changes_of, self._store), streams, change_ends, time, limit),
            await _newest(self.routine, streams, routine_ends, time, limit),
            _left_out(streams),
        )


def _left_out(streams: Sequence[Snapshot]) -> LeftOut:
    return LeftOut(sum(is_due(it, it) for it in streams), len([it for it in streams if it.error]))


async def _newest(
    read: Callable[[Snapshot, int, int], Awaitable[list[_Item]]],
    streams: Sequence[Snapshot],
    ends: Mapping[str, int],
    time: tuple[int, int],
    limit: int,
) -> list[tuple[str, _Item]]:
    """Of all streams' items in a time. `ends` says when each stream's newest ended."""
    (since, before), found = time, list[tuple[str, _Item]]()
    for stream in sorted(streams, key=lambda each: -ends.get(each.name, 0)):
        # Once the list is full, a stream whose items are all older adds nothing.
        if len(found) == limit:
            since = max(since, found[0][1].start)
        if ends.get(stream.name, 0) <= since:
            break
        with isolated(f"reading the changes of {stream.name}"):
            found += ((stream.name, item) for item in await read(stream, since, before))
        found = sorted(found, key=lambda pair: (pair[1].start, pair[0]))[-limit:]
    return found
