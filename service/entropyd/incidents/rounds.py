"""One round of scoring a stream or a group: which settled steps and gaps are changes."""

import asyncio
import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter
from statistics import median
from typing import TypeVar

import msgspec

from entropyd.core.settings import SENSITIVITIES
from entropyd.estimation.blocks import TimedProfile
from entropyd.estimation.history import Period
from entropyd.estimation.summary import point_estimate
from entropyd.incidents.detector.causes import followed
from entropyd.incidents.detector.results import MEMORY, Change, Scored
from entropyd.incidents.detector.review import (
    MAX_INCIDENTS,
    Gap,
    Review,
    gaps_between,
    limit_s,
    silences,
)
from entropyd.incidents.detector.routine import (
    CALM_STEPS,
    REACH_S,
    RECENT_STEPS,
    Rhythm,
    StreamIncident,
)
from entropyd.incidents.detector.run import MIN_EVENTS, Peaks, Step, Timed, pooled_steps
from entropyd.incidents.detector.scores import CONTEXT, Detector
from entropyd.incidents.progress import (
    METHOD,
    Latest,
    Progress,
    Watch,
    delay_s,
    feed_goes_on,
    open_gap,
    patience_s,
    progress_of,
    rules_of,
    settled_before,
    starting_point,
    watched,
)
from entropyd.store import Snapshot, Store

TREND_STEPS = 30
_STEPS_A_ROUND, _FEWEST_STEPS_A_ROUND = 400, 2 * MIN_EVENTS
"""A group's streams share the first, since all their steps are in memory at once."""
_AT_ONCE = 0
"""A time that every clock has passed."""
_THIN, _THIN_BESIDE = 0.8, 10
"""A step with less than this of the usual events of the last so many may be waiting for a host."""

_Timed = TypeVar("_Timed", Period, TimedProfile)


