"""The points of a history: their intervals, and where they ordinarily lie."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from entropyd.estimation.blocks import BlockCounts, TimedProfile
from entropyd.estimation.rarefaction import Rarefied, rarefied
from entropyd.estimation.robust import Borrowed, Spread, borrowed, spread_of
from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.summary import Summary, harmonic, point_estimate

_STRAY_SHARE, _STRAY_GAP = 0.01, 10
"""Strays are at most this share of the events, and this many times the rest's length from it."""


class Usual(NamedTuple):
    """Where a point of its stream and size ordinarily lies, in nats."""

    entropy: float
    lower: float
    upper: float


@dataclass(slots=True)
class Period:
    start: int
    end: int
    summary: Summary
    open: bool
    reaches_unsketched: bool = False
    spread: Spread | Borrowed | None = None
    rarefied: Rarefied | None = None
    busiest: tuple[int, int] | None = None
    """The start and end of its busiest part, whose band it takes if it has no spread of its own."""
    parts: Sequence[TimedProfile] = ()
    usual: Usual | None = None
    usual_at_n: Usual | None = None


def period_of(
    start: int,
    end: int,
    parts: Sequence[TimedProfile],
    lengths_s: Sequence[int],
    at_n: int | None = None,
) -> Period:
    """All that its own steps, hours or days say of a time."""
    counts = BlockCounts.by_time(parts, lengths_s)
    period = Period(start, end, counts.summary, open=False, busiest=busiest_of(parts))
    period.spread, period.rarefied = spread_of(counts), rarefied(counts, at_n)
    return period


def busiest_of(parts: Sequence[TimedProfile]) -> tuple[int, int] | None:
    return max(parts, key=lambda part: part.profile.n)[:2] if parts else None


def bands_of(
    points: Sequence[Period], holders: Sequence[Sequence[Period]]
) -> dict[int, Borrowed | None]:
    """The band that each of a run of points borrows from its neighbours, by its end.

    `holders` are the longer periods of the same time: a list of its hours, and one of its days.
    """
    held_by: list[list[Summary]] = [[] for _ in points]
    for tier in holders:
        starts = [holder.start for holder in tier]
        for point, its_holders in zip(points, held_by, strict=True):
            at = bisect_right(starts, point.start) - 1
            if at >= 0 and point.start < tier[at].end:
                its_holders.append(tier[at].summary)
    bands = borrowed([point.summary for point in points], held_by)
    return {point.end: band for point, band in zip(points, bands, strict=True)}


def main_stretch(events: Mapping[int, int], length_s: int) -> tuple[int, int]:
    """The time to chart, from each period's start and events. It leaves out the strays.

    Those are a few events that lie far from the rest, as a record dated 1970 does.
    """
    starts = sorted(events)
    few = max(1, _STRAY_SHARE * sum(events.values()))

    def events_in(side: Sequence[int]) -> int:
        return sum(events[start] for start in side)

    while len(starts) > 1:
        gaps = [later - earlier for earlier, later in pairwise(starts)]
        cut = gaps.index(max(gaps)) + 1
        strays, rest = sorted((starts[:cut], starts[cut:]), key=events_in)
        is_far = max(gaps) >= _STRAY_GAP * (rest[-1] - rest[0] + length_s)
        if not is_far or events_in(strays) > few:
            break
        starts = rest
    return starts[0], starts[-1] + length_s


# Where a point of a history ordinarily lies, from the points before it.
#
# An interval says how well a point's events pin down the entropy of their source. The usual range
# says what such points have read so far. Each is first moved to this point's size: from n to m
# events, the estimate rises by about the unseen mass times ln(m / n). A further point then falls
# into each gap between k sorted values with the chance 1 / (k + 1), which gives the quantiles.


LOOKBACK = 240
"""A point is set beside this many ordinary ones before it. With 120 it lags a daily rhythm."""

_NEAREST = 80
"""Of those, it takes the ones nearest to it in size. These are enough for 95%."""

_FEWEST = 20

