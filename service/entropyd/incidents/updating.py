"""Bringing a feed's stored incidents up to date with its streams' changes, and with the time."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import msgspec

from entropyd.core.names import group_of, is_group
from entropyd.incidents import documents
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.incidents.findings import STEPS_BEFORE, STEPS_EXPLAINED, Episode, findings_of
from entropyd.incidents.grouping import Incident, incidents_among
from entropyd.incidents.notifying import Notifier
from entropyd.incidents.progress import (
    Progress,
    delay_s,
    freshness_s,
    has_ended,
    is_due,
    progress_of,
    settled_before,
)
from entropyd.incidents.stored import (
    Alert,
    FeedState,
    Ongoing,
    episodes_of,
    incidents_of,
    state_in,
)
from entropyd.samples.sample import Sample
from entropyd.store import Snapshot, Store, Update
from entropyd.store.tasks import isolated

_WAIT_FOR_OTHERS_S = 10
"""A first message waits this long, or a step, for the feed's streams that are scored later."""


def is_outdated(state: FeedState, streams: Sequence[Snapshot], mutes: Collection[str]) -> bool:
    if not streams or any(map(is_due, streams)):
        return True
    if state.due_at is not None and state.due_at <= max(each.view.clock for each in streams):
        return True
    revisions = {name: it for name, it in state.revisions.items() if not is_group(name)}
    current = {name: trend.revision for name, trend in _with_changes(streams).items()}
    groups = [group_of(each.name) for each in streams]
    has_lost_group = any(groups.count(it) < 2 for it in state.groups)
    return revisions != current or has_lost_group or any(it not in mutes for it in state.mutes)


def _with_changes(subjects: Iterable[Snapshot]) -> dict[str, Progress]:
    trends = ((each.name, progress_of(each)) for each in subjects if not each.error)
    return {name: trend for name, trend in trends if trend and trend.change}


