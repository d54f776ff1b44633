"""Readings of streams and groups, histories, top symbols and comparisons."""

from datetime import datetime
from typing import Any

from entropyd_client._results import Result, about


class Interval(Result):
    method: str = about("robust, adjusted or wald.")
    level: float
    lower: float
    upper: float | None = about("Null where the data sets no upper bound.")


class AtN(Result):
    """A figure as `n` of the events would give it on average, which volume does not move."""

    n: int
    estimate: float
    lower: float
    upper: float


class ReadingWarning(Result):
    code: str
    detail: str


class _Subject(Result):
    stream: str | None = about("Null for events that were not stored.")
    window: str | None = about("Null for all time and for a range.")
    start: datetime | None = about("Of the first step. Null for all time.")
    end: datetime | None = about("Of the last step, which may still be running.")


class _Measured(Result):
    unit: str
    n: int = about("Events. With none, the estimates are null.")
    sketch_error: float = about("The standard error that sketches add; 0 if exact.")
    warnings: tuple[ReadingWarning, ...] = about("Reasons to take care with the figures.")


class _Variance(_Measured):
    sigma2: float | None = about("The estimated variance of log p(X).")
    standard_error: float | None = about("sqrt(sigma2 / n).")


class _Interval(_Measured):
    interval: Interval | None = about("Where the true entropy lies, at this level.")


class _Estimate(_Variance, _Interval):
    distinct: int = about("Different symbols.")
    unstored: int = about("Events in n whose symbols were past `max_symbols`.")
    entropy: float | None = about("The harmonic estimator.")
    corrected: float | None = about("Chao-Wang-Jost: adds the unseen symbols' share.")
    plugin: float | None = about("What ClickHouse, DuckDB and SciPy compute.")
    effective_symbols: float | None = about("exp(entropy in nats).")
    unseen_mass: float | None = about("The chance that the next symbol is new.")
    at_n: AtN | None = about("Only with `at_n`. Null with fewer events.", default=None)


class VarianceReading(_Variance, _Subject):
    pass


class IntervalReading(_Interval, _Subject):
    pass


class TrendChange(Result):
    start: datetime
    direction: str
    kind: str
    score: float


class Trend(Result):
    entropy: tuple[float, ...] = about("Of up to 30 finished steps, oldest first.")
    score: float | None = about("Of the newest of them.")
    change: TrendChange | None = about("The newest change among them.")


class Late(Result):
    """The events that came after their step had closed."""

    events: int
    last_at: datetime


class Reading(_Estimate, _Subject):
    updated_at: datetime | None = about("When the stream last took an event.")
    trend: Trend | None = about("Only in a listing with `trend=true`.", default=None)
    late: Late | None = about("The same, and only if any were late.", default=None)


class StreamPage(Result):
    streams: tuple[Reading, ...]
    next: str | None = about("The next page's `cursor`; null on the last page.")


class Between(Result):
    """The mutual information between symbol and member, and its interval."""

    estimate: float
    lower: float
    upper: float


class Member(Result):
    stream: str
    n: int
    entropy: float
    divergence: float = about("0 if it is like the rest, 1 with no symbol in common.")
    until: datetime = about("The end of its last step with events, within the period.")


class GroupReading(Reading):
    group: str = about("Its name. `stream` is that with `:*` after it.")
    within: float | None = about("The members' mean entropy, weighted by events.")
    between: Between | None = about("Both are null with no events.")
    members: tuple[Member, ...] = about("Those with events, the least like the rest first.")
    silent: tuple[str, ...] = about("The members with no events in the period.")


class Usual(Result):
    """Where a point of its stream and size ordinarily lies, at the request's `level`."""

    entropy: float
    lower: float
    upper: float


class HistoryPoint(_Estimate):
    start: datetime
    end: datetime
    open: bool = about("Events for it are not yet late.")
    stray: bool = about("Its few events lie far from the other points of this reply.")
    usual: Usual | None = about("Null while there are too few earlier points.")
    usual_at_n: Usual | None = about("The same for `at_n`, and only with it.", default=None)


_OTHER_COLUMNS = (
    *("sigma2", "standard_error", "sketch_error", "corrected", "plugin"),
    *("effective_symbols", "unseen_mass", "unstored", "open"),
)


class History(Result):
    stream: str
    step: str | None
    unit: str
    points: tuple[HistoryPoint, ...]
    group: str | None = about("Only for a group.", default=None)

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
    exact: bool = about("Given only if false: `count` is then the least it had.", default=True)


class Top(_Subject):
    n: int
    symbols: tuple[TopSymbol, ...]
    warnings: tuple[ReadingWarning, ...] = about("Only for a range.", default=())
    group: str | None = about("Only for a group.", default=None)


class Difference(Result):
    """b's entropy less a's. An end is null where a side's interval has no upper one."""

    estimate: float
    lower: float | None
    upper: float | None


class SymbolShares(Result):
    symbol: str
    share_a: float
    share_b: float


class Verdict(Result):
    """What a comparison's figures come to. A later release may add values."""

    shares: str = about("Whether the symbols' shares differ, such as `different`.")
    size: str | None = about("Of the difference in shares. Null unless there is one.")
    entropy: str = about("Of b, beside a, such as `lower` or `unclear`.")
    title: str
    description: str = about("For people. It calls the sides A and B.")


class Standing(Result):
    """Of the busiest step among those on the side that most of a period's events are on."""

    side: str = about("below, within or above the usual range.")
    entropy: float
    lower: float = about("Of that step's usual range.")
    upper: float


class SidesInHistory(Result):
    a: Standing | None = about("Null for a long period, or one with too few steps before it.")
    b: Standing | None


class Comparison(Result):
    a: Reading
    b: Reading
    difference: Difference | None = about("Null if a side has no events.")
    difference_at_n: AtN | None = about("At equal n. Null if a side has fewer events.")
    divergence: float | None = about("0 for one source, 1 for no symbol in common.")
    p_value: float | None
    different: bool | None = about("Of the shares. Null if it cannot be told.")
    recurring: float | None = about("The share of events whose symbols recur.")
    overlap: bool = about("The sides are of one stream, and share some of their time.")
    history: SidesInHistory = about("Where each side lies beside its stream's earlier steps.")
    verdict: Verdict
    symbols: tuple[SymbolShares, ...] = about("Those whose share moved most.")
