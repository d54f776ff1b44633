"""Incidents and mutes, as the OpenAPI document gives them."""

from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field

from entropyd.api.responses.change_schemas import Episode
from entropyd.estimation.changes import Kind


class Cause(BaseModel):
    field: str | None = Field(description="Null for a stream whose name has no dot.")
    symbol: str
    share: float = Field(description="At its peak, in the stream where it went furthest.")
    baseline_share: float
    streams: int = Field(description="How many streams of this field it showed in.")


class StreamEpisode(Episode):
    stream: str


class Incident(BaseModel):
    id: str
    feed: str
    start: datetime
    end: datetime | None = Field(description="Null while it goes on.")
    kind: Kind
    score: float = Field(description="The largest of any of its steps.")
    description: str
    causes: list[Cause] = Field(description="Up to 10, the most telling first.")
    streams: list[str]
    leading_stream: str = Field(description="The one that the description is of.")
    peak_at: datetime = Field(description="The start of the step that the description is of.")
    new_usual: bool = Field(description="It was closed after a day, though its cause went on.")
    muted: bool
    episodes: list[StreamEpisode] = Field([], description="Only with `episodes=true`.")


class IncidentList(BaseModel):
    incidents: list[Incident]
    pending: int = Field(description="Streams whose newest steps were not scored in time.")
    unreadable: int = Field(description="Streams that are damaged, or on a node that is away.")


class MuteRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    length: str = Field(alias="for", description="From 1s to 365d.", examples=["2h"])


class Mute(BaseModel):
    prefix: str
    until: datetime


class MuteList(BaseModel):
    mutes: list[Mute]
