"""What the service answers about changes, incidents, mutes and records."""

from datetime import datetime
from typing import Any

from entropyd_client._readings import ReadingWarning
from entropyd_client._results import Result, about

_KINDS = "surge, scatter, new_symbols, shift, volume or silence."


class ChangedSymbol(Result):
    symbol: str
    share: float
    baseline_share: float


class StepScore(Result):
    start: datetime
    end: datetime
    score: float = about("Negative when more concentrated than the baseline, or volume fell.")


class _Finding(StepScore):
    stream: str | None = about("Only in a list across streams.", default=None)
    direction: str = about("up or down.")


class Change(_Finding):
    kind: str = about(_KINDS)
    description: str = about("What happened, in a sentence.")
    incident_start: datetime = about("The same for all steps of one incident.")
    pooled_from: datetime = about("Earlier than `start` if quiet steps were pooled.")
    entropy: float
    baseline: float = about("The entropy expected of a step with this many events.")
    size: float = about("entropy - baseline.")
    n: int
    baseline_n: float | None = about("The usual events in a step, if that was stored.")
    symbols: tuple[ChangedSymbol, ...] = about("The cause first, or examples of new ones.")


class Episode(_Finding):
    """A run of one stream's changes, for as long as their cause went on. `score` is the largest."""

    peak: Change = about("The step in which its cause went furthest.")


class Routine(_Finding):
    """An incident that was passed over, as it was at its peak."""

    kind: str = about(_KINDS)
    description: str
    reason: str = about("recent, daily or rhythm.")
    explanation: str = about("The reason, in a sentence.")
    symbols: tuple[ChangedSymbol, ...]


class Changes(Result):
    stream: str
    unit: str
    status: str = about("ready, warming_up or off.")
    threshold: float
    latest: StepScore | None
    changes: tuple[Change, ...]
    episodes: tuple[Episode, ...]
    routine: tuple[Routine, ...]
    warnings: tuple[ReadingWarning, ...]


class _AcrossStreams(Result):
    pending: int = about("Streams whose newest steps were not scored in time.")
    unreadable: int = about("Streams that are damaged, or on a node that is away.")


class AllChanges(_AcrossStreams):
    unit: str
    threshold: float
    changes: tuple[Change, ...]
    routine: tuple[Routine, ...]


class FieldShare(Result):
    symbol: str
    share: float


class Companion(FieldShare):
    field: str


class Cause(Result):
    field: str | None = about("Null for a stream whose name has no dot.")
    symbol: str
    share: float = about("At its peak, in the stream where it went furthest.")
    baseline_share: float
    streams: int = about("How many streams of this field it showed in.")
    with_: tuple[Companion, ...] = about(
        "Values that most of its own records have, and other records do not.", default=()
    )
    where: tuple[str, ...] = about("The filters that select its records.", default=())
    side_effect: bool = about("An earlier cause accounts for it.", default=False)
    description: str = about("This cause alone, in a sentence.", default="")


class Incident(Result):
    """The changes of one feed that overlap in time."""

    id: str
    feed: str
    start: datetime
    end: datetime | None = about("Null while it goes on.")
    severity: str = about("minor or major. Only major ones are told.")
    major_since: datetime | None = about("The start of the step that made it major.")
    kind: str = about(_KINDS)
    score: float = about("The largest of any of its steps.")
    description: str
    causes: tuple[Cause, ...] = about("Up to 10, the most telling first.")
    streams: tuple[str, ...]
    leading_stream: str = about("The one that the description is of.")
    group: str | None = about("The leading stream's, if the description is of its sum.")
    peak_at: datetime = about("The start of the step that the description is of.")
    new_usual: bool = about("It was closed after a day, though its cause went on.")
    muted: bool
    episodes: tuple[Episode, ...] = about("Only with `episodes=true`.", default=())


class Incidents(_AcrossStreams):
    incidents: tuple[Incident, ...]


class Mute(Result):
    prefix: str
    until: datetime


class MuteList(Result):
    mutes: tuple[Mute, ...]


class Record(Result):
    time: datetime
    values: dict[str, Any] = about("The counted fields and `by`. An array's symbols are a list.")


class Records(Result):
    """A uniform sample of a feed's records, after any filters."""

    feed: str
    start: datetime | None = about("Of the steps that were read. Null if none has a sample.")
    end: datetime | None
    sampled: int = about("Records that match.")
    events: int = about("About how many events those stand for.")
    all_sampled: int = about("Records in the sample, whether or not they match.")
    all_events: int = about("Exactly how many events those stand for.")
    by: tuple[str, ...] = about("The field that splits the others into streams, if any does.")
    fields: dict[str, tuple[FieldShare, ...]] = about("The ten commonest symbols of each.")
    records: tuple[Record, ...] = about("The newest that match.")
