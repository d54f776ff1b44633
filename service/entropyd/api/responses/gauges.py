"""Prometheus gauges, of each stream and of the store."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from entropyd.analysis.incidents import Incident
from entropyd.estimation import Estimate
from entropyd.estimation.changes import THRESHOLD
from entropyd.store import Status, Usage

_LABEL_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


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
_INCIDENT_GAUGE: _Gauge[int] = _Gauge(
    "entropyd_stream_incident", "1 while an incident goes on, with its kind.", lambda one: one
)
_FEED_INCIDENT_GAUGE: _Gauge[Incident] = _Gauge(
    "entropyd_feed_incident", "1 while an incident of the feed goes on, with its kind.", lambda _: 1
)
_MUTED_GAUGE: _Gauge[Incident] = _Gauge(
    "entropyd_feed_incident_muted", "1 while the feed's incident is muted.", lambda _: 1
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


def window_lines(stream: str, estimates: Mapping[str, Estimate]) -> list[str]:
    """A stream's lines for each gauge of its windows. The estimates are in nats, by window."""
    label = _label(stream)
    labelled = [(f'{{{label},window="{window}"}}', each) for window, each in estimates.items()]
    return [gauge.lines(labelled) for gauge in _WINDOW_GAUGES]


def render_streams(rows: Iterable[StreamRow] | None) -> bytes:
    """Return the gauges read from the store. None means that the store is away."""
    streams = [(f"{{{_label(row.stream)}}}", row) for row in rows or ()]
    incidents = [(f'{own[:-1]},kind="{row.incident}"}}', 1) for own, row in streams if row.incident]
    text = [gauge.heading + gauge.lines([("", rows is not None)]) for gauge in _SERVICE_GAUGES]
    text += [gauge.heading + gauge.lines(streams) for gauge in _STREAM_GAUGES]
    for at, heading in enumerate(gauge.heading for gauge in _WINDOW_GAUGES):
        text += [heading, *[row.windows[at] for _, row in streams]]
    text.append(_INCIDENT_GAUGE.heading + _INCIDENT_GAUGE.lines(incidents))
    return "".join(text).encode()


def render_incidents(going_on: Iterable[Incident]) -> bytes:
    """A feed has one series. If two of its incidents go on, one that is not muted counts."""
    by_feed = {each.feed: each for each in sorted(going_on, key=lambda each: not each.is_muted)}
    kinds = [(f'{{feed="{feed}",kind="{each.kind}"}}', each) for feed, each in by_feed.items()]
    muted = [(f'{{feed="{feed}"}}', each) for feed, each in by_feed.items() if each.is_muted]
    gauges = (_FEED_INCIDENT_GAUGE, kinds), (_MUTED_GAUGE, muted)
    return "".join(gauge.heading + gauge.lines(series) for gauge, series in gauges).encode()


def render_store(status: Status) -> bytes:
    nodes = [(f'{{node="{each.node.translate(_LABEL_ESCAPES)}"}}', each) for each in status.nodes]
    text = [gauge.heading + gauge.lines([("", status)]) for gauge in _STORE_GAUGES]
    return "".join(text + [gauge.heading + gauge.lines(nodes) for gauge in _NODE_GAUGES]).encode()


def _label(stream: str) -> str:
    return f'stream="{stream.translate(_LABEL_ESCAPES)}"'
