"""Each symbol through a run of steps: its shares, its peaks and its baseline."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.sketches.entries import Entries, Floats, Hashes, Ints, run_starts
from entropyd.estimation.sketches.profile import Profile, joined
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

_Places: TypeAlias = slice | NDArray[np.intp]


class Step(NamedTuple):
    """A step, with any before it that had too few events to be scored alone."""

    pooled_from: int
    start: int
    end: int
    profile: Profile
    rate: float
    """In events a step."""
    gap_s: int
    """The longest time without events since the Step before."""
    entropy: float
    unseen_mass: float


def pooled_steps(steps: Iterable[Timed], last_end: int | None = None) -> Iterator[Step]:
    """`last_end` is that of the step before these. A last few events wait for more."""
    waiting: list[Timed] = []
    gap_s = 0
    for start, end, profile in steps:
        waiting.append((start, end, profile))
        if last_end is not None:
            gap_s = max(gap_s, start - last_end)
        last_end = end
        if sum(part.n for _, _, part in waiting) >= MIN_EVENTS:
            yield _pooled(waiting, gap_s)
            waiting, gap_s = [], 0


def _pooled(parts: list[Timed], gap_s: int) -> Step:
    (pooled_from, _, _), (start, end, last) = parts[0], parts[-1]
    whole = joined([profile for _, _, profile in parts])
    summary = whole.summary
    # A flood's rate is its own step's, however long the few events before it had waited.
    rate = last.n if last.n >= MIN_EVENTS else whole.n * (end - start) / (end - pooled_from)
    # Half an event keeps a step with no singleton from having no unseen mass at all.
    unseen_mass = max(summary.f1 + summary.unstored, 0.5) / summary.n
    entropy = point_estimate(summary).entropy
    return Step(pooled_from, start, end, whole, float(rate), gap_s, entropy, unseen_mass)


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

    def renewed(self, rows: Rows, until: int) -> "Peaks":
        """From these records as the steps up to `until` have raised them."""
        rows = rows[rows["first_at"] < until]
        for record in "count", "share":
            age_s: Ints = until - np.maximum(rows["raised_at"], self.until)
            rows[record] *= 0.5 ** (age_s / HALF_LIFE_S)
        if len(rows) > MAX_SYMBOLS:
            best_last = np.lexsort((rows["first_at"], rows["count"]))
            rows = rows[np.sort(best_last[-MAX_SYMBOLS:])]
        return Peaks(until, rows)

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


class Newest(NamedTuple):
    """A step's symbols, as far as sketches see them well. Each array has a value for each."""

    hashes: Hashes
    weights: Floats
    """How many symbols each stands for. It is 1 where counts are exact."""
    held: dict[int, Floats]
    """By span, the least share in the last so many steps."""
    usual_shares: Floats
    count_records: Floats
    share_records: Floats
    is_new: NDArray[np.bool_]
    """It has been in no ordinary step."""
    is_first_seen: NDArray[np.bool_]
    """It has been in no step at all."""
    new_shares: list[float]
    """Of the last LAG steps, newest first: the share of events whose symbols are new."""
    one_offs: list[float]
    """The same for the new symbols that have a single event."""
    tells_new_symbols: bool
    """False if some step lacks its rare symbols, as those that release 1.0 stored do."""

    @property
    def first_seen(self) -> float:
        return float(self.weights[self.is_first_seen].sum())

    def new_throughout(self, span: int) -> float:
        """How many new symbols were in every one of the last so many steps."""
        return float(self.weights[self.is_new & (self.held[span] > 0)].sum())


