"""Prometheus: the service's own counters, and the gauges of each stream and of the store."""

import asyncio
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, Generic, TypeVar

from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Counter,
    Histogram,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.multiprocess import MultiProcessCollector

from entropyd.api import render
from entropyd.core.errors import EntropydError
from entropyd.engine import Engine
from entropyd.estimation import Estimate
from entropyd.estimation.reading import reading
from entropyd.incidents.detector.results import THRESHOLD
from entropyd.incidents.progress import has_ended, progress_of
from entropyd.incidents.stored import Ongoing
from entropyd.protocol import FollowedFile
from entropyd.readings.streams import Reading
from entropyd.store import Snapshot, Status, Usage

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4

_LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
# A caller chooses the method, and must not be able to make series without end.
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"})

_LABEL_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

_RENEWING_S, _RENEWED_STREAMS = 0.25, 1_000
"""Among more streams than this, a scrape would reach too few for its help to be worth the wait."""


class ServiceMetrics:
    """Counts requests and events. With PROMETHEUS_MULTIPROC_DIR set, it reports all workers."""

    def __init__(self) -> None:
        # Several workers have no `_created` series, so one worker should show none either.
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = CollectorRegistry()
        own: CollectorRegistry | None = self._registry
        if os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
            MultiProcessCollector(self._registry)  # type: ignore[no-untyped-call]
            own = None
        self._requests = Counter(
            "entropyd_http_requests_total",
            "Requests answered.",
            ("route", "method", "status"),
            registry=own,
        )
        self._latency = Histogram(
            "entropyd_http_request_duration_seconds",
            "Time taken to answer a request.",
            ("route", "method"),
            buckets=_LATENCY_BUCKETS_S,
            registry=own,
        )
        self._accepted = Counter("entropyd_accepted_events_total", "Events counted.", registry=own)
        self._skipped = Counter(
            "entropyd_skipped_records_total", "Records left out as unusable.", registry=own
        )
        self._late = Counter(
            "entropyd_late_events_total", "Accepted events whose step had closed.", registry=own
        )
        self._refused = Counter(
            "entropyd_refused_events_total",
            "Events left out of a post, most often because of --max-streams.",
            registry=own,
        )
        self._missing_feed = Counter(
            "entropyd_missing_feed_requests_total",
            "Posts refused because they name no fields, and no feed is saved for their prefix.",
            registry=own,
        )
        self._messages = Counter(
            "entropyd_notifications_total",
            "Tries to send a message to a target of --notify.",
            ("target", "outcome"),
            registry=own,
        )
        self._children: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}

    def observe_request(self, route: str, method: str, status: int, seconds: float) -> None:
        """Record one request. `route` is a template, never a path that a caller chose."""
        if method not in _METHODS:
            method = "other"
        children = self._children.get((route, method, status))
        if children is None:
            children = self._children[route, method, status] = (
                self._requests.labels(route, method, status),
                self._latency.labels(route, method),
            )
        children[0].inc()
        children[1].observe(seconds)

    def count_events(self, accepted: int, skipped: int, late: int) -> None:
        self._accepted.inc(accepted)
        if skipped:
            self._skipped.inc(skipped)
        if late:
            self._late.inc(late)

    def count_refused(self, events: int) -> None:
        self._refused.inc(events)

    def count_missing_feed(self) -> None:
        self._missing_feed.inc()

    def expect_messages(self, targets: Iterable[str]) -> None:
        """A series must be seen at 0 for its first failure to show as a rise."""
        for target, outcome in product(targets, ("sent", "failed")):
            self._messages.labels(target, outcome)

    def count_message(self, target: str, is_sent: bool) -> None:
        self._messages.labels(target, "sent" if is_sent else "failed").inc()

    def render(self) -> bytes:
        return generate_latest(self._registry)


@dataclass(frozen=True, slots=True)
class StreamRow:
    stream: str
    windows: Sequence[str]  # from `window_lines`
    change_score: float | None
    change_step_end: int | None  # epoch seconds
    readable: bool
    incident: str | None = None  # its kind
    lag_s: int | None = None
    bytes: int | None = None


_Source = TypeVar("_Source")


@dataclass(frozen=True, slots=True)
class _Gauge(Generic[_Source]):
    """Writes its own lines: prometheus-client takes half a scrape's time for 10,000 streams."""

    name: str
    help: str
    read: Callable[[_Source], float | None]

    @property
    def heading(self) -> str:
        return f"# HELP {self.name} {self.help}\n# TYPE {self.name} gauge\n"

    def lines(self, sources: Iterable[tuple[str, _Source]]) -> str:
        name, read = self.name, self.read
        return "".join(
            [
                f"{name}{labels} {'+Inf' if value == math.inf else value}\n"
                for labels, source in sources
                if (value := read(source)) is not None
            ]
        )


def _upper(estimate: Estimate) -> float | None:
    if estimate.interval is None:
        return None
    return math.inf if estimate.interval.upper is None else estimate.interval.upper


