"""Routes for orchestrators and Prometheus."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from entropyd.api.requests.queries import MetricsQuery
from entropyd.api.responses import render, schemas
from entropyd.api.responses.bodies import SAFE_HEADERS, json_reply
from entropyd.api.responses.metrics import CONTENT_TYPE, StreamRow, WindowRow, render_streams
from entropyd.api.worker import worker_of
from entropyd.core.errors import EntropydError
from entropyd.estimation import estimate
from entropyd.estimation.reading import robust_ends
from entropyd.services.alarms.trend import Trend, has_ended
from entropyd.services.readings import Reading, Readings
from entropyd.store import Snapshot

router = APIRouter(tags=["Operations"])

_RENEWING_S = 0.25


@router.get("/healthz", response_model=schemas.Health)
async def check_alive() -> Response:
    """The process answers. HEAD works too."""
    return json_reply({"status": "ok"})


@router.get("/readyz", response_model=schemas.Health)
async def check_ready(request: Request) -> Response:
    """Redis would take a write now; otherwise a 503 says why not. HEAD works too."""
    await worker_of(request).store.check_ready()
    return json_reply({"status": "ok"})


@router.post("/v1/notifications/test", response_model=schemas.NotificationTest)
async def test_notifications(request: Request) -> Response:
    """Send a test message to each target of `entropyd serve --notify`."""
    outcomes = await worker_of(request).services.delivery.test()
    return json_reply({"targets": [{"target": t, "sent": sent} for t, sent in outcomes.items()]})


@router.get("/metrics", response_class=PlainTextResponse)
async def scrape_metrics(request: Request, query: Annotated[MetricsQuery, Query()]) -> Response:
    """Each stream's readings and the service's own counters, for Prometheus."""
    worker = worker_of(request)
    try:
        snapshots = await worker.store.reader.survey(query.prefix)
        await worker.services.readings.renew(snapshots, within_s=_RENEWING_S)
        trends = await worker.services.scoring.trends(snapshots, within_s=_RENEWING_S)
        rows = _rows(worker.services.readings, snapshots, trends)
    except EntropydError:
        rows = None  # The service's own metrics matter most just now.
    body = await asyncio.to_thread(lambda: worker.metrics.render() + render_streams(rows))
    return Response(body, headers=SAFE_HEADERS, media_type=CONTENT_TYPE)


def _rows(
    readings: Readings, snapshots: Sequence[Snapshot], trends: Mapping[str, Trend]
) -> Iterator[StreamRow]:
    for snapshot in snapshots:
        windows = [_window_row(readings.of_snapshot(snapshot, t)) for t in snapshot.tables()]
        trend = trends.get(snapshot.name)
        latest = trend.latest if trend else None
        going_on = trend.change if trend and not has_ended(snapshot, trend) else None
        yield StreamRow(
            snapshot.name,
            windows,
            latest.score if latest else None,
            latest.end if latest else None,
            readable=snapshot.error is None,
            incident=going_on.cause.kind if going_on else None,
            lag_s=snapshot.lag_s,
        )


def _window_row(found: Reading) -> WindowRow:
    adjusted = estimate(found.table.summary)
    ends = (adjusted.interval.lower, adjusted.interval.upper) if adjusted.interval else None
    if ends and found.spread:
        ends = robust_ends(adjusted.entropy or 0.0, ends, found.spread, 0.95)
    return WindowRow(render.duration(found.table.window_s), adjusted, ends)
