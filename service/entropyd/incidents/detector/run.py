"""Each symbol through a run of steps: its shares, its peaks and its baseline."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.sketches.entries import (
    LEVEL_MASK,
    Entries,
    Floats,
    Hashes,
    Ints,
    Places,
    places_in,
    run_starts,
)
from entropyd.estimation.sketches.profile import Profile, pooled
from entropyd.estimation.sketches.sketch import Threshold, entries_of, threshold_of
from entropyd.estimation.summary import point_estimate

MIN_EVENTS = 10

Timed: TypeAlias = tuple[int, int, Profile]
"""The start, end and profile of a step with events."""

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

BASELINE, LAG = 40, 5
"""The baseline is the usual ones among the 40 steps that ended 5 steps ago."""

RECORD_SPAN = 3
"""A share sets a record if it is held for this many steps."""

Marks: TypeAlias = NDArray[np.bool_]


class Step(NamedTuple):
    """A step, with any before it that had too few events to be scored alone."""

    pooled_from: int
    start: int
    end: int
    profile: Profile
    parts: Sequence[Profile]
    """What `profile` adds up. Only these have names."""
    rate: float
    """In events a step."""
    gap_s: int
    """The longest time without events since the Step before."""
    entropy: float
    unseen_mass: float
    hashes: Hashes
    counts: Ints
    threshold: Threshold


def pooled_steps(steps: Iterable[Timed], last_end: int | None = None) -> Iterator[Step]:
    """`last_end` is that of the step before these. A last few events wait for more.

    A group's steps come once for each of its streams, and are added up.
    """
    waiting: list[Timed] = []
    gap_s = 0
    for (start, end), parts in groupby(steps, key=itemgetter(0, 1)):
        waiting += parts
        if last_end is not None:
            gap_s = max(gap_s, start - last_end)
        last_end = end
        if sum(part.n for _, _, part in waiting) >= MIN_EVENTS:
            yield _pooled(waiting, gap_s)
            waiting, gap_s = [], 0


def _pooled(timed: list[Timed], gap_s: int) -> Step:
    (pooled_from, _, _), (start, end, _) = timed[0], timed[-1]
    whole = pooled(parts := [profile for _, _, profile in timed])
    summary, own_n = whole.summary, sum(part.n for at, _, part in timed if at == start)
    # A flood's rate is its own step's, however long the few events before it had waited.
    rate = own_n if own_n >= MIN_EVENTS else whole.n * (end - start) / (end - pooled_from)
    # Half an event keeps a step with no singleton from having no unseen mass at all.
    unseen_mass = max(summary.f1 + summary.unstored, 0.5) / summary.n
    figures = float(rate), gap_s, point_estimate(summary).entropy, unseen_mass
    return Step(pooled_from, start, end, whole, parts, *figures, *_by_symbol(whole))


def _by_symbol(step: Profile) -> tuple[Hashes, Ints, Threshold]:
    entries = entries_of(step.sketch)
    if step.is_exact:
        return entries.keys, entries.counts, Threshold()
    counts = entries.by_symbol(entries.counts)
    return entries.hashes[entries.firsts], counts, threshold_of(step.pieces)


def blank_rows(hashes: Hashes) -> Rows:
    rows = np.zeros(len(hashes), _ROW)
    rows["hash"], rows["first_at"] = hashes, NOT_YET
    return rows


@dataclass(frozen=True, slots=True, eq=False)
class Peaks:
    until: int = 0
    """They are of the steps before this."""
    rows: Rows = field(default_factory=lambda: np.zeros(0, _ROW))

    @classmethod
    def seen_in(cls, periods: Sequence[Profile], until: int) -> "Peaks":
        """Hours and days tell which symbols have been seen, but not what a step had of each."""
        parts = (entries_of(period.sketch).hashes for period in periods)
        hashes = np.sort(np.concatenate([np.empty(0, np.uint64), *parts]))
        rows = blank_rows(hashes[run_starts(hashes)][:MAX_SYMBOLS])
        rows["first_at"] = 0
        return cls(until, rows)

    def renewed(self, raised: Rows, until: int) -> "Peaks":
        """With these rows in place of their own, as the steps up to `until` have left them."""
        rows = np.concatenate([raised, self.rows])
        order = rows["hash"].argsort(kind="stable")
        rows = rows.take(order[run_starts(rows["hash"][order])])
        age_s: Ints = until - np.maximum(rows["raised_at"], self.until)
        fading = np.exp2(-age_s / HALF_LIFE_S)
        for record in "count", "share":
            rows[record] *= fading
        if len(rows) > MAX_SYMBOLS:
            surplus, counts = len(rows) - MAX_SYMBOLS, rows["count"]
            [low] = (counts <= np.partition(counts, surplus)[surplus]).nonzero()
            worst = low[np.lexsort((rows["first_at"][low], counts[low]))[:surplus]]
            rows = rows.take(np.delete(np.arange(len(rows)), worst))
        return Peaks(until, rows)

    def rows_of(self, hashes: Hashes) -> Rows:
        """Blank for a symbol that has none."""
        rows, (known, places) = blank_rows(hashes), places_in(self.rows["hash"], hashes)
        rows.put(known, self.rows.take(places))
        return rows

    def before(self, start: int, *, until: int) -> "Peaks":
        """Without what they owe to the steps from `start` on, which are to be scored again.

        Those from `until` on will be added anew.
        """
        rows = self.rows[self.rows["first_at"] < start]
        # What such a record had been before is not known, so it starts again from one event.
        is_later = rows["raised_at"] >= start
        rows["count"][is_later], rows["share"][is_later], rows["raised_at"][is_later] = 1, 0, 0
        return Peaks(until, rows)

    def to_bytes(self) -> bytes:
        return self.until.to_bytes(8, "little", signed=True) + self.rows.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Peaks":
        until = int.from_bytes(data[:8], "little", signed=True)
        return cls(until, np.frombuffer(data[8:], _ROW))


class Sightings(NamedTuple):
    """Each is one symbol in one step, beside what the steps up to LAG before had of it."""

    at: Places
    hashes: Hashes
    counts: Ints
    shares: Floats
    follows: Marks
    """The one before it is of the same symbol, one step earlier."""
    weights: Floats
    """How many symbols each stands for: 1 where counts are exact, and 0 if a sketch may miss it."""
    usual_shares: Floats
    count_records: Floats
    share_records: Floats
    is_new: Marks
    """It has been in no ordinary step."""
    is_first_seen: Marks
    """It has been in no step at all."""

    def held(self, values: Floats, span: int) -> Floats:
        return _held(values, self.follows, span)


def _held(values: Floats, follows: Marks, span: int) -> Floats:
    """A symbol's least value in so many steps in a row. It is at most 0 if one of them lacks it."""
    held = values
    for _ in range(span - 1):
        held = np.minimum(values, np.append(0, held[:-1]) * follows)
    return held


