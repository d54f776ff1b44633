"""Cutting large writes into slices, and merging small ones into one call. No I/O.

An entry is one symbol in one step.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from msgspec import Struct
from msgspec.structs import replace

from entropyd.core.settings import Given
from entropyd.core.tallies import Tally, added
from entropyd.protocol import BookmarkMove
from entropyd.store import pacing
from entropyd.store.calls import Claim, StepEvents, Write


class Part(Struct, gc=False):
    """A request's write to one shard, or a slice of it."""

    counts: Tally
    events: dict[int | None, int]
    entries: int
    reserve: int
    """Its events, and those of the slices after it."""
    step: int | None
    """The step length that its starts assume: 0 for no step, None if it has no times."""
    newest: int | None
    claim: Claim | None = None
    given: Given | None = None
    """Settings for the stream, should it have to be created. With None, it must be there."""
    shards: int = 1
    bookmark: BookmarkMove | None = None


class Plan:
    """A tally by step, oldest first, so that a request's events never make each other late.

    The same tally always gives its entries in the same order, so a retry can resume at any.
    """

    def __init__(self, tally: Tally, step: int | None) -> None:
        self._step = step
        self._newest: dict[int | None, int] = {}
        self._whole = self._part(tally if step is None else self._by_step(tally, step))
        self.cutoff = -1 if self._whole.newest is None else self._whole.newest
        self.entries, self.events = self._whole.entries, self._whole.reserve

    def parts(self, stored_entries: int, *, is_of_file: bool) -> Iterator[Part]:
        """What is left after the entries that are stored already."""
        left = self._whole
        if stored_entries:
            left = self._part(_after(left.counts, stored_entries))
        most_entries = pacing.FILE_ENTRIES if is_of_file else pacing.ATOMIC_ENTRIES
        most_steps = pacing.FILE_STEPS if is_of_file else pacing.ATOMIC_STEPS
        if self.entries <= most_entries and len(left.counts) <= most_steps:
            yield left
            return
        reserve = left.reserve
        for part in map(self._part, _slices(left.counts)):
            yield replace(part, reserve=reserve)
            reserve -= part.reserve

    def _by_step(self, tally: Tally, step: int) -> Tally:
        by_step: dict[int | None, list[Mapping[str, int]]] = {}
        for second in sorted(second for second in tally if second is not None):
            start = second - second % step if step else None
            by_step.setdefault(start, []).append(tally[second])
            self._newest[start] = second
        if None in tally:
            by_step.setdefault(None, []).append(tally[None])
        return {start: added(tables) for start, tables in by_step.items()}

    def _part(self, counts: Tally) -> Part:
        """As if no slice came after it."""
        events, entries, newest = {}, 0, None
        for start, table in counts.items():
            events[start] = sum(table.values())
            entries += _entries_of(table)
            if start is not None:
                newest = self._newest[start]
        return Part(counts, events, entries, sum(events.values()), self._step, newest)


def _entries_of(counts: Mapping[str, int]) -> int:
    """A shard is told of a step even if it has none of its symbols, and that is an entry too."""
    return max(len(counts), 1)


def _after(tally: Tally, to_skip: int) -> Tally:
    left = {}
    for start, counts in tally.items():
        if to_skip <= 0:
            left[start] = counts
        elif to_skip < _entries_of(counts):
            left[start] = dict(islice(counts.items(), to_skip, None))
        to_skip -= _entries_of(counts)
    return left


def _slices(tally: Tally) -> Iterator[Tally]:
    filling: dict[int | None, Mapping[str, int]] = {}
    room = pacing.ENTRIES_A_CALL
    for start, counts in tally.items():
        entries, left = iter(counts.items()), _entries_of(counts)
        while left:
            taken = min(left, room)
            filling[start] = dict(islice(entries, taken))
            left, room = left - taken, room - taken
            if room == 0 or len(filling) == pacing.STEPS_A_CALL:
                yield filling
                filling, room = {}, pacing.ENTRIES_A_CALL
    if filling:
        yield filling


def mergeable(parts: Sequence[Part]) -> int:
    """How many of the leading parts can share one call. Always at least one."""
    entries = 0
    starts: set[int | None] = set()
    steps: set[int] = set()
    keys: set[str] = set()
    for taken, part in enumerate(parts[: pacing.REQUESTS_A_CALL]):
        entries += part.entries
        starts.update(part.events)
        if part.step is not None:
            steps.add(part.step)
        is_too_large = entries > pacing.ENTRIES_A_CALL or len(starts) > pacing.STEPS_A_CALL
        assumes_other_layout = len(steps) > 1 or part.shards != parts[0].shards
        # The script sees only the receipts of earlier calls.
        repeats_a_key = part.claim is not None and part.claim.key in keys
        has_bookmark = part.bookmark or parts[0].bookmark
        if taken and (is_too_large or assumes_other_layout or repeats_a_key or has_bookmark):
            return taken
        if part.claim:
            keys.add(part.claim.key)
    return min(len(parts), pacing.REQUESTS_A_CALL)


def merge(parts: Sequence[Part]) -> Write:
    tables: dict[int | None, list[Mapping[str, int]]] = {}
    write = Write(groups=[], claims=[], step=None, newest=None, reserve=0, shards=parts[0].shards)
    write.bookmark = parts[0].bookmark
    for part in parts:
        for start, table in part.counts.items():
            tables.setdefault(start, []).append(table)
        write.reserve += part.reserve
        if part.claim:
            write.claims.append(part.claim)
        if part.step is not None:
            write.step = part.step
        if part.newest is not None:
            write.newest = max(write.newest or 0, part.newest)
    size = pacing.CHUNK_SYMBOLS
    for start, same_step in tables.items():
        counts = added(same_step)
        symbols, amounts = list(counts), list(counts.values())
        chunks = [
            (symbols[at : at + size], amounts[at : at + size])
            for at in range(0, len(symbols), size)
        ]
        write.groups.append(StepEvents(start, sum(amounts), chunks))
    return write
