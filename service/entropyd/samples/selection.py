"""Some of the sampled records of a time, and what their fields hold."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from entropyd.core.durations import timestamp
from entropyd.core.tallies import stored_form
from entropyd.samples.sample import Sample, Value

_SYMBOLS_A_FIELD = 10


class Filter(NamedTuple):
    field: str
    symbol: str

    @classmethod
    def parse(cls, text: str) -> "Filter":
        field, has_sign, symbol = text.partition("=")
        if not (field and has_sign):
            raise ValueError("write it as FIELD=VALUE, as in status=502")
        return cls(field, stored_form(symbol))

    def holds(self, value: Value) -> bool:
        return self.symbol in value if isinstance(value, tuple) else value == self.symbol

    def __str__(self) -> str:
        return f"{self.field}={self.symbol}"


class Selection:
    """Each record stands for an equal part of its own sample's events."""

    def __init__(self, parts: Iterable[tuple[Sample, Sequence[int]]]) -> None:
        self._parts = [(sample, places) for sample, places in parts if places]
        self.sampled = sum(len(places) for _, places in self._parts)
        self.events = sum(it.events * len(places) / len(it) for it, places in self._parts)

    @classmethod
    def of(cls, samples: Iterable[Sample], filters: Iterable[Filter] = ()) -> "Selection":
        selection = cls((sample, range(len(sample))) for sample in samples)
        for each in filters:
            selection = selection.where(each.field, each.holds)
        return selection

    @property
    def fields(self) -> list[str]:
        return list(dict.fromkeys(name for sample, _ in self._parts for name in sample.columns))

    def where(self, field: str, holds: Callable[[Value], bool]) -> "Selection":
        def matching(sample: Sample, places: Sequence[int]) -> list[int]:
            column = sample.columns.get(field) or [None] * len(sample)
            wanted = set(filter(holds, set(column)))
            return [at for at in places if column[at] in wanted] if wanted else []

        return Selection((sample, matching(sample, places)) for sample, places in self._parts)

    def shares(self, field: str, limit: int | None = None) -> dict[str, float]:
        """The part of its events that have each symbol, the largest first."""
        events: dict[Any, float] = defaultdict(float)
        for sample, places in self._parts:
            if column := sample.columns.get(field):
                weight = sample.events / len(sample)
                values = column if len(places) == len(column) else map(column.__getitem__, places)
                for value in values:
                    events[value] += weight
        events.pop(None, None)
        for array in [value for value in events if isinstance(value, tuple)]:
            for symbol in set(array):
                events[symbol] += events[array]
            del events[array]
        ranked = sorted(events, key=events.__getitem__, reverse=True)[:limit]
        return {symbol: min(events[symbol] / self.events, 1.0) for symbol in ranked}

    def newest(self, limit: int) -> list[dict[str, Any]]:
        found: list[tuple[int, int, int]] = []
        for number in reversed(range(len(self._parts))):
            sample, places = self._parts[number]
            if len(found) < limit:
                found += ((sample.seconds[at], number, at) for at in places)
        return [self._record(number, at) for _, number, at in heapq.nlargest(limit, found)]

    def _record(self, number: int, at: int) -> dict[str, Any]:
        sample, _ = self._parts[number]
        values = {name: it[at] for name, it in sample.columns.items() if it[at] is not None}
        return {"time": timestamp(sample.seconds[at]), "values": values}


def records_document(
    feed: str, samples: Sequence[Sample], filters: Sequence[Filter], limit: int
) -> dict[str, Any]:
    """As the API gives it. The samples are oldest first."""
    found = Selection.of(samples, filters)
    fields = {name: found.shares(name, _SYMBOLS_A_FIELD) for name in Selection.of(samples).fields}
    return {
        "feed": feed,
        "start": timestamp(samples[0].start) if samples else None,
        "end": timestamp(samples[-1].end) if samples else None,
        "sampled": found.sampled,
        "events": round(found.events),
        "all_sampled": sum(map(len, samples)),
        "all_events": sum(sample.events for sample in samples),
        "by": list(dict.fromkeys(name for sample in samples for name in sample.by)),
        "fields": {
            name: [{"symbol": it, "share": share} for it, share in shares.items()]
            for name, shares in fields.items()
        },
        "records": found.newest(limit),
    }
