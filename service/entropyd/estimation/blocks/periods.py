"""The points of a history: steps, or longer periods."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from entropyd.estimation.blocks.neighbours import Borrowed, borrowed
from entropyd.estimation.blocks.rarefied import Rarefied
from entropyd.estimation.blocks.spread import Spread
from entropyd.estimation.sketches.profile import Profile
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
    counts: Profile | None = None
    usual: Usual | None = None
    usual_at_n: Usual | None = None


def lend_bands(points: Sequence[Period], holders: Sequence[Sequence[Period]]) -> None:
    """Give a spread to each point that has none, from its neighbours.

    `holders` are the longer periods of the same time: a list of its hours, and one of its days.
    """
    held_by: list[list[Summary]] = [[] for _ in points]
    for tier in holders:
        starts = [holder.start for holder in tier]
        for point, its_holders in zip(points, held_by, strict=True):
            at = bisect_right(starts, point.start) - 1
            if at >= 0 and point.start < tier[at].end:
                its_holders.append(tier[at].summary)
    for point, band in zip(points, borrowed([p.summary for p in points], held_by), strict=True):
        if point.spread is None:
            point.spread = band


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
