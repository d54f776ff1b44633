"""Where every parser's records meet: values become symbols, and symbols are counted.

Parsers hand over many records at once as columns, one for each wanted field, so that the work
for a record is done by C loops. A record's place in the input is worked out only to report it.
"""

from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, islice, repeat
from typing import NamedTuple, TypeVar, cast

from entropyd.core.errors import Code, excerpt
from entropyd.core.names import feed_stream_name
from entropyd.core.tallies import arriving_after, stored_forms
from entropyd.formats.batch import (
    OWN_MESSAGE,
    OWN_TIME,
    REPEATS,
    Batch,
    Format,
    RecordError,
    Tally,
    count_into,
    describe,
)
from entropyd.formats.columns import (
    OF_A_MESSAGE,
    Columns,
    Counted,
    absent,
    counted,
    has_gaps,
    overlaid,
    passing,
    repeated,
    symbols_of,
    weights_of,
    why_unusable,
    with_joined_time,
    with_made_fields,
)
from entropyd.formats.event_times import FIRST_EPOCH, ON_ARRIVAL, EventTimes, second_on_its_clock
from entropyd.formats.options import Options
from entropyd.formats.shapes import Source
from entropyd.formats.templates import MESSAGE_NAMES, TEMPLATE
from entropyd.samples.sample import Rows, Value, as_stored

__all__ = ["MAX_AVAILABLE_FIELDS", "Collector", "Columns", "Locate", "Place", "Problem"]

MAX_AVAILABLE_FIELDS = 24
_MAX_ERRORS = 10
_SAMPLED, _SURVEYED = (3, MAX_AVAILABLE_FIELDS), (2_000, 200)
"""Records whose field names are noted, and how many of those."""
# A batch may name this many streams beyond the operator's limit. Which of them exist is for the
# store to say; this only bounds the memory that `by` on an unbounded field can take.
_SPARE_STREAMS = 50_000

_USUAL_TIME_KEYS = "time", "timestamp", "@timestamp", "ts"
"""A program that is upgraded may move its time from one to another, in the middle of a log."""

_T = TypeVar("_T")

_PRECISION_BITS = 7
"""A stretch is about 1% of what came before it, so there are few, and any cut is near enough."""


class Place(NamedTuple):
    line: int
    item: int = 0  # from 1, inside a JSON array or a counts object


class Problem(NamedTuple):
    detail: str
    limit: Code | None = None  # set if the record broke one of the operator's limits


Locate = Callable[[int], Place]


