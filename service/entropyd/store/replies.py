"""What the scripts answer. Each script's header lists its statuses."""

from enum import IntEnum, auto
from typing import NamedTuple, Self

from msgspec import Struct, field

from entropyd.core.errors import Code, EntropydError
from entropyd.store.layout import SHARD_MARK, Compacted, Slot, StoredSummary

# Work is measured in symbols. Even the least compaction rewrites a step, an hour and a day.
_WORK_OF_A_PERIOD = 300
_WORTH_COMPACTING, _TOO_MUCH = 20_000, 400_000
_STEPS_A_COMPACTING = 5


class Urgency(IntEnum):
    LATER = auto()
    """A few small steps, which can go together with the next ones."""
    NEXT_SWEEP = auto()
    NOW = auto()
    BEFORE_NEXT_WRITE = auto()
    """A flood is slowed to the pace of compaction, so that memory stays bounded."""


class Backlog(NamedTuple):
    inbox_entries: int
    inbox_symbols: int
    closed_steps: int
    first_step_symbols: int

    @property
    def urgency(self) -> Urgency:
        work_of_a_step = self.first_step_symbols + _WORK_OF_A_PERIOD
        work = self.inbox_symbols + self.inbox_entries * _WORK_OF_A_PERIOD
        work += self.closed_steps * work_of_a_step
        # One step, however large, is never worth holding writers for.
        if work - work_of_a_step >= _TOO_MUCH:
            return Urgency.BEFORE_NEXT_WRITE
        if work >= _WORTH_COMPACTING:
            return Urgency.NOW
        if self.inbox_entries or self.closed_steps >= _STEPS_A_COMPACTING:
            return Urgency.NEXT_SWEEP
        return Urgency.LATER


class LayoutChanged(Exception):
    """Nothing was stored, because the stream's step or shards are not what this part assumed.

    Neither can change while a stream has events. So the request's earlier slices are gone too.
    """


class BookmarkMoved(Exception):
    """Another command has read on in the same file, so this write would count its lines again."""


class Reply(Struct, kw_only=True, gc=False):
    status: str
    """Besides a script's own: `foreign_data` if it failed, and `failed` if it could not be run."""
    detail: str = ""
    code: Code | None = None
    """Why it could not be run."""
    created_ms: int = 0
    behind: bool = False

    @classmethod
    def of_failure(cls, error: EntropydError) -> Self:
        return cls(status="failed", detail=error.detail, code=error.code)

    @property
    def is_gone(self) -> bool:
        return self.status in ("missing", "deleting")

    @property
    def is_damaged(self) -> bool:
        return self.status in ("damaged", "foreign_data")

    @property
    def is_listed(self) -> bool:
        return not self.is_gone and self.status != "importing"

    def checked(self, name: str) -> Self:
        if self.status != "ok":
            raise self.error(name)
        return self

    def error(self, name: str) -> EntropydError:
        stream = name.partition(SHARD_MARK)[0]
        if self.code:
            return EntropydError(self.code, self.detail)
        match self.status:
            case "missing" | "deleting":
                return EntropydError(Code.UNKNOWN_STREAM, f"there is no stream named {stream}")
            case "damaged":
                return EntropydError(
                    Code.STREAM_DAMAGED,
                    f"stream {stream} has lost data in Redis ({self.detail}). Check the eviction "
                    f"policy, then run `entropyd verify {stream} --repair` or delete the stream",
                )
            case "foreign_data":
                return EntropydError(
                    Code.STREAM_DAMAGED,
                    f"a key of stream {stream} in Redis holds something that entropyd did not put "
                    f"there ({self.detail}). Delete the stream, or restore it from a backup",
                )
            case "unknown_format":
                return EntropydError(
                    Code.UNKNOWN_FORMAT_VERSION,
                    f"stream {stream} is stored in format {self.detail[:20]}, and this release "
                    "knows only formats 1 and 2. Upgrade entropyd",
                )
            case "too_many_events":
                return EntropydError(
                    Code.TOO_MANY_EVENTS,
                    f"stream {stream} would pass the limit of 10^15 events; nothing was counted",
                )
            case "key_reused":
                return EntropydError(
                    Code.IDEMPOTENCY_KEY_REUSED,
                    "this Idempotency-Key was used within the hour for another request; "
                    "give each batch its own key",
                )
            case "paused":
                return EntropydError(
                    Code.OVERLOADED, f"stream {stream} is being verified or exported"
                )
            case "layout_changed":
                return EntropydError(
                    Code.OVERLOADED, f"stream {stream} has just been deleted or replaced"
                )
            case "importing":
                return EntropydError(Code.OVERLOADED, f"stream {stream} is being imported")
            case "exists":
                return EntropydError(
                    Code.STREAM_EXISTS,
                    f"stream {stream} already has events. Delete it first, or use another name",
                )
            case "moving":
                return EntropydError(
                    Code.OVERLOADED, f"a window of stream {stream} is catching up with the clock"
                )
        raise AssertionError(f"unexpected script status {self.status!r}")


