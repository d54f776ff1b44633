"""The routes that change nothing."""

from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote

from entropyd_client._encoding import (
    Duration,
    Events,
    Time,
    checked_name,
    events_body,
    listed,
    query,
)
from entropyd_client._errors import EntropydError
from entropyd_client._exchange import (
    Base,
    Patience,
    Plan,
    Request,
    exchange,
    feed_path,
    route,
    stream_path,
    time_range,
)
from entropyd_client._incidents import (
    AllChanges,
    Changes,
    Incident,
    Incidents,
    Mute,
    MuteList,
    Records,
)
from entropyd_client._readings import (
    Comparison,
    GroupReading,
    History,
    IntervalReading,
    Reading,
    StreamPage,
    Top,
    VarianceReading,
)
from entropyd_client._results import load
from entropyd_client._streams import Status, StreamDescription

_PAGE_SIZE = 1_000


class Reads(Base):
    @route
    def entropy(
        self,
        stream: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        at_n: int | None = None,
    ) -> Plan[Reading]:
        """The whole reading: by default for all time, in nats, with a 95% adjusted interval.

        `start` and `end` read a range instead. A time may also be an age, such as "-1h".
        `at_n` adds the entropy at that many events, for comparing readings of different volume.
        """
        chosen = query(window=window, unit=unit, level=level, method=method) | time_range(
            start, end
        )
        return self._get(Reading, stream_path(stream, "/entropy"), **chosen, at_n=at_n)

    @route
    def variance(
        self,
        stream: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        unit: str | None = None,
    ) -> Plan[VarianceReading]:
        """The reading's `sigma2` and `standard_error`."""
        path = stream_path(stream, "/variance")
        return self._get(VarianceReading, path, window=window, unit=unit, **time_range(start, end))

    @route
    def interval(
        self,
        stream: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
    ) -> Plan[IntervalReading]:
        """The reading's confidence interval."""
        chosen = query(window=window, unit=unit, level=level, method=method) | time_range(
            start, end
        )
        return self._get(IntervalReading, stream_path(stream, "/interval"), **chosen)

    @route
    def history(
        self,
        stream: str,
        *,
        step: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        limit: int | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        at_n: int | None = None,
    ) -> Plan[History]:
        """A reading of each step, or of each longer `step` such as "1h", oldest first."""
        chosen = query(step=step, limit=limit, unit=unit, level=level, method=method, at_n=at_n)
        return self._get(
            History, stream_path(stream, "/history"), **chosen, **time_range(start, end)
        )

    @route
    def top(
        self,
        stream: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        at: Time | None = None,
        limit: int | None = None,
    ) -> Plan[Top]:
        """The most frequent symbols of all time, a window, a range, or the step that holds `at`."""
        chosen = query(window=window, at=at, limit=limit) | time_range(start, end)
        return self._get(Top, stream_path(stream, "/top"), **chosen)

    @route
    def changes(
        self,
        stream: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        unit: str | None = None,
    ) -> Plan[Changes]:
        """The steps that broke from their baseline, oldest first."""
        path = stream_path(stream, "/changes")
        return self._get(Changes, path, unit=unit, **time_range(start, end))

    @route
    def all_changes(
        self,
        *,
        prefix: str | None = None,
        start: Time | None = None,
        end: Time | None = None,
        unit: str | None = None,
        limit: int | None = None,
    ) -> Plan[AllChanges]:
        """The newest changes across streams, oldest first."""
        chosen = query(prefix=prefix, unit=unit, limit=limit) | time_range(start, end)
        return self._get(AllChanges, "/v1/changes", **chosen)

    @route
    def incidents(
        self,
        *,
        prefix: str | None = None,
        start: Time | None = None,
        end: Time | None = None,
        severity: str | None = None,
        limit: int | None = None,
        episodes: bool | None = None,
        unit: str | None = None,
    ) -> Plan[Incidents]:
        """The newest incidents, oldest first. `episodes` adds what each stream did."""
        chosen = query(prefix=prefix, severity=severity, limit=limit, episodes=episodes, unit=unit)
        return self._get(Incidents, "/v1/incidents", **chosen, **time_range(start, end))

    @route
    def incident(
        self, incident_id: str, *, episodes: bool | None = None, unit: str | None = None
    ) -> Plan[Incident]:
        """One incident, as it stands now."""
        path = f"/v1/incidents/{quote(incident_id, safe='')}"
        return self._get(Incident, path, episodes=episodes, unit=unit)

    @route
    def records(
        self,
        feed: str,
        *,
        where: Mapping[str, object] | Iterable[str] = (),
        start: Time | None = None,
        end: Time | None = None,
        limit: int | None = None,
    ) -> Plan[Records]:
        """A sample of a feed's records. `where` is as in `{"status": 502}` or `["status=502"]`."""
        if isinstance(where, Mapping):
            where = [f"{field}={value}" for field, value in where.items()]
        chosen = query(where=listed(where), limit=limit)
        path = f"/v1/feeds/{quote(feed, safe='')}/records"
        return self._get(Records, path, **chosen, **time_range(start, end))

    @route
    def mutes(self) -> Plan[list[Mute]]:
        """The mutes that have not run out."""
        found = yield from self._get(MuteList, "/v1/mutes")
        return list(found.mutes)

    @route
    def compare(
        self,
        a: str,
        b: str | None = None,
        *,
        a_start: Time | None = None,
        a_end: Time | None = None,
        b_start: Time | None = None,
        b_end: Time | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        limit: int | None = None,
        at_n: int | None = None,
    ) -> Plan[Comparison]:
        """Compare a range of stream `a` with one of `b`, or with another of its own."""
        ends = query(a_from=a_start, a_to=a_end, b_from=b_start, b_to=b_end)
        chosen = query(a=checked_name(a), b=b and checked_name(b), unit=unit, level=level)
        return self._get(
            Comparison, "/v1/compare", **chosen, **ends, method=method, limit=limit, at_n=at_n
        )

    @route
    def streams(
        self,
        *,
        prefix: str | None = None,
        window: Duration | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        trend: bool = False,
        limit: int | None = None,
    ) -> Plan[list[Reading]]:
        """A reading of every stream by name, or of the first `limit`."""
        chosen = query(
            prefix=prefix, window=window, unit=unit, level=level, method=method, trend=trend
        )
        readings: list[Reading] = []
        cursor = None
        while limit is None or len(readings) < limit:
            size = _PAGE_SIZE if limit is None else min(limit - len(readings), _PAGE_SIZE)
            page = yield from self._get(
                StreamPage, "/v1/streams", cursor=cursor, limit=size, **chosen
            )
            readings += page.streams
            if (cursor := page.next) is None:
                break
        return readings

    @route
    def describe(self, stream: str) -> Plan[StreamDescription]:
        """A stream's settings, and when it was created and last written."""
        return self._get(StreamDescription, stream_path(stream))

    @route
    def feed(self, prefix: str) -> Plan[dict[str, Any]]:
        """A saved feed's definition."""
        response = yield from self._exchange(Request("GET", feed_path(prefix)))
        return dict(load(response.content))

    @route
    def feeds(self) -> Plan[list[dict[str, Any]]]:
        """The definition of every saved feed, each with its `prefix`."""
        response = yield from self._exchange(Request("GET", "/v1/feeds"))
        return list(load(response.content)["feeds"])

    @route
    def estimate(
        self,
        events: Events,
        *,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        at_n: int | None = None,
    ) -> Plan[Reading]:
        """A reading of these events, given as for `add`. Nothing is stored."""
        chosen = query(format="json", strict=True, unit=unit, level=level, method=method, at_n=at_n)
        return self._call(Reading, Request("POST", "/v1/estimate", chosen, events_body(events)))

    @route
    def status(self) -> Plan[Status]:
        """How full the store is, and whether events are being refused."""
        return self._get(Status, "/v1/status")

    @route
    def metrics(self) -> Plan[str]:
        """The Prometheus exposition."""
        response = yield from self._exchange(Request("GET", "/metrics"))
        return response.text

    @route
    def is_healthy(self) -> Plan[bool]:
        """Whether the service is up. Asks once, and never raises."""
        return self._probe("/healthz")

    @route
    def is_ready(self, *, writes: bool = True) -> Plan[bool]:
        """Whether the service can take writes, or else reads. Asks once, and never raises."""
        return self._probe("/readyz" if writes else "/readyz/reads")

    def _probe(self, path: str) -> Plan[bool]:
        try:
            yield from exchange(Request("GET", path), url=self.url, patience=Patience(retries=0))
        except EntropydError:
            return False
        return True

    @route
    def group_entropy(
        self,
        group: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        at_n: int | None = None,
    ) -> Plan[GroupReading]:
        """As `entropy`, for the streams `{group}:*` together, and how far they differ."""
        chosen = query(window=window, unit=unit, level=level, method=method, at_n=at_n)
        return self._get(
            GroupReading, _group_path(group, "entropy"), **chosen, **time_range(start, end)
        )

    @route
    def group_history(
        self,
        group: str,
        *,
        step: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        limit: int | None = None,
        unit: str | None = None,
        level: float | None = None,
        method: str | None = None,
        at_n: int | None = None,
    ) -> Plan[History]:
        """As `history`, for the streams `{group}:*` together."""
        chosen = query(step=step, limit=limit, unit=unit, level=level, method=method, at_n=at_n)
        return self._get(History, _group_path(group, "history"), **chosen, **time_range(start, end))

    @route
    def group_top(
        self,
        group: str,
        *,
        window: Duration | None = None,
        start: Time | None = None,
        end: Time | None = None,
        at: Time | None = None,
        limit: int | None = None,
    ) -> Plan[Top]:
        """As `top`, for the streams `{group}:*` together."""
        chosen = query(window=window, at=at, limit=limit) | time_range(start, end)
        return self._get(Top, _group_path(group, "top"), **chosen)


def _group_path(group: str, tail: str) -> str:
    return f"/v1/groups/{checked_name(group)}/{tail}"
