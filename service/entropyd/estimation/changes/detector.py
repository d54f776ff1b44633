"""From a run of steps to a score for each. No score uses a later step."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from entropyd.estimation.changes.causes import Cause, cause_of
from entropyd.estimation.changes.entropy_scores import (
    MIN_EVENTS,
    MIN_HISTORY,
    THRESHOLD,
    score_steps,
)
from entropyd.estimation.changes.habits import CALM_STEPS, Incident, routine_size
from entropyd.estimation.changes.measures import BASELINE, LAG, MEASURES, Measuring
from entropyd.estimation.changes.results import MEMORY, Change, Scored
from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.sketches.profile import Profile, joined

CONTEXT = BASELINE + LAG
"""A score needs the counts of this many earlier steps."""

_RECENT = 240
"""Steps within which incidents make a habit: enough for an hourly job, with 1m steps."""

_TAIL = 0.1
_EXCESSES = 6.5
"""A change is this many mean excesses into the top tenth of a measure's own values. Were its tail
exponential, one step in 6,600 would be."""

_GOING_ON = 1.5
"""A step counts for this much more if the one before stood out, so that an alarm does not flap."""

_ALONE = 0.7
"""What one step's evidence is worth: bursts give it a longer tail than that of several."""

_LEAST_EXCESS = 0.0225
"""On the arcsine-root scale. It makes the smallest change a new symbol with about 2% of events."""

_SETTLING = 40
"""The doubt in a tail known from m values, as 1 + 40/m."""

_SPANS = [*(span for _, span in MEASURES), 1]
_WORTH = np.where(np.array(_SPANS) == 1, _ALONE, 1.0)
_UNMEASURED = np.full(len(MEASURES), np.nan)
_KNOWN_TAIL = 100


class Step(NamedTuple):
    """A step, with any before it that had too few events to be scored alone."""

    pooled_from: int
    start: int
    end: int
    profile: Profile


def pooled_steps(steps: Iterable[tuple[int, int, Profile]]) -> Iterator[Step]:
    """From each step's start, end and profile. A last few events wait for more."""
    waiting: list[Profile] = []
    first = 0
    for start, end, profile in steps:
        first = first if waiting else start
        waiting.append(profile)
        if sum(part.n for part in waiting) >= MIN_EVENTS:
            yield Step(first, start, end, joined(waiting))
            waiting = []


