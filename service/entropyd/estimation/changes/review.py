"""Which of the steps and gaps that stood out are changes, and which are routine."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace

from entropyd.core.stream_settings import Settings
from entropyd.estimation.changes.habits import (
    CALM_STEPS,
    RECENT_STEPS,
    Reason,
    Routine,
    StreamIncident,
    habit_of,
)
from entropyd.estimation.changes.results import THRESHOLD, Change, Scored
from entropyd.estimation.changes.rhythm import Rhythm
from entropyd.estimation.changes.silences import wait_s

MAX_INCIDENTS = 200
"""Habits are learnt from the newest so many."""

_ROUTINE_SYMBOLS = 3


class Review:
    """It adds to `incidents`, and lowers the score in `scored` of a step that is no change."""

    def __init__(
        self,
        settings: Settings,
        scored: Sequence[Scored],
        incidents: Iterable[StreamIncident],
        rhythm: Rhythm,
    ) -> None:
        self.incidents = list(incidents)
        self._settings = settings
        self._scored = scored
        self._rhythm = rhythm

    def changes_among(self, candidates: Iterable[Change]) -> list[Change]:
        changes = []
        for candidate in sorted(candidates, key=lambda each: each.start):
            at = bisect_left(self._scored, candidate.start, key=lambda each: each.start)
            score = self._score_of(candidate, self._scored[max(at - RECENT_STEPS, 0) : at])
            if candidate.cause.kind != "silence":
                self._scored[at].score = score
            if abs(score) >= THRESHOLD:
                changes.append(replace(candidate, score=score))
        return changes

    def _score_of(self, candidate: Change, before: Sequence[Scored]) -> float:
        cause, score = candidate.cause, candidate.score
        if cause.kind in self._settings.ignored_kinds:
            return 0.0
        symbol = cause.symbols[0].symbol if cause.kind == "surge" else None
        now = StreamIncident(candidate.start, candidate.end, score, symbol, cause.kind)
        going_on = self.incidents.pop() if self._goes_on(now, before) else None

        reason: Reason = "rhythm"
        if self._is_rhythm(candidate, before[-1]):
            score = 0.0
        elif self._settings.habits and not cause.first_seen:
            size, reason = habit_of(now, self.incidents[-MAX_INCIDENTS:], before[0].start)
            score *= THRESHOLD / max(size, THRESHOLD)
        if abs(score) < THRESHOLD:
            now.routine = Routine(reason, replace(cause, symbols=cause.symbols[:_ROUTINE_SYMBOLS]))
        self.incidents.append(_joined(going_on, now) if going_on else now)
        return score

    def _goes_on(self, now: StreamIncident, before: Sequence[Scored]) -> bool:
        """Whether it is part of the last incident. A silence is always one of its own."""
        if not self.incidents or "silence" in (now.kind, self.incidents[-1].kind):
            return False
        return self.incidents[-1].end > before[-CALM_STEPS:][0].start

    def _is_rhythm(self, candidate: Change, last: Scored) -> bool:
        if candidate.cause.kind == "volume":
            return self._rhythm.explains_volume(candidate)
        if candidate.cause.kind == "silence":
            return self._rhythm.explains_silence(candidate, wait_s(last))
        return False


def _joined(earlier: StreamIncident, later: StreamIncident) -> StreamIncident:
    peak = later if abs(later.peak) > abs(earlier.peak) else earlier
    routine = peak.routine if earlier.routine and later.routine else None
    return replace(peak, start=earlier.start, end=later.end, routine=routine)
