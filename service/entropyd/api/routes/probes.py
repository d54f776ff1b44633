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
from entropyd.services.change_scores import Trend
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


@router.get("/metrics", response_class=PlainTextResponse)
async def scrape_metrics(request: Request, query: Annotated[MetricsQuery, Query()]) -> Response:
    """Each stream's readings and the service's own counters, for Prometheus."""
    worker = worker_of(request)
    try:
        snapshots = await worker.store.reader.survey(query.prefix)
        await worker.services.readings.renew(snapshots, within_s=_RENEWING_S)
        trends = await worker.services.scores.trends(snapshots, within_s=_RENEWING_S)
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
        score, end = (trend.score, trend.end) if trend and trend.score is not None else (None, None)
        yield StreamRow(snapshot.name, windows, score, end, readable=snapshot.error is None)


def _window_row(found: Reading) -> WindowRow:
    adjusted = estimate(found.table.summary)
    ends = (adjusted.interval.lower, adjusted.interval.upper) if adjusted.interval else None
    if ends and found.spread:
        ends = robust_ends(adjusted.entropy or 0.0, ends, found.spread, 0.95)
    return WindowRow(render.duration(found.table.window_s), adjusted, ends)
