"""From columns of values to columns of symbols and counts."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

from entropyd.core.tallies import MAX_EVENTS
from entropyd.formats.addresses import ADDRESS, first_address, without_port
from entropyd.formats.batch import OWN_MESSAGE, describe, joint_text, symbol_text, symbol_texts
from entropyd.formats.options import Options
from entropyd.formats.shapes import NAMED, Condition, Plan, Source
from entropyd.formats.templates import TEMPLATE, template
from entropyd.samples.sample import Value

Columns: TypeAlias = Mapping[str, Sequence[object]]

OF_A_MESSAGE: dict[str, Callable[[str], str | None]] = {TEMPLATE: template, ADDRESS: first_address}
_PEERS = {"client", "forwarded_for"}
"""With a port, each connection would pass for another client."""

_T = TypeVar("_T")


def symbols_of(columns: Columns, sources: Sequence[Source]) -> Sequence[str | None]:
    shaped = []
    for source in sources:
        texts = symbol_texts(columns[source.field])
        if source.foresee:
            source.foresee(texts)
        texts = each_once(source.shaper, texts) if source.shaper else texts
        if source.missing is not None:
            texts = overlaid(texts, [source.missing] * len(texts))
        shaped.append(texts)
    if len(shaped) == 1:
        return shaped[0]
    rows = list(zip(*shaped, strict=True))
    joint = {row: joint_text(row) for row in set(rows) if None not in row}
    return list(map(joint.get, rows))


class Counted(NamedTuple):
    """What one stream counts of some records."""

    column: Sequence[str | None]
    records: list[int] | None
    """The record of each, where arrays give some records several."""
    lacking: set[int]
    size: int

    @property
    def by_record(self) -> Sequence[Value]:
        if self.records is None:
            return self.column
        values: list[Value] = [None] * self.size
        for at, items in groupby(zip(self.records, self.column, strict=True), itemgetter(0)):
            symbols = tuple(symbol for _, symbol in items if symbol is not None)
            values[at] = symbols[0] if len(symbols) == 1 else symbols or None
        return values


def counted(columns: Columns, sources: Sequence[Source], *, has_arrays: bool) -> Counted:
    column = symbols_of(columns, sources)
    size, lacking, missing = len(column), absent(column), sources[0].missing
    may_have_arrays = has_arrays and (lacking or missing is not None)
    rows, records = item_by_item(columns, sources) if may_have_arrays else (columns, None)
    if records is None:
        return Counted(column, None, lacking, size)
    column = symbols_of(rows, sources)
    # An empty array has no event, and lacks nothing.
    usable = {at for at, symbol in zip(records, column, strict=True) if symbol is not None}
    return Counted(column, records, set(records) - usable, size)


def absent(column: Sequence[object]) -> set[int]:
    return {at for at, value in enumerate(column) if value is None} if has_gaps(column) else set()


def passing(columns: Columns, plan: Plan) -> list[int] | None:
    """The places of the records that a feed's filters keep, or None if they keep all."""

    def any_holds(conditions: Sequence[Condition]) -> list[bool]:
        met = [each_once(each.holds, symbol_texts(columns[each.field])) for each in conditions]
        return list(map(any, zip(*met, strict=True)))

    is_kept = [not met for met in any_holds(plan.ignore)]
    if plan.only:
        wanted = any_holds(plan.only)
        is_kept = list(map(min, is_kept, wanted)) if plan.ignore else wanted
    return None if all(is_kept) else [at for at, kept in enumerate(is_kept) if kept]


def weight(count: object, *, from_text: bool) -> int | None:
    if from_text and isinstance(count, str):
        digits = "0" if count == "-" else count.removesuffix(".0")  # An access log's "-" bytes.
        count = int(digits) if digits.isascii() and digits.isdigit() and len(digits) < 20 else None
    return count if type(count) is int and 0 <= count <= MAX_EVENTS else None


def weights_of(counts: Sequence[object], *, from_text: bool) -> Sequence[int | None] | None:
    """None if every count is 1."""
    if set(map(type, counts)) == {int}:
        numbers = cast("Sequence[int]", counts)
        if numbers.count(1) == len(numbers):
            return None
        if min(numbers) >= 0 and max(numbers) <= MAX_EVENTS:
            return numbers
    return [weight(count, from_text=from_text) for count in counts]


def repeated(weights: Sequence[int | None] | None, repeats: Sequence[int]) -> Sequence[int | None]:
    if weights is None:
        return repeats
    pairs = zip(weights, repeats, strict=True)
    return [None if each is None else min(each * times, MAX_EVENTS) for each, times in pairs]


