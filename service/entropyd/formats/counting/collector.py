"""Where every parser's records meet: values become symbols, and symbols are counted.

Parsers hand over many records at once as columns, one for each wanted field, so that the work
for a record is done by C loops. A record's place in the input is worked out only to report it.
"""

from bisect import insort
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress, islice, repeat
from typing import NamedTuple, TypeVar, cast

from entropyd.core.errors import Code
from entropyd.core.names import feed_stream_name
from entropyd.core.symbols import stored_forms
from entropyd.core.tallies import MAX_EVENTS
from entropyd.core.text import excerpt
from entropyd.formats.batch import Batch, Format, RecordError, Tally
from entropyd.formats.counting.stretches import Stretches
from entropyd.formats.counting.value_text import (
    count_into,
    describe,
    joint_text,
    symbol_text,
    symbol_texts,
)
from entropyd.formats.read_options import Options
from entropyd.formats.times.event_times import ON_ARRIVAL, EventTimes

MAX_AVAILABLE_FIELDS = 24
_MAX_ERRORS = 10
_SAMPLED_RECORDS = 3
# A batch may name this many streams beyond the operator's limit. Which of them exist is for the
# store to say; this only bounds the memory that `by` on an unbounded field can take.
_SPARE_STREAMS = 50_000

_T = TypeVar("_T")


class Place(NamedTuple):
    line: int
    item: int = 0  # from 1, inside a JSON array or a counts object


class Problem(NamedTuple):
    detail: str
    limit: Code | None = None  # set if the record broke one of the operator's limits


Columns = Mapping[str, Sequence[object]]
Locate = Callable[[int], Place]


