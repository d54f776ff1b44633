"""Routes for orchestrators and Prometheus."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

import entropyd_client as models
from entropyd.api.requests.queries import MetricsQuery
from entropyd.api.responses import openapi, render
from entropyd.api.responses.bodies import SAFE_HEADERS, json_reply
from entropyd.api.responses.metrics import CONTENT_TYPE
from entropyd.api.responses.openapi import replies
from entropyd.api.worker import worker_of

router = APIRouter(tags=["Operations"])


@router.get("/healthz", responses=replies(openapi.Health))
async def check_alive() -> Response:
    """The process answers. HEAD works too."""
    return json_reply({"status": "ok"})


@router.get("/readyz", responses=replies(openapi.Health))
async def check_ready(request: Request) -> Response:
    """Redis, or some node of a Cluster, would take a write. A 503 says why not. HEAD works too."""
    await worker_of(request).store.health.check_ready()
    return json_reply({"status": "ok"})


@router.get("/readyz/reads", responses=replies(openapi.Health))
async def check_ready_for_reads(request: Request) -> Response:
    """Redis, or some node of a Cluster, would answer a read now, even if full. HEAD works too."""
    await worker_of(request).store.health.check_readable()
    return json_reply({"status": "ok"})


@router.get("/v1/status", responses=replies(models.Status))
async def read_status(request: Request) -> Response:
    """How full the store is, and whether events are being refused."""
    return json_reply(render.status(await worker_of(request).store.health.status()))


@router.post("/v1/notifications/test", responses=replies(openapi.NotificationTest))
async def test_notifications(request: Request) -> Response:
    """Send a test message to each target of `entropyd serve --notify`."""
    outcomes = await worker_of(request).services.delivery.test()
    return json_reply({"targets": [{"target": t, "sent": sent} for t, sent in outcomes.items()]})


@router.get("/metrics", response_class=PlainTextResponse)
async def scrape_metrics(request: Request, query: Annotated[MetricsQuery, Query()]) -> Response:
    """Each stream's readings and the service's own counters, for Prometheus."""
    worker = worker_of(request)
    streams = await worker.scraping.streams(query.prefix)
    body = await asyncio.to_thread(worker.metrics.render) + streams
    return Response(body, headers=SAFE_HEADERS, media_type=CONTENT_TYPE)