def by_step(
    steps: int, columns: Hashes, at: Places, hashes: Hashes, values: Floats | Ints
) -> Floats:
    """A table with a row for each step, and a column for each of some symbols, in order."""
    found, places = places_in(columns, hashes)
    table = np.zeros((steps, len(columns)))
    table[at[found], places] = values[found]
    return table


class Run:
    """An entry is one symbol in one step. They lie in flat arrays, by symbol and then by step."""

    def __init__(self, records: Peaks, steps: Sequence[Step]) -> None:
        self.steps = steps
        self.sizes = np.array([step.profile.n for step in steps], np.float64)
        ages = np.subtract.outer(np.arange(len(steps)), np.arange(len(steps)))
        self.within_reach: Marks = (ages >= 0) & (ages < BASELINE + LAG)
        """For each step, itself and the steps that it is measured against."""
        self._old_enough = ages >= LAG
        self._records = records

        # A hash leaves its last byte free, and a run has under 256 steps.
        places = np.arange(len(steps), dtype=np.uint64).repeat([len(it.hashes) for it in steps])
        keys = np.concatenate([step.hashes for step in steps]) | places
        order = keys.argsort()
        self._keys = keys[order]
        self._hashes, self._at = (
            self._keys & ~LEVEL_MASK,
            self._keys.astype(np.uint8).astype(np.intp),
        )
        is_first = run_starts(self._hashes)
        self._symbols = is_first.cumsum() - 1
        self._counts = np.concatenate([step.counts for step in steps])[order]
        self._shares = self._counts / self.sizes[self._at]
        self._follows = ~is_first & (np.diff(self._at, prepend=0) == 1)
        self._starts = np.array([step.start for step in steps])[self._at]
        self._is_unrecorded = self._starts >= records.until
        self._record_values = {
            "count": self._counts.astype(np.float32),
            "share": _held(self._shares, self._follows, RECORD_SPAN).astype(np.float32),
        }

    def baselines(self, is_usual: Marks) -> Marks:
        """For each step, a row that marks the steps of its baseline."""
        return self.within_reach & self._old_enough & is_usual

    def counts_of(self, hashes: Hashes) -> Floats:
        return by_step(len(self.steps), hashes, self._at, self._hashes, self._counts)

    def symbols_reaching(self, share: float) -> Hashes:
        hashes = self._hashes[self._shares >= share]
        return hashes[run_starts(hashes)]

    def sightings(self, first: int, is_usual: Marks) -> Sightings:
        """Those from a step on."""
        [own] = (self._at >= first).nonzero()
        at, symbols, shares = self._at[own], self._symbols[own], self._shares[own]
        # The symbol's entries that end its baseline, and that begin it.
        end, begin = (
            np.searchsorted(self._keys, self._keys[own] - np.minimum(age, at).astype(np.uint64))
            for age in (LAG - 1, LAG - 1 + BASELINE)
        )
        rows, is_ordinary = self._records.rows_of(self._hashes[own]), is_usual[self._at]
        totals = np.append(0, (self._counts * is_ordinary).cumsum())
        usual_counts = totals[end] - totals[begin]
        usual_events = np.maximum(self.baselines(is_usual) @ self.sizes, 1)

        def highest(values: NDArray[np.float32]) -> Floats:
            """Of the symbol's entries before `end`. Such floats are in the order of their bits."""
            tagged = np.maximum.accumulate(self._symbols << 32 | values.view(np.int32))
            bits: NDArray[np.int64] = (np.append(-1, tagged)[end] - (symbols << 32)).clip(min=0)
            return bits.astype(np.int32).view(np.float32).astype(np.float64)

        may_raise = is_ordinary & self._is_unrecorded
        count_records, share_records = (
            np.maximum(rows[name], highest(values * may_raise))
            for name, values in self._record_values.items()
        )
        was_seen = (end > 0) & (self._symbols[end - 1] == symbols) & self._is_unrecorded[end - 1]
        is_new = (count_records == 0) & (usual_counts == 0)
        return Sightings(
            at=at,
            hashes=self._hashes[own],
            counts=self._counts[own],
            shares=shares,
            follows=self._follows[own] & (at > first),
            weights=self._weights(own),
            usual_shares=usual_counts / usual_events[at],
            count_records=count_records,
            share_records=share_records,
            is_new=is_new,
            is_first_seen=is_new & ~was_seen & (rows["first_at"] == NOT_YET),
        )

    def records(self, is_usual: Marks) -> Peaks:
        """With all its steps."""
        old = self._records.rows_of(self._hashes[run_starts(self._hashes)])
        rows, [unrecorded] = old.copy(), self._is_unrecorded.nonzero()
        np.minimum.at(rows["first_at"], self._symbols[unrecorded], self._starts[unrecorded])
        entries = unrecorded[is_usual[self._at[unrecorded]]]
        symbols, starts = self._symbols[entries], self._starts[entries]
        for name, every in self._record_values.items():
            values = every[entries]
            np.maximum.at(rows[name], symbols, values)
            is_record = (values == rows[name][symbols]) & (values > old[name][symbols])
            np.maximum.at(rows["raised_at"], symbols[is_record], starts[is_record])
        [seen] = (rows["first_at"] != NOT_YET).nonzero()
        return self._records.renewed(rows.take(seen), self.steps[-1].end)

    def _weights(self, entries: Places) -> Floats:
        """A symbol counts only if every sketch that its step is measured against would keep it."""
        thresholds = np.array([step.threshold for step in self.steps]).T
        events, share = ((self.within_reach * each).max(axis=1) for each in thresholds)
        at = self._at[entries]
        needed = Threshold(events[at], share[at]).needed_depths(self._shares[entries])
        is_seen = needed <= Entries(self._hashes[entries], needed).depths
        weights: Floats = np.ldexp(1.0, needed) * is_seen
        return weights
