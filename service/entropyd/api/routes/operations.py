"""Routes for orchestrators and Prometheus, and the pages."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse
from starlette.staticfiles import StaticFiles

import entropyd_client as models
from entropyd.api import openapi, render
from entropyd.api.gate import IS_ADMIN
from entropyd.api.metrics import CONTENT_TYPE
from entropyd.api.openapi import replies
from entropyd.api.queries import MetricsQuery
from entropyd.api.replies import SAFE_HEADERS, json_reply
from entropyd.api.worker import worker_of

router = APIRouter(tags=["Operations"])

pages_router = APIRouter(include_in_schema=False)

_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}
# Swagger UI's style sheet holds its icons.
_SWAGGER_HEADERS = _HEADERS | {
    "content-security-policy": _HEADERS["content-security-policy"].replace(
        "img-src 'self'", "img-src 'self' data:"
    )
}


_DASHBOARD = StaticFiles(packages=[("entropyd", "dashboard")])
_SWAGGER = StaticFiles(packages=[("fastapi_offline", "static")])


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
    status = render.status(await worker_of(request).store.health.status())
    return json_reply(status | {"admin": request.scope[IS_ADMIN]})


@router.post("/v1/notifications/test", responses=replies(openapi.NotificationTest))
async def test_notifications(request: Request) -> Response:
    """Send a test message to each target of `entropyd serve --notify`."""
    outcomes = await worker_of(request).engine.delivery.test()
    return json_reply({"targets": [{"target": t, "sent": sent} for t, sent in outcomes.items()]})


@router.get("/metrics", response_class=PlainTextResponse)
async def scrape_metrics(request: Request, query: Annotated[MetricsQuery, Query()]) -> Response:
    """Each stream's readings and the service's own counters, for Prometheus."""
    worker = worker_of(request)
    streams = await worker.scraping.streams(query.prefix)
    body = await asyncio.to_thread(worker.metrics.render) + streams
    return Response(body, headers=SAFE_HEADERS, media_type=CONTENT_TYPE)


@pages_router.get("/")
async def dashboard(request: Request) -> Response:
    return await _file(request, _DASHBOARD, "index.html")


@pages_router.get("/docs")
async def api_description(request: Request) -> Response:
    return await _file(request, _DASHBOARD, "api-docs/docs.html", _SWAGGER_HEADERS)


@pages_router.get("/static/swagger/{name}")
async def swagger_asset(request: Request, name: str) -> Response:
    return await _file(request, _SWAGGER, name)


@pages_router.get("/static/{name:path}")
async def asset(request: Request, name: str) -> Response:
    return await _file(request, _DASHBOARD, name)


async def _file(
    request: Request, folder: StaticFiles, name: str, headers: dict[str, str] = _HEADERS
) -> Response:
    response = await folder.get_response(name, request.scope)
    response.headers.update(headers)
    return response
