"""Change scores from stored history, and the cached trend that makes listing them cheap."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec

from entropyd import __version__
from entropyd.estimation.changes import (
    LOOKBACK,
    THRESHOLD,
    Mover,
    StepScore,
    moved_symbols,
    score_steps,
)
from entropyd.estimation.point import point_estimate
from entropyd.services.readings import Readings
from entropyd.store import Period, Snapshot, Store

__all__ = ["THRESHOLD", "Change", "Scores", "Trend"]

TREND_STEPS = 30
_BASELINE_TOPS = 10
_STREAMS_A_ROUND = 20


@dataclass(slots=True)
class Scored:
    point: Period
    score: StepScore


@dataclass(slots=True)
class Change(Scored):
    movers: list[Mover]


class Trend(msgspec.Struct, gc=False):
    tag: str
    """Names the history that it was made from, and the release that scored it."""
    entropy: list[float]
    end: int
    score: float | None
    change: tuple[int, float] | None
    """The start and score of the newest change."""


class Scores:
    def __init__(self, store: Store, readings: Readings) -> None:
        self._store = store
        self._history = store.history
        self._readings = readings

    async def latest(self, name: str) -> Scored | None:
        points = await self._history.points(name, limit=LOOKBACK + 1, finished=True)
        [score] = _scores(points, len(points) - 1) if points else [None]
        return Scored(points[-1], score) if score else None

    async def changes(self, name: str, *, after_s: int, before_s: int) -> list[Change]:
        asked = await self._history.points(name, after_s=after_s, before_s=before_s, finished=True)
        if not asked:
            return []
        earlier = await self._history.points(name, before_s=asked[0].start, limit=LOOKBACK)
        points = earlier + asked
        scores = await asyncio.to_thread(_scores, points, len(earlier))

        usual = earlier
        found: list[tuple[Scored, list[Period]]] = []
        for step, score in zip(asked, scores, strict=True):
            if score and score.is_change:
                found.append((Scored(step, score), usual[-_BASELINE_TOPS:]))
            else:
                usual.append(step)
        starts = {step.start for change, before in found for step in (change.point, *before)}
        found_tops = [await self._readings.top_of_step(name, start) for start in starts]
        tops = {top.start: (top.n, top.counts) for top in found_tops if top}

        def explained(change: Scored, before: list[Period]) -> Change:
            own = tops.get(change.point.start)
            baseline = [tops[step.start] for step in before if step.start in tops]
            return Change(change.point, change.score, moved_symbols(own, baseline) if own else [])

        return await asyncio.to_thread(lambda: [explained(*entry) for entry in found])

    async def trends(self, snapshots: Sequence[Snapshot], *, within_s: float) -> dict[str, Trend]:
        """The trends of snapshots read with `trend`. Any not renewed in time are as last made."""
        trends: dict[str, Trend] = {}
        outdated = []
        for snapshot in snapshots:
            if snapshot.view.trend_tag:
                if trend := _cached(snapshot):
                    trends[snapshot.name] = trend
                if not trend or trend.tag != _tag(snapshot):
                    outdated.append(snapshot)
        # The oldest first, so that a short deadline starves no stream.
        outdated.sort(key=lambda s: trends[s.name].end if s.name in trends else 0)
        loop = asyncio.get_running_loop()
        deadline = loop.time() + within_s
        for at in range(0, len(outdated), _STREAMS_A_ROUND):
            trends |= await self._renew(outdated[at : at + _STREAMS_A_ROUND])
            if loop.time() > deadline:
                break
        return trends

    async def _renew(self, snapshots: Sequence[Snapshot]) -> dict[str, Trend]:
        names = [snapshot.name for snapshot in snapshots]
        histories = await self._history.recent_steps(names, LOOKBACK + TREND_STEPS)
        trends, stored = {}, []
        for snapshot, history in zip(snapshots, histories, strict=True):
            if history:
                trend = trends[snapshot.name] = _trend(_tag(snapshot), history)
                stored.append((snapshot, "trend", msgspec.json.encode(trend)))
                await asyncio.sleep(0)  # Scoring takes long enough to hold up requests.
        await asyncio.gather(*(self._store.cache(*each) for each in stored))
        return trends


def _scores(points: Sequence[Period], first: int) -> list[StepScore | None]:
    return score_steps([step.summary for step in points], first)


def _tag(snapshot: Snapshot) -> str:
    return f"{__version__}:{snapshot.view.trend_tag}"


def _cached(snapshot: Snapshot) -> Trend | None:
    try:
        return msgspec.json.decode(snapshot.view.trend or "null", type=Trend | None)
    except msgspec.DecodeError:
        return None  # Another release wrote it.


def _trend(tag: str, points: list[Period]) -> Trend:
    recent = points[-TREND_STEPS:]
    scores = _scores(points, len(points) - len(recent))
    pairs = zip(recent, scores, strict=True)
    changes = [(step.start, score.score) for step, score in pairs if score and score.is_change]
    return Trend(
        tag=tag,
        entropy=[point_estimate(step.summary).entropy for step in recent],
        end=recent[-1].end,
        score=scores[-1].score if scores[-1] else None,
        change=changes[-1] if changes else None,
    )