class Detector:
    """Carries on from what an earlier one left: the newest MEMORY of `scored`, and `incidents`."""

    def __init__(
        self, scored: Iterable[Scored] = (), incidents: Iterable[Incident] = (), gain: float = 1
    ) -> None:
        self.scored = list(scored)
        self.incidents = list(incidents)
        self._gain = gain

    def score(
        self, context: Sequence[Profile], steps: Sequence[Step]
    ) -> Iterator[tuple[Scored, Change | None]]:
        """`context` has the profiles of the last CONTEXT that were scored, if they are kept."""
        if not steps:
            return
        profiles = [*context, *(step.profile for step in steps)]
        by_entropy = score_steps([profile.summary for profile in profiles], len(context))
        measuring, first = Measuring(profiles), len(self.scored) - len(context)
        is_usual = [each.is_usual for each in self.scored[first:]]
        # A row for each scored step. Those that were not usual stay NaN.
        values = np.full((len(self.scored) + len(steps), len(MEASURES) + 1), np.nan)
        for at, each in enumerate(self.scored):
            if each.is_usual:
                values[at] = each.measures
        for at in range(len(context)):
            measuring.advance(at, is_usual)

        for at, (step, entropy) in enumerate(zip(steps, by_entropy, strict=True), len(context)):
            measuring.advance(at, is_usual)
            evidence, n = measuring.evidence(at), step.profile.n
            # As they are stored, so that it makes no difference when a step is scored.
            measures = np.append(
                evidence.measures if evidence else _UNMEASURED,
                min(abs(entropy.score), 1e4) if entropy else np.nan,
            ).astype(np.float16)
            scored = Scored(*step[:3], n, None, False, True, measures)
            change = None
            if entropy:
                sizes, usual = _sizes(
                    measures.astype(np.float64), values[: first + at][-MEMORY:], n
                )
                sizes[-1] *= abs(entropy.score)
                size = (
                    float(sizes.max())
                    * self._gain
                    * (_GOING_ON if self.scored[-1].stood_out else 1)
                )
                scored = scored._replace(score=math.copysign(size, entropy.score))
            if entropy and size >= THRESHOLD:
                span = _SPANS[int(sizes.argmax())]
                cause = cause_of(
                    step.profile,
                    evidence,
                    measuring,
                    span=span,
                    usual=usual,
                    entropy_score=entropy.score,
                )
                scored = self._standing_out(scored, size if cause.is_up else -size, cause)
                if abs(score := scored.score or 0) >= THRESHOLD:
                    began, figures = self.incidents[-1].start, (entropy.entropy, entropy.baseline)
                    change = Change(
                        step.start, step.end, step.pooled_from, began, score, *figures, n, cause
                    )
            self.scored.append(scored)
            is_usual.append(scored.is_usual)
            if scored.is_usual:
                values[first + at] = scored.measures
            yield scored, change

    def _standing_out(self, scored: Scored, score: float, cause: Cause) -> Scored:
        symbol = cause.symbols[0].symbol if cause.kind == "surge" else None
        now = Incident(scored.start, scored.end, score, symbol)
        goes_on = self.incidents and any(each.stood_out for each in self.scored[-CALM_STEPS:])
        earlier = self.incidents[:-1] if goes_on else self.incidents
        routine = routine_size(now, earlier, self.scored[-_RECENT:][0].start)
        if goes_on:
            last = self.incidents[-1]
            peak = now if abs(score) > abs(last.peak) else last
            now = replace(peak, start=last.start, end=now.end)
        self.incidents = [*earlier, now]
        # What lasts for half a baseline is the new normal.
        is_lasting = 2 * sum(each.stood_out for each in self.scored[-BASELINE:]) >= BASELINE
        score *= THRESHOLD / max(routine, THRESHOLD)
        return scored._replace(score=score, stood_out=True, is_usual=is_lasting)


def _sizes(measures: Floats, earlier: Floats, n: int) -> tuple[Floats, Floats]:
    """Each measure's score against its own earlier values, and their median.

    The entropy has a score of its own. For it there is a factor, which a long tail takes below 1.
    """
    # A stream's first steps had a short baseline, against which much looked new.
    earlier = earlier[min(len(earlier) // 2, BASELINE) :]
    ranked, known = np.sort(earlier, axis=0), np.count_nonzero(~np.isnan(earlier), axis=0)
    last, columns = np.maximum(known - 1, 0), np.arange(len(measures))
    edge_at = (last * (1 - _TAIL)).astype(np.intp)
    edge, median = ranked[edge_at, columns], ranked[last // 2, columns]
    excess = np.nansum(np.maximum(earlier - edge, 0), axis=0)
    # A tail of few values can be short by chance, so the way up to it counts as one more.
    excess = (excess + edge - median) / (last - edge_at + 1)
    doubt = 1 + _SETTLING / np.maximum(known, 1)
    # A share among n independent events has a variance of 1/4n, of which this is a third.
    unit = np.sqrt((doubt * excess) ** 2 + _LEAST_EXCESS**2 + 1 / (12 * n))
    sizes = np.nan_to_num((measures - edge) / unit * _WORTH * (THRESHOLD / _EXCESSES))
    sizes[known < MIN_HISTORY] = 0
    reach = edge[-1] + _EXCESSES * excess[-1] if known[-1] >= _KNOWN_TAIL else 0.0
    sizes[-1] = THRESHOLD / max(reach, THRESHOLD)
    return sizes, median
