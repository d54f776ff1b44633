"""Gaps between a stream's steps that are far longer than its usual ones."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from entropyd.estimation.changes.results import THRESHOLD, Cause, Change, Scored, Volume
from entropyd.estimation.changes.run import BASELINE
from entropyd.estimation.changes.steps import Step
from entropyd.estimation.sketches.entries import Ints

_RECURRING = 3
"""The usual gap is the third longest, so that an outage or two does not hide the next."""

_WAITS = 3
"""A silence is this many times the usual wait for events. That is three steps if none is empty."""

_LEAST_WAITS = 30
"""The usual wait is known once history is this many times as long."""


class Gap(NamedTuple):
    start: int
    end: int


def usual_gap_s(gaps_s: Ints, newest: Step, since: int) -> int | None:
    """From the gaps of the steps between `since` and `newest`. None if they are too few."""
    if len(gaps_s) < _RECURRING:
        return None
    gap_s = int(np.partition(gaps_s, -_RECURRING)[-_RECURRING])
    wait_s = gap_s + newest.end - newest.start
    return gap_s if newest.end - since >= _LEAST_WAITS * wait_s else None


def limit_s(last: Scored, gain: float) -> float | None:
    """How long a gap after this step must be to stand out. None if that is not yet known."""
    if last.usual_gap_s is None:
        return None
    return _WAITS * (last.usual_gap_s + last.end - last.start) / gain**2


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
