"""The names of keys, and how values are stored. Changing either needs a new format."""

import re
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, TypeAlias
from zlib import crc32

import msgspec

from entropyd.core.errors import StartupError
from entropyd.core.settings import Settings
from entropyd.estimation import Summary
from entropyd.estimation.sketches.profile import Profile

CHUNK = 1_000
"""Symbols in one Redis command. Lua's `unpack` fails at 8,000 values."""

StoredSummary: TypeAlias = list[int]
"""n, distinct, unstored, f1 to f4, three limbs for each sum, the leaders' floor and number."""

_LIMB_BITS = 35
_LIMB_MASK = 2**_LIMB_BITS - 1

SHARD_MARK = "#"
"""It stands between a stream's name and the number of a further shard. No name has it."""
_PREFIX = re.compile(r"[A-Za-z0-9._:@~/-]{1,100}")


class Tier(IntEnum):
    """The numbers are stored. They also index what each tier has one of, such as floors."""

    STEPS = 0
    HOURS = 1
    DAYS = 2
    OVERFLOW = 3
    """It has no points, and one profile: that of the events which all time turned away."""

    @property
    def lua_name(self) -> str:
        return self.name.lower()

    @property
    def finer(self) -> "Tier":
        return Tier(self - 1)


TIERS = Tier.STEPS, Tier.HOURS, Tier.DAYS
"""Those of history."""


class Slot(NamedTuple):
    """Names a profile."""

    tier: Tier
    start: int

    @classmethod
    def of_field(cls, field: bytes) -> "Slot":
        tier, start = map(int, field.split(b":"))
        return cls(Tier(tier), start)

    @property
    def field(self) -> str:
        """Of the hash `profiles`."""
        return f"{self.tier.value}:{self.start}"


ALL_TIME_OVERFLOW = Slot(Tier.OVERFLOW, 0)


class Compacted(msgspec.Struct, array_like=True, gc=False):
    """What a point says of its profile, so that history can be listed without loading any."""

    stored: StoredSummary
    overflow: int
    s1_variance: float
    f2_variance: float
    is_exact: bool
    checksum: int

    @classmethod
    def of(cls, profile: Profile) -> "Compacted":
        summary = profile.summary
        estimated = summary.overflow, float(summary.s1_variance), float(summary.f2_variance)
        return cls(encode_summary(summary), *estimated, profile.is_exact, crc32(profile.to_bytes()))

    @classmethod
    def of_sum(cls, parts: "Sequence[Compacted]") -> "Compacted":
        """Of profiles with no symbol in common. It describes no stored one."""
        total = sum((part.summary for part in parts), Summary())
        estimated = total.overflow, float(total.s1_variance), float(total.f2_variance)
        return cls(encode_summary(total), *estimated, all(part.is_exact for part in parts), 0)

    @property
    def n(self) -> int:
        return events_of(self.stored)

    @property
    def summary(self) -> Summary:
        exact = decode_summary(self.stored)
        if not (self.overflow or self.s1_variance):
            return exact
        return replace(
            exact,
            overflow=self.overflow,
            s1_variance=round(self.s1_variance),
            f2_variance=round(self.f2_variance),
        )

    def describes(self, stored: bytes | None) -> bool:
        return stored is not None and crc32(stored) == self.checksum


def decode_summary(stored: StoredSummary) -> Summary:
    n, distinct, unstored, f1, f2, f3, f4, a1, b1, c1, a2, b2, c2, a3, b3, c3, _, _ = stored
    s1 = (a1 << _LIMB_BITS | b1) << _LIMB_BITS | c1
    s2 = (a2 << _LIMB_BITS | b2) << _LIMB_BITS | c2
    s3 = (a3 << _LIMB_BITS | b3) << _LIMB_BITS | c3
    return Summary(n, distinct, s1, s2, s3, f1, f2, f3, f4, unstored)


def encode_summary(summary: Summary) -> StoredSummary:
    stored = [summary.n, summary.distinct, summary.unstored]
    stored += summary.f1, summary.f2, summary.f3, summary.f4
    for total in summary.s1_scaled, summary.s2_scaled, summary.s3_scaled:
        stored += total >> 2 * _LIMB_BITS, total >> _LIMB_BITS & _LIMB_MASK, total & _LIMB_MASK
    return [*stored, 0, 0]


def events_of(stored: StoredSummary) -> int:
    return stored[0]


def distinct_of(stored: StoredSummary) -> int:
    return stored[1]


def unstored_of(stored: StoredSummary) -> int:
    return stored[2]


def leaders_of(stored: StoredSummary) -> int:
    return stored[-1]


def encode_settings(settings: Settings) -> str:
    return msgspec.json.encode(settings).decode()


@lru_cache(maxsize=1_024)
def decode_settings(stored: str) -> Settings:
    return msgspec.json.decode(stored, type=Settings)


_POINTS = {Tier.STEPS: "points", Tier.HOURS: "hours", Tier.DAYS: "days"}


class Keys:
    def __init__(self, prefix: str) -> None:
        if not _PREFIX.fullmatch(prefix):
            # Braces would move the hash tag, and wildcards would widen a scan.
            raise StartupError("the key prefix must be 1 to 100 letters, digits and . _ : @ ~ / -")
        self._prefix = prefix
        self.registry = f"{prefix}:streams"
        self.feeds = f"{prefix}:feeds"
        self.refusals = f"{prefix}:refusals"
        self.followers = f"{prefix}:followers"
        self.followed = f"{prefix}:followed"
        # No stream's name starts with "!".
        notices = self.base("!notices")
        self.mutes = f"{notices}mutes"
        self.states = f"{notices}records"
        self.notice_log = f"{notices}log"
        self.notices = self.notice_log, f"{notices}targets", self.states

    def base(self, stream: str) -> str:
        return f"{self._prefix}:{{{stream}}}:"

    def incidents(self, feed: str) -> str:
        return f"{self.base('!notices')}incidents:{feed}"

    def samples(self, feed: str) -> tuple[str, str]:
        """Those of its steps, and of its major incidents."""
        base = self.base(f"!{feed}:sample")
        return f"{base}steps", f"{base}incidents"

    def state(self, stream: str) -> str:
        return f"{self.base(stream)}state"

    def declared(self, stream: str) -> tuple[str, str]:
        """The two that a script is given. lua/lib/call.lua says why."""
        base = self.base(stream)
        return f"{base}state", f"{base}absent"

    def points(self, stream: str, tier: Tier) -> str:
        return self.base(stream) + _POINTS[tier]

    def profiles(self, stream: str) -> str:
        return f"{self.base(stream)}profiles"

    def inbox(self, stream: str) -> str:
        return f"{self.base(stream)}inbox"

    def bookmarks(self, stream: str) -> str:
        return f"{self.base(stream)}bookmarks"

    def tops(self, stream: str) -> str:
        return f"{self.base(stream)}tops"

    def table(self, stream: str, window_s: int | None) -> str:
        """The stem of the all-time table's keys, or of a window's."""
        return self.base(stream) + ("all:" if window_s is None else f"window:{window_s}:")

    def step(self, stream: str, start: int) -> str:
        return f"{self.base(stream)}step:{start}:"

    def step_start(self, stream: str, key: str) -> int:
        return int(key.removeprefix(self.base(stream)).split(":")[1])