class Collector:
    def __init__(self, options: Options, format: Format, own_time: str | None = None) -> None:
        """`own_time` is the format's own time field: used if a record has it and none is named."""
        self.options = options
        self.native = not options.fields
        self.time_field = options.time_field or own_time
        self.first_limit: Problem | None = None  # the input's first problem, if it is a limit
        self.unparsed = 0
        self._format = format
        self._fields = tuple(dict.fromkeys(options.fields)) or ("symbol",)
        named = [name for name in (*self._fields, options.by, options.time_field) if name]
        extras = ("count" if self.native else None, self.time_field)
        self.wanted = tuple(dict.fromkeys([*named, *(name for name in extras if name is not None)]))
        self._missing = dict.fromkeys(named)
        self._available: dict[str, None] = {}
        self._samples_left = _SAMPLED_RECORDS
        self._times = EventTimes(options, required=options.time_field is not None)
        self._waiting: list[tuple[Columns, Locate]] = []
        self._stretches = Stretches()
        self._start_batch()

    def _start_batch(self) -> None:
        self._batch = Batch(format=self._format)
        self._tallies: dict[tuple[str, str | None], Tally] = {}
        self._groups: set[str] = set()
        self._broken: list[tuple[Place, Problem]] = []
        self._unusable: list[tuple[Place, Problem]] = []

    @property
    def records(self) -> int:
        return self._batch.records

    @property
    def wants_sample(self) -> bool:
        return self._samples_left > 0

    def default(self, name: str) -> object:
        """What stands in a column for a record that lacks the field."""
        return 1 if self.native and name == "count" else None

    def sample(self, names: Iterable[str]) -> None:
        """Note the field names of one of the first records."""
        self._samples_left -= 1
        self._available.update(dict.fromkeys(islice(names, MAX_AVAILABLE_FIELDS)))

    def skip(self, place: Place, problem: Problem) -> None:
        """Report a record that could not be parsed."""
        self.unparsed += 1
        self._batch.records += 1
        self._batch.skipped += 1
        if len(self._broken) < _MAX_ERRORS or place < self._broken[-1][0]:
            insort(self._broken, (place, problem), key=_place)
            del self._broken[_MAX_ERRORS:]

    def add_symbols(self, symbols: Sequence[str]) -> None:
        """Count records that are nothing but a symbol."""
        if symbols:
            self._missing.pop("symbol", None)
            self._batch.records += len(symbols)
            self._tally("", symbols, (), (), ())

    def add(self, columns: Columns, locate: Locate) -> None:
        """Count records given as a column for each wanted field, with None where it is absent."""
        if not columns[self._fields[0]]:
            return
        self._waiting.append((columns, locate))
        if self.time_field is None or self._times.ready_for(columns[self.time_field]):
            waiting, self._waiting = self._waiting, []
            for entry in waiting:
                self._count(*entry)

    def settle(self) -> None:
        """Fail if records are still waiting to learn their date order."""
        self._times.insist()

    def take(self) -> Batch:
        batch = self._batch
        for (field, group), tally in self._tallies.items():
            prefix = self.options.prefix
            name = "" if prefix is None else feed_stream_name(prefix, field, group)
            # Field "a:b" by "c" and field "a" by "b:c" share a name.
            if batch.streams.setdefault(name, tally) is not tally:
                _merge(batch.streams[name], tally)
        problems = sorted(self._broken + self._unusable, key=_place)[:_MAX_ERRORS]
        for (line, item), problem in problems:
            detail = f"item {item}: {problem.detail}" if item else problem.detail
            batch.errors.append(RecordError(line, detail))
        self.first_limit = problems[0][1] if problems and problems[0][1].limit else None
        available = [excerpt(name) for name in self._available if name not in self._missing]
        if batch.records and self._missing and (available or not self.native):
            batch.missing_fields = tuple(self._missing)
            batch.available_fields = tuple(available[:MAX_AVAILABLE_FIELDS])
        self._start_batch()
        return batch

    def _count(self, columns: Columns, locate: Locate) -> None:
        size = len(columns[self._fields[0]])
        self._batch.records += size
        for name in list(self._missing):
            if columns[name].count(None) < size:
                del self._missing[name]

        symbols = self._symbols(columns)
        weights = _weights(columns["count"]) if self.native else None
        groups = None if self.options.by is None else symbol_texts(columns[self.options.by])
        seconds = None
        if self.time_field is not None:
            times = columns[self.time_field]
            if self.options.time_field is not None or times.count(None) < size:
                seconds = self._times.seconds(times)

        unusable = set.intersection(*map(_absent, symbols.values()))
        unusable.update(*(_absent(column) for column in (weights, groups, seconds) if column))
        if groups is not None:
            unusable |= self._past_stream_limit(groups, unusable)
        self._batch.skipped += len(unusable)
        for index in sorted(unusable)[: _MAX_ERRORS - len(self._unusable)]:
            record = {name: columns[name][index] for name in self.wanted}
            self._unusable.append((locate(index), Problem(self._explain(record))))

        for field, column in symbols.items():
            keep = None
            if unusable or None in column or (weights and 0 in weights):
                keep = [
                    symbol is not None and index not in unusable and (not weights or weights[index])
                    for index, symbol in enumerate(column)
                ]
            self._tally(
                field,
                _kept(column, keep),
                _kept(groups, keep),
                _kept(seconds, keep),
                _kept(weights, keep),
            )

    def _symbols(self, columns: Columns) -> dict[str, Sequence[str | None]]:
        texts = {field: symbol_texts(columns[field]) for field in self._fields}
        if self.options.prefix is not None:
            return texts
        if len(texts) == 1:
            return {"": texts[self._fields[0]]}
        rows = list(zip(*texts.values(), strict=True))
        joint = {row: joint_text(row) for row in set(rows) if None not in row}
        return {"": list(map(joint.get, rows))}

    def _past_stream_limit(self, groups: Sequence[str | None], unusable: set[int]) -> set[int]:
        room = (self.options.limits.max_streams + _SPARE_STREAMS) // len(self._fields)
        refused = set()
        for index, group in enumerate(groups):
            if group is not None and group not in self._groups and index not in unusable:
                if len(self._groups) < room:
                    self._groups.add(group)
                else:
                    refused.add(index)
        return refused

    def _tally(
        self,
        field: str,
        symbols: Sequence[str],
        groups: Sequence[str],
        seconds: Sequence[int],
        weights: Sequence[int],
    ) -> None:
        if not symbols:
            return
        size = len(symbols)
        if self.options.in_order and not (seconds or weights):
            for key, stretch in self._stretches.cut(size):
                count_into(self._counts(field, None, key), symbols[stretch])
            return
        tables: Iterable[dict[str, int]]
        if groups or (seconds and seconds.count(seconds[0]) < size):
            names: Iterable[str | None] = groups or repeat(None, size)
            keys = list(zip(names, seconds or repeat(ON_ARRIVAL, size), strict=True))
            by_key = {key: self._counts(field, *key) for key in dict.fromkeys(keys)}
            tables = map(by_key.__getitem__, keys)
        else:
            counts = self._counts(field, None, seconds[0] if seconds else ON_ARRIVAL)
            if not weights:
                count_into(counts, symbols)
                return
            tables = repeat(counts, size)
        events = zip(tables, stored_forms(symbols), weights or repeat(1, size), strict=True)
        for counts, symbol, weight in events:
            counts[symbol] = counts.get(symbol, 0) + weight

    def _counts(self, field: str, group: str | None, second: int) -> dict[str, int]:
        tally = self._tallies.setdefault((field, group), {})
        return tally.setdefault(None if second == ON_ARRIVAL else second, {})

    def _explain(self, record: Mapping[str, object]) -> str:
        lacking = [field for field in self._fields if symbol_text(record[field]) is None]
        if len(lacking) == len(self._fields) or (lacking and self.options.prefix is None):
            if len(lacking) > 1 and self.options.prefix is not None:
                return "the record has none of the fields"
            return _no_value(lacking[0], record)
        if self.native and _weight(record["count"]) is None:
            count = record["count"]
            if isinstance(count, int) and count > MAX_EVENTS:
                return f"count must be at most 10^15, not {describe(count)}"
            return f"count must be a whole number from 0 up, not {describe(count)}"
        if self.options.by is not None and symbol_text(record[self.options.by]) is None:
            return _no_value(self.options.by, record)
        if self.time_field is not None and None in self._times.seconds([record[self.time_field]]):
            time = record[self.time_field]
            return _no_value(self.time_field, record) if time is None else self._times.problem(time)
        return f"{describe(self.options.by)} has too many different values to give each a stream"


