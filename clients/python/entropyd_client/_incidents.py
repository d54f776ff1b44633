"""What the service answers about changes, incidents and mutes."""

from datetime import datetime

from entropyd_client._results import ReadingWarning, Result


class ChangedSymbol(Result):
    symbol: str
    share: float
    baseline_share: float


class StepScore(Result):
    start: datetime
    end: datetime
    score: float


class Change(StepScore):
    stream: str | None = None
    """Given only in a list across streams."""
    direction: str
    kind: str = ""
    description: str = ""
    incident_start: datetime | None = None
    pooled_from: datetime | None = None
    entropy: float
    baseline: float
    size: float
    n: int
    baseline_n: float | None = None
    symbols: tuple[ChangedSymbol, ...]


class Episode(StepScore):
    """A run of one stream's changes, for as long as their cause went on."""

    stream: str | None = None
    """Given only in an incident."""
    direction: str
    peak: Change


class Routine(StepScore):
    """An incident that was passed over, as it was at its peak."""

    stream: str | None = None
    """Given only in a list across streams."""
    direction: str
    kind: str
    description: str
    reason: str
    explanation: str
    symbols: tuple[ChangedSymbol, ...]


class Changes(Result):
    stream: str
    unit: str
    status: str
    threshold: float
    latest: StepScore | None
    changes: tuple[Change, ...]
    episodes: tuple[Episode, ...] = ()
    routine: tuple[Routine, ...] = ()
    warnings: tuple[ReadingWarning, ...] = ()


class AllChanges(Result):
    """`pending` counts the streams whose newest steps were not scored in time.

    `unreadable` counts those that are damaged, or on a node that is away.
    """

    unit: str
    threshold: float
    pending: int
    changes: tuple[Change, ...]
    routine: tuple[Routine, ...] = ()
    unreadable: int = 0


class Cause(Result):
    field: str | None
    symbol: str
    share: float
    baseline_share: float
    streams: int


class Incident(Result):
    """The changes of one feed that overlap in time. `end` is None while it goes on."""

    id: str
    feed: str
    start: datetime
    end: datetime | None
    kind: str
    score: float
    description: str
    causes: tuple[Cause, ...]
    streams: tuple[str, ...]
    leading_stream: str
    peak_at: datetime
    new_usual: bool
    muted: bool
    episodes: tuple[Episode, ...] = ()
    """Given only if they were asked for."""


class Incidents(Result):
    """`pending` and `unreadable` count streams, as in AllChanges."""

    incidents: tuple[Incident, ...]
    pending: int
    unreadable: int


class Mute(Result):
    prefix: str
    until: datetime


class MuteList(Result):
    mutes: tuple[Mute, ...]
