"""What the service answers. Fields are those of the HTTP API, with times as datetimes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, dataclass_transform


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
class Result:
    """Subclasses are frozen dataclasses. `raw` is the JSON, with any field newer than this code."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    @property
    def raw(self) -> Mapping[str, Any]:
        document: Mapping[str, Any] = vars(self).get("raw", {})
        return document


class Interval(Result):
    method: str
    level: float
    lower: float
    upper: float | None


class AtN(Result):
    """A figure as `n` of the events would give it on average, which volume does not move."""

    n: int
    estimate: float
    lower: float
    upper: float


class ReadingWarning(Result):
    code: str
    detail: str


class TrendChange(Result):
    start: datetime
    direction: str
    kind: str = ""
    score: float


class Trend(Result):
    entropy: tuple[float, ...]
    score: float | None = None
    change: TrendChange | None = None


class _Scope(Result):
    stream: str | None = None
    window: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    n: int


class VarianceReading(_Scope):
    unit: str
    sigma2: float | None
    standard_error: float | None
    sketch_error: float = 0.0
    warnings: tuple[ReadingWarning, ...] = ()


class IntervalReading(_Scope):
    unit: str
    interval: Interval | None
    sketch_error: float = 0.0
    warnings: tuple[ReadingWarning, ...] = ()


class Reading(VarianceReading, IntervalReading):
    """The estimates are None while n is 0."""

    distinct: int
    unstored: int = 0
    entropy: float | None
    corrected: float | None
    plugin: float | None
    effective_symbols: float | None
    unseen_mass: float | None
    updated_at: datetime | None = None
    trend: Trend | None = None
    at_n: AtN | None = None
    """None unless it was asked for, and there are that many events."""


class Difference(Result):
    estimate: float
    lower: float | None
    upper: float | None


class SymbolShares(Result):
    symbol: str
    share_a: float
    share_b: float


class Verdict(Result):
    """What a comparison's figures come to, for the symbols' shares and for b's entropy."""

    shares: str
    size: str | None = None
    entropy: str
    title: str
    description: str


class Comparison(Result):
    """`different` is about the symbols' shares. It is None where that cannot be told."""

    a: Reading
    b: Reading
    difference: Difference | None
    divergence: float | None
    p_value: float | None
    different: bool | None
    symbols: tuple[SymbolShares, ...]
    verdict: Verdict | None = None
    """None from a service older than 1.2."""
    difference_at_n: AtN | None = None
    """b's entropy less a's at an equal number of events. None if a side has fewer."""
    recurring: float | None = None


class Usual(Result):
    """Where a point of its stream and size ordinarily lies."""

    entropy: float
    lower: float
    upper: float


class HistoryPoint(Reading):
    start: datetime
    end: datetime
    open: bool
    stray: bool = False
    usual: Usual | None = None
    """None while there are too few earlier points."""
    usual_at_n: Usual | None = None


_OTHER_COLUMNS = (
    *("sigma2", "standard_error", "sketch_error", "corrected", "plugin"),
    *("effective_symbols", "unseen_mass", "unstored", "open"),
)


class History(Result):
    stream: str
    step: str | None
    unit: str
    points: tuple[HistoryPoint, ...]

    def rows(self) -> list[dict[str, Any]]:
        """A flat dict for each point, as `pandas.DataFrame` and `polars.DataFrame` take."""
        return [
            {name: getattr(point, name) for name in ("start", "end", "n", "distinct", "entropy")}
            | {name: getattr(point.interval, name, None) for name in ("lower", "upper", "method")}
            | {name: getattr(point, name) for name in _OTHER_COLUMNS}
            | _at_n_columns(point)
            | {"warnings": ",".join(warning.code for warning in point.warnings)}
            for point in self.points
        ]


def _at_n_columns(point: HistoryPoint) -> dict[str, float | None]:
    if "at_n" not in point.raw:
        return {}
    names = "estimate", "lower", "upper"
    return {f"at_n_{name}": getattr(point.at_n, name, None) for name in names}


class SymbolCount(Result):
    symbol: str
    count: int


class TopSymbol(SymbolCount):
    share: float
    exact: bool = True


class Top(_Scope):
    symbols: tuple[TopSymbol, ...]
    warnings: tuple[ReadingWarning, ...] = ()


class Settings(Result):
    step: str | None
    windows: tuple[str, ...]
    history: int
    lateness: str
    all_time: bool
    max_symbols: int
    hourly_history: int = 0
    daily_history: int = 0
    sensitivity: str = "normal"
    expire: str | None = None
    shards: int = 1
    habits: bool = True
    kinds: tuple[str, ...] | None = None
    """None from a service older than 1.2."""


class KeptFrom(Result):
    """Before these times, history of that resolution has been dropped. None if none has."""

    steps: datetime | None = None
    hours: datetime | None = None
    days: datetime | None = None


class Late(Result):
    events: int
    last_at: datetime


class NodeUsage(Result):
    node: str
    memory_bytes: int
    memory_limit_bytes: int | None
    disk_bytes: int | None


class Refusals(Result):
    events: int
    last_stream: str
    last_at: datetime


class Status(Result):
    """`unwritable` says why writes are refused, and is None while they are taken."""

    version: str
    unwritable: str | None
    streams: int
    max_streams: int
    refused: Refusals | None
    nodes: tuple[NodeUsage, ...]
    disk_free_bytes: int | None


class StreamDescription(Result):
    stream: str
    settings: Settings
    kept_from: KeptFrom | None = None
    created_at: datetime
    updated_at: datetime | None = None
    bytes: int | None = None
    late: Late | None = None


class Verification(Result):
    stream: str
    ok: bool
    repaired: bool
    problems: tuple[str, ...]


class StreamPage(Result):
    streams: tuple[Reading, ...]
    next: str | None
