"""The symbols that a stream has seen, and the most that each has had in ordinary traffic."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.sketches.entries import Hashes, Ints, run_starts
from entropyd.estimation.sketches.profile import Profile
from entropyd.estimation.sketches.sketch import entries_of

MAX_SYMBOLS = 4_096
"""Those with the highest records are kept. They take 128 KiB."""

HALF_LIFE_S = 14 * 86_400
"""Records fade, so that one odd day does not hide floods for ever. A daily burst renews its own."""

NOT_YET = np.iinfo(np.int64).max
"""Later than any time."""

_ROW = np.dtype(
    [
        ("hash", "<u8"),
        ("count", "<f4"),  # its most events in a step; 0 if it has come only in incidents
        ("share", "<f4"),  # the largest share of events that it has held for three steps
        ("first_at", "<i8"),  # the step in which it was first seen
        ("raised_at", "<i8"),  # the last step that raised either record
    ]
)

Rows: TypeAlias = NDArray[np.void]


def blank_rows(hashes: Hashes) -> Rows:
    rows = np.zeros(len(hashes), _ROW)
    rows["hash"], rows["first_at"] = hashes, NOT_YET
    return rows


@dataclass(frozen=True, slots=True, eq=False)
class Records:
    until: int = 0
    """They are of the steps before this."""
    rows: Rows = field(default_factory=lambda: np.zeros(0, _ROW))

    @classmethod
    def seen_in(cls, periods: Sequence[Profile], until: int) -> "Records":
        """Hours and days tell which symbols have been seen, but not what a step had of each."""
        parts = (entries_of(period.sketch).hashes for period in periods)
        hashes = np.sort(np.concatenate([np.empty(0, np.uint64), *parts]))
        rows = blank_rows(hashes[run_starts(hashes)][:MAX_SYMBOLS])
        rows["first_at"] = 0
        return cls(until, rows)

    def renewed(self, rows: Rows, until: int) -> "Records":
        """From these records as the steps up to `until` have raised them."""
        rows = rows[rows["first_at"] < until]
        for record in "count", "share":
            age_s: Ints = until - np.maximum(rows["raised_at"], self.until)
            rows[record] *= 0.5 ** (age_s / HALF_LIFE_S)
        if len(rows) > MAX_SYMBOLS:
            best_last = np.lexsort((rows["first_at"], rows["count"]))
            rows = rows[np.sort(best_last[-MAX_SYMBOLS:])]
        return Records(until, rows)

    def before(self, start: int, *, until: int) -> "Records":
        """Without what they owe to the steps from `start` on, which are to be scored again.

        Those from `until` on will be added anew.
        """
        rows = self.rows[self.rows["first_at"] < start]
        # What such a record had been before is not known, so it starts again from one event.
        is_later = rows["raised_at"] >= start
        rows["count"][is_later], rows["share"][is_later], rows["raised_at"][is_later] = 1, 0, 0
        return Records(until, rows)

    def to_bytes(self) -> bytes:
        return self.until.to_bytes(8, "little", signed=True) + self.rows.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Records":
        until = int.from_bytes(data[:8], "little", signed=True)
        return cls(until, np.frombuffer(data[8:], _ROW))
