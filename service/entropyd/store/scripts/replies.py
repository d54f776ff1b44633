"""What the scripts answer. Each script's header says what the fields mean."""

from typing import Self

from msgspec import Struct

from entropyd.core.errors import Code, EntropydError
from entropyd.store.scripts.encoding import StoredSummary


class Reply(Struct, kw_only=True, gc=False):
    status: str
    detail: str = ""
    created_ms: int = 0
    behind: bool = False

    @property
    def is_gone(self) -> bool:
        return self.status in ("missing", "deleting")

    def checked(self, stream: str) -> Self:
        if self.status != "ok":
            raise self.error(stream)
        return self

    def error(self, stream: str) -> EntropydError:
        match self.status:
            case "missing" | "deleting":
                return EntropydError(Code.UNKNOWN_STREAM, f"there is no stream named {stream}")
            case "damaged":
                return EntropydError(
                    Code.STREAM_DAMAGED,
                    f"stream {stream} has lost data in Redis ({self.detail}). Check the eviction "
                    f"policy, then run `entropyd verify {stream} --repair` or delete the stream",
                )
            case "unknown_format":
                return EntropydError(
                    Code.UNKNOWN_FORMAT_VERSION,
                    f"stream {stream} is stored in format {self.detail[:20]}, and this release "
                    "knows only format 1. Upgrade entropyd",
                )
            case "too_many_events":
                return EntropydError(
                    Code.TOO_MANY_EVENTS,
                    f"stream {stream} would pass the limit of 10^15 events; nothing was counted",
                )
            case "paused":
                return EntropydError(Code.OVERLOADED, f"stream {stream} is being verified")
            case "moving":
                return EntropydError(
                    Code.OVERLOADED, f"a window of stream {stream} is catching up with the clock"
                )
        raise AssertionError(f"unexpected script status {self.status!r}")


class StoredWindow(Struct, array_like=True, gc=False):
    length: int
    start: int
    end: int
    summary: StoredSummary
    behind: bool


class View(Reply, kw_only=True):
    settings: str = ""
    updated_ms: int | None = None
    all: StoredSummary | None = None
    windows: tuple[StoredWindow, ...] = ()
    trend: str | None = None
    trend_tag: str | None = None
    paused: bool = False


class Held(View, kw_only=True):
    points: int = 0
    tops: int = 0
    open_events: int = 0
    sealed_before: int = 0
    stored_points: int = 0
    stored_tops: int = 0


class KeyProgress(Struct, gc=False):
    digest: str
    to: int
    done: bool
    events: int
    late: int
    cutoff: int


class WriteReply(Reply, kw_only=True):
    late: frozenset[int] = frozenset()
    receipts: tuple[tuple[int, KeyProgress], ...] = ()


class ConfigureReply(Reply, kw_only=True):
    created: bool = False
    window: int = 0


class HistoryReply(Reply, kw_only=True):
    step: int = 0
    points: tuple[tuple[int, StoredSummary, bool], ...] = ()


class StoredTop(Struct, array_like=True, gc=False):
    start: int
    end: int
    n: int
    symbols: list[str]
    counts: list[int]


class TopReply(Reply, kw_only=True):
    tops: tuple[StoredTop, ...] = ()


class StoredPoint(Struct, array_like=True, gc=False):
    """A member of a stream's `points` key."""

    start: int
    length: int
    summary: StoredSummary
    chunks: int
    missed: int
