"""The streams `web.path:*` as the one group `web.path`.

No counts are stored for a group. Its members are read one by one, each as it is at that moment.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from entropyd.core.durations import format_duration
from entropyd.core.errors import Code, EntropydError
from entropyd.estimation.groups import Between, Members, Slot, parts_of, slots_of, united_points
from entropyd.estimation.history import Period
from entropyd.estimation.sketches.profile import pooled
from entropyd.estimation.summary import point_estimate
from entropyd.readings.streams import Reading, reading_of_range, top_of_periods
from entropyd.store import (
    END_OF_TIME,
    EXACT_ENTRIES,
    Range,
    Snapshot,
    Store,
    Top,
    WindowChoice,
    for_each,
)

_MEMBERS_AT_ONCE = 4
"""More would put more calls to Redis ahead of the writers'."""
_PROFILES_AT_ONCE = 6_000
_MOST_PARTS = 60
"""About as many as a point's spread is made from: the steps of an hour."""

_Found = TypeVar("_Found")


class Member(NamedTuple):
    stream: str
    n: int
    entropy: float
    divergence: float
    until: int
    """The end of its last period with events."""


class GroupReading(NamedTuple):
    """In nats. Only the union is given if no member has events."""

    union: Reading
    within: float | None = None
    between: Between | None = None
    members: Sequence[Member] = ()
    """Those with events, the one least like the rest first."""
    silent: Sequence[str] = ()