_SERVICE_GAUGES: tuple[_Gauge[bool], ...] = (
    _Gauge("entropyd_store_up", "1 if this scrape could read Redis.", int),
    _Gauge(
        "entropyd_change_threshold",
        "The absolute change score at which a step is a change.",
        lambda _: THRESHOLD,
    ),
)
_STREAM_GAUGES: tuple[_Gauge[StreamRow], ...] = (
    _Gauge(
        "entropyd_stream_readable",
        "0 if the stream is damaged, of an unknown format, or on a node that is away.",
        lambda row: int(row.readable),
    ),
    _Gauge(
        "entropyd_stream_change_score",
        "How far the newest settled step is from its baseline; negative is more concentrated.",
        lambda row: row.change_score,
    ),
    _Gauge(
        "entropyd_stream_change_step_end_timestamp_seconds",
        "When the step that the change score describes ended.",
        lambda row: row.change_step_end,
    ),
    _Gauge(
        "entropyd_stream_lag_seconds",
        "How old the newest event was on arrival, while that is over the stream's lateness.",
        lambda row: row.lag_s,
    ),
    _Gauge(
        "entropyd_stream_bytes", "About how much of Redis's memory it takes.", lambda row: row.bytes
    ),
)
_STORE_GAUGES: tuple[_Gauge[Status], ...] = (
    _Gauge(
        "entropyd_store_writable", "1 if Redis would take a write.", lambda s: int(not s.unwritable)
    ),
    _Gauge("entropyd_streams", "Streams in all.", lambda s: s.streams),
    _Gauge("entropyd_streams_limit", "The value of --max-streams.", lambda s: s.max_streams),
    _Gauge(
        "entropyd_store_disk_free_bytes",
        "Room on the embedded Valkey's disk.",
        lambda s: s.disk_free,
    ),
)
_NODE_GAUGES: tuple[_Gauge[Usage], ...] = (
    _Gauge("entropyd_store_memory_bytes", "A primary's memory.", lambda node: node.memory),
    _Gauge(
        "entropyd_store_memory_limit_bytes",
        "Past this it refuses writes.",
        lambda node: node.memory_limit,
    ),
    _Gauge(
        "entropyd_store_disk_bytes", "The size of its append-only file.", lambda node: node.disk
    ),
)
_FILE_GAUGES: tuple[_Gauge[FollowedFile], ...] = (
    _Gauge(
        "entropyd_file_failing",
        "1 while a followed file cannot be counted.",
        lambda file: int(file.state == "failing"),
    ),
    _Gauge(
        "entropyd_file_unread_bytes",
        "How much of a followed file is yet to be read.",
        lambda file: file.unread_bytes,
    ),
)
_INCIDENT_GAUGE: _Gauge[int] = _Gauge(
    "entropyd_stream_incident", "1 while an incident goes on, with its kind.", lambda one: one
)
_FEED_INCIDENT_GAUGE: _Gauge[int] = _Gauge(
    "entropyd_feed_incident",
    "1 while an incident of the feed goes on, with its kind and severity.",
    int,
)
_MUTED_GAUGE: _Gauge[int] = _Gauge(
    "entropyd_feed_incident_muted", "1 while the feed's incident is muted.", int
)
_WINDOW_GAUGES: tuple[_Gauge[Estimate], ...] = (
    _Gauge("entropyd_stream_entropy_nats", "Harmonic entropy estimate.", lambda e: e.entropy),
    _Gauge(
        "entropyd_stream_entropy_lower_nats",
        "Lower end of the 95% interval.",
        lambda e: e.interval.lower if e.interval else None,
    ),
    _Gauge(
        "entropyd_stream_entropy_upper_nats",
        "Upper end of the 95% interval; +Inf where the data sets no bound.",
        _upper,
    ),
    _Gauge(
        "entropyd_stream_sketch_error_nats",
        "The standard error that sketches add. Only a saturated table has one.",
        lambda e: e.sketch_error or None,
    ),
    _Gauge("entropyd_stream_sigma2", "Variance of log p(X), in nats squared.", lambda e: e.sigma2),
    _Gauge("entropyd_stream_events", "Events in the window.", lambda e: e.n),
    _Gauge("entropyd_stream_distinct_symbols", "Symbols in the window.", lambda e: e.distinct),
    _Gauge(
        "entropyd_stream_unstored_events",
        "Events in the window whose symbols were past max_symbols.",
        lambda e: e.unstored,
    ),
)


def gauge_headings() -> str:
    """For the manual."""
    gauges: list[_Gauge[Any]] = [_INCIDENT_GAUGE, _FEED_INCIDENT_GAUGE, _MUTED_GAUGE]
    gauges += *_SERVICE_GAUGES, *_STREAM_GAUGES, *_WINDOW_GAUGES
    gauges += *_STORE_GAUGES, *_NODE_GAUGES, *_FILE_GAUGES
    return "".join(gauge.heading for gauge in gauges)


