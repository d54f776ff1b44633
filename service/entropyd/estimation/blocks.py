"""Blocks of events, such as steps: which events go into which, and each symbol's count in each."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, groupby
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from entropyd.core.tallies import Tally, added
from entropyd.estimation.sketches.entries import Entries, Floats, places_in, run_starts
from entropyd.estimation.sketches.profile import Profile, pooled, profile_of
from entropyd.estimation.sketches.sketch import (
    Sample,
    Sketch,
    entries_of,
    estimated_summary,
    from_entries,
    sketch,
)
from entropyd.estimation.summary import Counts, Summary, summarize

MIN_BLOCKS = 4
"""With three, Student's t is 4.3 and the interval says nothing. A default window has four steps
that have finished."""

MAX_BLOCKS = 30
"""More would hardly narrow t, and longer blocks are nearer to independent."""

LEAST_ROLL_UPS = MIN_BLOCKS + 2
"""Hours or days are the blocks once this many have events. The first and last may be partial."""

Block: TypeAlias = Counts | Sketch

_MAX_SLICES, _MAX_LOOSE = 512, 16
_MINUTE_HOUR_DAY = 60, 3_600, 86_400
_Item = TypeVar("_Item")

_MANY_ENTRIES, _THIN_SYMBOLS = 100_000, 2_000


class TimedProfile(NamedTuple):
    """The events of one step, hour or day."""

    start: int
    end: int
    profile: Profile


def by_time(parts: Sequence[TimedProfile], lengths_s: Sequence[int]) -> list[list[Profile]]:
    """The blocks of a time, given the lengths of a step, an hour and a day.

    They depend only on when the events were, so a period has one interval however it is asked for.
    """
    enough = (
        length
        for length in reversed(lengths_s)
        if len({part.start // length for part in parts}) >= LEAST_ROLL_UPS
    )
    length = next(enough, lengths_s[0])
    periods = [list(run) for _, run in groupby(parts, lambda part: part.start // length)]
    weights = [max(length, period[0].end - period[0].start) for period in periods]
    return [
        [part.profile for period in run for part in period] for run in grouped(periods, weights)
    ]


def grouped(
    items: Sequence[_Item], weights: Sequence[int] | None = None, most: int = MAX_BLOCKS
) -> list[list[_Item]]:
    """At most so many runs of neighbours, of about equal weight."""
    if len(items) <= most:
        return [[item] for item in items]
    weights = weights or [1] * len(items)
    total = sum(weights)
    ends = zip(accumulate(weights), weights, strict=True)
    places = ((2 * end - weight) * most // (2 * total) for end, weight in ends)
    runs = groupby(zip(places, items, strict=True), key=lambda pair: pair[0])
    return [[item for _, item in run] for _, run in runs]


def profiles_of(blocks: Iterable[Block]) -> list[Profile]:
    """From what a caller of the library gives."""
    if isinstance(blocks, Mapping | str | bytes | Sketch):
        raise ValueError("expected the counts of each block, such as a list of Counters")
    return [profile for profile in map(_profile, blocks) if profile.n]


def _profile(block: Any) -> Profile:
    if isinstance(block, Sketch):
        return Profile((block,))
    if isinstance(block, str | bytes) or not isinstance(block, Iterable):
        raise ValueError(f"a block must be a mapping or sequence of counts, not {block!r:.40}")
    counts = dict(block.items() if hasattr(block, "items") else enumerate(block))
    summarize(counts)  # It names a bad count.
    symbols = [str(s).encode(errors="surrogatepass") for s, count in counts.items() if count]
    return profile_of(symbols, [int(count) for count in counts.values() if count], overflow=False)


class Cutter:
    """Gathers an input of any length into blocks: by time if it has times, and else by order."""

    def __init__(self) -> None:
        self._by_time = _Slices(_MINUTE_HOUR_DAY)
        doublings = [2**power for power in range(1, 64)]
        self._by_order, self._unordered = _Slices(doublings), _Slices(())
        self._in_order = 0

    def add(self, tally: Tally) -> None:
        """Negative keys stand for places in the input, which come in the order of the tally."""
        timed = {}
        for key, counts in tally.items():
            if key is None:
                self._unordered.add({0: counts})
            elif key >= 0:
                timed[key] = counts
            else:
                self._by_order.add({self._in_order: counts})
                self._in_order += sum(counts.values())
        self._by_time.add(timed)

    def blocks(self) -> list[Profile]:
        """Times are cut as a stream with one-minute steps cuts them, or by the second if few."""
        timed = self._by_time.profiles()
        ordered = [part.profile for part in self._by_order.profiles()]
        rest = [part.profile for part in self._unordered.profiles()]
        if timed or rest:
            has_minutes = len({part.start // 60 for part in timed}) >= MIN_BLOCKS
            groups = [*by_time(timed, _MINUTE_HOUR_DAY if has_minutes else [1]), ordered + rest]
        else:
            # Blocks must grow with the input too, or they would be shorter than its bursts.
            most = min(int(self._in_order ** (1 / 3) + 1e-9), MAX_BLOCKS)
            groups = grouped(ordered, [piece.n for piece in ordered], max(most, 1))
        return [pooled(group) for group in groups if group]


class _Slices:
    """Sketches by place, in slices that take the next of some widths as the input grows."""

    def __init__(self, widths: Iterable[int]) -> None:
        self._width, self._wider = 1, list(widths)
        self._slices: dict[int, list[Sketch]] = {}

    def add(self, tables: Mapping[int, Mapping[str, int]]) -> None:
        while self._wider and len({*self._slices, *map(self._start_of, tables)}) > _MAX_SLICES:
            narrow, self._slices, self._width = self._slices, {}, self._wider.pop(0)
            for start, pieces in narrow.items():
                self._slices.setdefault(self._start_of(start), []).extend(pieces)
        for start, places in groupby(sorted(tables), key=self._start_of):
            pieces = self._slices.setdefault(start, [])
            pieces.append(sketch(added([tables[place] for place in places])))
            if len(pieces) > _MAX_LOOSE:
                pieces[:] = [Sketch.merged(pieces)]

    def profiles(self) -> list[TimedProfile]:
        return [
            TimedProfile(start, start + self._width, Profile((Sketch.merged(self._slices[start]),)))
            for start in sorted(self._slices)
        ]

    def _start_of(self, place: int) -> int:
        return place - place % self._width


class Cells(NamedTuple):
    rows: NDArray[np.intp]
    blocks: NDArray[np.intp]
    counts: Floats


class BlockCounts:
    """Its rows are the entries of the blocks' merged sketch: with exact counts, the symbols."""

    def __init__(self, blocks: Sequence[Sequence[Profile]]) -> None:
        """The periods in each block, oldest first. All have events."""
        self.periods = [period for block in blocks for period in block]
        self.profiles = list(map(pooled, blocks))
        self.sizes: Floats = np.array([profile.n for profile in self.profiles], np.float64)

    @classmethod
    def in_order(cls, periods: Sequence[Profile]) -> "BlockCounts":
        """Neighbours share a block if there are many."""
        return cls(grouped(periods))

    @classmethod
    def by_time(cls, parts: Sequence[TimedProfile], lengths_s: Sequence[int]) -> "BlockCounts":
        return cls(by_time(parts, lengths_s))

    def __len__(self) -> int:
        return len(self.profiles)

    @cached_property
    def summary(self) -> Summary:
        whole = pooled(self.periods)
        if len(self.periods) < 2:
            return whole.summary
        merged = from_entries(self.entries, whole.n - whole.unknown)
        known = merged.summary() if merged.is_exact else estimated_summary(self.sample)
        return known + Summary(n=whole.unknown, unstored=whole.unknown, overflow=whole.overflow)

    def thinned(self) -> "BlockCounts":
        """Fewer symbols, if these are many and an estimate anyway."""
        return self.sampled() if self.entries.levels.any() else self

    def sampled(self, merged: Entries | None = None) -> "BlockCounts":
        """Fewer symbols, if these are many. `merged` are its entries, if they are at hand."""
        merged, parts = merged or self.entries, self._parts
        if sum(len(part.keys) for part in parts) < _MANY_ENTRIES or merged.symbols <= _THIN_SYMBOLS:
            return self
        stays, new_keys = merged.raised(_THIN_SYMBOLS)
        kept, thin = merged.keys[stays], []
        for profile, part in zip(self.profiles, parts, strict=True):
            found, places = places_in(part.keys, kept)
            entries = Entries.added(new_keys[found], part.counts[places])
            thin.append(
                Profile((from_entries(entries, profile.sketch.n),), unknown=profile.unknown)
            )
        return BlockCounts([[profile] for profile in thin])

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.entries, sum(profile.sketch.n for profile in self.profiles))

    @property
    def entries(self) -> Entries:
        return self._merged[0]

    @cached_property
    def cells(self) -> Cells:
        """A row holds its symbol's counts at its own level and those below, as in a `Sample`."""
        merged, rows = self._merged
        parts = self._parts
        blocks = np.repeat(np.arange(len(parts)), [len(part.keys) for part in parts])
        counts = np.concatenate([part.running(part.counts) for part in parts]).astype(np.float64)
        if merged.symbols == len(merged.keys):
            return Cells(rows, blocks, counts)
        # A block's entry counts in each row from its own up to that of the block's next entry.
        ends = np.append(merged.firsts[1:], len(merged.keys))[merged.owners[rows]]
        later = np.flatnonzero(~np.concatenate([part.is_first for part in parts]))
        ends[later - 1] = rows[later]
        spans = ends - rows
        starts = np.repeat(rows - (np.cumsum(spans) - spans), spans)
        starts += np.arange(len(starts))
        return Cells(starts, np.repeat(blocks, spans), np.repeat(counts, spans))

    @cached_property
    def _parts(self) -> list[Entries]:
        return [entries_of(profile.sketch) for profile in self.profiles]

    @cached_property
    def _merged(self) -> tuple[Entries, NDArray[np.intp]]:
        """The merged entries, and the row of each block's each entry."""
        keys = np.concatenate([part.keys for part in self._parts])
        order = keys.argsort()
        keys = keys[order]
        is_new = run_starts(keys)
        rows = np.empty(len(keys), np.intp)
        rows[order] = np.cumsum(is_new) - 1
        starts = np.flatnonzero(is_new)
        counts = np.concatenate([part.counts for part in self._parts])[order]
        return Entries(keys[starts], np.add.reduceat(counts, starts)), rows