class Group:
    def __init__(self, store: Store, members: Sequence[Snapshot]) -> None:
        self._history = store.history
        self.members = members
        each_ones = (member.settings.lengths_s for member in members)
        self.lengths_s = [math.lcm(*lengths) for lengths in zip(*each_ones, strict=True)]
        """The shortest step, hour and day that are whole ones of every member."""

    @classmethod
    async def named(cls, store: Store, name: str) -> "Group":
        members = await store.reader.survey(f"{name}:")
        if not members:
            raise EntropydError(
                Code.UNKNOWN_GROUP,
                f"there is no stream {name}:*. A feed makes such streams when it is given `by`",
            )
        for member in members:
            if member.error:
                raise member.error
            if member.settings.step_s is None:
                raise EntropydError(
                    Code.INVALID_PARAMETER,
                    f"a group is read from its streams' history, and {member.name} has no step",
                )
        return cls(store, members)

    def time_of(self, window: WindowChoice) -> tuple[int | None, int | None]:
        """The steps that the first member has in that window."""
        first = self.members[0]
        if window is None:
            return None, None
        if span := first.range_for(window):
            return span
        table = first.table(window)
        return table.start, table.end

    async def reading(
        self, after_s: int | None, before_s: int | None, level: float, at_n: int | None
    ) -> GroupReading:
        ranges = await self._ranges(after_s, before_s)
        filled = {name: found for name, found in ranges.items() if found.parts}
        slots = slots_of([found.parts for found in filled.values()])
        whole = self._union(list(ranges.values()), slots)
        union = await reading_of_range(whole, self.points, at_n)
        read = GroupReading(union)
        if filled:
            read = await asyncio.to_thread(_with_members, union, whole, filled, slots, level)
        return read._replace(silent=[name for name in ranges if name not in filled])

    async def top(self, after_s: int | None, before_s: int | None) -> tuple[Top, Range]:
        ranges = list((await self._ranges(after_s, before_s)).values())
        union = self._union(ranges, [])
        periods = [period for found in ranges for period in found.profiles]
        return await top_of_periods(union.start, union.end, periods), union

    async def points(
        self,
        *,
        after_s: int = 0,
        before_s: int = END_OF_TIME,
        length_s: int | None = None,
        limit: int = END_OF_TIME,
        at_n: int | None = None,
        with_spreads: bool = False,
    ) -> list[Period]:
        """As a stream's. They go back only as far as every member's history does."""
        length = length_s or self.lengths_s[0]
        if length % self.lengths_s[0]:
            step = format_duration(self.lengths_s[0])
            raise EntropydError(
                Code.INVALID_PARAMETER, f"step must be a multiple of the group's, which is {step}"
            )
        read = partial(self._history.points, length_s=length)
        after = max(after_s, self._kept_from(length))
        listed = await self._of_each(partial(read, after_s=after, before_s=before_s, limit=limit))
        ends = sorted({point.end for points in listed.values() for point in points})[-limit:]
        parts_a_point = min(length // self.lengths_s[0], _MOST_PARTS) if with_spreads else 1
        at_once = max(_PROFILES_AT_ONCE // (len(self.members) * parts_a_point), 1)
        read = partial(read, with_parts=True, with_spreads=with_spreads)
        found: list[Period] = []
        for at in range(0, len(ends), at_once):
            first, last = ends[at] - length, ends[at : at + at_once][-1]
            own = await self._of_each(partial(read, after_s=first, before_s=last))
            found += await asyncio.to_thread(
                united_points, list(own.values()), self.lengths_s, at_n
            )
        return found

    def _kept_from(self, length: int) -> int:
        """The start of the first point of this length of which no member has dropped a part."""

        def own(member: Snapshot) -> int:
            tiers = zip(member.settings.lengths_s, member.kept_from, strict=True)
            return min(floor for tier_s, floor in tiers if length % tier_s == 0)

        return math.ceil(max(map(own, self.members)) / length) * length

    async def _ranges(self, after_s: int | None, before_s: int | None) -> dict[str, Range]:
        read = partial(self._history.range, exact_entries=EXACT_ENTRIES // len(self.members))
        while True:
            ranges = await self._of_each(partial(read, after_s=after_s, before_s=before_s))
            # A member that keeps coarser periods widens the range, and the others must follow.
            whole = self._union(list(ranges.values()), [])
            if after_s is not None and whole.start is not None:
                after_s = min(after_s, whole.start)
            if before_s is not None and whole.end is not None:
                before_s = max(before_s, whole.end)
            if all(_holds(found, after_s, before_s) for found in ranges.values()):
                return ranges

    def _union(self, ranges: Sequence[Range], slots: Sequence[Slot]) -> Range:
        filled = [found for found in ranges if found.parts]
        return Range(
            start=min((found.start for found in ranges if found.start is not None), default=None),
            end=max((found.end for found in ranges if found.end is not None), default=None),
            parts=[slot.timed for slot in slots],
            lengths_s=self.lengths_s,
            stored_summary=filled[0].stored_summary if len(filled) == 1 else None,
            updated_ms=max((it.updated_ms for it in ranges if it.updated_ms), default=None),
            reaches_unsketched=any(found.reaches_unsketched for found in ranges),
            was_cut=any(found.was_cut for found in ranges),
        )

    async def _of_each(self, read: Callable[[str], Awaitable[_Found]]) -> dict[str, _Found]:
        """By name, in order. A member that has expired since it was listed is left out."""
        names, found = [member.name for member in self.members], {}

        async def read_one(name: str) -> None:
            try:
                found[name] = await read(name)
            except EntropydError as error:
                if error.code is not Code.UNKNOWN_STREAM:
                    raise

        await for_each(names, read_one, _MEMBERS_AT_ONCE)
        return {name: found[name] for name in names if name in found}


def _holds(found: Range, after_s: int | None, before_s: int | None) -> bool:
    """All that its stream keeps of that time."""
    from_start = after_s is None or found.was_cut or (found.start or 0) <= after_s
    return from_start and (before_s is None or before_s <= (found.end or 0))


def _with_members(
    union: Reading, whole: Range, filled: dict[str, Range], slots: Sequence[Slot], level: float
) -> GroupReading:
    between, divergences = Between(0.0, 0.0, 0.0), [0.0]
    if len(filled) > 1:
        table = Members(parts_of(slots), whole.counts.entries)
        between, divergences = table.between(level), table.divergences()
    members = []
    for (name, found), divergence in zip(filled.items(), divergences, strict=True):
        summary = found.stored_summary or pooled(found.profiles).summary
        entropy = point_estimate(summary).entropy
        members.append(Member(name, summary.n, entropy, divergence, found.parts[-1].end))
    within = math.fsum(each.n * each.entropy for each in members) / sum(each.n for each in members)
    return GroupReading(union, within, between, sorted(members, key=lambda it: -it.divergence))
