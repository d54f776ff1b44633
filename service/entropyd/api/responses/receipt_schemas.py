"""The replies to writes, as the OpenAPI document gives them."""

from pydantic import BaseModel, Field

from entropyd.api.responses.schemas import RecordError, SymbolCount
from entropyd.formats import Format


class StreamPreview(BaseModel):
    stream: str
    events: int
    distinct: int
    symbols: list[SymbolCount]


class Preview(BaseModel):
    format: Format
    streams: list[StreamPreview]


class Receipt(BaseModel):
    accepted: int = Field(description="Events counted.")
    skipped: int = Field(description="Records left out.")
    late: int = Field(description="Accepted events whose step had closed.")
    too_old: int = Field(0, description="Accepted events older than all kept history, if any.")
    duplicate: bool = Field(description="This request came before; nothing counted again.")
    errors: list[RecordError] = Field(description="The first few skipped records.")
    missing_fields: list[str] = Field([], description="Requested, but in no record.")
    available_fields: list[str] = Field([], description="Some fields that the records had.")
    notes: list[str] = Field([], description="What was assumed in reading, if anything.")
    preview: Preview | None = Field(None, description="Only with `dry_run=true`.")


class FeedReceipt(Receipt):
    records: int = Field(description="Records read.")
    streams: int = Field(description="Streams written.")
    refused: int = Field(description="Events of streams that could not take them.")
    ignored: int = Field(0, description="Records that a saved feed's filters left out.")
