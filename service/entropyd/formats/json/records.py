"""What decoded JSON means: records and their fields, the native shapes, and wrapped arrays."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple, cast

import msgspec

from entropyd.formats.batch import describe
from entropyd.formats.collector import Collector, Columns, Locate, Place, Problem
from entropyd.formats.columns import has_gaps, overlaid
from entropyd.formats.json.scanning import (
    DECODE_ERRORS,
    decode_pairs,
    decode_prefix,
    decode_strictly,
    field_names,
    find,
    number,
    splits,
)

_MAX_STRUCT_KEYS = 64  # a struct takes room for every key, whether a record has it or not
_SLICE = 20_000
_KEY = re.compile(r'\s*[{,]\s*"([^"\\]*+)"\s*:\s*')
_ARRAY_OF_OBJECTS = re.compile(r"\[\s*+\{")
_ARRAY_VALUE = re.compile(r":\s*+\[")
_SERILOG_LEVELS = frozenset(("level", "@l"))
"""Its compact records have `@t`, and leave out `@l` when that is Information."""
_NATIVE_KINDS = {"symbols": (list, "an array"), "counts": (dict, "an object")}


class Opening(NamedTuple):
    """Where the array or the counts of an object too large to hold begin."""

    offset: int
    time: object


@lru_cache(maxsize=256)
def _struct_decoders(
    defaults: tuple[tuple[str, object], ...],
) -> tuple[Callable[[str], Any], Callable[[str], Any]]:
    """Decoders of lines and of an array that build only the given keys, as f0, f1 and so on."""
    record = msgspec.defstruct(
        "Record",
        [(f"f{index}", Any, default) for index, (_, default) in enumerate(defaults)],
        rename={f"f{index}": key for index, (key, _) in enumerate(defaults)},
        gc=False,
    )
    array: Any = list.__class_getitem__(record)
    return (
        msgspec.json.Decoder(record, float_hook=number).decode_lines,
        msgspec.json.Decoder(array, float_hook=number).decode,
    )


class JsonRecords:
    def __init__(
        self, collector: Collector, *, has_bare_records: bool = False, also: Sequence[str] = ()
    ) -> None:
        """`also` names further columns, for a subclass to deliver from."""
        self.collector = collector
        # Once an object at the top is a record, one that lacks the fields is a record too.
        self._has_bare_records = has_bare_records
        wanted = self._wanted = tuple(dict.fromkeys([*collector.wanted, *also]))
        self._fields = collector.options.sources_of(collector.options.fields) or ("symbol",)
        self._is_for_serilog = not (collector.native or _SERILOG_LEVELS.isdisjoint(wanted))
        keys = [*wanted, *(key for name in wanted for key, _ in splits(name))]
        self.keys = list(dict.fromkeys([*keys, *(("@l", "@t") if self._is_for_serilog else ())]))

    def skip(self, place: Place, problem: Problem) -> None:
        self.collector.skip(place, problem)

    def deliver(self, columns: Columns, locate: Locate) -> None:
        self.collector.add(columns, locate)

    def note_bare(self, columns: Columns) -> None:
        """These objects stood at the top."""
        if not (self._has_bare_records or self.collector.native):
            self._has_bare_records = any(
                value is not None for field in self._fields for value in columns[field]
            )

    def add(self, values: Sequence[object], locate: Locate, time: object = None) -> None:
        """Count decoded records. `time` is that of the object round them."""
        collector = self.collector
        bare = collector.native and time is None and collector.options.named_time is None
        if bare and set(map(type, values)) == {str}:
            collector.add_symbols(cast("Sequence[str]", values))
            return
        if collector.native and not any(isinstance(value, dict) for value in values):
            self._add_native(values, [1] * len(values), locate, time)
            return
        key_of_bare = "symbol" if collector.native else None
        records = [value if isinstance(value, dict) else {key_of_bare: value} for value in values]

        def column(key: str) -> list[object]:
            default = collector.default(key)
            return [record.get(key, default) for record in records]

        self.deliver(self._columns(column, time), locate)

    def add_counts(
        self, pairs: Sequence[tuple[str, object]], locate: Locate, time: object = None
    ) -> None:
        self._add_native([pair[0] for pair in pairs], [pair[1] for pair in pairs], locate, time)

    def sample(self, value: object) -> None:
        if self.collector.wants_sample:
            is_serilog = isinstance(value, dict) and "@t" in value
            self.collector.sample(chain(["level"] * is_serilog, field_names(value)))

    def decode_objects(self, piece: str, *, in_array: bool, time: object = None) -> Columns | None:
        """The wanted fields of a run of objects, building no others; None if that fails."""
        if len(self.keys) > _MAX_STRUCT_KEYS:
            return None
        try:
            lines, array = _struct_decoders(
                tuple((k, self.collector.default(k)) for k in self.keys)
            )
            structs = array(f"[{piece}]") if in_array else lines(piece)
        except DECODE_ERRORS:  # also for a key with a quote in it, which a struct cannot have
            return None
        columns = self._columns(
            lambda key: list(map(attrgetter(f"f{self.keys.index(key)}"), structs)), time
        )
        may_hold_wrapper = (
            not (in_array or self._has_bare_records)
            and all(has_gaps(columns[field]) for field in self._fields)
            and (self.collector.native or _ARRAY_VALUE.search(piece))
        )
        return None if may_hold_wrapper else columns

    def decode_items(self, piece: str) -> list[object] | None:
        try:
            items: list[object] = decode_strictly(f"[{piece}]")
        except DECODE_ERRORS:
            return None
        return items

    def is_wrapper(self, value: dict[str, Any]) -> bool:
        """Whether a top-level object holds the records, rather than being one."""
        if self._has_bare_records or self._is_record(value):
            self._has_bare_records = not self.collector.native
            return False
        return self._is_native_list(value) or self._wrapped_array(value) is not None

    def add_wrapped(self, wrapper: dict[str, Any], text: str, line: int) -> None:
        time = self._time_in(wrapper)
        if not self._is_native_list(wrapper):
            items = self._wrapped_array(wrapper) or []
            for item in items:
                self.sample(item)
            self._add_slices(self.add, items, line, time)
            return
        for key, (kind, name) in _NATIVE_KINDS.items():
            if key not in wrapper:
                continue
            if not isinstance(wrapper[key], kind):
                detail = f'"{key}" must be {name}, not {describe(wrapper[key])}'
                self.skip(Place(line), Problem(detail))
            elif key == "symbols":
                self._add_slices(self.add, wrapper[key], line, time)
            else:
                self._add_slices(self.add_counts, dict(decode_pairs(text))[key], line, time)

    def find_opening(self, head: str) -> Opening | None:
        """Judge a wrapper by its start alone."""
        before: dict[str, object] = {}
        at = 0
        while not (self._has_bare_records or self._is_record(before)) and (
            key := _KEY.match(head, at)
        ):
            at = key.end()
            native = (key[1], head[at : at + 1]) in (("symbols", "["), ("counts", "{"))
            if (native and self.collector.native) or _ARRAY_OF_OBJECTS.match(head, at):
                return Opening(at, self._time_in(before))
            try:
                before[key[1]], at = decode_prefix(head, at)
            except DECODE_ERRORS:
                break
        return None

    def unread_key(self, tail: dict[str, object]) -> str | None:
        """A key that came after the array of a large object, too late to have its effect."""
        keys = (*_NATIVE_KINDS, self.collector.time_field) if self.collector.native else ()
        return next((key for key in keys if key in tail), None)

    def _is_record(self, value: object) -> bool:
        return any(find(value, field) is not None for field in self._fields)

    def _is_native_list(self, value: dict[str, Any]) -> bool:
        return self.collector.native and not value.keys().isdisjoint(_NATIVE_KINDS)

    def _wrapped_array(self, value: dict[str, Any]) -> list[object] | None:
        for items in value.values():
            if isinstance(items, list) and (
                (len(value) == 1 and all(isinstance(item, dict) for item in items))
                or any(map(self._is_record, items))
            ):
                return items
        for inner in value.values():
            if isinstance(inner, dict) and not self.collector.native:
                for items in inner.values():
                    if isinstance(items, list) and any(map(self._is_record, items)):
                        return items
        return None

    def _time_in(self, wrapper: dict[str, object]) -> object:
        name = self.collector.time_field
        return None if name is None else find(wrapper, name)

    def _add_slices(
        self,
        add: Callable[[Any, Locate, object], None],
        items: Sequence[object],
        line: int,
        time: object,
    ) -> None:
        def locate_from(start: int) -> Locate:
            return lambda index: Place(line, start + index + 1)

        for start in range(0, len(items), _SLICE):
            add(items[start : start + _SLICE], locate_from(start), time)

    def _add_native(
        self, symbols: Sequence[object], counts: Sequence[object], locate: Locate, time: object
    ) -> None:
        columns = {name: [time] * len(symbols) for name in self.collector.wanted}
        self.collector.add({**columns, "symbol": symbols, "count": counts}, locate)

    def _columns(self, column: Callable[[str], list[object]], time: object) -> Columns:
        columns = {}
        for name in self._wanted:
            values = column(name)
            for key, rest in splits(name):
                if None in values:
                    values = [
                        find(parent, rest) if value is None else value
                        for value, parent in zip(values, column(key), strict=True)
                    ]
            if time is not None and name == self.collector.time_field:
                values = [time if value is None else value for value in values]
            if name in _SERILOG_LEVELS and self._is_for_serilog and None in values:
                levels = zip(column("@l"), column("@t"), strict=True)
                values = [*overlaid(values, [own or (at and "Information") for own, at in levels])]
            columns[name] = values
        return columns