def with_joined_time(columns: Columns, options: Options) -> Columns:
    name, parts = options.time_name, options.time_parts
    if name is None or parts in ((), (name,)):
        return columns
    rows = zip(*(map(symbol_text, columns[part]) for part in parts), strict=True)
    joined = [None if None in row else " ".join(row) for row in rows]
    pairs = zip(columns[name], joined, strict=True)
    return {**columns, name: [both if own is None else own for own, both in pairs]}


def with_made_fields(columns: Columns, shaped: Mapping[str, tuple[str, str]]) -> Columns:
    """A record's own field of such a name comes first."""
    made = dict(columns)
    for name, make in OF_A_MESSAGE.items():
        if name in made and OWN_MESSAGE in made:
            made[name] = overlaid(made[name], each_once(make, symbol_texts(made[OWN_MESSAGE])))
    for name in made.keys() & _PEERS:
        if ":" in "".join(filter(None, symbol_texts(made[name]))):
            made[name] = _each_value(without_port, made[name])
    for name, (field, shape) in shaped.items():
        made[name] = overlaid(made[name], _each_value(NAMED[shape], made[field]))
    return made


def _each_value(work: Callable[[str], str | None], column: Sequence[object]) -> Sequence[object]:
    """Inside arrays too."""
    done = each_once(work, symbol_texts(column))
    if not (has_gaps(done) and list in map(type, column)):
        return done
    pairs = zip(column, done, strict=True)
    return [list(_each_value(work, it)) if isinstance(it, list) else made for it, made in pairs]


def item_by_item(columns: Columns, sources: Sequence[Source]) -> tuple[Columns, list[int] | None]:
    """If a field holds arrays: its columns with a row for each scalar, and each row's record."""
    names = [source.field for source in sources]
    listing = next((name for name in names if list in set(map(type, columns[name]))), None)
    if listing is None:
        return columns, None
    rows = [(at, item) for at, value in enumerate(columns[listing]) for item in _items(value)]
    records = [at for at, _ in rows]
    spread = {name: [columns[name][at] for at in records] for name in names}
    return spread | {listing: [item for _, item in rows]}, records


def _items(value: object) -> list[object]:
    return [it for inner in value for it in _items(inner)] if isinstance(value, list) else [value]


def has_gaps(column: Sequence[object]) -> bool:
    # Testing each value for truth is several times quicker than comparing it with None.
    return not all(column) and None in column


def overlaid(first: Sequence[Any], otherwise: Sequence[Any]) -> Sequence[Any]:
    if not has_gaps(first):
        return first
    return [
        other if value is None else value for value, other in zip(first, otherwise, strict=True)
    ]


def each_once(work: Callable[[str], _T], texts: Sequence[str | None]) -> list[_T | None]:
    """Logs repeat themselves."""
    done = {text: None if text is None else work(text) for text in set(texts)}
    return list(map(done.__getitem__, texts))


def why_unusable(record: Mapping[str, object], options: Options, time_problem: str | None) -> str:
    plan = options.outputs
    lacks = [
        next(filter(None, (_lack(source, record, options) for source in sources)), None)
        for sources in plan.streams.values()
    ]
    if all(lacks):
        return "the record has none of the fields" if len(set(lacks)) > 1 else str(lacks[0])
    count_field = plan.count_field if options.fields else "count"
    if count_field and weight(count := record[count_field], from_text=bool(options.fields)) is None:
        name = describe(count_field) if options.fields else "count"
        found = "" if plan.secret else f", not {describe(count)}"
        if isinstance(count, int) and count > MAX_EVENTS:
            return f"{name} must be at most 10^15{found}"
        return f"{name} must be a whole number from 0 up{found}"
    if plan.by and (lack := _lack(plan.by, record, options)):
        return lack
    return time_problem or (
        f"{describe(options.by)} has too many different values to give each a stream"
    )


def _lack(source: Source, record: Mapping[str, object], options: Options) -> str | None:
    name, value = describe(source.field), record[source.field]
    field, _ = options.shaped.get(source.field, (source.field, None))
    if value is None and record[field] is None:
        return f"{name} is missing or null"
    if value is not None and symbol_text(value) is None:
        return f"{name} is {describe(value)}, not text, a number or a boolean"
    if value is None or (source.shaper and source.shaper(symbol_text(value) or "") is None):
        return f"{name} cannot take its shape: a subnet needs an IP address, and a bucket a number"
    return None
