"""How summaries and settings are stored. Changing either needs a new format version."""

from functools import lru_cache
from typing import TypeAlias

import msgspec

from entropyd.core.stream_settings import Settings
from entropyd.estimation import Summary

CHUNK = 1_000
"""Symbols in one Redis command. Lua's `unpack` fails at 8,000 values."""

StoredSummary: TypeAlias = list[int]
"""n, distinct, unstored, f1 to f4, three limbs for each sum, the leaders' floor and number."""

_LIMB_BITS = 35
_LIMB_MASK = 2**_LIMB_BITS - 1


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


def leader_count(stored: StoredSummary) -> int:
    return stored[-1]


def encode_settings(settings: Settings) -> str:
    return msgspec.json.encode(settings).decode()


@lru_cache(maxsize=1_024)
def decode_settings(stored: str) -> Settings:
    return msgspec.json.decode(stored, type=Settings)