class Collector:
    def __init__(self, options: Options, format: Format) -> None:
        self.options = options
        self.native = not options.fields
        own_time = OWN_TIME if options.fields else "time" if format == "json" else None
        self.time_field = options.time_name or own_time
        self._own_time = None if options.named_time else own_time
        self._plan = plan = options.outputs
        self._count_field = "count" if self.native else plan.count_field
        self.first_limit: Problem | None = None  # the input's first problem, if it is a limit
        self.unparsed = 0
        self._format = format
        self._fields = tuple(dict.fromkeys(options.fields)) or ("symbol",)
        named = [*self._fields, *options.named, *filter(None, [options.named_time])]
        self._shaped, sources = options.shaped, options.sources_of(named)
        message = None if OF_A_MESSAGE.keys().isdisjoint(sources) else OWN_MESSAGE
        self._other_times = _USUAL_TIME_KEYS if options.found_time else ()
        times = self.time_field, self._own_time, *options.time_parts, *self._other_times
        extras = self._count_field, *times, message
        self.wanted = tuple(
            dict.fromkeys([*sources, *(name for name in extras if name is not None)])
        )
        self._missing = dict.fromkeys(named)
        self._available: dict[str, None] = {}
        self._samples_left, self._max_names = _SURVEYED if options.is_survey else _SAMPLED
        self._noted: set[str] = set()
        self._first_second: int | None = None
        self.times = EventTimes(options)
        self._waiting: list[tuple[Columns, Locate]] = []
        self._stretches: dict[str, Stretches] = defaultdict(Stretches)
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
        self._available.update(dict.fromkeys(islice(names, self._max_names)))
        if not self._available.keys().isdisjoint(MESSAGE_NAMES):
            self._available[TEMPLATE] = None

    def note(self, assumption: str, subject: str | None = None) -> None:
        """Only the first on each subject is kept."""
        if (subject or assumption) not in self._noted:
            self._noted.add(subject or assumption)
            self._batch.notes += (assumption,)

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
        columns = with_made_fields(with_joined_time(columns, self.options), self._shaped)
        self._waiting.append((columns, locate))
        if self.times.ready_for(self._times_in(columns)):
            waiting, self._waiting = self._waiting, []
            for entry in waiting:
                self._count(*entry)

    def settle(self) -> None:
        """Fail if records are still waiting to learn their date order."""
        self.times.insist()

    def take(self) -> Batch:
        if self.times.assumption and not self._plan.secret:
            self.note(self.times.assumption)
        batch = self._batch
        for (field, group), tally in self._tallies.items():
            prefix = self.options.prefix
            name = "" if prefix is None else feed_stream_name(prefix, field, group)
            if self.options.plan:
                batch.keys[name] = field
            if self.options.latest_time is not None:
                tally = arriving_after(self.options.latest_time, tally)
            # Field "a:b" by "c" and field "a" by "b:c" share a name.
            if batch.streams.setdefault(name, tally) is not tally:
                _merge(batch.streams[name], tally)
        problems = sorted(self._broken + self._unusable, key=_place)[:_MAX_ERRORS]
        for (line, item), problem in problems:
            detail = f"item {item}: {problem.detail}" if item else problem.detail
            batch.errors.append(RecordError(line, detail))
        self.first_limit = problems[0][1] if problems and problems[0][1].limit else None
        available = [
            name if self.options.is_survey else excerpt(name)
            for name in self._available
            if name not in self._missing
        ]
        if batch.records and self._missing and (available or not self.native):
            batch.missing_fields = tuple(self._missing)
            # Where a table has no header, its first row passes for the names.
            batch.available_fields = (
                () if self._plan.secret else tuple(available[: self._max_names])
            )
        self._start_batch()
        return batch

    def _count(self, columns: Columns, locate: Locate) -> None:
        size = len(columns[self._fields[0]])
        self._batch.records += size
        for name in list(self._missing):
            if columns[self._shaped.get(name, [name])[0]].count(None) < size or any(columns[name]):
                del self._missing[name]

        plan = self._plan
        if (places := self._passing(columns)) is not None:
            self._batch.ignored += size - len(places)
            columns = {name: [column[at] for at in places] for name, column in columns.items()}
            size, locate = len(places), _among(places, locate)
            if not size:
                return
        count = partial(counted, columns, has_arrays=not self.native)
        symbols = {key: count(sources) for key, sources in plan.streams.items()}
        weights = None
        if self._count_field:
            weights = weights_of(columns[self._count_field], from_text=not self.native)
        if REPEATS in columns:
            weights = repeated(weights, cast("Sequence[int]", columns[REPEATS]))
        groups = None if plan.by is None else symbols_of(columns, [plan.by])
        times = self._times_in(columns)
        seconds = self._seconds(times)

        unusable = set.intersection(*(each.lacking for each in symbols.values()))
        unusable.update(*(absent(column) for column in (weights, groups, seconds) if column))
        if groups is not None:
            unusable |= self._past_stream_limit(groups, unusable)
        self._batch.skipped += len(unusable)
        for index in sorted(unusable)[: _MAX_ERRORS - len(self._unusable)]:
            record = {name: columns[name][index] for name in self.wanted}
            time_problem = None
            if seconds and seconds[index] is None:
                time_problem = self._time_problem(times[index])
            why = why_unusable(record, self.options, time_problem)
            self._unusable.append((locate(index), Problem(why)))

        for field, (column, records, lacking, _) in symbols.items():
            self._batch.filled[field] = self._batch.filled.get(field, 0) + size - len(lacking)
            rows = kept = None
            if records is not None or unusable or lacking or (weights and 0 in weights):
                owners = range(size) if records is None else records
                rows = [
                    row
                    for row, at in enumerate(owners)
                    if column[row] is not None
                    and at not in unusable
                    and (not weights or weights[at])
                ]
                kept = [owners[row] for row in rows]
            beside = _at(groups, kept), _at(seconds, kept), _at(weights, kept)
            self._tally(field, _at(column, rows), *beside)
        if self.options.prefix is not None and plan.sample != 0:
            has_all = not unusable and all(weights or ())
            kept = (
                None
                if has_all
                else [
                    at for at in range(size) if at not in unusable and (not weights or weights[at])
                ]
            )
            self._keep_rows(symbols, groups, _at(seconds, kept), _at(weights, kept), kept)

    def _passing(self, columns: Columns) -> Sequence[int] | None:
        """The places of the records that the feed's filters and `where` keep, or None for all."""
        plan, places = self._plan, passing(columns, self._plan)
        for each in self.options.where:
            unshaped = plan.by if plan.by and plan.by.field == each.field else Source(each.field)
            sources = plan.streams.get(each.field, (unshaped,))
            values = as_stored(counted(columns, sources, has_arrays=True).by_record)
            kept = range(len(values)) if places is None else places
            places = [at for at in kept if each.holds(values[at])]
        return places

    def _keep_rows(
        self,
        symbols: Mapping[str, Counted],
        groups: Sequence[str | None] | None,
        seconds: Sequence[int],
        weights: Sequence[int],
        kept: Sequence[int] | None,
    ) -> None:
        """Its fields are named as its streams are, after the feed's own name."""
        prefix, by = self.options.prefix, self.options.by
        columns: dict[str, Sequence[Value]] = {by: _at(groups, kept)} if by else {}
        for key, each in symbols.items():
            values = columns[f"{prefix}.{key}".partition(".")[2]] = _at(each.by_record, kept)
        if values:
            self._batch.rows.append(
                Rows(columns, by, seconds or [ON_ARRIVAL] * len(values), weights)
            )

    def _times_in(self, columns: Columns) -> Sequence[object]:
        """A time that the format itself gives comes before one that was found in a field."""
        if self.time_field is None:
            return ()
        times = columns[self.time_field]
        if self._own_time not in (None, self.time_field):
            times = overlaid(columns[OWN_TIME], times)
        for name in self._other_times if has_gaps(times) else ():
            example = next(filter(None, columns[name]), None)
            if (second_on_its_clock(example) or 0) >= FIRST_EPOCH:
                times = overlaid(times, columns[name])
        return times

    def _seconds(self, times: Sequence[object]) -> Sequence[int | None] | None:
        """None in it for a record to skip. None for all, if all count as they arrive."""
        options, reader = self.options, self.times
        if not options.named_time and not any(time is not None for time in times):
            return None
        self._note_variety(times)
        if not reader.is_wanted:
            return None
        seconds = reader.seconds(times)
        different = set(seconds)
        if ON_ARRIVAL in different and options.found_time:
            self._note_arrival("absent", "they have no time")
        if None in different and not reader.insists:
            self._note_arrival("unread", self._time_problem(times[seconds.index(None)]))
            seconds = [ON_ARRIVAL if second is None else second for second in seconds]
        ahead = set(filter(reader.is_ahead, different))
        if ahead and options.strict:
            seconds = [None if second in ahead else second for second in seconds]
        elif ahead:
            self._note_arrival("ahead", self._time_problem(times[seconds.index(ahead.pop())]))
        return None if seconds.count(ON_ARRIVAL) == len(seconds) else seconds

    def _note_variety(self, times: Iterable[object]) -> None:
        for time, _ in groupby(() if self._batch.has_varied_times else times):
            if second := second_on_its_clock(time):
                self._first_second = self._first_second or second
                if second != self._first_second:
                    self._batch.has_varied_times = True
                    return

    def _note_arrival(self, subject: str, why: str) -> None:
        if not self.options.in_order:
            self.note(f"Some records count as they arrive, since {why}.", subject)

    def _time_problem(self, time: object) -> str:
        if time is None:
            return f"{describe(self.time_field)} is missing or null"
        if self._plan.secret:
            return "a time cannot be read, has no offset or is too far ahead"
        return self.times.problem(time)

    def _past_stream_limit(self, groups: Sequence[str | None], unusable: set[int]) -> set[int]:
        room = (self.options.limits.max_streams + _SPARE_STREAMS) // len(self._plan.streams)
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
        untimed = seconds.count(ON_ARRIVAL) if seconds else size
        if self.options.in_order and untimed and not (weights and self.native):
            cuts = self._stretches[field].cut(untimed)
            if not (groups or weights or seconds):
                for key, stretch in cuts:
                    count_into(self._counts(field, None, key), symbols[stretch])
                return
            places = (key for key, stretch in cuts for _ in range(stretch.start, stretch.stop))
            seconds = [
                next(places) if second == ON_ARRIVAL else second
                for second in seconds or repeat(ON_ARRIVAL, size)
            ]
        tables: Iterable[dict[str, int]]
        if not groups and seconds and seconds.count(seconds[0]) < size:
            tally = self._tallies.setdefault((field, None), {})
            by_second = {
                second: tally.setdefault(None if second == ON_ARRIVAL else second, {})
                for second in dict.fromkeys(seconds)
            }
            tables = map(by_second.__getitem__, seconds)
        elif groups:
            keys = list(zip(groups, seconds or repeat(ON_ARRIVAL, size), strict=True))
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
            counts[symbol] = counts[symbol] + weight if symbol in counts else weight

    def _counts(self, field: str, group: str | None, second: int) -> dict[str, int]:
        tally = self._tallies.setdefault((field, group), {})
        return tally.setdefault(None if second == ON_ARRIVAL else second, {})


def _place(entry: tuple[Place, Problem]) -> Place:
    return entry[0]


def _among(places: Sequence[int], locate: Locate) -> Locate:
    return lambda index: locate(places[index])


def _at(column: Sequence[_T | None] | None, rows: Sequence[int] | None) -> Sequence[_T]:
    """These rows, or else all. None of them holds None."""
    if column is None:
        return ()
    return cast("Sequence[_T]", column if rows is None else [column[row] for row in rows])


def _merge(into: Tally, tally: Tally) -> None:
    for second, counts in tally.items():
        merged = into.setdefault(second, {})
        for symbol, count in counts.items():
            merged[symbol] = merged.get(symbol, 0) + count


class Stretches:
    def __init__(self) -> None:
        self._seen = 0

    def cut(self, size: int) -> Iterator[tuple[int, slice]]:
        """The next events, in slices, each with a negative key for its stretch."""
        first, end = self._seen, self._seen + size
        while self._seen < end:
            length = 1 << max(self._seen.bit_length() - _PRECISION_BITS, 0)
            start, at = self._seen - self._seen % length, self._seen
            self._seen = min(start + length, end)
            yield ON_ARRIVAL - 1 - start, slice(at - first, self._seen - first)