class FirstShard(Reply, kw_only=True):
    """What a first shard has, and the others are to have."""

    settings: str = ""
    version: int = 0
    lost_before: int = 0


class StoredWindow(Struct, array_like=True, gc=False):
    length: int
    start: int
    end: int
    summary: StoredSummary
    behind: bool
    lacks_compacted_events: bool = False
    """Some of its steps have events that are in their profiles, and not in its table."""


class Late(NamedTuple):
    """The events that came for closed steps."""

    events: int
    last_at: int


class Lag(NamedTuple):
    """Since some time, writes have brought only events that are over `lateness` old."""

    newest_event: int
    since: int


class Overflow(Struct, array_like=True, gc=False):
    """The events that the full all-time table turned away."""

    events: int
    overlaps: bool
    compacted: Compacted | None = None


class Unsketched(NamedTuple):
    """The steps that format 1 sealed, and when the last step that it wrote to ended."""

    start: int
    end: int
    written_until: int


class View(Reply, kw_only=True):
    """A stream at one moment. docs/storage.md describes the fields that `live` has too."""

    settings: str = ""
    parts: tuple[str, ...] = ()
    """The plain streams that it adds up, if it is not one itself."""
    updated_ms: int | None = None
    expires_ms: int | None = None
    clock: int = 0
    all: StoredSummary | None = None
    overflow: Overflow | None = None
    windows: tuple[StoredWindow, ...] = ()
    floors: tuple[int, ...] = ()
    unsketched: Unsketched | None = None
    steps: int = 0
    """How many history has."""
    past: tuple[int, int] = (0, 0)
    """The past_revision, and the end of the newest finished step that may have events."""
    lag: Lag | None = None
    late: Late | None = None
    bytes: int | None = None
    # Caches, as JSON:
    derived: str | None = None
    spreads: str | None = None
    # Only if `trend` was asked for:
    trend: str | None = None
    touched: tuple[tuple[int, int], ...] = ()
    delays: tuple[int, int, int] = (0, 0, 0)
    punctual_since: int | None = None
    # Only from maintain.lua:
    paused: bool = False
    backlog: Backlog | None = None


class Marks(Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """The fields of a stream's state that its counts and profiles do not give."""

    closed_before: int = 0
    sealed_before: int = 0
    lost_before: int = 0
    floors: tuple[int, int, int] = (0, 0, 0)
    latest: int = 0
    events: int = 0
    updated_ms: int | None = None
    newest: int | None = None
    unsketched: Unsketched | None = None
    overlaps: bool | None = None
    unsplit_before: int | None = None
    uneven_before: int | None = None


class Locked(View, kw_only=True):
    """Its windows are as they are stored, and one is `behind` if it is in the middle of a move."""

    open_events: int = 0
    filings: int = 0
    growing: tuple[Slot, ...] = ()
    history_intact: bool = True
    marks: Marks = field(default_factory=Marks)


class Receipt(Struct, gc=False):
    """How far the request with some Idempotency-Key has got. The fields are those of a Claim."""

    digest: str
    to: int
    done: bool
    events: int
    late: int
    cutoff: int
    too_old: int = 0


class WriteReply(Reply, kw_only=True):
    late: frozenset[int] = frozenset()
    too_old: frozenset[int] = frozenset()
    backlog: Backlog | None = None
    receipts: tuple[tuple[int, Receipt], ...] = ()


class ConfigureReply(Reply, kw_only=True):
    created: bool = False


class StoredTop(Struct, gc=False):
    n: int
    symbols: list[str]
    counts: list[int]
    start: int | None = None
    end: int | None = None


class TopReply(Reply, kw_only=True):
    top: StoredTop | None = None


class StoredPoint(Struct, array_like=True, gc=False):
    """A member of a stream's `points`, `hours` or `days`."""

    start: int
    length: int
    summary: StoredSummary
    """Of its count table. Empty if it has none."""
    chunks: int
    missed: int
    overflow: int = 0
    compacted: Compacted | None = None


class HistoryState(Struct, kw_only=True, gc=False):
    settings: str = ""
    created_ms: int = 0
    updated_ms: int | None = None
    clock: int = 0
    latest: int = 0
    """No step that starts later has events."""
    floors: tuple[int, ...] = ()
    unsketched: Unsketched | None = None
    closed_before: int = 0
    sealed_before: int = 0
    seal_limit: int = 0
    filings: int = 0
    inbox: int = 0
    taken: int = 0
    """Entries that have ever left the inbox."""
    growing: tuple[Slot, ...] = ()
    overflow_filed: Compacted | None = None
    unsplit_before: int = 0
    """An import gave the first shard the earlier profiles, with the symbols of all."""
    paused: bool = False

    def is_unsketched(self, after: int, before: int) -> bool:
        old = self.unsketched
        return old is not None and max(old.start, after) < min(old.end, before)

    @property
    def version(self) -> tuple[object, ...]:
        """While it is the same, no profile has changed or gone."""
        return self.created_ms, self.filings, self.floors


class PeriodsReply(Reply, kw_only=True):
    state: HistoryState = field(default_factory=HistoryState)
    points: tuple[list[StoredPoint], ...] = ()
