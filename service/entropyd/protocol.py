"""What a command that sends files and the service say to each other. No other program needs it."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from entropyd.core.config import MAX_SAMPLE
from entropyd.core.tallies import MAX_EVENTS
from entropyd.samples.sample import Sample

_Digest = Annotated[str, Meta(pattern=r"^[0-9a-f]{1,64}$")]
_Name = Annotated[str, Meta(pattern=r"^[0-9a-f]{1,64}:[0-9a-f]{1,64}$")]
_Bookmark = Annotated[str, Meta(max_length=2_000)]
_Second = Annotated[int, Meta(ge=0, lt=2**53)]
_SampleSize = Annotated[int, Meta(ge=0, le=MAX_SAMPLE)] | None
_Count = Annotated[int, Meta(ge=1)]


class BookmarkMove(Struct, gc=False):
    """Events count only if the bookmark of their file is still `old`, which is empty for none."""

    field: _Name
    old: _Bookmark
    new: _Bookmark | None


class BookmarksWanted(Struct):
    file: _Digest
    streams: list[str]
    groups: list[str] = []
    """Each stands for all the streams that `by` has made of it."""


class Piece(Struct, gc=False):
    """One stream's events from a piece of a file or a pipe."""

    tally: dict[_Second | None, dict[str, _Count]]
    bookmarks: list[BookmarkMove | None] = []
    """One for each shard, or None where a shard has had the piece. A pipe has none."""


class Pieces(Struct):
    key: _Digest
    """It makes a retry count once."""
    streams: dict[str, Piece]
    samples: list[Sample] = []
    """None are sent if some of the streams have had these records."""
    sample_size: _SampleSize = None


class SampleWanted(Struct):
    stream: str
    size: _SampleSize
    """As its feed says."""


class SampleShape(Struct):
    step_s: int
    size: int


class PieceReceipt(Struct, omit_defaults=True):
    accepted: int = 0
    late: int = 0
    too_old: int = 0
    has_future_times: bool = False
    is_bookmark_moved: bool = False
    refusal: str | None = None


class FollowedFile(Struct):
    host: str
    path: str
    state: Literal["following", "waiting", "failing"]
    problem: str | None
    unread_bytes: Annotated[int, Meta(ge=0, le=MAX_EVENTS)]


class MemoriesWanted(Struct):
    command: _Digest


class FollowerReport(Struct):
    follower: _Name
    memory: str
    """What it needs after a restart. The service only keeps it."""
    files: list[FollowedFile]
