"""Each symbol through a run of steps: its shares, its records and its part of the baseline."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.changes.records import NOT_YET, Records, blank_rows
from entropyd.estimation.changes.steps import Step
from entropyd.estimation.sketches.entries import Entries, Floats, Hashes
from entropyd.estimation.sketches.profile import Profile
from entropyd.estimation.sketches.sketch import entries_of
from entropyd.estimation.sketches.visibility import Threshold, threshold_of

BASELINE, LAG = 40, 5
"""The baseline is the usual ones among the 40 steps that ended 5 steps ago."""

RECORD_SPAN = 3
"""A share sets a record if it is held for this many steps."""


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

    def __init__(self, records: Records, steps: Sequence[Step]) -> None:
        self.steps = steps
        self.baseline: list[Step] = []
        self._records = records
        hashes, counts, thresholds = zip(*(_by_symbol(s.profile) for s in steps), strict=True)
        known = len(records.rows)
        every, places = np.unique(
            np.concatenate([records.rows["hash"], *hashes]), return_inverse=True
        )
        self._hashes: Hashes = every
        self._rows = blank_rows(every)
        self._rows[places[:known]] = records.rows
        self._usual_counts = np.zeros(len(every))
        self._members: list[int] = []
        self._passed = 0

        self._thresholds = thresholds
        self._firsts = [0, *accumulate(map(len, hashes))]
        self._symbols, self._counts = places[known:], np.concatenate(counts)
        self._step_of = np.repeat(np.arange(len(steps)), np.diff(self._firsts))
        self._starts = np.array([step.start for step in steps])
        sizes = np.array([step.profile.n for step in steps], np.float64)
        self._held = self._held_shares(self._counts / sizes[self._step_of])

    def pass_steps(self, before: int, is_usual: Sequence[bool]) -> None:
        """Add the steps before this one to the records and the baseline. It must not go back."""
        if before <= self._passed:
            return
        entries = np.arange(self._firsts[self._passed], self._firsts[before])
        is_ordinary = np.array(is_usual[:before])[self._step_of[entries]]
        is_unrecorded = self._starts[self._step_of[entries]] >= self._records.until
        self._note_seen(entries[is_unrecorded])
        self._raise_records(entries[is_unrecorded & is_ordinary])

        entries = entries[is_ordinary]
        np.add.at(self._usual_counts, self._symbols[entries], self._counts[entries])
        self._members += [at for at in range(self._passed, before) if is_usual[at]]
        while self._members and self._members[0] < before - BASELINE:
            gone = self._members.pop(0)
            its = slice(self._firsts[gone], self._firsts[gone + 1])
            self._usual_counts[self._symbols[its]] -= self._counts[its]
        self.baseline = [self.steps[at] for at in self._members]
        self._passed = before

    def records(self) -> Records:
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
        return counts / self._usual_events()

    def newest(self, at: int) -> Newest:
        involved = [*self._members, *range(at - LAG + 1, at + 1)]
        entries = np.arange(self._firsts[at - LAG + 1], self._firsts[at + 1])
        entries, weights = self._well_seen(entries, involved)
        symbols, steps_back = self._symbols[entries], at - self._step_of[entries]
        usual_counts = self._usual_counts[symbols]
        is_new = (self._rows["count"][symbols] == 0) & (usual_counts == 0)
        new_shares = np.where(is_new, weights * self._held[1][entries], 0)
        one_offs = np.where(self._counts[entries] == 1, new_shares, 0)
        own = steps_back == 0
        rows = self._rows[symbols[own]]
        return Newest(
            hashes=rows["hash"],
            weights=weights[own],
            held={span: shares[entries[own]] for span, shares in self._held.items()},
            usual_shares=usual_counts[own] / self._usual_events(),
            count_records=rows["count"].astype(np.float64),
            share_records=rows["share"].astype(np.float64),
            is_new=is_new[own],
            is_first_seen=is_new[own] & (rows["first_at"] == NOT_YET),
            new_shares=np.bincount(steps_back, new_shares, minlength=LAG).tolist(),
            one_offs=np.bincount(steps_back, one_offs, minlength=LAG).tolist(),
            tells_new_symbols=not any(self.steps[step].profile.unknown for step in involved),
        )

    def _usual_events(self) -> int:
        return sum(step.profile.n for step in self.baseline)

    def _held_shares(self, shares: Floats) -> dict[int, Floats]:
        keys = self._step_of * len(self._hashes) + self._symbols
        wanted = keys - len(self._hashes)  # The same symbol, one step earlier.
        earlier = np.searchsorted(keys, wanted)
        was_there = keys[earlier] == wanted
        held = {1: shares}
        for span in range(2, LAG + 1):
            held[span] = np.where(was_there, np.minimum(shares, held[span - 1][earlier]), 0)
        return {span: held[span] for span in (1, RECORD_SPAN, LAG)}

    def _note_seen(self, entries: NDArray[np.intp]) -> None:
        starts = self._starts[self._step_of[entries]]
        np.minimum.at(self._rows["first_at"], self._symbols[entries], starts)

    def _raise_records(self, entries: NDArray[np.intp]) -> None:
        symbols, starts = self._symbols[entries], self._starts[self._step_of[entries]]
        for name, source in ("count", self._counts), ("share", self._held[RECORD_SPAN]):
            records, values = self._rows[name], source[entries].astype(np.float32)
            is_higher = values > records[symbols]
            higher, values = symbols[is_higher], values[is_higher]
            np.maximum.at(records, higher, values)
            is_record = values == records[higher]
            np.maximum.at(self._rows["raised_at"], higher[is_record], starts[is_higher][is_record])

    def _well_seen(
        self, entries: NDArray[np.intp], steps: Sequence[int]
    ) -> tuple[NDArray[np.intp], Floats]:
        """The entries whose symbols all these steps' sketches would keep, and their weights."""
        threshold = Threshold(*map(max, zip(*(self._thresholds[at] for at in steps), strict=True)))
        if not threshold.share:
            return entries, np.ones(len(entries))
        needed = threshold.needed_depths(self._held[1][entries])
        is_seen = needed <= Entries(self._hashes[self._symbols[entries]], needed).depths
        return entries[is_seen], np.ldexp(1.0, needed[is_seen])


def _by_symbol(step: Profile) -> tuple[Hashes, Floats, Threshold]:
    entries = entries_of(step.sketch)
    if step.is_exact:
        return entries.keys, entries.counts.astype(np.float64), Threshold()
    counts = entries.by_symbol(entries.counts).astype(np.float64)
    return entries.hashes[entries.firsts], counts, threshold_of(step.pieces)
