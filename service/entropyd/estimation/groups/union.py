"""The periods of several streams, as one stream's and as a table of members by time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from entropyd.estimation.blocks.cutting import TimedProfile, grouped
from entropyd.estimation.blocks.periods import Period, period_of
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
    def timed(self) -> TimedProfile:
        return TimedProfile(self.start, self.end, pooled([each.profile for each in self.periods]))


def slots_of(members: Sequence[Sequence[TimedProfile]]) -> list[Slot]:
    """Oldest first. One member may have an hour where another has its steps."""
    periods = [
        MemberPeriod(start, end, member, profile)
        for member, parts in enumerate(members)
        for start, end, profile in parts
    ]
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


def united_points(
    members: Sequence[Sequence[Period]], lengths_s: Sequence[int], at_n: int | None
) -> list[Period]:
    """Each member's points are of one length, and have their `parts`."""
    by_end: dict[int, list[Period]] = defaultdict(list)
    for point in (point for points in members for point in points):
        by_end[point.end].append(point)
    return [_united(by_end[end], lengths_s, at_n) for end in sorted(by_end)]


def _united(points: Sequence[Period], lengths_s: Sequence[int], at_n: int | None) -> Period:
    parts = [slot.timed for slot in slots_of([point.parts for point in points])]
    united = period_of(points[0].start, points[0].end, parts, lengths_s, at_n)
    united.open = any(point.open for point in points)
    united.reaches_unsketched = any(point.reaches_unsketched for point in points)
    return united