_MOST_DISTURBED = 0.01
"""A point is ordinary while incidents take no more than this of its time."""


class Disturbances:
    """The starts and ends of the incidents of a stream, or of a group's members."""

    def __init__(self, spans: Sequence[tuple[int, int]], streams: int = 1) -> None:
        self._starts, self._ends = (sorted(span[side] for span in spans) for side in (0, 1))
        self._start_sums = [0, *accumulate(self._starts)]
        self._end_sums = [0, *accumulate(self._ends)]
        self._streams = streams

    def spare(self, point: Period) -> bool:
        disturbed_s = self._seconds_before(point.end) - self._seconds_before(point.start)
        return disturbed_s <= _MOST_DISTURBED * self._streams * (point.end - point.start)

    def _seconds_before(self, time: int) -> int:
        begun, ended = bisect_left(self._starts, time), bisect_left(self._ends, time)
        return (begun - ended) * time - self._start_sums[begun] + self._end_sums[ended]


def is_precedent(point: Period, incidents: Disturbances) -> bool:
    """One event reads 0 whatever the traffic is like, so it shows nothing."""
    return point.summary.n > 1 and incidents.spare(point)


class _Seen(NamedTuple):
    point: Period
    entropy: float
    slope: float
    """How fast it grows with the logarithm of the events."""


def add_usual_ranges(
    points: Sequence[Period], earlier: Sequence[Period], incidents: Disturbances, level: float
) -> None:
    """Both are oldest first. A point gets none while too few ordinary ones came before it."""
    ordinary = [point for point in (*earlier, *points) if is_precedent(point, incidents)]
    plain = _Precedents(list(map(_seen, ordinary)))
    at_n = _Precedents([_Seen(p, p.rarefied.entropy, 0.0) for p in ordinary if p.rarefied])
    for point in points:
        point.usual = plain.usual(point, level)
        if point.rarefied:
            point.usual_at_n = at_n.usual(point, level)


def _seen(point: Period) -> _Seen:
    summary = point.summary
    unseen_mass = (summary.f1 + summary.unstored) / summary.n
    return _Seen(point, point_estimate(summary).entropy, unseen_mass)


class _Precedents:
    def __init__(self, seen: Sequence[_Seen]) -> None:
        self._starts = [each.point.start for each in seen]
        self._sizes = np.array([_size(each.point) for each in seen])
        self._slopes = np.array([each.slope for each in seen])
        self._intercepts = np.array([each.entropy for each in seen]) - self._slopes * self._sizes

    def usual(self, point: Period, level: float) -> Usual | None:
        earlier, size = bisect_left(self._starts, point.start), _size(point)
        if earlier < _FEWEST:
            return None
        newest_first = np.arange(max(earlier - LOOKBACK, 0), earlier)[::-1]
        by_distance = np.argsort(np.abs(self._sizes[newest_first] - size), kind="stable")
        nearest = newest_first[by_distance[:_NEAREST]]
        found = _quantiles(self._intercepts[nearest] + self._slopes[nearest] * size, level)
        return Usual(*(min(max(value, 0.0), size) for value in found))


def _size(point: Period) -> float:
    """The most that its events can read, which is about their logarithm."""
    return harmonic(point.summary.n - 1)


def _quantiles(values: Floats, level: float) -> Usual:
    """One more value falls into each gap between the sorted ones with the same chance."""
    gaps, tail = len(values) + 1, (1 - level) / 2
    shown_tail = max(tail, 1 / gaps)
    ranks = gaps * np.array([0.5, shown_tail, 1 - shown_tail])
    middle, lower, upper = np.interp(ranks, np.arange(1, gaps), np.sort(values)).tolist()
    if tail == shown_tail:
        return Usual(middle, lower, upper)
    # The level asks for more than these few can show, so their extremes are stretched.
    stretch = NormalDist().inv_cdf(tail) / NormalDist().inv_cdf(shown_tail)
    return Usual(middle, middle - stretch * (middle - lower), middle + stretch * (upper - middle))
