"""The shapes of replies and of settings, as the OpenAPI document gives them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from entropyd.analysis.verdict import Direction, Shares, Size
from entropyd.core.stream_settings import KINDS
from entropyd.estimation import Method, Unit
from entropyd.estimation.changes import Kind


class RecordError(BaseModel):
    line: int = Field(description="Counted from 1; 0 if no single line is to blame.")
    detail: str


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    code: str = Field(description="Stable, for programs.")
    detail: str
    windows: list[str] = Field([], description="With `unknown_window`: those the stream has.")
    errors: list[RecordError] = Field([], description="The first few skipped records.")
    missing_fields: list[str] = []
    available_fields: list[str] = []


class ReadingWarning(BaseModel):
    code: str = Field(examples=["undersampled"])
    detail: str


class Interval(BaseModel):
    method: Method
    level: float
    lower: float
    upper: float | None = Field(description="Null where the data sets no upper bound.")


class AtN(BaseModel):
    """A figure as `n` of the events would give it on average, with its confidence interval."""

    n: int
    estimate: float
    lower: float
    upper: float


class _Subject(BaseModel):
    stream: str | None = Field(description="Null for events that were not stored.")
    window: str | None = Field(description="Null for all time and for a range.")
    start: datetime | None = Field(description="Of the first step. Null for all time.")
    end: datetime | None = Field(description="Of the last step, which may still be running.")


class _Measured(BaseModel):
    unit: Unit
    n: int = Field(description="Events. With none, the estimates are null.")
    sketch_error: float = Field(description="The standard error that sketches add; 0 if exact.")
    warnings: list[ReadingWarning] = Field(description="Reasons to take care with the figures.")


class _Variance(_Measured):
    sigma2: float | None = Field(description="The estimated variance of log p(X).")
    standard_error: float | None = Field(description="sqrt(sigma2 / n).")


class _Interval(_Measured):
    interval: Interval | None = Field(description="Where the true entropy lies, at this level.")


class _Estimate(_Variance, _Interval):
    distinct: int = Field(description="Different symbols.")
    unstored: int = Field(description="Events in n whose symbols were past `max_symbols`.")
    entropy: float | None = Field(description="The harmonic estimator.")
    corrected: float | None = Field(description="Chao-Wang-Jost: adds the unseen symbols' share.")
    plugin: float | None = Field(description="What ClickHouse, DuckDB and SciPy compute.")
    effective_symbols: float | None = Field(description="exp(entropy in nats).")
    unseen_mass: float | None = Field(description="The chance that the next symbol is new.")


class _WithAtN(BaseModel):
    at_n: AtN | None = Field(None, description="Only with `at_n`. Null with fewer events.")


class _Reading(_Estimate, _Subject):
    updated_at: datetime | None = Field(description="When the stream last took an event.")


class Reading(_WithAtN, _Reading):
    pass


class VarianceReading(_Variance, _Subject):
    pass


class IntervalReading(_Interval, _Subject):
    pass


class Difference(BaseModel):
    """b's entropy less a's. An end is null where a side's interval has no upper one."""

    estimate: float
    lower: float | None
    upper: float | None


class SymbolShares(BaseModel):
    symbol: str
    share_a: float
    share_b: float


class Verdict(BaseModel):
    """What the figures come to. A later release may add values."""

    shares: Shares
    size: Size | None = Field(description="Of the difference in shares. Null unless there is one.")
    entropy: Direction = Field(description="Of b, beside a.")
    title: str = Field(examples=["Slightly different."])
    description: str = Field(description="For people. It calls the sides A and B.")


class Comparison(BaseModel):
    a: Reading
    b: Reading
    difference: Difference | None = Field(description="Null if a side has no events.")
    difference_at_n: AtN | None = Field(description="At equal n. Null if a side has fewer events.")
    divergence: float | None = Field(description="0 for one source, 1 for no symbol in common.")
    p_value: float | None
    different: bool | None = Field(description="Of the shares. Null if it cannot be told.")
    recurring: float | None = Field(description="The share of events whose symbols recur.")
    verdict: Verdict
    symbols: list[SymbolShares] = Field(description="Those whose share moved most.")


