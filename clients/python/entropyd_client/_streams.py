"""What the service answers to a write, and says of its streams and of itself."""

from datetime import datetime

from entropyd_client._readings import Late, SymbolCount
from entropyd_client._results import Result, about


class SkippedRecord(Result):
    line: int = about("Counted from 1; 0 if no single line is to blame.")
    detail: str


class StreamPreview(Result):
    stream: str
    events: int
    distinct: int
    symbols: tuple[SymbolCount, ...]


class Preview(Result):
    format: str
    streams: tuple[StreamPreview, ...]


class Receipt(Result):
    """What became of a write."""

    accepted: int = about("Events counted.")
    skipped: int = about("Records left out.")
    late: int = about("Accepted events whose step had closed.")
    too_old: int = about("Accepted events older than all kept history, if any.", default=0)
    duplicate: bool = about("This request came before, and nothing counted again.")
    errors: tuple[SkippedRecord, ...] = about("The first few skipped records.")
    missing_fields: tuple[str, ...] = about("Requested, but in no record.", default=())
    available_fields: tuple[str, ...] = about("Some fields that the records had.", default=())
    notes: tuple[str, ...] = about("What was assumed in reading, if anything.", default=())
    preview: Preview | None = about("Only with `dry_run=true`.", default=None)


class FeedReceipt(Receipt):
    records: int = about("Records read.")
    streams: int = about("Streams written.")
    refused: int = about("Events of streams that could not take them.")
    ignored: int = about("Records that a saved feed's filters left out.", default=0)


class OtlpReceipt(Result):
    rejected: int
    message: str


class Settings(Result):
    """The request that changes them says what each means."""

    step: str | None
    windows: tuple[str, ...]
    history: int
    hourly_history: int
    daily_history: int
    lateness: str
    all_time: bool
    max_symbols: int
    sensitivity: str
    expire: str | None
    shards: int
    habits: bool
    kinds: tuple[str, ...]


class KeptFrom(Result):
    """Before these times, history of that resolution has been dropped. Null if none has."""

    steps: datetime | None
    hours: datetime | None
    days: datetime | None


class StreamDescription(Result):
    stream: str
    settings: Settings
    kept_from: KeptFrom
    created_at: datetime
    updated_at: datetime | None
    bytes: int | None = about("About how much of Redis's memory it takes.")
    late: Late | None


class Verification(Result):
    stream: str
    ok: bool = about("The stream was sound when found.")
    repaired: bool
    problems: tuple[str, ...]


class NodeUsage(Result):
    node: str
    memory_bytes: int
    memory_limit_bytes: int | None
    disk_bytes: int | None = about("Of its append-only file.")


class Refusals(Result):
    events: int = about("All that were ever left out because of --max-streams.")
    last_stream: str
    last_at: datetime


class FollowedFile(Result):
    host: str
    path: str
    state: str = about("`following`, `waiting` for its first record, or `failing`.")
    problem: str | None = about("Why it is failing.")
    unread_bytes: int


class Status(Result):
    version: str
    unwritable: str | None = about("Why writes are refused. Null if they are taken.")
    streams: int
    max_streams: int
    refused: Refusals | None
    nodes: tuple[NodeUsage, ...] = about("Each primary that allows INFO.")
    disk_free_bytes: int | None = about("Only for the embedded Valkey.")
    files: tuple[FollowedFile, ...] = about("Those that commands are following.")
    admin: bool = about("Whether this request's token may change things, such as mutes.")
