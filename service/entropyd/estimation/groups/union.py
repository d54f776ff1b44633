"""The periods of several streams, as one stream's and as a table of members by time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import grouped
from entropyd.estimation.blocks.periods import Period
from entropyd.estimation.blocks.rarefied import rarefied
from entropyd.estimation.groups.members import Part
from entropyd.estimation.sketches.profile import Profile, pooled

_TABLE_BLOCKS = 10
"""Fewer than one stream's, since the table has a part for each member in each."""


class MemberPeriod(NamedTuple):
    start: int
    end: int
    member: int
    profile: Profile


@dataclass(slots=True)
class Slot:
    """A time that no member's period crosses."""

    start: int
    end: int
    periods: list[MemberPeriod]

    @property
    def profile(self) -> Profile:
        return pooled([period.profile for period in self.periods])


def slots_of(periods: Iterable[MemberPeriod]) -> list[Slot]:
    """Oldest first. One member may have an hour where another has its steps."""
    slots: list[Slot] = []
    for period in sorted(periods, key=lambda each: each.start):
        if not slots or slots[-1].end <= period.start:
            slots.append(Slot(period.start, period.end, []))
        slots[-1].end = max(slots[-1].end, period.end)
        slots[-1].periods.append(period)
    return slots


def parts_of(slots: Sequence[Slot]) -> list[Part]:
    profiles: dict[tuple[int, int], list[Profile]] = defaultdict(list)
    blocks = grouped(slots, [slot.end - slot.start for slot in slots], _TABLE_BLOCKS)
    for block, its_slots in enumerate(blocks):
        for period in (period for slot in its_slots for period in slot.periods):
            profiles[period.member, block].append(period.profile)
    return [Part(*place, pooled(some)) for place, some in profiles.items()]


def united_points(members: Sequence[Sequence[Period]], at_n: int | None) -> list[Period]:
    """Each member's points are of one length, and have their `counts`."""
    by_end: dict[int, list[Period]] = defaultdict(list)
    for point in (point for points in members for point in points):
        by_end[point.end].append(point)
    return [_united(by_end[end], at_n) for end in sorted(by_end)]


def _united(points: Sequence[Period], at_n: int | None) -> Period:
    counts = BlockCounts([pooled([point.counts for point in points if point.counts])])
    return Period(
        points[0].start,
        points[0].end,
        counts.summary,
        open=any(point.open for point in points),
        reaches_unsketched=any(point.reaches_unsketched for point in points),
        rarefied=rarefied(counts, at_n),
    )