class Run:
    """An entry is one symbol in one step. They lie in flat arrays, by step and then by hash."""

    def __init__(self, records: Peaks, steps: Sequence[Step]) -> None:
        self.steps = steps
        self.baseline: list[Step] = []
        self._records = records
        hashes, counts, thresholds = zip(*(_by_symbol(s.profile) for s in steps), strict=True)
        known = len(records.rows)
        every, places = _numbered([records.rows["hash"], *hashes])
        self._hashes: Hashes = every
        self._rows = blank_rows(every)
        self._rows.put(places[:known], records.rows)
        self._usual_counts = np.zeros(len(every))
        self._usual_events = 0
        self._members: list[int] = []
        self._passed = 0

        self._thresholds = {at: each for at, each in enumerate(thresholds) if each.share}
        self._incomplete = {at for at, step in enumerate(steps) if step.profile.unknown}
        lengths = list(map(len, hashes))
        self._firsts = [0, *accumulate(lengths)]
        self._symbols, self._counts = places[known:], np.concatenate(counts)
        self._step_of = np.repeat(np.arange(len(steps)), lengths)
        self._starts = np.repeat([step.start for step in steps], lengths)
        sizes = np.repeat([float(step.profile.n) for step in steps], lengths)
        self._held = self._held_shares(self._counts / sizes)

    def pass_steps(self, before: int, is_usual: Sequence[bool]) -> None:
        """Add the steps before this one to the records and the baseline. It must not go back."""
        if before <= self._passed:
            return
        passing = range(self._passed, before)
        self._note_seen(self._unrecorded(passing))
        if ordinary := [at for at in passing if is_usual[at]]:
            self._raise_records(self._unrecorded(ordinary))
            self._join_baseline(ordinary)
        while self._members and self._members[0] < before - BASELINE:
            self._leave_baseline()
        self._passed = before

    def records(self) -> Peaks:
        """With the steps that have been passed."""
        return self._records.renewed(self._rows, self.steps[self._passed - 1].end)

    def steps_taken(self, at: int) -> float:
        """How long a step's events took to come, which is 1 for a stream that has no gaps."""
        step = self.steps[at]
        return (step.end - self.steps[at - 1].end) / (step.end - step.start)

    def usual_shares(self, hashes: Hashes) -> Floats:
        """Of symbols that are in some step of the run."""
        at = np.searchsorted(self._hashes, hashes).clip(max=len(self._hashes) - 1)
        counts = np.where(self._hashes[at] == hashes, self._usual_counts[at], 0)
        return counts / self._usual_events

    def newest(self, at: int) -> Newest:
        involved = [*self._members, *range(at - LAG + 1, at + 1)]
        entries = slice(self._firsts[at - LAG + 1], self._firsts[at + 1])
        seen, weights = self._well_seen(entries, involved)
        symbols, steps_back = self._symbols[seen], at - self._step_of[seen]
        usual_counts = self._usual_counts[symbols]
        is_new = (self._rows["count"][symbols] == 0) & (usual_counts == 0)
        new_shares = np.where(is_new, weights * self._held[1][seen], 0)
        one_offs = np.where(self._counts[seen] == 1, new_shares, 0)
        own = slice(np.count_nonzero(steps_back), None)
        rows = self._rows.take(symbols[own])
        return Newest(
            hashes=rows["hash"],
            weights=weights[own],
            held={span: shares[seen][own] for span, shares in self._held.items()},
            usual_shares=usual_counts[own] / self._usual_events,
            count_records=rows["count"].astype(np.float64),
            share_records=rows["share"].astype(np.float64),
            is_new=is_new[own],
            is_first_seen=is_new[own] & (rows["first_at"] == NOT_YET),
            new_shares=np.bincount(steps_back, new_shares, minlength=LAG).tolist(),
            one_offs=np.bincount(steps_back, one_offs, minlength=LAG).tolist(),
            tells_new_symbols=self._incomplete.isdisjoint(involved),
        )

    def _entries(self, steps: Sequence[int]) -> _Places:
        """Those of neighbouring steps are a slice, which reads an array without copying it."""
        if steps and steps[-1] - steps[0] == len(steps) - 1:
            return slice(self._firsts[steps[0]], self._firsts[steps[-1] + 1])
        is_chosen = np.zeros(len(self.steps), bool)
        is_chosen[steps] = True
        return np.flatnonzero(is_chosen[self._step_of])

    def _unrecorded(self, steps: Sequence[int]) -> _Places:
        return self._entries([at for at in steps if self.steps[at].start >= self._records.until])

    def _join_baseline(self, steps: Sequence[int]) -> None:
        entries = self._entries(steps)
        np.add.at(self._usual_counts, self._symbols[entries], self._counts[entries])
        for at in steps:
            self._members.append(at)
            self.baseline.append(self.steps[at])
            self._usual_events += self.steps[at].profile.n

    def _leave_baseline(self) -> None:
        entries = self._entries([self._members.pop(0)])
        self._usual_counts[self._symbols[entries]] -= self._counts[entries]
        self._usual_events -= self.baseline.pop(0).profile.n

    def _held_shares(self, shares: Floats) -> dict[int, Floats]:
        keys = self._step_of * len(self._hashes) + self._symbols
        wanted = keys - len(self._hashes)  # The same symbol, one step earlier.
        earlier = np.searchsorted(keys, wanted)
        at_most = np.where(keys[earlier] == wanted, shares, 0)
        held = {1: shares}
        for span in range(2, LAG + 1):
            held[span] = np.minimum(at_most, held[span - 1][earlier])
        return {span: held[span] for span in (1, RECORD_SPAN, LAG)}

    def _note_seen(self, entries: _Places) -> None:
        np.minimum.at(self._rows["first_at"], self._symbols[entries], self._starts[entries])

    def _raise_records(self, entries: _Places) -> None:
        symbols, starts = self._symbols[entries], self._starts[entries]
        for name, source in ("count", self._counts), ("share", self._held[RECORD_SPAN]):
            records, values = self._rows[name], source[entries].astype(np.float32)
            [places] = (values > records[symbols]).nonzero()
            if not len(places):
                continue
            higher, values = symbols[places], values[places]
            np.maximum.at(records, higher, values)
            is_record = values == records[higher]
            np.maximum.at(self._rows["raised_at"], higher[is_record], starts[places[is_record]])

    def _well_seen(self, entries: slice, steps: Sequence[int]) -> tuple[_Places, Floats]:
        """The entries whose symbols all these steps' sketches would keep, and their weights."""
        thresholds = [self._thresholds[at] for at in self._thresholds.keys() & steps]
        if not thresholds:
            return entries, np.ones(entries.stop - entries.start)
        threshold = Threshold(*map(max, zip(*thresholds, strict=True)))
        needed = threshold.needed_depths(self._held[1][entries])
        is_seen = needed <= Entries(self._hashes[self._symbols[entries]], needed).depths
        return entries.start + np.flatnonzero(is_seen), np.ldexp(1.0, needed[is_seen])


def _numbered(parts: Sequence[Hashes]) -> tuple[Hashes, NDArray[np.intp]]:
    """As `np.unique` with the inverse. Each part is in order, so a merging sort is quicker."""
    hashes = np.concatenate(parts)
    order = hashes.argsort(kind="stable")
    ranked = hashes[order]
    is_first = run_starts(ranked)
    places = np.empty(len(hashes), np.intp)
    places[order] = is_first.cumsum() - 1
    return ranked[is_first], places


def _by_symbol(step: Profile) -> tuple[Hashes, Floats, Threshold]:
    entries = entries_of(step.sketch)
    if step.is_exact:
        return entries.keys, entries.counts.astype(np.float64), Threshold()
    counts = entries.by_symbol(entries.counts).astype(np.float64)
    return entries.hashes[entries.firsts], counts, threshold_of(step.pieces)
