"""Checking that a stream's points, profiles and tiers agree, and mending them."""

import asyncio
from contextlib import suppress
from datetime import UTC, datetime

from entropyd.estimation.sketches.profile import Profile, joined
from entropyd.store.history.filing import room_of
from entropyd.store.history.profiles import Profiles
from entropyd.store.manage.hold import Hold
from entropyd.store.scripts.calls import Sources
from entropyd.store.scripts.encoding import (
    ALL_TIME_OVERFLOW,
    TIERS,
    Filed,
    Slot,
    Tier,
    decode_settings,
)
from entropyd.store.scripts.replies import Held

_AT_ONCE = 50
_PERIODS = {Tier.STEPS: "step", Tier.HOURS: "hour", Tier.DAYS: "day"}


def label(slot: Slot) -> str:
    if slot == ALL_TIME_OVERFLOW:
        return "the sketch of all time"
    return f"{_PERIODS[slot.tier]} {datetime.fromtimestamp(slot.start, UTC):%Y-%m-%dT%H:%M:%SZ}"


class HistoryCheck:
    def __init__(self, hold: Hold, held: Held, problems: list[str], *, repair: bool) -> None:
        self._hold = hold
        self._held = held
        self._problems = problems
        self._repair = repair
        self._profiles = Profiles(hold.calls, hold.name)
        self._filings = held.filings
        self._events: dict[Slot, int] = {}

    async def run(self) -> int:
        """Returns the events in the sketch of all time."""
        hold, held = self._hold, self._held
        filed: dict[Slot, Filed | None] = {}
        for field in await hold.command("HKEYS", hold.calls.keys.profiles(hold.name)):
            filed[Slot.of_field(field)] = None
        for tier in TIERS:
            filed |= {Slot(tier, p.start): p.filed for p in await hold.points(tier) if p.filed}
        if held.overflow and held.overflow.filed:
            filed[ALL_TIME_OVERFLOW] = held.overflow.filed
        slots = sorted(filed)
        for at in range(0, len(slots), _AT_ONCE):
            await hold.renew()
            some = slots[at : at + _AT_ONCE]
            for slot, stored in zip(some, await self._profiles.stored(some), strict=True):
                await self._check_profile(slot, filed[slot], stored)
        for tier in Tier.HOURS, Tier.DAYS:
            await self._check_sums(tier)
        return self._events.get(ALL_TIME_OVERFLOW, 0)

    async def _check_profile(self, slot: Slot, filed: Filed | None, stored: bytes | None) -> None:
        if filed and filed.describes(stored):
            self._events[slot] = filed.n
            return
        self._problems.append(f"{label(slot)}: its {'profile' if filed else 'point'} is lost")
        if filed:
            # The summary is still right, though no longer the symbols.
            await self._mend(slot, Profile(unknown=filed.n, known_summary=filed.summary))
        elif stored:
            profile = Profile()
            with suppress(ValueError):
                profile = Profile.from_bytes(stored, trusted=False)
            await self._mend(slot, profile)

    async def _check_sums(self, tier: Tier) -> None:
        """Where this tier and the finer one are both whole, they have the same events."""
        marks = self._held.marks
        whole_from = max(marks.floors[tier], marks.floors[tier.finer], marks.uneven_before or 0)
        length = decode_settings(self._held.settings).lengths_s[tier]
        parts_by_start: dict[int, list[Slot]] = {
            s.start: [] for s in self._events if s.tier is tier
        }
        for slot in self._events:
            if slot.tier is tier.finer:
                parts_by_start.setdefault(slot.start - slot.start % length, []).append(slot)
        for start, parts in parts_by_start.items():
            slot, events = Slot(tier, start), sum(self._events[part] for part in parts)
            if start >= whole_from and self._events.get(slot, 0) != events:
                self._problems.append(f"{label(slot)}: it does not hold the events of its parts")
                if self._repair:
                    await self._rebuild(slot, parts)

    async def _rebuild(self, slot: Slot, parts: list[Slot]) -> None:
        stored = [each for part in parts for each in await self._profiles.stored([part]) if each]
        profile = await asyncio.to_thread(lambda: joined(list(map(Profile.from_bytes, stored))))
        await self._mend(slot, profile)

    async def _mend(self, slot: Slot, profile: Profile) -> None:
        self._events[slot] = profile.n
        if self._repair:
            hold, held = self._hold, self._held
            if slot != ALL_TIME_OVERFLOW:
                profile = await asyncio.to_thread(profile.packed, *room_of(slot))
            sources = Sources(created_ms=held.created_ms, filings=self._filings)
            await hold.require_ok(
                hold.calls.file(
                    hold.name, sources, {slot: profile}, growing=held.growing, holder=hold.holder
                )
            )
            self._filings += 1
