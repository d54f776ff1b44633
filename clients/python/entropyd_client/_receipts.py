"""What the service answers to a write."""

from entropyd_client._results import Result, SymbolCount


class SkippedRecord(Result):
    line: int | None = None
    detail: str


class StreamPreview(Result):
    stream: str
    events: int
    distinct: int
    symbols: tuple[SymbolCount, ...] = ()


class Preview(Result):
    format: str | None
    streams: tuple[StreamPreview, ...]


class Receipt(Result):
    """What became of a write. `duplicate` is true when an earlier try had already counted."""

    accepted: int
    skipped: int
    late: int
    too_old: int = 0
    duplicate: bool
    errors: tuple[SkippedRecord, ...] = ()
    missing_fields: tuple[str, ...] = ()
    available_fields: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    preview: Preview | None = None


class FeedReceipt(Receipt):
    records: int
    streams: int
    refused: int = 0
    ignored: int = 0


class OtlpReceipt(Result):
    rejected: int
    message: str
