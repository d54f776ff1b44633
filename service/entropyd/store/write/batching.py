"""Cutting large writes into slices, and merging small ones into one call. No I/O."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from entropyd.core.stream_settings import Given
from entropyd.core.tallies import Tally, added, events_in
from entropyd.store.scripts.calls import Claim, Group, Write

# An entry is one symbol in one step. A write within both limits is stored by one script call.
ATOMIC_ENTRIES = 20_000
ATOMIC_STEPS = 500
# What is not promised to be atomic goes in smaller calls, so that readers wait less.
CALL_ENTRIES = 5_000
CALL_STEPS = 100
CALL_REQUESTS = 1_000
# A script takes each chunk through all its tables. One this small stays in the CPU's cache.
_CHUNK = 500


@dataclass(slots=True)
class Part:
    """A request's write to one stream, or a slice of it."""

    counts: Tally
    events: dict[int | None, int]
    entries: int
    reserve: int
    """Its events, and those of the slices after it."""
    step: int | None = None
    """The step length that its starts assume: 0 for no step, None if it has no times."""
    newest: int | None = None
    claim: Claim | None = None
    given: Given | None = None
    """Settings for the stream, should it have to be created."""
    shards: int = 1


class Plan:
    """A tally by step, oldest first, so that a request's events never make each other late.

    The same tally always gives its entries in the same order, so a retry can resume at any.
    """

    def __init__(self, tally: Tally, step: int | None) -> None:
        self._step = step
        self._newest: dict[int | None, int] = {}
        by_step: dict[int | None, list[Mapping[str, int]]] = {}
        for second in sorted(second for second in tally if second is not None):
            start = second - second % step if step else None
            by_step.setdefault(start, []).append(tally[second])
            self._newest[start] = second
        if None in tally:
            by_step.setdefault(None, []).append(tally[None])
        self._counts = {start: added(tables) for start, tables in by_step.items()}
        self.cutoff = max(self._newest.values(), default=-1)
        self.entries = _entries(self._counts)
        self.events = events_in(self._counts)

    def parts(self, stored: int) -> Iterator[Part]:
        """What is left after the first `stored` entries."""
        left = _after(self._counts, stored) if stored else self._counts
        is_atomic = self.entries <= ATOMIC_ENTRIES and len(left) <= ATOMIC_STEPS
        reserve = events_in(left) if stored else self.events
        for counts in [left] if is_atomic else _slices(left):
            events = {start: sum(table.values()) for start, table in counts.items()}
            newest = max((self._newest[s] for s in counts if s is not None), default=None)
            yield Part(counts, events, _entries(counts), reserve, self._step, newest)
            reserve -= sum(events.values())


def _entries(tally: Tally) -> int:
    """A shard is told of a step even if it has none of its symbols, and that is an entry too."""
    return sum(len(counts) or 1 for counts in tally.values())


def _after(tally: Tally, entries: int) -> Tally:
    left = {}
    for start, counts in tally.items():
        if entries < (len(counts) or 1):
            left[start] = dict(islice(counts.items(), entries, None)) if entries > 0 else counts
        entries -= len(counts) or 1
    return left


def _slices(tally: Tally) -> Iterator[Tally]:
    held: dict[int | None, Mapping[str, int]] = {}
    room = CALL_ENTRIES
    for start, counts in tally.items():
        entries, left = iter(counts.items()), len(counts) or 1
        while left:
            held[start] = dict(islice(entries, room))
            left, room = max(left - room, 0), max(room - left, 0)
            if room == 0 or len(held) == CALL_STEPS:
                yield held
                held, room = {}, CALL_ENTRIES
    if held:
        yield held


def mergeable(parts: Sequence[Part]) -> int:
    """How many of the leading parts can share one call. Always at least one."""
    entries, step = 0, None
    starts: set[int | None] = set()
    keys: set[str] = set()
    for taken, part in enumerate(parts):
        entries += part.entries
        starts.update(part.events)
        fits = entries <= CALL_ENTRIES and len(starts) <= CALL_STEPS and taken < CALL_REQUESTS
        fits = fits and part.shards == parts[0].shards
        if part.step is not None:
            fits = fits and step in (None, part.step)
            step = part.step
        if part.claim:
            # The script sees only the receipts of earlier calls.
            fits = fits and part.claim.key not in keys
            keys.add(part.claim.key)
        if taken and not fits:
            return taken
    return len(parts)


def merge(parts: Sequence[Part]) -> Write:
    tables: dict[int | None, list[Mapping[str, int]]] = {}
    write = Write(groups=[], claims=[], step=None, newest=None, reserve=0, shards=parts[0].shards)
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
    for start, same_step in tables.items():
        counts = added(same_step)
        symbols, amounts = list(counts), list(counts.values())
        chunks = [
            (symbols[at : at + _CHUNK], amounts[at : at + _CHUNK])
            for at in range(0, len(symbols), _CHUNK)
        ]
        write.groups.append(Group(start, sum(amounts), chunks))
    return write
