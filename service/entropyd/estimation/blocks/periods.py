"""The points of a history: steps, or longer periods."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import TimedProfile
from entropyd.estimation.blocks.neighbours import Borrowed, borrowed
from entropyd.estimation.blocks.rarefied import Rarefied, rarefied
from entropyd.estimation.blocks.spread import Spread, spread_of
from entropyd.estimation.summary import Summary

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
