"""Where a stream's scoring stands, when its steps have settled, and which gaps may be silences."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.incidents.detector.results import Change
from entropyd.incidents.detector.review import Gap, prolonged
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.store import END_OF_TIME, Clock, Snapshot, decode_cached

METHOD = 3
"""Raise it with any change to how scores are made or stored, and all are made again."""

_EPOCH_STEPS = 30  # as in lib/lateness.lua
_IDLE_S, _FRESH_S, _LONGEST_WAIT_S = 300, 900, 3_600

Rules: TypeAlias = tuple[str, bool, tuple[str, ...]]
"""The settings that changes depend on."""


class Latest(msgspec.Struct, array_like=True, gc=False):
    start: int
    end: int
    score: float


class Progress(msgspec.Struct, gc=False):
    """What a listing shows of a stream's scores, and what they were made from."""

    method: int
    rules: Rules
    past: tuple[int, int]
    next_start: int
    """All earlier steps are scored."""
    due_at: int | None
    """When steps that had not settled will have."""
    entropy: list[float]
    entropy_from: int
    latest: Latest | None
    change: Change | None
    """The newest."""
    calm_steps: int
    """Those since its cause last showed, up to the few that end an episode."""
    routine_end: int
    """When the newest routine incident ended, or 0."""
    changes_from: int
    """Earlier changes were found by an earlier release, and stay as they were told."""
    resumed_at: int
    """When the service last came back, as far as it matters to this stream."""
    is_live: bool
    is_silent: bool
    """`change` is a silence that goes on."""
    silent_at: int | None
    """When to look for a silence, if no event comes."""
    revision: int = 0
    """It rises by one whenever the stream's changes are replaced, from `revised_from` on."""
    revised_from: int = 0

    @property
    def timers(self) -> list[int]:
        return [at for at in (self.due_at, self.silent_at) if at is not None]

    @property
    def recent_change(self) -> Change | None:
        """The newest among the steps of `entropy`."""
        return self.change if self.change and self.change.start >= self.entropy_from else None


class _Earlier(msgspec.Struct):
    """What is still of use in the progress that any release stored."""

    past: tuple[int, int]
    next_start: int
    latest: Latest | None


class StartingPoint(NamedTuple):
    scores_from: int = 0
    changes_from: int = 0
    latest: Latest | None = None
    """It stands until a step from `changes_from` on is scored."""


_TREND, _EARLIER = msgspec.json.Decoder(Progress), msgspec.json.Decoder(_Earlier)


def rules_of(settings: Settings) -> Rules:
    return settings.sensitivity, settings.habits, settings.ignored_kinds


def progress_of(snapshot: Snapshot) -> Progress | None:
    """As last made, for a snapshot that was read with `trend`."""
    trend = decode_cached(snapshot.view.trend, _TREND)
    if trend and trend.is_silent and trend.change:  # It needs no rounds to go on.
        trend.change = prolonged(trend.change, settled_before(snapshot))
    return trend


def starting_point(snapshot: Snapshot) -> StartingPoint:
    """From where the next round must work."""
    last = progress_of(snapshot) or decode_cached(snapshot.view.trend, _EARLIER)
    if last is None or snapshot.settings.sensitivity == "off":
        return StartingPoint()
    touched = _touched_from(snapshot, last.past[0])
    unscored = min(last.next_start, touched)
    if isinstance(last, _Earlier) or last.method != METHOD:
        return StartingPoint(0, unscored, last.latest)
    if last.rules != rules_of(snapshot.settings):
        return StartingPoint()
    if touched < last.changes_from:
        return StartingPoint(unscored, touched)
    return StartingPoint(unscored, last.changes_from, last.latest)


def _touched_from(snapshot: Snapshot, revision: int) -> int:
    """The first step that has had late events since then."""
    return next((start for at, start in snapshot.view.touched if at > revision), END_OF_TIME)


def is_due(snapshot: Snapshot, asked: Snapshot | None = None) -> bool:
    """With `asked`, an earlier snapshot, only for the steps that had settled by then."""
    view, trend = (asked or snapshot).view, progress_of(snapshot)
    if snapshot.error or not snapshot.view.steps or view.updated_ms is None:
        return False
    if trend is None or (trend.method, trend.rules) != (METHOD, rules_of(snapshot.settings)):
        return True
    if asked and asked.created_ms == snapshot.created_ms:
        is_stale = any(made < wanted for made, wanted in zip(trend.past, view.past, strict=True))
        return is_due(snapshot) and (is_stale or any(at <= view.clock for at in trend.timers))
    return trend.past != snapshot.view.past or any(at <= view.clock for at in trend.timers)


def sum_of(group: str, members: Sequence[Snapshot], trend: str | None) -> Snapshot:
    """A group as one stream. It must be scored before its members, which then forget `touched`."""
    views, last = [each.view for each in members], decode_cached(trend, _TREND)
    revision = (last.past[0] if last else 0) + any(map(is_due, members))
    scored = ((each, progress_of(each)) for each in members)
    touched = min(_touched_from(each, trend.past[0] if trend else -1) for each, trend in scored)
    punctual = (view.punctual_since for view in views if view.punctual_since is not None)
    view = msgspec.structs.replace(
        max(views, key=lambda view: view.updated_ms or 0),
        clock=min(view.clock for view in views),
        created_ms=min(view.created_ms for view in views),
        floors=tuple(map(max, zip(*(view.floors for view in views), strict=True))),
        past=(revision, max(view.past[1] for view in views)),
        touched=((revision, touched),),
        delays=max(members, key=delay_s).view.delays,
        punctual_since=min(punctual, default=None),
        trend=trend,
    )
    return Snapshot(group, view)


