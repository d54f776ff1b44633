"""Where a stream's scoring stands, when its steps have settled, and which gaps may be silences."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

import msgspec

from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import feed_part
from entropyd.core.settings import Settings
from entropyd.incidents.detector.results import Change
from entropyd.incidents.detector.review import Gap, prolonged
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.store import END_OF_TIME, Clock, Snapshot, Store, decode_cached

METHOD = 2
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

    def is_due_at(self, clock: int) -> bool:
        return any(at is not None and at <= clock for at in (self.due_at, self.silent_at))

    @property
    def recent_change(self) -> Change | None:
        """The newest among the steps of `entropy`."""
        return self.change if self.change and self.change.start >= self.entropy_from else None


class _Earlier(msgspec.Struct):
    """What is still of use in a trend of an earlier METHOD."""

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
    if trend is None or trend.method != METHOD:
        return None
    if trend.is_silent and trend.change:  # It needs no rounds to go on.
        trend.change = prolonged(trend.change, settled_before(snapshot))
    return trend


def starting_point(snapshot: Snapshot) -> StartingPoint:
    """From where the next round must work."""
    last = progress_of(snapshot) or decode_cached(snapshot.view.trend, _EARLIER)
    if last is None or snapshot.settings.sensitivity == "off":
        return StartingPoint()
    since = (start for revision, start in snapshot.view.touched if revision > last.past[0])
    touched = next(since, END_OF_TIME)
    unscored = min(last.next_start, touched)
    if isinstance(last, _Earlier):
        return StartingPoint(0, unscored, last.latest)
    if last.rules != rules_of(snapshot.settings):
        return StartingPoint()
    if touched < last.changes_from:
        return StartingPoint(unscored, touched)
    return StartingPoint(unscored, last.changes_from, last.latest)


def is_due(snapshot: Snapshot, trend: Progress | None) -> bool:
    view = snapshot.view
    if not view.steps or view.updated_ms is None:
        return False
    if trend is None or trend.rules != rules_of(snapshot.settings):
        return True
    return trend.past != view.past or trend.is_due_at(view.clock)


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
    def __init__(self, store: Store, clock: Clock | None) -> None:
        self._store = store
        self._now = clock or time.monotonic
        self._unbroken_since = self._now()
        self._feeds: dict[str, tuple[int, int]] = {}
        """When each feed was last looked at, and its newest write by then."""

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

    async def feed_goes_on(self, snapshot: Snapshot) -> bool:
        """Another stream of its feed was written well after this one's last write."""
        feed, step = feed_part(snapshot.name), snapshot.settings.lengths_s[0]
        now = snapshot.view.clock
        if feed not in self._feeds or self._feeds[feed][0] // step != now // step:
            others = await self._store.reader.survey(feed)
            newest = (_written_at(each) for each in others if feed_part(each.name) == feed)
            self._feeds[feed] = now, max(newest, default=0)
        # The streams of a feed that stops do not all get their last events at the same moment.
        return self._feeds[feed][1] > _written_at(snapshot) + step

    def _since(self, snapshot: Snapshot) -> int:
        """By the store's clock, which need not agree with this machine's."""
        return round(snapshot.view.clock - (self._now() - self._unbroken_since))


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
