"""The service's status, as the OpenAPI document gives it."""

from datetime import datetime

from pydantic import BaseModel, Field


class NodeUsage(BaseModel):
    node: str
    memory_bytes: int
    memory_limit_bytes: int | None
    disk_bytes: int | None = Field(description="Of its append-only file.")


class Refusals(BaseModel):
    events: int = Field(description="All that were ever left out because of --max-streams.")
    last_stream: str
    last_at: datetime


class Status(BaseModel):
    version: str
    unwritable: str | None = Field(description="Why writes are refused. Null if they are taken.")
    streams: int
    max_streams: int
    refused: Refusals | None
    nodes: list[NodeUsage] = Field(description="Each primary that allows INFO.")
    disk_free_bytes: int | None = Field(description="Only for the embedded Valkey.")
