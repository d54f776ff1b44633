"""Gaps between a stream's steps that are far longer than its usual ones."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

from entropyd.estimation.changes.results import (
    MEMORY,
    THRESHOLD,
    Cause,
    Change,
    Gaps,
    Scored,
    Volume,
)
from entropyd.estimation.changes.run import BASELINE
from entropyd.estimation.changes.steps import Step

_RECURRING = 3
"""The usual gap is the third longest among the remembered ones that did not stand out."""

_NEWEST = 20
"""Gaps of the last so many steps count even if they stood out, since a stream may turn sparse."""

_WAITS = 3
"""A silence is this many times the usual wait for events. That is three steps if none is empty."""

_LEAST_STEPS = 30
"""The usual gap is known after so many scored steps, or so many in all if none is empty."""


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
