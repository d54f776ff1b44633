"""A uniform sample of the records of a time, and how two such become one.

Its records are in random order, so its first few are a uniform sample too. With the exact number of
events, that is all that merging needs.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, chain
from typing import Annotated, NamedTuple, Protocol, TypeAlias

import zstandard
from msgspec import Meta, Struct, msgpack

from entropyd.core.names import feed_stream_name
from entropyd.core.tallies import stored_form, stored_forms

Value: TypeAlias = str | tuple[str, ...] | None
"""A symbol, the symbols of an array, or nothing."""

_BYTES_A_RECORD = 95
"""At the usual size, a step then fits the 12 KiB that Redis's allocator would give it anyway."""
_LEAST_BYTES = 12_160
_MOST_EVENTS = 2**62

_Whole = Annotated[int, Meta(ge=0, le=_MOST_EVENTS)]
_Second = Annotated[int, Meta(ge=0, lt=253_402_300_800)]


class Random(Protocol):
    """As the standard library's, which the caller seeds or not."""

    def sample(self, population: range, k: int) -> list[int]: ...


class Rows(NamedTuple):
    """Records as they were counted. Each sequence has an item for each."""

    columns: Mapping[str, Sequence[Value]]
    by: str | None
    seconds: Sequence[int]
    """Negative for one that counts as it arrives."""
    weights: Sequence[int]
    """Empty if each record is one event."""


class Sample(Struct, array_like=True, gc=False):
    start: _Second
    end: _Second
    events: _Whole
    """All of that time, which its records stand for."""
    seconds: list[_Second]
    columns: dict[str, list[Value]]
    by: list[str]
    """The columns that split the others into streams."""

    def __post_init__(self) -> None:
        size = len(self.seconds)
        if size > self.events or any(len(column) != size for column in self.columns.values()):
            raise ValueError("its columns disagree")

    def __len__(self) -> int:
        return len(self.seconds)

    def at(self, places: Sequence[int], events: int) -> "Sample":
        columns = {name: _at(column, places) for name, column in self.columns.items()}
        seconds = list(map(self.seconds.__getitem__, places))
        return Sample(self.start, self.end, events, seconds, columns, self.by)

    def to_bytes(self, size: int) -> bytes:
        """If it takes more room than `size` ordinary records do, it loses its last ones."""
        sample, room = self, max(size * _BYTES_A_RECORD, _LEAST_BYTES)
        while len(packed := zstandard.compress(msgpack.encode(sample), 1)) > room:
            if len(sample) == 1:
                return b""  # Only an array of many long symbols is so large.
            sample = self.at(range(len(sample) * room // len(packed) or 1), self.events)
        return packed

    @staticmethod
    def from_bytes(packed: bytes) -> "Sample":
        return _DECODER.decode(zstandard.decompress(packed))


_DECODER = msgpack.Decoder(Sample)


def _at(column: Sequence[Value], places: Iterable[int]) -> list[Value]:
    return list(map(column.__getitem__, places))


def samples_of(
    batches: Iterable[Rows], step_s: int, size: int, now: int, latest: float, random: Random
) -> list[Sample]:
    """One for each step. A record that is dated after `latest` counts as of `now`."""
    found = (it for rows in batches for it in _drawn(rows, step_s, size, now, latest, random))
    return by_step(found, step_s, size, random)


def _drawn(
    rows: Rows, step_s: int, size: int, now: int, latest: float, random: Random
) -> Iterator[Sample]:
    seconds = rows.seconds
    if min(seconds) < 0 or max(seconds) > latest:
        seconds = [second if 0 <= second <= latest else now for second in seconds]
    order, first = sorted(range(len(seconds)), key=seconds.__getitem__), 0
    while first < len(order):
        start = seconds[order[first]] // step_s * step_s
        end = bisect_left(order, start + step_s, first, key=seconds.__getitem__)
        own, first = order[first:end], end
        totals = list(accumulate(map(rows.weights.__getitem__, own))) if rows.weights else None
        events = min(totals[-1], _MOST_EVENTS) if totals else len(own)
        picks = random.sample(range(events), min(size, events))
        places = [own[bisect_right(totals, pick) if totals else pick] for pick in picks]
        columns = {name: as_stored(_at(column, places)) for name, column in rows.columns.items()}
        times, by = list(map(seconds.__getitem__, places)), [rows.by] if rows.by else []
        yield Sample(start, start + step_s, events, times, columns, by)


def as_stored(values: Sequence[Value]) -> list[Value]:
    """Long symbols are cut as they are in count tables."""
    try:
        return list(stored_forms(values))  # type: ignore[arg-type]
    except (TypeError, AttributeError):
        return [
            tuple(map(stored_form, it)) if isinstance(it, tuple) else it and stored_form(it)
            for it in values
        ]


def by_step(samples: Iterable[Sample], step_s: int, size: int, random: Random) -> list[Sample]:
    """Those that start in one step are merged."""
    parts: dict[int, list[Sample]] = {}
    for sample in samples:
        parts.setdefault(sample.start // step_s * step_s, []).append(sample)
    return [merged(parts[start], start, start + step_s, size, random) for start in sorted(parts)]


def merged(parts: Sequence[Sample], start: int, end: int, size: int, random: Random) -> Sample:
    """Each of its records is that of an event which is drawn from among all the parts' events."""
    if len(parts) == 1 and len(only := parts[0]) <= size:
        return Sample(start, end, only.events, only.seconds, only.columns, only.by)
    totals = list(accumulate(part.events for part in parts))
    events = min(totals[-1], _MOST_EVENTS)
    ends = list(accumulate(map(len, parts)))
    unused, places = [0, *ends], []
    for pick in random.sample(range(events), min(size, events)):
        part = bisect_right(totals, pick)
        if unused[part] == ends[part]:
            break  # To go on without that part would favour the others.
        places.append(unused[part])
        unused[part] += 1
    names = dict.fromkeys(name for part in parts for name in part.columns)
    columns = {
        name: _at(
            [*chain.from_iterable(it.columns.get(name) or [None] * len(it) for it in parts)], places
        )
        for name in names
    }
    seconds = [second for part in parts for second in part.seconds]
    by = list(dict.fromkeys(name for part in parts for name in part.by))
    return Sample(start, end, events, list(map(seconds.__getitem__, places)), columns, by)


def without_streams(sample: Sample, feed: str, streams: Collection[str]) -> Sample:
    """Without the values that these streams counted, or the records that had no other."""
    columns = dict(sample.columns)
    for name, column in sample.columns.items():
        if feed_stream_name(feed, name, None) in streams:
            del columns[name]
            continue
        for groups in map(sample.columns.__getitem__, sample.by):
            named = (it for it in set(groups) if isinstance(it, str))
            gone = {group for group in named if feed_stream_name(feed, name, group) in streams}
            column = [
                None if it in gone else value for value, it in zip(column, groups, strict=True)
            ]
        columns[name] = column
    counted = [column for name, column in columns.items() if name not in sample.by]
    kept = [at for at in range(len(sample)) if any(it[at] is not None for it in counted)]
    by = [name for name in sample.by if name in columns]
    rest = Sample(sample.start, sample.end, sample.events, sample.seconds, columns, by)
    return rest.at(kept, sample.events * len(kept) // max(len(sample), 1))
