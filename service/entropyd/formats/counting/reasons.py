"""Why a record that was parsed could not be counted."""

from collections.abc import Mapping

from entropyd.core.tallies import MAX_EVENTS
from entropyd.formats.counting.columns import weight
from entropyd.formats.counting.value_text import describe, symbol_text
from entropyd.formats.feeds.plan import Source
from entropyd.formats.read_options import Options


def why_unusable(record: Mapping[str, object], options: Options, time_problem: str | None) -> str:
    plan = options.outputs
    lacks = [
        next(filter(None, (_lack(source, record) for source in sources)), None)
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
    if plan.by and (lack := _lack(plan.by, record)):
        return lack
    return time_problem or (
        f"{describe(options.by)} has too many different values to give each a stream"
    )


def _lack(source: Source, record: Mapping[str, object]) -> str | None:
    name, value = describe(source.field), record[source.field]
    if value is None:
        return f"{name} is missing or null"
    if (text := symbol_text(value)) is None:
        hint = f'; "{source.field[:40]}.0" is its first item' if isinstance(value, list) else ""
        return f"{name} is {describe(value)}, not text, a number or a boolean{hint}"
    if source.shaper and source.shaper(text) is None:
        return f"{name} is not an IP address, so it has no subnet"
    return None
