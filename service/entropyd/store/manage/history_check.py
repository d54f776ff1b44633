"""Checking that a stream's points, profiles and tiers agree, and mending them."""

import asyncio
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime

from entropyd.estimation.sketches.profile import Profile, joined
from entropyd.store.history.filing import ALL_TIME_OVERFLOW, room_of
from entropyd.store.history.profiles import Profiles
from entropyd.store.manage.hold import Hold
from entropyd.store.scripts.calls import Taken
from entropyd.store.scripts.encoding import DAYS, HOURS, TIERS, Filed, Slot, decode_settings
from entropyd.store.scripts.replies import Held

_AT_ONCE = 50


def label(slot: Slot) -> str:
    if slot == ALL_TIME_OVERFLOW:
        return "the sketch of all time"
    kind = ("step", "hour", "day")[slot.tier]
    return f"{kind} {datetime.fromtimestamp(slot.start, UTC):%Y-%m-%dT%H:%M:%SZ}"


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
            filed[Slot(*map(int, field.split(b":")))] = None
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
        for tier in HOURS, DAYS:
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

    async def _check_sums(self, tier: int) -> None:
        """Where the finer tier is whole, it has the same events."""
        floors = self._held.marks.floors
        length = decode_settings(self._held.settings).lengths_s[tier]
        finer: dict[int, list[Slot]] = defaultdict(list)
        for slot in self._events:
            if slot.tier in (tier, tier - 1):
                finer[slot.start - slot.start % length] += [slot] * (slot.tier < tier)
        for start, parts in finer.items():
            slot, events = Slot(tier, start), sum(map(self._events.__getitem__, parts))
            if start >= max(floors[tier - 1 : tier + 1]) and self._events.get(slot, 0) != events:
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
            taken = Taken(created_ms=held.created_ms, filings=self._filings)
            await hold.ok(
                hold.calls.file(
                    hold.name, taken, {slot: profile}, growing=held.growing, holder=hold.holder
                )
            )
            self._filings += 1
