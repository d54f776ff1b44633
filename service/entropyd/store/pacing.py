"""How much work one call to Redis does. Redis does nothing else while a script runs.

Other modules read these as `pacing.NAME` when they need them, so that a test can make them tiny.
An entry is one symbol in one step.
"""

CHUNK_SYMBOLS = 500
"""A script takes this many through all their tables at a time. So few stay in the CPU's cache."""

ATOMIC_ENTRIES = 20_000
ATOMIC_STEPS = 500
"""A write within both of these is stored by one call."""

FILE_ENTRIES = 40_000
FILE_STEPS = 2_500
"""The same for a piece of a file, which must move with its bookmark. Commands aim well below."""

ENTRIES_A_CALL = 5_000
STEPS_A_CALL = 100
REQUESTS_A_CALL = 1_000
"""Any other write goes in smaller calls, and so do merged ones, so that readers wait less."""

UPKEEP_A_SLICE = 5_000
"""The symbols that a call for upkeep moves in or out of a window."""

UPKEEP_A_CALL = 12_000
"""The same for a call that brings many streams. That holds Redis for some tens of milliseconds."""

UPKEEP_IN_A_WRITE = 1_000
"""The same for a write, which does some on its way."""

UPKEEP_AN_ENTRY = 25
"""While upkeep is behind, each entry that is written pays for this many symbols of it."""

STREAMS_A_VISIT = 40
"""Streams that share a call for upkeep, in a sweep or a listing."""


def upkeep_budget(symbols: int) -> dict[str, int]:
    """As lua/lib/upkeep.lua takes it."""
    return {"left": symbols, "chunk": CHUNK_SYMBOLS}
