"""Changes, as the OpenAPI document gives them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from entropyd.api.responses.schemas import ReadingWarning
from entropyd.estimation import Unit
from entropyd.estimation.changes import Kind, Reason


class MovedSymbol(BaseModel):
    symbol: str
    share: float
    baseline_share: float


class StepScore(BaseModel):
    start: datetime
    end: datetime
    score: float = Field(
        description="Negative when the step is more concentrated than its baseline, or volume fell."
    )


class Change(StepScore):
    direction: Literal["up", "down"]
    kind: Kind
    description: str = Field(description="What happened, in a sentence.")
    incident_start: datetime = Field(description="The same for all steps of one incident.")
    pooled_from: datetime = Field(description="Earlier than `start` if quiet steps were pooled.")
    entropy: float
    baseline: float = Field(description="The entropy expected of a step with this many events.")
    size: float = Field(description="entropy - baseline.")
    n: int
    baseline_n: float | None = Field(description="The usual events in a step. Null before 1.2.")
    symbols: list[MovedSymbol] = Field(description="The cause first, or examples of new ones.")


class Episode(BaseModel):
    """A run of one stream's changes, for as long as their cause went on."""

    start: datetime
    end: datetime = Field(description="So far.")
    score: float = Field(description="The largest of any of its steps.")
    direction: Literal["up", "down"]
    peak: Change = Field(description="The step in which its cause went furthest.")


class Routine(BaseModel):
    """An incident that was passed over, as it was at its peak."""

    start: datetime
    end: datetime
    score: float = Field(description="What it would have scored.")
    direction: Literal["up", "down"]
    kind: Kind
    description: str
    reason: Reason
    explanation: str = Field(description="The reason, in a sentence.")
    symbols: list[MovedSymbol]


class Changes(BaseModel):
    stream: str
    unit: Unit
    status: Literal["ready", "warming_up", "off"]
    threshold: float
    latest: StepScore | None
    changes: list[Change]
    episodes: list[Episode]
    routine: list[Routine]
    warnings: list[ReadingWarning]


class StreamChange(Change):
    stream: str


class StreamRoutine(Routine):
    stream: str


class AllChanges(BaseModel):
    unit: Unit
    threshold: float
    pending: int = Field(description="Streams whose newest steps were not scored in time.")
    unreadable: int = Field(0, description="Streams that are damaged, or on a node that is away.")
    changes: list[StreamChange]
    routine: list[StreamRoutine]
