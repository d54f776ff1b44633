"""Where a stream's scoring stands, and when its steps have settled."""

import msgspec

from entropyd.estimation.changes import CALM_STEPS, Change
from entropyd.store import Snapshot, decode_cached

METHOD = 1
"""Raise it with any change to how scores are made or stored, and all are made again."""

_EPOCH_STEPS = 30  # as in lib/lateness.lua
_SILENCE_S, _FRESH_S, _LONGEST_WAIT_S = 300, 900, 3_600


class Latest(msgspec.Struct, array_like=True, gc=False):
    start: int
    end: int
    score: float


class Trend(msgspec.Struct, gc=False):
    """What a listing shows of a stream's scores, and what they were made from."""

    method: int
    sensitivity: str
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
    """Those since that one, up to the few that end an incident."""

    @property
    def recent_change(self) -> Change | None:
        """The newest among the steps of `entropy`."""
        return self.change if self.change and self.change.start >= self.entropy_from else None


_TREND = msgspec.json.Decoder(Trend)


def trend_of(snapshot: Snapshot) -> Trend | None:
    """As last made, for a snapshot that was read with `trend`."""
    trend = decode_cached(snapshot.view.trend, _TREND)
    return trend if trend and trend.method == METHOD else None


def is_due(snapshot: Snapshot, trend: Trend | None) -> bool:
    view = snapshot.view
    if not view.steps or view.updated_ms is None:
        return False
    if trend is None or trend.sensitivity != snapshot.settings.sensitivity:
        return True
    if trend.past != view.past:
        return True
    return trend.due_at is not None and trend.due_at <= view.clock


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


def freshness_s(snapshot: Snapshot) -> int:
    """A change that ended longer ago came from a log that was loaded, and is not notified."""
    waits = delay_s(snapshot) + patience_s(snapshot)
    return max(_FRESH_S, CALM_STEPS * snapshot.settings.lengths_s[0]) + waits


def has_ended(snapshot: Snapshot, trend: Trend) -> bool:
    """Whether the newest incident has ended. True if there is none."""
    view, step = snapshot.view, snapshot.settings.lengths_s[0]
    if trend.change is None or trend.calm_steps >= CALM_STEPS:
        return True
    silence = view.clock - (view.updated_ms or 0) // 1_000
    is_silent = trend.due_at is None and silence > max(_SILENCE_S, CALM_STEPS * step)
    return is_silent or view.clock - trend.change.end > freshness_s(snapshot)