def window_lines(stream: str, estimates: Mapping[str, Estimate]) -> list[str]:
    """A stream's lines for each gauge of its windows. The estimates are in nats, by window."""
    label = _label("stream", stream)
    labelled = [(f'{{{label},window="{window}"}}', each) for window, each in estimates.items()]
    return [gauge.lines(labelled) for gauge in _WINDOW_GAUGES]


def render_streams(rows: Iterable[StreamRow] | None) -> bytes:
    """Return the gauges read from the store. None means that the store is away."""
    streams = [(_labels(stream=row.stream), row) for row in rows or ()]
    incidents = [(f'{own[:-1]},kind="{row.incident}"}}', 1) for own, row in streams if row.incident]
    text = [gauge.heading + gauge.lines([("", rows is not None)]) for gauge in _SERVICE_GAUGES]
    text += [gauge.heading + gauge.lines(streams) for gauge in _STREAM_GAUGES]
    for at, heading in enumerate(gauge.heading for gauge in _WINDOW_GAUGES):
        text += [heading, *[row.windows[at] for _, row in streams]]
    text.append(_INCIDENT_GAUGE.heading + _INCIDENT_GAUGE.lines(incidents))
    return "".join(text).encode()


def render_incidents(ongoing: Iterable[tuple[str, Ongoing, bool]]) -> bytes:
    """A feed has one series, that of its incident which most needs to be told."""
    ranked = sorted(ongoing, key=lambda it: (it[1].severity == "major", not it[2]))
    by_feed = {feed: (incident, is_muted) for feed, incident, is_muted in ranked}
    kinds = [
        (_labels(feed=feed, kind=incident.kind, severity=incident.severity), 1)
        for feed, (incident, _) in by_feed.items()
    ]
    muted = [(_labels(feed=feed), 1) for feed, (_, is_muted) in by_feed.items() if is_muted]
    gauges = (_FEED_INCIDENT_GAUGE, kinds), (_MUTED_GAUGE, muted)
    return "".join(gauge.heading + gauge.lines(series) for gauge, series in gauges).encode()


def render_store(status: Status) -> bytes:
    nodes = [(_labels(node=each.node), each) for each in status.nodes]
    files = [(_labels(host=each.host, path=each.path), each) for each in status.files]
    text = [gauge.heading + gauge.lines([("", status)]) for gauge in _STORE_GAUGES]
    text += [gauge.heading + gauge.lines(files) for gauge in _FILE_GAUGES]
    return "".join(text + [gauge.heading + gauge.lines(nodes) for gauge in _NODE_GAUGES]).encode()


def _labels(**values: str) -> str:
    return "{" + ",".join(map(_label, values, values.values())) + "}"


def _label(name: str, value: str) -> str:
    return f'{name}="{value.translate(_LABEL_ESCAPES)}"'


class Scraping:
    """Most streams have not changed since the last scrape, so their lines are kept."""

    def __init__(self, engine: Engine) -> None:
        self._services = engine
        self._kept: dict[str, tuple[object, list[str]]] = {}

    async def streams(self, prefix: str) -> bytes:
        engine = self._services
        with engine.sweeper.pause.requested():
            try:
                store = render_store(await engine.store.health.status())
                snapshots = await engine.store.reader.survey(prefix)
                if len(snapshots) <= _RENEWED_STREAMS:
                    await engine.readings.renew(snapshots, within_s=_RENEWING_S)
                incidents = render_incidents(await engine.listing.ongoing(snapshots))
            except EntropydError:
                return render_streams(None)  # The service's own metrics matter most just now.
            streams = await asyncio.to_thread(render_streams, self._rows(prefix, snapshots))
            return store + streams + incidents

    def _rows(self, prefix: str, snapshots: Sequence[Snapshot]) -> Iterator[StreamRow]:
        readings = self._services.readings
        kept = {name: each for name, each in self._kept.items() if not name.startswith(prefix)}
        for snapshot in snapshots:
            figures, (last, lines) = snapshot.figures, self._kept.get(snapshot.name, (None, []))
            if figures != last:
                found = (readings.of_snapshot(snapshot, table) for table in snapshot.tables())
                lines = window_lines(snapshot.name, _by_window(found))
            kept[snapshot.name] = figures, lines
            trend = progress_of(snapshot)
            latest = trend.latest if trend else None
            going_on = trend.change if trend and not has_ended(snapshot, trend) else None
            yield StreamRow(
                snapshot.name,
                lines,
                latest.score if latest else None,
                latest.end if latest else None,
                readable=snapshot.error is None,
                incident=going_on.cause.kind if going_on else None,
                lag_s=snapshot.lag_s,
                bytes=snapshot.view.bytes or None,
            )
        self._kept = kept


def _by_window(readings: Iterable[Reading]) -> dict[str, Estimate]:
    return {
        render.duration(each.table.window_s) or "all": reading(
            each.table.summary, each.spread, "nats", 0.95, "robust"
        )
        for each in readings
    }
