"""What the service answers about incidents and mutes."""

from datetime import datetime

from entropyd_client._results import Episode, Result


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
