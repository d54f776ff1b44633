"""The service's own Prometheus counters."""

import os
from collections.abc import Iterable
from itertools import product

from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Counter,
    Histogram,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.multiprocess import MultiProcessCollector

CONTENT_TYPE = CONTENT_TYPE_PLAIN_0_0_4

_LATENCY_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
# A caller chooses the method, and must not be able to make series without end.
_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"})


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