class FeedUpdate:
    def __init__(
        self,
        store: Store,
        notifier: Notifier,
        feed: str,
        stored: str | None,
        streams: Sequence[Snapshot],
        groups: Sequence[Snapshot],
    ) -> None:
        self._store, self._notifier, self._feed = store, notifier, feed
        self._stored, self._state = stored, state_in(stored)
        self._streams, self._groups = [each.name for each in streams], groups
        self._subjects = {each.name: each for each in (*streams, *groups) if not each.error}
        self._trends = _with_changes(self._subjects.values())
        self._clock = min((each.view.clock for each in self._subjects.values()), default=0)
        """Of the stream that was read first."""
        self._unknown = {
            it.name for it in streams if it.error or (is_due(it) and not it.view.trend)
        }
        """Streams of which there is no telling whether they have changes."""

    async def run(self) -> None:
        state = FeedState(groups=sorted(each.name for each in self._groups))
        for group in set(self._state.groups).difference(state.groups) if not self._unknown else ():
            await self._store.scores.delete_group(group)
        if self._unknown:
            state.groups = sorted({*state.groups, *self._state.groups})
        update = Update(self._feed, self._stored, None)
        if (since := self._first_in_doubt()) is not None:
            await self._regroup(since, state, update)
        state.revisions = {name: trend.revision for name, trend in self._trends.items()}
        state.newest_end = max(
            (it.change.until for it in self._trends.values() if it.change), default=0
        )
        state.due_at = self._due_at(state)
        update.state = msgspec.json.encode(state).decode() if state != FeedState() else None
        if update.state != self._stored or update.calm_after is not None:
            await self._store.incidents.update(update, self._notifier.targets)

    def _first_in_doubt(self) -> int | None:
        """A time before the end of every incident that may have changed, or may still be told."""
        if self._state.revisions.keys() - self._trends.keys():
            return 0
        times = [each.start for each in self._state.alerts if each.stage == "firing"]
        times += [self._state.newest_end - 1] if self._state.ongoing else []
        for name, trend in self._trends.items():
            known = self._state.revisions.get(name)
            if known != trend.revision:
                times.append(trend.revised_from if known == trend.revision - 1 else 0)
        return min([*times, *self._fresh_since()], default=None)

    def _fresh_since(self) -> list[int]:
        """For each stream whose newest change is still news, when its news begins."""
        horizons = {name: self._clock - freshness_s(self._subjects[name]) for name in self._trends}
        changes = ((horizons[name], trend.change) for name, trend in self._trends.items())
        return [horizon - 1 for horizon, change in changes if change and change.until >= horizon]

    def _due_at(self, state: FeedState) -> int | None:
        times = [at for each in self._groups if (it := progress_of(each)) for at in it.timers]
        if state.ongoing or state.alerts or self._fresh_since():
            for each in self._subjects.values():
                step = each.settings.lengths_s[0]
                times += (
                    settled_before(each) + step + delay_s(each),
                    self._clock // step * step + step,
                )
            return min(times, default=0)
        return min(times, default=None)

    async def _regroup(self, since: int, state: FeedState, update: Update) -> None:
        while True:  # An incident is made anew whole, however early it began.
            old = await incidents_of(self._store, self._feed, since)
            episodes = [it for name in self._trends for it in await self._episodes(name, since)]
            earliest = min([since, *(it.start for it in old), *(it.began for it in episodes)])
            if earliest == since:
                break
            since = earliest
        drafts = _with_known_ids(incidents_among(episodes, self._streams), old, self._state.alerts)
        by_id = {each.id: each for each in old}
        incidents = [await self._completed(each, by_id.get(each.id)) for each in drafts]
        if by_id != {each.id: each for each in incidents}:
            update.calm_after = since
            update.incidents = [(each.calm_at, msgspec.msgpack.encode(each)) for each in incidents]
        ongoing = [each for each in incidents if not each.is_over]
        state.ongoing = [
            Ongoing(it.findings[0].cause.kind, it.severity, it.streams) for it in ongoing
        ]

        mutes = await self._store.mutes.all() if self._notifier.targets and incidents else {}
        news = [each for each in incidents if self._is_news(each)]
        muted = [each for each in news if documents.are_muted(each.streams, mutes)]
        state.mutes = list(mutes) if muted else []
        state.alerts, update.notices = self._notifier.advanced(
            self._state.alerts, incidents, {it.id for it in news if it not in muted}, self._unknown
        )

    async def _episodes(self, name: str, calm_after: int) -> list[Episode]:
        subject = self._subjects[name]
        calm_s = CALM_STEPS * subject.settings.lengths_s[0]
        with isolated(f"reading the changes of {name}"):
            return await episodes_of(self._store, subject, calm_after - calm_s)
        self._unknown.add(name)
        return []

    async def _completed(self, incident: Incident, old: Incident | None) -> Incident:
        incident = replace(incident, is_over=self._is_over(incident))
        if old and (old.episodes, old.major_since) == (incident.episodes, incident.major_since):
            return replace(incident, findings=old.findings)
        start, step, samples = incident.start, incident.step_s, list[Sample]()
        latest_end = start + STEPS_EXPLAINED * step
        with isolated(f"reading the samples of {self._feed}"):
            span = start - STEPS_BEFORE * step, min(incident.end, latest_end)
            samples = await self._store.samples.between(self._feed, *span)
            own = [each for each in samples if each.start >= start]
            if own and incident.severity == "major":
                await self._store.samples.keep(self._feed, start, latest_end, own)
        return replace(incident, findings=findings_of(incident.episodes, self._streams, samples))

    def _is_over(self, incident: Incident) -> bool:
        last = incident.last_episodes[0]
        if not (incident.is_new_usual or self._has_settled(last, last.calm_at)):
            return False
        return not any(map(self._goes_on, incident.episodes))

    def _is_news(self, incident: Incident) -> bool:
        """It happened in live traffic, and the streams are scored up to the step that tells."""
        since = incident.major_since
        if self._notifier.tells_minor:
            since = incident.episodes[0].start
        if since is None:
            return False
        step, subjects = incident.step_s, self._subjects.values()
        # One that is still due is being scored by another worker, or could not be.
        slowest_s = max(math.inf if is_due(each) else delay_s(each) for each in subjects)
        if self._clock - min(slowest_s, max(step, _WAIT_FOR_OTHERS_S)) < since + step:
            return False
        return any(map(self._is_live, incident.episodes))

    def _goes_on(self, episode: Episode) -> bool:
        trend = self._trends[episode.stream]
        is_newest = trend.change is not None and trend.change.until == episode.end
        return is_newest and not has_ended(self._subjects[episode.stream], trend)

    def _has_settled(self, episode: Episode, time: int) -> bool:
        """Whether steps up to a time had settled when the first of the streams was read."""
        return self._clock - delay_s(self._subjects[episode.stream]) >= time

    def _is_live(self, episode: Episode) -> bool:
        """An episode in a log that was loaded is not."""
        subject = self._subjects[episode.stream]
        if subject.view.clock - episode.end > freshness_s(subject):
            return False
        punctual_since = subject.view.punctual_since
        was_punctual = punctual_since is not None and punctual_since < episode.end
        return was_punctual or self._goes_on(episode)


def _with_known_ids(
    incidents: Sequence[Incident], old: Sequence[Incident], alerts: Sequence[Alert]
) -> list[Incident]:
    """Late events can move a start. An id then goes to the nearest incident that overlaps it."""
    known = {each.id: (each.start, each.end) for each in alerts}
    known |= {each.id: (each.start, each.end) for each in old}
    own = {each.id for each in incidents}
    nameless, ids = [each for each in incidents if each.id not in known], dict[str, str]()
    for known_id, (start, end) in known.items():
        overlapping = [it for it in nameless if start < it.calm_at and it.start <= end]
        if known_id not in own and overlapping:
            nearest = min(overlapping, key=lambda each: abs(each.start - start))
            nameless.remove(nearest)
            ids[nearest.id] = known_id
    return [replace(each, id=ids.get(each.id, each.id)) for each in incidents]