class Round:
    def __init__(
        self,
        store: Store,
        watch: Watch,
        snapshot: Snapshot,
        members: Sequence[Snapshot],
        feed: Sequence[Snapshot],
    ) -> None:
        """`members` are the streams whose events it scores, and `feed` all those of its feed."""
        self._store, self._snapshot, self._feed = store, snapshot, feed
        self._members = [member.name for member in members]
        self._name, self._settings = snapshot.name, snapshot.settings
        self._step = self._settings.lengths_s[0]
        self._gain = SENSITIVITIES[self._settings.sensitivity]
        self._settled = settled_before(snapshot)
        self._last, self._start = progress_of(snapshot), starting_point(snapshot)
        self._has_scores = self._last is not None and self._last.method == METHOD
        self._resumed_at = watch.resumed_at(snapshot, self._last)
        self._is_live = watch.is_live(snapshot, self._last)

        self._first = 0
        """The steps from here on are scored, and their scores replace any that are stored."""
        self._last_end: int | None = None
        """Of the step just before those. None if history has dropped some in between."""
        self._scored: list[Scored] = []
        """Earlier steps, and then those of this round."""
        self._spans: list[tuple[int, int]] = []
        """The start and end of each step that the round has looked at."""
        self._steps: list[Step] = []
        """Those that this round has scored."""
        self._candidates: list[Change] = []
        self._records: Peaks | None = None
        """Only if they have changed."""
        self._due_at: int | None = None
        self._is_silent = False
        self._silent_at: int | None = None

    async def run(self) -> bool:
        """It brings the snapshot's progress up to date. False if another worker came first."""
        view, history = self._snapshot.view, self._store.history
        if await self._store.scores.progress(self._name) != view.trend:
            return False
        finished = view.clock - view.clock % self._step
        recent = await self._of_each(partial(history.points, before_s=finished, limit=TREND_STEPS))
        if self._gain:
            await self._score_steps(recent)
            self._find_silences()
        if self._due_at is None and view.past[1] > self._settled:
            self._due_at = self._settled + self._step + delay_s(self._snapshot)

        changes_from = max(self._first, self._start.changes_from)
        stored = await self._store.scores.incidents(self._name)
        changes, incidents = await self._review(stored, changes_from)
        changes, changes_from, newest = await self._follow_causes(changes, changes_from)
        progress = self._progress(recent[-TREND_STEPS:], newest, incidents)
        progress.revision = self._last.revision if self._last else view.created_ms
        progress.revised_from = self._last.revised_from if self._last else 0
        replaced = self._last.change if self._last else None
        if changes or (replaced and replaced.start >= changes_from):
            progress.revision, progress.revised_from = progress.revision + 1, changes_from
        trend = msgspec.json.encode(progress)
        is_stored = await self._store.scores.put(
            self._snapshot,
            scores_from=self._first if self._has_scores else 0,
            scored=self._scored[
                bisect_left(self._scored, self._first, key=lambda each: each.start) :
            ],
            changes_from=changes_from,
            changes=changes,
            incidents=None if incidents == stored else incidents,
            records=self._records,
            trend=trend,
        )
        if is_stored:
            view.trend = trend.decode()
        return is_stored

    async def _of_each(self, read: Callable[[str], Awaitable[list[_Timed]]]) -> list[_Timed]:
        """Oldest first. A group has a step once for each of its streams."""
        found = [each for name in self._members for each in await read(name)]
        return sorted(found, key=attrgetter("start"))

    async def _score_steps(self, recent: Sequence[Period]) -> None:
        floor = self._snapshot.view.floors[0]
        first = max(self._start.scores_from, floor)
        # Most rounds of a quiet stream find too few new events to score, and so need little.
        is_waiting = (
            self._last is not None
            and self._last.next_start == first
            and any(point.start < first for point in recent)
            and sum(point.summary.n for point in recent if point.start >= first) < MIN_EVENTS
        )
        if self._has_scores:
            wanted = RECENT_STEPS if is_waiting else MEMORY
            self._scored = await self._store.scores.scored_before(self._name, first, wanted)
        self._first = floor
        if self._scored and self._scored[-1].end >= floor:
            self._first = self._last_end = self._scored[-1].end
        if is_waiting or self._first >= self._settled:
            waiting = (p for p in recent if self._first <= p.start < self._settled)
            self._spans = [(point.start, point.end) for point in waiting]
            return

        since = self._scored[-CONTEXT:][0].pooled_from if self._scored else self._first
        most = max(_STEPS_A_ROUND // len(self._members), _FEWEST_STEPS_A_ROUND)
        read = partial(self._store.history.first_steps, after_s=since, before_s=self._settled)
        read = partial(read, counted_from=self._first, limit=most, step_s=self._step)
        steps = await self._of_each(read)
        starts = sorted({step.start for step in steps if step.start >= self._first})[:most]
        steps = [step for step in steps if not starts or step.start <= starts[-1]]
        stored = await self._store.scores.records(self._name)
        records = stored or await self._symbols_before(floor)
        if records.until > self._first:
            records = records.before(self._first, until=since)
        detector = Detector(self._scored, records, self._gain)
        await asyncio.to_thread(self._detect, detector, steps)
        if detector.records is not stored:
            self._records = detector.records
        if len(starts) == most and self._due_at is None:
            self._due_at = _AT_ONCE

    async def _symbols_before(self, floor: int) -> Peaks:
        """Where scoring begins after steps have been dropped, their hours say what is not new."""
        until = floor - floor % self._settings.lengths_s[1]
        if until <= 0:
            return Peaks()
        since = max(until - REACH_S, 0)
        read = partial(self._store.history.range, after_s=since, before_s=until, exact_entries=0)
        older = [await read(name) for name in self._members]
        # One that ends later is kept only by the day.
        profiles = [it for each in older if (each.end or 0) <= floor for it in each.profiles]
        return await asyncio.to_thread(Peaks.seen_in, profiles, floor) if profiles else Peaks()

    def _detect(self, detector: Detector, steps: Sequence[Timed]) -> None:
        at = bisect_left(steps, self._first, key=lambda step: step[0])
        context = list(pooled_steps(steps[:at]))[-len(self._scored) :] if self._scored else []
        self._spans = [(start, end) for start, end, _ in steps[at:]]
        new_steps = list(pooled_steps(steps[at:], self._last_end))
        results = detector.score(context, new_steps)
        for step, (scored, candidate) in zip(new_steps, results, strict=True):
            if candidate and (settles_at := self._settles_later(scored)):
                self._due_at = settles_at
                self._spans = [span for span in self._spans if span[0] <= scored.start]
                return
            self._steps.append(step)
            self._scored.append(scored)
            if candidate:
                self._candidates.append(candidate)

    def _settles_later(self, step: Scored) -> int | None:
        """When a thin step that stood out has waited long enough, if it has not yet.

        A step that lacks a host's events looks like a change. So does the newest step of a stream
        that is behind, which lacks its own rest.
        """
        snapshot, view = self._snapshot, self._snapshot.view
        usual_rate = median(each.rate for each in self._scored[-_THIN_BESIDE:])
        change = self._last.change if self._last else None
        if change and change.lasting and step.start < change.until + CALM_STEPS * self._step:
            usual_rate = min(usual_rate, change.lasting.usual_rate)  # A flood that ebbs lacks none.
        if step.rate >= _THIN * usual_rate:
            return None
        is_arriving = snapshot.lag_s is not None and step.end >= view.past[1]
        since = (view.updated_ms or 0) // 1_000 if is_arriving else step.end
        settles_at = since + patience_s(snapshot)
        return settles_at if view.clock < settles_at else None

    def _find_silences(self) -> None:
        if not self._scored or "silence" in self._settings.ignored_kinds:
            return
        gaps = list(gaps_between(self._last_end, self._spans))
        last_end = self._spans[-1][1] if self._spans else self._first
        is_at_present = self._due_at is None
        has_later_events = self._snapshot.view.past[1] > last_end
        if is_at_present and has_later_events:
            gaps.append(Gap(last_end, self._settled))
        found = self._silences_in(gaps)
        if self._settings.expire_s is not None:
            # Whether the rest of its feed went on can be told only while a gap lasts.
            found = [each for each in found if self._was_flagged(each)]
        self._candidates += found
        if is_at_present and not has_later_events and self._is_live:
            self._watch_for_silence(open_gap(self._snapshot, last_end, self._settled))

    def _watch_for_silence(self, gap: Gap) -> None:
        limit = limit_s(self._scored[-1], self._gain)
        if limit is None:
            return
        found = self._silences_in([gap])
        may_come_and_go = self._settings.expire_s is not None
        if found and may_come_and_go and feed_goes_on(self._snapshot, self._feed):
            self._candidates += filter(self._was_flagged, found)
            return
        self._candidates += found
        self._is_silent = bool(found)
        if gap.end - gap.start < REACH_S:
            next_end = max(
                gap.start + math.ceil(limit / self._step) * self._step, gap.end + self._step
            )
            self._silent_at = next_end + delay_s(self._snapshot)

    def _silences_in(self, gaps: Sequence[Gap]) -> list[Change]:
        seen = watched(gaps, self._snapshot, self._resumed_at)
        return list(silences(seen, self._scored, self._gain))

    def _was_flagged(self, silence: Change) -> bool:
        newest = self._last.change if self._last else None
        return newest is not None and newest.cause.kind == "silence" and newest.end > silence.start

    async def _review(
        self, stored: Sequence[StreamIncident], changes_from: int
    ) -> tuple[list[Change], list[StreamIncident]]:
        kept = [
            each if each.end <= changes_from else replace(each, end=changes_from)
            for each in stored
            if each.start < changes_from
        ]
        candidates = [each for each in self._candidates if each.start >= changes_from]
        review = Review(self._settings, self._scored, kept, await self._rhythm(candidates))
        return review.changes_among(candidates), review.incidents[-MAX_INCIDENTS:]

    async def _rhythm(self, candidates: Sequence[Change]) -> Rhythm:
        """Most rounds have no use for the hours."""
        hour_s, hours = self._settings.lengths_s[1], Counter[int]()
        if timed := [each for each in candidates if each.cause.kind in ("volume", "silence")]:
            after = max(min(each.start for each in timed) - REACH_S, 0)
            before = max(each.end for each in timed)
            read = partial(self._store.history.points, after_s=after, before_s=before)
            for hour in await self._of_each(partial(read, length_s=hour_s)):
                hours[hour.end - hour_s] += hour.summary.n
        return Rhythm(hours, hour_s)

    async def _follow_causes(
        self, changes: Sequence[Change], since: int
    ) -> tuple[list[Change], int, Change | None]:
        """The changes to store, the time from which they replace others, and the newest of all."""
        stored = last = await self._newest_change_before(since)
        if last and last.lasting and last.lasting.until > since:
            last = replace(last, lasting=replace(last.lasting, until=since))
        steps = [step for step in self._steps if step.start >= since]
        found = followed(last, changes, steps, self._scored)
        if not found:
            return [], since, None
        if found[0] == stored:
            return found[1:], since, found[-1]
        return found, min(since, found[0].start), found[-1]

    async def _newest_change_before(self, start: int) -> Change | None:
        if self._last and (self._last.change is None or self._last.change.start < start):
            return self._last.change
        return await self._store.scores.change_before(self._name, start)

    def _progress(
        self, recent: Sequence[Period], change: Change | None, incidents: Sequence[StreamIncident]
    ) -> Progress:
        newest = self._scored[-1] if self._scored else None
        latest = None
        if self._start.latest and newest and newest.end <= self._start.changes_from:
            latest = self._start.latest
        elif newest and newest.score is not None:
            latest = Latest(newest.start, newest.end, newest.score)
        # A silence that is routine is looked at again, as is one that the feed's return may end.
        is_silent = self._is_silent and change is not None and change.end == self._settled
        is_settled = is_silent and self._settings.expire_s is None
        after_change = [s for s in self._scored[-CALM_STEPS:] if change and s.end > change.until]
        return Progress(
            method=METHOD,
            rules=rules_of(self._settings),
            past=self._snapshot.view.past,
            next_start=max(newest.end, self._first) if newest else self._first,
            due_at=self._due_at,
            entropy=[point_estimate(point.summary).entropy for point in recent],
            entropy_from=recent[0].start if recent else 0,
            latest=latest,
            change=change,
            calm_steps=len(after_change),
            routine_end=max((each.end for each in incidents if each.routine), default=0),
            changes_from=self._start.changes_from,
            resumed_at=self._resumed_at,
            is_live=self._is_live,
            is_silent=is_silent,
            silent_at=None if is_settled else self._silent_at,
        )