def patience_s(snapshot: Snapshot) -> int:
    """The longest that a step waits for events which may or may not be coming."""
    return min(snapshot.settings.lateness_s, _LONGEST_WAIT_S)


def delay_s(snapshot: Snapshot) -> int:
    """How long after its end a step has lately still been getting events."""
    epoch, newer, older = snapshot.view.delays
    age = snapshot.view.clock // (_EPOCH_STEPS * snapshot.settings.lengths_s[0]) - epoch
    if age > 1:
        return 0
    # A delay in one epoch may be an outage's backlog, and is waited for up to `lateness`. One in
    # both is a host that is always behind, and is waited for in full.
    always = min(newer, older, _LONGEST_WAIT_S)
    return max(min(max(newer, older), patience_s(snapshot)), always)


def settled_before(snapshot: Snapshot) -> int:
    time = snapshot.view.clock - delay_s(snapshot)
    return time - time % snapshot.settings.lengths_s[0]


def freshness_s(snapshot: Snapshot) -> int:
    """A change that ended longer ago came from a log that was loaded, and is not notified."""
    waits = delay_s(snapshot) + patience_s(snapshot)
    return max(_FRESH_S, CALM_STEPS * snapshot.settings.lengths_s[0]) + waits


def has_ended(snapshot: Snapshot, trend: Progress) -> bool:
    """Whether the newest episode has ended. True if there is none."""
    view, step, change = snapshot.view, snapshot.settings.lengths_s[0], trend.change
    if change is None or change.until >= change.usual_at:
        return True
    if change.cause.kind == "silence":
        return not trend.is_silent
    if trend.calm_steps >= CALM_STEPS:
        return True
    idle_s = view.clock - (view.updated_ms or 0) // 1_000
    is_idle = trend.due_at is None and idle_s > max(_IDLE_S, CALM_STEPS * step)
    return is_idle or view.clock - change.until > freshness_s(snapshot)


# Which gaps in a stream's events may be silences.
#
# A gap says nothing of the senders if the service was away, if the stream is a log that was loaded,
# or if its sender was one of many that come and go.


_LIVE_STEPS = 2
"""Writes that go on for this many steps are live traffic, and not one load."""


class Watch:
    def __init__(self, clock: Clock | None) -> None:
        self._now = clock or time.monotonic
        self._unbroken_since = self._now()

    @contextmanager
    def noting_outages(self) -> Iterator[None]:
        try:
            yield
        except EntropydError as error:
            if error.code is Code.STORE_UNAVAILABLE:
                self._unbroken_since = self._now()
            raise

    def resumed_at(self, snapshot: Snapshot, last: Progress | None) -> int:
        """When the service last came back, unless the stream was known to be silent by then."""
        since = self._since(snapshot)
        if last is None:
            return since
        silence = last.change if last.change and last.change.cause.kind == "silence" else None
        if silence and (last.is_silent or silence.start <= since <= silence.end):
            return last.resumed_at
        return max(since, last.resumed_at)

    def is_live(self, snapshot: Snapshot, last: Progress | None) -> bool:
        """Its last events were sent as they happened, and the service was watching."""
        view, written_at = snapshot.view, _written_at(snapshot)
        is_lasting = written_at >= _live_from(snapshot)
        is_timely = written_at - view.past[1] <= patience_s(snapshot) + delay_s(snapshot)
        is_seen = written_at >= self._since(snapshot) or (last is not None and last.is_live)
        return is_lasting and is_timely and is_seen

    def _since(self, snapshot: Snapshot) -> int:
        """By the store's clock, which need not agree with this machine's."""
        return round(snapshot.view.clock - (self._now() - self._unbroken_since))


def feed_goes_on(snapshot: Snapshot, feed: Iterable[Snapshot]) -> bool:
    """The streams of a feed that stops do not all get their last events at the same moment."""
    return max(map(_written_at, feed)) > _written_at(snapshot) + snapshot.settings.lengths_s[0]


def watched(gaps: Iterable[Gap], snapshot: Snapshot, resumed_at: int) -> Iterator[Gap]:
    """Without those between a load and live traffic, or the time that the service was away."""
    step = snapshot.settings.lengths_s[0]
    for start, end in gaps:
        noticed_at = end + step + delay_s(snapshot)
        if start < _live_from(snapshot) and snapshot.created_ms // 1_000 < noticed_at:
            continue
        if start <= resumed_at < noticed_at:
            start = resumed_at + patience_s(snapshot)  # Senders take a while to come back.
            start -= start % step
        if start < end:
            yield Gap(start, end)


def open_gap(snapshot: Snapshot, last_end: int, settled: int) -> Gap:
    """Of a stream with no event since. A sender that is behind is not silent while it writes."""
    written_at = _written_at(snapshot)
    return Gap(max(last_end, written_at - written_at % snapshot.settings.lengths_s[0]), settled)


def _live_from(snapshot: Snapshot) -> int:
    view, step = snapshot.view, snapshot.settings.lengths_s[0]
    began = view.created_ms // 1_000 if view.punctual_since is None else view.punctual_since
    return began - began % step + _LIVE_STEPS * step


def _written_at(snapshot: Snapshot) -> int:
    return (snapshot.updated_ms or 0) // 1_000