def _place(entry: tuple[Place, Problem]) -> Place:
    return entry[0]


def _no_value(field: str, record: Mapping[str, object]) -> str:
    if record[field] is None:
        return f"{describe(field)} is missing or null"
    return f"{describe(field)} is {describe(record[field])}, not text, a number or a boolean"


def _weight(count: object) -> int | None:
    return count if type(count) is int and 0 <= count <= MAX_EVENTS else None


def _weights(counts: Sequence[object]) -> Sequence[int | None] | None:
    """None if every count is 1."""
    if set(map(type, counts)) == {int}:
        numbers = cast("Sequence[int]", counts)
        if numbers.count(1) == len(numbers):
            return None
        if min(numbers) >= 0 and max(numbers) <= MAX_EVENTS:
            return numbers
    return list(map(_weight, counts))


def _absent(column: Sequence[object]) -> set[int]:
    if None not in column:
        return set()
    return {index for index, value in enumerate(column) if value is None}


def _kept(column: Sequence[_T | None] | None, keep: Sequence[object] | None) -> Sequence[_T]:
    """The rows to keep, none of which holds None."""
    if column is None:
        return ()
    return cast("Sequence[_T]", column if keep is None else list(compress(column, keep)))


def _merge(into: Tally, tally: Tally) -> None:
    for second, counts in tally.items():
        merged = into.setdefault(second, {})
        for symbol, count in counts.items():
            merged[symbol] = merged.get(symbol, 0) + count
