"""Bringing a stream's change scores up to date, and reading them."""

import asyncio
import random
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from statistics import median

import msgspec

from entropyd.core.stream_settings import SENSITIVITIES
from entropyd.estimation.changes import (
    CALM_STEPS,
    MEMORY,
    MIN_EVENTS,
    Change,
    Scored,
    worth_remembering,
)
from entropyd.estimation.changes.detector import CONTEXT, Detector, pooled_steps
from entropyd.estimation.point import point_estimate
from entropyd.estimation.sketches.profile import Profile
from entropyd.services.alarms.trend import (
    METHOD,
    Latest,
    Trend,
    delay_s,
    is_due,
    patience_s,
    trend_of,
)
from entropyd.services.background_pause import BackgroundPause
from entropyd.services.isolation import isolated
from entropyd.store import END_OF_TIME, SharedTasks, Snapshot, Store

TREND_STEPS = 30
_STEPS_A_ROUND = 200
_STREAMS_AT_ONCE = 2
"""One computes while the other waits for Redis. More would only fight for the interpreter."""
_LISTING_S = 10
_AT_ONCE = 0
"""A time that every clock has passed."""
_THIN = 0.8
"""A step with less than this of the usual events may be waiting for a host."""


@dataclass(slots=True)
class _Round:
    scored: list[Scored] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    due_at: int | None = None


class Scoring:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._rounds: SharedTasks[None] = SharedTasks()

    async def current(self, name: str) -> tuple[Snapshot, Trend | None]:
        """With every step scored that had settled when this was called."""
        first = snapshot = await self._store.reader.snapshot(name, trend=True)
        while _is_behind(trend := trend_of(snapshot), snapshot, first):
            await self._round(snapshot)
            snapshot = await self._store.reader.snapshot(name, trend=True)
            if snapshot.created_ms != first.created_ms:  # It was deleted and made anew.
                first = snapshot
        return snapshot, trend

    async def changes(self, snapshot: Snapshot, after_s: int, before_s: int) -> list[Change]:
        """Of the steps that overlap a time, as last scored."""
        first = after_s - snapshot.settings.lengths_s[0] + 1
        return await self._store.scores.changes(snapshot.name, first, before_s)

    async def all_changes(
        self, snapshots: Sequence[Snapshot], after_s: int, before_s: int, *, limit: int
    ) -> tuple[list[tuple[str, Change]], int]:
        """The newest, each with its stream, and how many streams could not be scored in time."""
        trends = await self.trends(snapshots, within_s=_LISTING_S)
        pending = len([s for s in snapshots if _is_behind(trends.get(s.name), s, s)])
        newest = {name: trend.change.end for name, trend in trends.items() if trend.change}
        found: list[tuple[str, Change]] = []
        for snapshot in sorted(snapshots, key=lambda each: -newest.get(each.name, 0)):
            # Once the list is full, a stream whose changes are all older adds nothing.
            since = max(after_s, found[0][1].start if len(found) == limit else 0)
            if newest.get(snapshot.name, 0) <= since:
                break
            with isolated(f"reading the changes of {snapshot.name}"):
                found += ((snapshot.name, c) for c in await self.changes(snapshot, since, before_s))
            found = sorted(found, key=lambda pair: (pair[1].start, pair[0]))[-limit:]
        return found, pending

    async def trends(
        self,
        snapshots: Sequence[Snapshot],
        *,
        within_s: float | None,
        pause: BackgroundPause | None = None,
    ) -> dict[str, Trend]:
        """Of snapshots read with `trend`. Any that are not renewed in time are as last made."""
        trends = {s.name: trend for s in snapshots if (trend := trend_of(s))}
        due = [s for s in snapshots if is_due(s, trends.get(s.name))]
        # The oldest first, so that a short deadline starves no stream. Otherwise in no order, so
        # that workers share the work.
        random.shuffle(due)
        left = iter(sorted(due, key=lambda s: trends[s.name].next_start if s.name in trends else 0))

        async def work() -> None:
            for snapshot in left:
                if pause:
                    await pause.wait()
                with isolated(f"scoring {snapshot.name}"):
                    renewed, trend = await self.current(snapshot.name)
                    snapshot.view.trend = renewed.view.trend
                    if trend:
                        trends[snapshot.name] = trend

        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await asyncio.gather(*(work() for _ in range(min(len(due), _STREAMS_AT_ONCE))))
        return trends

    async def close(self) -> None:
        await self._rounds.close()

    async def _round(self, snapshot: Snapshot) -> None:
        await self._rounds.join(snapshot.name, lambda: self._score(snapshot))

    async def _score(self, snapshot: Snapshot) -> None:
        store, name, view, settings = self._store, snapshot.name, snapshot.view, snapshot.settings
        step, gain = settings.lengths_s[0], SENSITIVITIES[settings.sensitivity]
        last, delay = trend_of(snapshot), delay_s(snapshot)
        finished, settled = (time - time % step for time in (view.clock, view.clock - delay))
        recent = await store.history.points(name, before_s=finished, limit=TREND_STEPS)

        floor = view.floors[0] if gain else 0
        first = max(_first_to_score(snapshot, last), floor)
        # Most rounds of a quiet stream find too few new events to score, and so need little.
        is_waiting = (
            last is not None
            and last.next_start == first
            and any(point.start < first for point in recent)
            and sum(point.summary.n for point in recent if point.start >= first) < MIN_EVENTS
        )
        wanted = CALM_STEPS if is_waiting else MEMORY
        earlier = await store.scores.scored_before(name, first, wanted) if last and gain else []
        first = max(earlier[-1].end if earlier else 0, floor)
        incidents = [
            replace(each, end=min(each.end, first))
            for each in await store.scores.incidents(name)
            if each.start < first
        ]
        detector, found = Detector(earlier, incidents, gain), _Round()
        if gain and first < settled and not is_waiting:
            known = earlier[-CONTEXT:]
            since = known[0].pooled_from if known else first
            limit = _STEPS_A_ROUND + MIN_EVENTS * CONTEXT
            steps = await store.history.first_steps(name, since, settled, limit)
            found = await asyncio.to_thread(_scored, snapshot, detector, steps, first)
            if len(steps) == limit and found.due_at is None:
                found.due_at = _AT_ONCE
        if found.due_at is None and view.past[1] > settled:
            found.due_at = settled + step + delay

        scored = [*earlier, *found.scored]
        next_start = found.scored[-1].end if found.scored else first
        change = last.change if last and gain else None
        if found.changes:
            change = found.changes[-1]
        elif change and change.start >= first:
            change = next(reversed(await store.scores.changes(name, 0, first)), None)
        newest = scored[-1] if scored else None
        trend = Trend(
            method=METHOD,
            sensitivity=settings.sensitivity,
            past=view.past,
            next_start=next_start,
            due_at=found.due_at,
            entropy=[point_estimate(point.summary).entropy for point in recent],
            entropy_from=recent[0].start if recent else 0,
            latest=Latest(newest.start, newest.end, newest.score)
            if newest and newest.score is not None
            else None,
            change=change,
            calm_steps=sum(each.start > change.start for each in scored[-CALM_STEPS:])
            if change
            else 0,
        )
        await store.scores.put(
            snapshot,
            first=first if last else 0,
            scored=found.scored,
            changes=found.changes,
            incidents=worth_remembering(
                [each for each in detector.incidents if each.start < next_start]
            ),
            trend=msgspec.json.encode(trend),
        )


