"""Which incidents to tell of, and in what words."""

import time

import msgspec

from entropyd.core.text import excerpt
from entropyd.estimation.changes import CALM_STEPS, described
from entropyd.services.alarms.trend import Trend, freshness_s, has_ended
from entropyd.services.delivery import Notice, as_text
from entropyd.store import Report, Snapshot

_TOLD_FOR_S = 6 * 3_600
_SYMBOL_CHARS = 80
_KINDS = {
    "surge": "a surge",
    "scatter": "a scatter",
    "new_symbols": "new symbols",
    "shift": "a shift",
    "volume": "a change in volume",
    "silence": "a silence",
}


def report_on(snapshot: Snapshot, trend: Trend) -> Report | None:
    """None if the stream has no recent incident."""
    change, view, fresh_s = trend.change, snapshot.view, freshness_s(snapshot)
    if change is None or view.clock - change.end > fresh_s + _TOLD_FOR_S:
        return None
    is_over, is_calm = has_ended(snapshot, trend), trend.calm_steps >= CALM_STEPS
    was_live = view.punctual_since is not None and view.punctual_since < change.end
    may_begin = view.clock - change.end <= fresh_s and (was_live or not is_over)

    name, start = as_text(snapshot.name), change.incident_start
    cause = described(change.cause, lambda symbol: f'"{as_text(excerpt(symbol, _SYMBOL_CHARS))}"')
    began = f"{cause} It began at {_time(start)}, and scores {change.score:+.1f}."
    ended = f"It lasted from {_time(start)} to {_time(change.end)}."
    if is_calm:
        ended += " Traffic is as usual again, or the change has become the usual."
    notices = (
        Notice(
            stream=snapshot.name,
            is_end=False,
            title=f"{name}: {_KINDS[change.cause.kind]}",
            text=began,
            start=start,
        ),
        Notice(
            stream=snapshot.name,
            is_end=True,
            title=f"{name}: the incident has ended",
            text=ended,
            start=start,
        ),
    )
    encoded = (msgspec.json.encode(notice).decode() for notice in notices)
    return Report(snapshot.name, f"{start:012}", is_over, may_begin, *encoded)


def _time(second: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(second))