class TrendChange(BaseModel):
    start: datetime
    direction: Literal["up", "down"]
    kind: Kind
    score: float


class Trend(BaseModel):
    entropy: list[float] = Field(description="Of up to 30 finished steps, oldest first.")
    score: float | None = Field(description="Of the newest of them.")
    change: TrendChange | None = Field(description="The newest change among them.")


class Late(BaseModel):
    events: int
    last_at: datetime


class ListedReading(_Reading):
    late: Late | None = Field(None, description="Only with `trend=true`, and if any were late.")
    trend: Trend | None = Field(None, description="Only with `trend=true`.")


class StreamList(BaseModel):
    streams: list[ListedReading]
    next: str | None = Field(description="The next page's `cursor`; null on the last page.")


class Usual(BaseModel):
    """Where a point of this stream and size ordinarily lies, at the request's `level`."""

    entropy: float
    lower: float
    upper: float


class Point(_WithAtN, _Estimate):
    start: datetime
    end: datetime
    open: bool = Field(description="Events for it are not yet late.")
    stray: bool = Field(description="Its few events lie far from the other points of this reply.")
    usual: Usual | None = Field(description="Null while there are too few earlier points.")
    usual_at_n: Usual | None = Field(None, description="The same for `at_n`, and only with it.")


class History(BaseModel):
    stream: str
    step: str | None
    unit: Unit
    points: list[Point]


class SymbolCount(BaseModel):
    symbol: str
    count: int


class TopSymbol(SymbolCount):
    share: float
    exact: bool = Field(True, description="Given only if false: `count` is then the least it had.")


class Top(_Subject):
    n: int
    symbols: list[TopSymbol]
    warnings: list[ReadingWarning] = Field([], description="Only for a range.")


class TestedTarget(BaseModel):
    target: str = Field(description="Its place among the targets, and its service.")
    sent: bool


class NotificationTest(BaseModel):
    targets: list[TestedTarget]


class Settings(BaseModel):
    """In a request, a setting that is left out keeps its value, or takes the operator's default."""

    model_config = ConfigDict(
        extra="forbid", strict=True, json_schema_serialization_defaults_required=True
    )

    step: str | None = Field("1m", description="1s to 1d. Null keeps all-time counts only.")
    windows: list[str] = Field(["5m"], description="Up to 8, each a multiple of the step.")
    history: int = Field(1_440, description="Steps kept, up to 100,000.")
    hourly_history: int = Field(336, description="Hours kept, up to 100,000.")
    daily_history: int = Field(400, description="Days kept, up to 100,000.")
    lateness: str = Field("5m", description="How long a step waits for stragglers.")
    all_time: bool = Field(True, description="False bounds memory by the windows and history.")
    max_symbols: int = Field(10_000_000, description="Symbols in any one count table.")
    sensitivity: Literal["off", "low", "normal", "high"] = Field(
        "normal", description="Of change scores. `off` leaves the stream unscored."
    )
    expire: str | None = Field(None, description="Delete the stream after this long with no write.")
    shards: int = Field(1, description="Parts to spread over a Cluster. It cannot be changed.")
    habits: bool = Field(True, description="False makes incidents that keep coming changes too.")
    kinds: list[Kind] = Field(list(KINDS), description="Those that count as changes.")


class KeptFrom(BaseModel):
    """Before these times, history of that resolution has been dropped. Null if none has."""

    steps: datetime | None
    hours: datetime | None
    days: datetime | None


class Deleted(BaseModel):
    deleted: int = Field(description="Streams.")


class Stream(BaseModel):
    stream: str
    settings: Settings
    kept_from: KeptFrom
    created_at: datetime
    updated_at: datetime | None
    bytes: int | None = Field(description="About how much of Redis's memory it takes.")
    late: Late | None = Field(description="Events that came after their step had closed.")


class Verification(BaseModel):
    stream: str
    ok: bool = Field(description="The stream was sound when found.")
    repaired: bool
    problems: list[str]


class Health(BaseModel):
    status: Literal["ok"]
