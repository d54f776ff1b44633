"""Which gaps in a stream's events may be silences.

A gap says nothing of the senders if the service was away, if the stream is a log that was loaded,
or if its sender was one of many that come and go.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import feed_part
from entropyd.estimation.changes.silences import Gap
from entropyd.services.alarms.trend import Trend, delay_s, patience_s
from entropyd.store import Clock, Snapshot, Store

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

    def resumed_at(self, snapshot: Snapshot, last: Trend | None) -> int:
        """When the service last came back, unless the stream was known to be silent by then."""
        since = self._since(snapshot)
        if last is None:
            return since
        silence = last.change if last.change and last.change.cause.kind == "silence" else None
        if silence and (last.is_silent or silence.start <= since <= silence.end):
            return last.resumed_at
        return max(since, last.resumed_at)

    def is_live(self, snapshot: Snapshot, last: Trend | None) -> bool:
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
