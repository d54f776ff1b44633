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
        change = last.change
        if change and change.cause.kind == "silence" and change.start <= since:
            if last.is_silent or since <= change.end:
                return last.resumed_at
        return max(since, last.resumed_at)

    def is_live(self, snapshot: Snapshot, last: Trend | None) -> bool:
        """Its last events were sent as they happened, and the service was watching."""
        view, step = snapshot.view, snapshot.settings.lengths_s[0]
        written_at = _written_at(snapshot)
        began = view.created_ms // 1_000 if view.punctual_since is None else view.punctual_since
        is_lasting = written_at - began >= _LIVE_STEPS * step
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
    """The part of each gap after the stream was made or went live, or the service came back."""
    view, step = snapshot.view, snapshot.settings.lengths_s[0]
    moments = [resumed_at, view.created_ms // 1_000, view.punctual_since or 0]
    for start, end in gaps:
        within = [at for at in moments if start <= at < end + step + delay_s(snapshot)]
        if within:
            # Senders take a while to come back.
            start = max(within) + patience_s(snapshot)
            start -= start % step
        if start < end:
            yield Gap(start, end)


def open_gap(snapshot: Snapshot, last_end: int, settled: int) -> Gap:
    """Of a stream with no event since. A sender that is behind is not silent while it writes."""
    written_at = _written_at(snapshot)
    return Gap(max(last_end, written_at - written_at % snapshot.settings.lengths_s[0]), settled)


def _written_at(snapshot: Snapshot) -> int:
    return (snapshot.updated_ms or 0) // 1_000
