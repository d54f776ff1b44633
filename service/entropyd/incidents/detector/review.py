"""Which of the steps and gaps that stood out are changes."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from entropyd.core.settings import Settings
from entropyd.incidents.detector.results import (
    MEMORY,
    THRESHOLD,
    Cause,
    Change,
    Gaps,
    Scored,
    Volume,
)
from entropyd.incidents.detector.routine import (
    CALM_STEPS,
    RECENT_STEPS,
    Reason,
    Rhythm,
    Routine,
    StreamIncident,
    habit_of,
)
from entropyd.incidents.detector.run import BASELINE, Step

_RECURRING = 3
"""The usual gap is the third longest among the remembered ones that did not stand out."""

_NEWEST = 20
"""Gaps of the last so many steps count even if they stood out, since a stream may turn sparse."""

_WAITS = 3
"""A silence is this many times the usual wait for events. That is three steps if none is empty."""

_LEAST_STEPS = 30
"""The usual gap is known after so many scored steps, or so many in all if none is empty."""

MAX_INCIDENTS = 200
"""Habits are learnt from the newest so many."""

_ROUTINE_SYMBOLS = 3


class Gap(NamedTuple):
    start: int
    end: int


class GapLearning:
    """The usual gap as each step leaves it, carrying on from those that were scored."""

    def __init__(self, scored: Sequence[Scored]) -> None:
        self._covered_s = sum(each.end - each.pooled_from for each in scored[-_LEAST_STEPS:])
        self._last = scored[-1].gaps if scored else Gaps(0, True, None)
        self._newest = deque((each.gaps.own_s for each in scored[-_NEWEST:]), _NEWEST)
        self._usual = deque([s.gaps.own_s if s.gaps.is_own_usual else 0 for s in scored], MEMORY)

    def after(self, step: Step) -> Gaps:
        step_s, known_s = step.end - step.start, self._last.usual_s
        is_usual = known_s is None or step.gap_s < _WAITS * (known_s + step_s)
        self._newest.append(step.gap_s)
        self._usual.append(step.gap_s if is_usual else 0)
        self._covered_s += step.end - step.pooled_from

        usual_s = max(_third_longest(self._usual), _third_longest(self._newest))
        if usual_s:
            is_known = len(self._usual) >= _LEAST_STEPS
        else:
            is_known = len(self._usual) >= _RECURRING and self._covered_s >= _LEAST_STEPS * step_s
        self._last = Gaps(step.gap_s, is_usual, usual_s if is_known else None)
        return self._last


def _third_longest(gaps_s: Iterable[int]) -> int:
    longest = sorted(filter(None, gaps_s), reverse=True)
    return longest[_RECURRING - 1] if len(longest) >= _RECURRING else 0


def wait_s(last: Scored) -> int:
    """The longest that the stream usually takes from one step with events to the next."""
    return (last.gaps.usual_s or 0) + last.end - last.start


def limit_s(last: Scored, gain: float) -> float | None:
    """How long a gap after this step must be to stand out. None if that is not yet known."""
    return None if last.gaps.usual_s is None else _WAITS * wait_s(last) / gain**2


def gaps_between(last_end: int | None, steps: Iterable[tuple[int, int]]) -> Iterator[Gap]:
    """From the start and end of each step with events. `last_end` is that of the one before."""
    for start, end in steps:
        if last_end is not None and start > last_end:
            yield Gap(last_end, start)
        last_end = end


def silences(gaps: Iterable[Gap], scored: Sequence[Scored], gain: float) -> Iterator[Change]:
    """One for each gap that stands out. Its score grows with the root of its length."""
    for start, end in gaps:
        known = bisect_right(scored, start, key=lambda each: each.end)
        limit = limit_s(scored[known - 1], gain) if known else None
        if limit is None or end - start < limit:
            continue
        baseline = scored[max(known - BASELINE, 0) : known]
        step_s = baseline[-1].end - baseline[-1].start
        volume = Volume(0, median(each.rate for each in baseline), step_s)
        yield Change(
            start=start,
            end=end,
            pooled_from=start,
            incident_start=start,
            score=-THRESHOLD * ((end - start) / limit) ** 0.5,
            entropy=0,
            baseline=0,
            n=0,
            cause=Cause("silence", False, (), volume=volume),
        )


def prolonged(silence: Change, end: int) -> Change:
    """The same silence, once it has gone on until `end`."""
    if end <= silence.end:
        return silence
    growth = (end - silence.start) / (silence.end - silence.start)
    return replace(silence, end=end, score=silence.score * growth**0.5)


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
