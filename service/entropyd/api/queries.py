"""Query and path parameters. An unknown one is refused: a typo must not change the answer."""

import math
import re
from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, ConfigDict, Field

from entropyd.core.durations import parse_duration
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import NAME_PATTERN, NAME_RULE, checked_name
from entropyd.core.settings import MAX_SHARDS
from entropyd.core.tallies import MAX_EVENTS
from entropyd.estimation import Estimate, Method, Summary, Unit
from entropyd.estimation.rarefaction import Rarefied
from entropyd.estimation.reading import reading
from entropyd.estimation.robust import Borrowed, Spread
from entropyd.formats import DateOrder, Format, parse_time
from entropyd.incidents.grouping import Severity
from entropyd.readings.comparing import Asked
from entropyd.readings.history import PointsAsked
from entropyd.samples.selection import Filter
from entropyd.store import END_OF_TIME, WindowChoice

_NAME_SCHEMA: dict[str, Any] = {"pattern": f"^{NAME_PATTERN.pattern}$"}
_LONGEST_POINT_S = 3_650 * 86_400
_TIME_FORMS = "RFC 3339, epoch seconds or milliseconds, `now`, or an age such as `-1h`"

StreamName = Annotated[
    str, Path(description=NAME_RULE, examples=["web.path"], json_schema_extra=_NAME_SCHEMA)
]
GroupName = Annotated[
    str,
    Path(
        description="`web.path` is the streams `web.path:*`.",
        examples=["web.path"],
        json_schema_extra=_NAME_SCHEMA,
    ),
]
Prefix = Annotated[
    str, Path(description="Starts each name.", examples=["web"], json_schema_extra=_NAME_SCHEMA)
]


def moment(name: str, text: str, now: float) -> float:
    try:
        if text == "now":
            return now
        if text.startswith(("-", "now-")):
            return max(0, now - parse_duration(text.partition("-")[2]))
        # An offset's "+" arrives as a space unless the caller escaped it.
        return parse_time(re.sub(r"(T[0-9:.]+) ([0-9]{2}:?[0-9]{2})$", r"\1+\2", text))
    except ValueError as error:
        raise EntropydError(Code.INVALID_PARAMETER, f"{name}: {error}. Use {_TIME_FORMS}") from None


def seconds_in(name: str, text: str) -> int:
    try:
        return parse_duration(text)
    except ValueError as error:
        raise EntropydError(Code.INVALID_PARAMETER, f"{name}: {error}") from None


def _ends_s(
    start: str | None, to: str | None, now: float, prefix: str = ""
) -> tuple[int | None, int | None]:
    after = moment(f"{prefix}from", start, now) if start else None
    before = moment(f"{prefix}to", to, now) if to else None
    if after is not None and before is not None and after > before:
        raise EntropydError(Code.INVALID_PARAMETER, f"{prefix}from is later than {prefix}to")
    return None if after is None else int(after), None if before is None else math.ceil(before)


