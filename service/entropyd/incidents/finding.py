"""A feed's incidents, from the stored changes of its streams."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from entropyd.core.names import feed_part, is_under
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.incidents.grouping import Episode, Incident, incidents_among
from entropyd.incidents.progress import delay_s, freshness_s, has_ended, is_due, progress_of
from entropyd.incidents.scoring import Scoring
from entropyd.store import END_OF_TIME, Snapshot
from entropyd.store.tasks import isolated

_WAIT_FOR_OTHERS_S = 10
"""A first message waits this long, or a step, for the feed's streams whose events come later."""


class FeedState:
    """The streams of one feed, as they were read with their trends."""

    def __init__(self, snapshots: Sequence[Snapshot], scoring: Scoring) -> None:
        self._scoring = scoring
        self._snapshots = {each.name: each for each in snapshots if not each.error}
        self._trends = {name: t for name, s in self._snapshots.items() if (t := progress_of(s))}
        self.clock = min((each.view.clock for each in self._snapshots.values()), default=0)
        """Of the stream that was read first."""
        self.newest_end = max(
            (t.change.until for t in self._trends.values() if t.change), default=0
        )
        self.unknown = {each.name for each in snapshots if _is_unknown(each)}
        """Streams of which there is no telling whether they have an episode."""

    def active_since(self) -> int | None:
        """A time before the end of every incident that goes on, or may still be told."""
        changes = ((self._snapshots[name], t.change) for name, t in self._trends.items())
        ends = [
            change.until - 1
            for snapshot, change in changes
            if change and snapshot.view.clock - change.until <= freshness_s(snapshot)
        ]
        return min(ends, default=None)

    async def incidents(self, after_s: int, mutes: Mapping[str, int]) -> list[Incident]:
        """Those that end after a time, oldest first. Each is whole, however early it began."""
        since = after_s
        while True:
            episodes = await self._episodes(since)
            earliest = min((episode.start for episode in episodes), default=since)
            if earliest >= since:
                break
            since = earliest
        return [
            replace(each, is_over=self._is_over(each), is_muted=_is_muted(each, mutes))
            for each in incidents_among(episodes)
            if each.end > after_s
        ]

    def is_news(self, incident: Incident) -> bool:
        """It happened in live traffic, and the streams have been scored up to its first step."""
        first = incident.episodes[0]
        first_end = first.start + first.step_s
        slowest_s = max(map(delay_s, self._snapshots.values()))
        wait_s = min(slowest_s, max(first.step_s, _WAIT_FOR_OTHERS_S))
        if self.clock - wait_s < first_end or not self._has_settled(first, first_end):
            return False
        return any(self._is_live(episode) for episode in incident.episodes)

    async def _episodes(self, since: int) -> list[Episode]:
        """Those that end after a time, or so shortly before it that a later one would join them."""

        async def of_stream(snapshot: Snapshot, after_s: int) -> list[Episode]:
            with isolated(f"reading the changes of {snapshot.name}"):
                return await self._scoring.episodes(snapshot, after_s, END_OF_TIME)
            self.unknown.add(snapshot.name)
            return []

        reads = []
        for name, trend in self._trends.items():
            snapshot = self._snapshots[name]
            after_s = since - CALM_STEPS * snapshot.settings.lengths_s[0]
            if trend.change and trend.change.until > after_s:
                reads.append(of_stream(snapshot, after_s))
        return [episode for episodes in await asyncio.gather(*reads) for episode in episodes]

    def _is_over(self, incident: Incident) -> bool:
        last = max(incident.episodes, key=lambda episode: episode.calm_at)
        if not (incident.is_new_usual or self._has_settled(last, last.calm_at)):
            return False
        return not any(self._goes_on(episode) for episode in incident.episodes)

    def _goes_on(self, episode: Episode) -> bool:
        trend = self._trends[episode.stream]
        is_newest = trend.change is not None and trend.change.incident_start == episode.start
        return is_newest and not has_ended(self._snapshots[episode.stream], trend)

    def _has_settled(self, episode: Episode, time: int) -> bool:
        """Whether steps up to a time had settled when the first of the streams was read."""
        return self.clock - delay_s(self._snapshots[episode.stream]) >= time

    def _is_live(self, episode: Episode) -> bool:
        """An episode in a log that was loaded is not."""
        snapshot = self._snapshots[episode.stream]
        if snapshot.view.clock - episode.end > freshness_s(snapshot):
            return False
        punctual_since = snapshot.view.punctual_since
        was_punctual = punctual_since is not None and punctual_since < episode.end
        return was_punctual or self._goes_on(episode)


def feed_states(snapshots: Iterable[Snapshot], scoring: Scoring) -> dict[str, FeedState]:
    by_feed: dict[str, list[Snapshot]] = defaultdict(list)
    for snapshot in snapshots:
        by_feed[feed_part(snapshot.name)].append(snapshot)
    return {feed: FeedState(its_snapshots, scoring) for feed, its_snapshots in by_feed.items()}


def _is_unknown(snapshot: Snapshot) -> bool:
    if snapshot.error:
        return not snapshot.view.is_gone
    return progress_of(snapshot) is None and is_due(snapshot, None)


def _is_muted(incident: Incident, mutes: Mapping[str, int]) -> bool:
    return all(any(is_under(name, prefix) for prefix in mutes) for name in incident.streams)