def _is_behind(trend: Trend | None, now: Snapshot, asked: Snapshot) -> bool:
    """Whether it lacks a step that had settled by `asked`. Later ones need not hold up a reader."""
    if not is_due(now, trend):
        return False
    if trend is None or trend.sensitivity != asked.settings.sensitivity:
        return True
    if trend.due_at is not None and trend.due_at <= asked.view.clock:
        return True
    return any(made < wanted for made, wanted in zip(trend.past, asked.view.past, strict=True))


def _first_to_score(snapshot: Snapshot, last: Trend | None) -> int:
    if last is None or last.sensitivity != snapshot.settings.sensitivity:
        return 0
    touched = (start for revision, start in snapshot.view.touched if revision > last.past[0])
    return min(last.next_start, next(touched, END_OF_TIME))


def _scored(
    snapshot: Snapshot, detector: Detector, steps: Sequence[tuple[int, int, Profile]], first: int
) -> _Round:
    at = bisect_right(steps, first - 1, key=lambda step: step[0])
    context = [step.profile for step in pooled_steps(steps[:at])][-len(detector.scored) :]
    found, view = _Round(), snapshot.view
    for scored, change in detector.score(
        context if detector.scored else [], list(pooled_steps(steps[at:]))
    ):
        if change:
            # A step that lacks a host's events looks like a change. So does the newest step of a
            # stream that is behind, which lacks its own rest.
            is_arriving = snapshot.lag_s and scored.end >= view.past[1]
            settles_at = (view.updated_ms or 0) // 1_000 if is_arriving else scored.end
            settles_at += patience_s(snapshot)
            usual = median(each.n for each in detector.scored[-11:-1])
            if view.clock < settles_at and scored.n < _THIN * usual:
                found.due_at = settles_at
                break
            found.changes.append(change)
        found.scored.append(scored)
    return found