class _Query(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class UnitQuery(_Query):
    unit: Unit = Field("nats", description="One bit is 0.693 nats.")


class EstimateQuery(UnitQuery):
    level: float = Field(0.95, gt=0, lt=1, description="The interval's confidence level.")
    method: Method = Field(
        "robust", description="`adjusted` takes events to be independent. `wald` is the paper's."
    )

    def estimate(
        self, summary: Summary, spread: Spread | Borrowed | None, at_size: Rarefied | None
    ) -> Estimate:
        return reading(summary, spread, self.unit, self.level, self.method, at_size)


class AtNQuery(EstimateQuery):
    at_n: int | None = Field(
        None,
        ge=1,
        le=MAX_EVENTS,
        description="Add the entropy at this many events, which volume does not move.",
    )


class WindowQuery(_Query):
    window: str | None = Field(
        None,
        description="A time that ends now, or `shortest`. Without it, all time.",
        examples=["5m"],
    )

    def choice(self) -> WindowChoice:
        # Metrics label all time "all", and an unset Grafana variable is empty.
        if self.window in (None, "", "all"):
            return None
        if self.window == "shortest":
            return "shortest"
        if not (seconds := seconds_in("window", str(self.window))):
            raise EntropydError(Code.INVALID_PARAMETER, "window must be at least 1s")
        return seconds


class RangeQuery(_Query):
    start: str | None = Field(
        None, alias="from", description=f"Steps that end after this: {_TIME_FORMS}."
    )
    to: str | None = Field(None, description="Steps that start before this.")

    def ends_s(self, now: float) -> tuple[int | None, int | None]:
        return _ends_s(self.start, self.to, now)

    def bounds_s(self, now: float) -> tuple[int, int]:
        after, before = self.ends_s(now)
        return after or 0, END_OF_TIME if before is None else before


class SubjectQuery(RangeQuery, WindowQuery):
    """All time, a window or a range."""

    def is_range(self) -> bool:
        if (self.start or self.to) and self.window:
            raise EntropydError(Code.INVALID_PARAMETER, "give window, or from and to, not both")
        return bool(self.start or self.to)


class ReadingQuery(EstimateQuery, SubjectQuery):
    pass


class EntropyQuery(AtNQuery, ReadingQuery):
    pass


class ListQuery(EstimateQuery, WindowQuery):
    prefix: str = Field("", max_length=200, description="Only names that start with this.")
    cursor: str | None = Field(None, max_length=200, description="`next` of the page before.")
    limit: int = Field(100, ge=1, le=10_000, description="Streams on a page.")
    trend: bool = Field(False, description="Add each stream's recent entropy and change score.")


class HistoryQuery(AtNQuery, RangeQuery):
    limit: int | None = Field(None, ge=1, le=100_000, description="Keep only the newest points.")
    step: str | None = Field(
        None, description="Each point's length: a multiple of the stream's step.", examples=["1h"]
    )

    def asked(self, now: float) -> PointsAsked:
        length = seconds_in("step", self.step) if self.step else None
        if length is not None and not 0 < length <= _LONGEST_POINT_S:
            raise EntropydError(Code.INVALID_PARAMETER, "step must be from 1s to 3650d")
        return PointsAsked(
            *self.bounds_s(now),
            length_s=length,
            limit=self.limit or END_OF_TIME,
            at_n=self.at_n,
            level=self.level,
            is_robust=self.method == "robust",
        )


class CompareQuery(AtNQuery):
    a: str = Field(description="The first stream.", examples=["web.path"])
    b: str | None = Field(None, description="The second. Without it, the first again.")
    a_from: str | None = Field(None, description=f"{_TIME_FORMS}. Without it, all history.")
    a_to: str | None = None
    b_from: str | None = None
    b_to: str | None = None
    limit: int = Field(10, ge=0, le=100, description="Symbols to give.")

    def sides(self, now: float) -> tuple[Asked, Asked]:
        return (
            Asked(checked_name(self.a), *_ends_s(self.a_from, self.a_to, now, "a_")),
            Asked(checked_name(self.b or self.a), *_ends_s(self.b_from, self.b_to, now, "b_")),
        )


class ChangesQuery(UnitQuery, RangeQuery):
    pass


class AllChangesQuery(ChangesQuery):
    prefix: str = Field("", max_length=200, description="Only streams that start with this.")
    limit: int = Field(1_000, ge=1, le=10_000, description="Keep only the newest changes.")


class IncidentQuery(UnitQuery):
    episodes: bool = Field(False, description="Add what each stream did.")


class IncidentsQuery(IncidentQuery, RangeQuery):
    prefix: str = Field("", max_length=200, description="Only those with a stream that starts so.")
    severity: Severity | None = Field(None, description="Only major ones are told.")
    limit: int = Field(100, ge=1, le=10_000, description="Keep only those that ended last.")


class RecordsQuery(RangeQuery):
    where: list[str] = Field(
        default_factory=list,
        description="Only the records with FIELD=VALUE. Repeated, all must hold.",
        examples=[["status=502"]],
    )
    limit: int = Field(20, ge=0, le=1_000, description="Records to give, newest first.")

    def filters(self) -> list[Filter]:
        try:
            return list(map(Filter.parse, self.where))
        except ValueError as error:
            raise EntropydError(Code.INVALID_PARAMETER, f"where: {error}") from None


class TopQuery(SubjectQuery):
    at: str | None = Field(None, description=f"The step that holds this time: {_TIME_FORMS}.")
    limit: int = Field(10, ge=1, le=100, description="Symbols to give.")

    def at_s(self, now: float) -> int | None:
        if self.at is None:
            return None
        if self.window or self.is_range():
            raise EntropydError(Code.INVALID_PARAMETER, "give at, or a window or range, not both")
        return int(moment("at", self.at, now))


class MetricsQuery(_Query):
    prefix: str = Field("", max_length=200, description="Only streams that start with this.")


class DeleteQuery(_Query):
    prefix: str = Field(
        min_length=1, max_length=200, description="It may not be empty.", examples=["old."]
    )


class ImportQuery(_Query):
    shards: int | None = Field(
        None, ge=1, le=MAX_SHARDS, description="Without it, as many as the stream had."
    )


class VerifyQuery(_Query):
    repair: bool = Field(False, description="Make the summaries agree with the counts.")


class BodyQuery(_Query):
    time_field: str | None = Field(
        None,
        description="Holds the event time. Default: it is found. `none` counts on arrival.",
    )
    format: Format | None = Field(None, description="Overrides detection.")
    encoding: str | None = Field(None, description="The text encoding, if detection fails.")
    date_order: DateOrder | None = Field(None, description="For dates such as 01/02/2026.")
    pattern: str | None = Field(
        None, description="A regular expression whose named groups are fields."
    )
    timezone: str | None = Field(None, description="For times with no offset, as in Europe/Berlin.")
    strict: bool = Field(
        False, description="Refuse the request if any record would be skipped, or is dated ahead."
    )

    def reading(self) -> dict[str, Any]:
        """The options for reading that were given."""
        names = ("time_field", "format", "encoding", "date_order", "pattern", "timezone")
        return {name: value for name in names if (value := getattr(self, name)) is not None}


class FieldQuery(BodyQuery):
    field: list[str] = Field(
        default_factory=list,
        description="Take the symbol from this field. Repeated, it counts the joint value.",
    )


class WriteQuery(BodyQuery):
    dry_run: bool = Field(False, description="Store nothing, and show what would be counted.")


class EventsQuery(WriteQuery, FieldQuery):
    pass


class PostedEstimateQuery(AtNQuery, FieldQuery):
    pass


class FeedQuery(WriteQuery):
    fields: list[str] = Field(
        default_factory=list,
        description="Comma-separated. Each feeds `{prefix}.{field}`. Default: the saved feed.",
        examples=[["client,path"]],
    )
    by: str | None = Field(None, description="Split each stream by this field's value.")

    def field_names(self) -> tuple[str, ...]:
        names = (name.strip() for listed in self.fields for name in listed.split(","))
        return tuple(dict.fromkeys(name for name in names if name))
