"""From a run of steps to a score for each. No score uses a later step."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from entropyd.core.settings import SENSITIVITIES, Settings
from entropyd.estimation.sketches.entries import Floats
from entropyd.incidents.detector.causes import cause_of, followed
from entropyd.incidents.detector.measures import (
    ABOUT_NEW_SYMBOLS,
    MEASURES,
    SETTLING,
    Measured,
    tails_of,
)
from entropyd.incidents.detector.results import MEMORY, THRESHOLD, Change, Scored
from entropyd.incidents.detector.review import GapLearning, Review, gaps_between, silences
from entropyd.incidents.detector.routine import RECENT_STEPS, Rhythm, StreamIncident
from entropyd.incidents.detector.run import (
    BASELINE,
    LAG,
    RECORD_SPAN,
    Peaks,
    Run,
    Step,
    Timed,
    pooled_steps,
)

CONTEXT = BASELINE + 2 * LAG - 1
"""A score needs the counts of this many earlier steps."""

_MOST_UNRECORDED = CONTEXT - (RECORD_SPAN - 1)
_RECORDED_AT_ONCE = 20
"""The stored records take in the oldest steps of the context, this many at a time. So they are
seldom written, and late events seldom reach back into them."""

_GOING_ON = 1.5
"""A step counts for this much more if the one before stood out, so that an alarm does not flap."""

_LASTING = 30
"""What has stood out in this many of the last twice as many steps is the new usual."""

_LARGEST_STORED = float(np.finfo(np.float16).max)
_UNMEASURED = np.full(len(MEASURES), np.nan, "<f2").tobytes()

_TAUGHT_BY_CHANGES = np.array([what in ABOUT_NEW_SYMBOLS for what, _ in MEASURES])
"""When a change becomes the usual, the baseline and the records bring the other measures back to
where they were, so it need not stretch their tails."""


class Detector:
    """Carries on from what an earlier one left: the newest MEMORY of `scored`, and `records`."""

    def __init__(
        self, scored: Iterable[Scored] = (), records: Peaks | None = None, gain: float = 1
    ) -> None:
        self.scored = list(scored)
        self.records = records or Peaks()
        self._gain = gain

    def score(
        self, context: Sequence[Step], steps: Sequence[Step]
    ) -> Iterator[tuple[Scored, Change | None]]:
        """Each step, with the change that it is if it stood out and proves not to be routine.

        `context` has the last CONTEXT steps that were scored, as far as history keeps them.
        """
        self._recall(len(steps))
        while steps:
            context = context[-CONTEXT:]
            is_usual = [each.is_usual for each in self.scored[len(self.scored) - len(context) :]]
            room = self._room_after_recording(context, is_usual)
            run = Run(self.records, [*context, *steps[:room]])
            valid_before = 0
            for at in range(len(context), len(run.steps)):
                if at >= valid_before:
                    found, valid_before = Measured(run, is_usual, at), len(run.steps)
                scored, change = self._judged(found, at)
                if not scored.is_usual:
                    valid_before = min(valid_before, at + LAG)
                self._remember(scored)
                is_usual.append(scored.is_usual)
                yield scored, change
            context, steps = run.steps, steps[room:]

    def _recall(self, more: int) -> None:
        """Lay the scored steps' measures out in an array, with room for more."""
        known = len(self.scored)
        stored = b"".join([each.measures for each in self.scored])
        self._values = np.full((len(MEASURES), known + more), np.nan, np.float32)
        self._values[:, :known] = np.frombuffer(stored, "<f2").reshape(known, len(MEASURES)).T
        left_out = [at for at, each in enumerate(self.scored) if not each.is_usual]
        self._values[:, left_out] = np.nan
        for at in left_out:
            if at < known - RECENT_STEPS:
                self._admit_first_sighting(at)
        self._gaps = GapLearning(self.scored)

    def _remember(self, scored: Scored) -> None:
        if scored.is_usual:
            self._values[:, len(self.scored)] = np.frombuffer(scored.measures, "<f2")
        if len(self.scored) >= RECENT_STEPS:
            self._admit_first_sighting(len(self.scored) - RECENT_STEPS)
        self.scored.append(scored)

    def _admit_first_sighting(self, at: int) -> None:
        """It is no repeat, so it makes no habit. Instead it joins the tails once it is not recent.

        So each of a run of them is a change, but a stream that keeps having them stops alarming.
        """
        if self.scored[at].is_first_sighting:
            self._values[:, at] = np.frombuffer(self.scored[at].measures, "<f2")

    def _room_after_recording(self, context: Sequence[Step], is_usual: Sequence[bool]) -> int:
        """How many steps can be scored before one would leave the context unrecorded."""
        unrecorded = len([step for step in context if step.start >= self.records.until])
        if unrecorded >= _MOST_UNRECORDED:
            unrecorded -= _RECORDED_AT_ONCE
            self.records = Run(self.records, context[:-unrecorded]).records(np.array(is_usual))
        return _MOST_UNRECORDED - unrecorded

    def _judged(self, found: Measured, at: int) -> tuple[Scored, Change | None]:
        step, number = found.run.steps[at], len(self.scored)
        scored = Scored(*step[:3], step.rate, self._gaps.after(step), _UNMEASURED)
        if not found.has_baseline[at]:
            return scored, None

        values, usual_entropy = found.values[at], float(found.usual_entropies[at])
        tails = tails_of(self._values[:, max(number - MEMORY, 0) : number], found.noises[at])
        gain = self._gain * _GOING_ON if self.scored[-1].stood_out else self._gain
        scores = gain * tails.scores(values)
        size = float(scores.max())
        scored.measures = _packed(values)
        if np.isnan(tails.reach).all():
            return scored, None
        if size < THRESHOLD:
            scored.score = math.copysign(size, step.entropy - usual_entropy) if size else 0.0
            return scored, None

        cause = cause_of(found, at, scores, tails.median)
        steps_taken = 1 if self.scored[-1].stood_out else MEASURES[scores.argmax()].span
        scored.score = score = size if cause.is_up else -size
        scored.stood_out = True
        scored.measures = _packed(np.where(_TAUGHT_BY_CHANGES, values, np.nan))
        scored.is_first_sighting = cause.first_seen > 0
        scored.is_usual = len([s for s in self.scored[-2 * _LASTING :] if s.stood_out]) >= _LASTING
        return scored, Change(
            start=step.start,
            end=step.end,
            pooled_from=step.pooled_from,
            incident_start=step.start,
            score=score,
            entropy=step.entropy,
            baseline=usual_entropy,
            n=step.profile.n,
            cause=cause,
            caution=1 + SETTLING / min(number, MEMORY),
            baseline_correction=float(found.corrections[at]),
            began=found.run.steps[at - steps_taken + 1].start,
        )


def _packed(values: Floats) -> bytes:
    return (np.minimum(values, _LARGEST_STORED) + 0.0).astype("<f2").tobytes()


class Scores(NamedTuple):
    scored: list[Scored]
    changes: list[Change]
    incidents: list[StreamIncident]


def scores_of(steps: Sequence[Timed], settings: Settings) -> Scores:
    """Of a whole log at once."""
    gain = SENSITIVITIES[settings.sensitivity]
    if not gain:
        return Scores([], [], [])
    detector, pooled = Detector(gain=gain), list(pooled_steps(steps))
    candidates = [change for _, change in detector.score([], pooled) if change]
    gaps = gaps_between(None, ((start, end) for start, end, _ in steps))
    candidates += silences(gaps, detector.scored, gain)

    hour_s, hours = settings.lengths_s[1], Counter[int]()
    for start, _, profile in steps:
        hours[start - start % hour_s] += profile.n
    review = Review(settings, detector.scored, [], Rhythm(hours, hour_s))
    changes = followed(None, review.changes_among(candidates), pooled, detector.scored)
    return Scores(detector.scored, changes, review.incidents)
