"""Routes that add events, and that save feeds."""

from typing import Annotated
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Query, Request, Response

import entropyd_client as models
from entropyd.api import openapi
from entropyd.api.gate import EVENTS_ROUTE
from entropyd.api.intake import first_cause, receipt_reply
from entropyd.api.openapi import (
    DEFINITION_BODY,
    EVENTS_BODY,
    FEED_BODY,
    IDEMPOTENCY_KEY,
    OTLP_BODY,
    OTLP_REPLIES,
    replies,
)
from entropyd.api.queries import EventsQuery, FeedQuery, Prefix, StreamName
from entropyd.api.replies import json_reply, otlp_media_type
from entropyd.api.worker import worker_of
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name
from entropyd.formats import MAX_FEED_BYTES, Batch, Options, otlp_is_json, otlp_reply, read_otlp

feeds_router = APIRouter(tags=["Feeds"])


async def _refuse_appended_path(request: Request) -> None:
    """An exporter that is given a base endpoint appends /v1/logs, even to a query string."""
    query = unquote(request.scope["query_string"].decode("latin-1"))
    if query.endswith("/v1/logs") and not query.rpartition("&")[2].startswith("pattern="):
        raise EntropydError(
            Code.INVALID_PARAMETER,
            "the last parameter ends in /v1/logs, which exporters append to "
            "OTEL_EXPORTER_OTLP_ENDPOINT. Save a feed with PUT /v1/feeds/{prefix}, and give the "
            "endpoint no query string",
        )


router = APIRouter(tags=["Events"], dependencies=[Depends(_refuse_appended_path)])

_MAX_OTLP_MESSAGE = 400


@router.post(
    EVENTS_ROUTE,
    responses=replies(models.Receipt),
    openapi_extra=EVENTS_BODY | IDEMPOTENCY_KEY,
)
async def add_events(
    request: Request, stream: StreamName, query: Annotated[EventsQuery, Query()]
) -> Response:
    """Count events into a stream. The first write creates it with the default settings.

    The body is native JSON, plain text with one symbol a line, or log records with `field`. It may
    be compressed with gzip, deflate or zstd. The reply comes once the events are stored.
    """
    worker = worker_of(request)
    worker.remember_valid(request.scope["query_string"], query)
    with worker.upload(request) as upload:
        return receipt_reply(await worker.intake.events(checked_name(stream), query, upload))


@router.post(
    "/v1/ingest/{prefix}",
    responses=replies(models.FeedReceipt),
    openapi_extra=FEED_BODY | IDEMPOTENCY_KEY,
)
async def ingest_feed(
    request: Request, prefix: Prefix, query: Annotated[FeedQuery, Query()]
) -> Response:
    """Count each of `fields` into the stream `{prefix}.{field}`, or `{prefix}.{field}:{by}`.

    The body holds records in any of the log formats. Without `fields`, the feed that is saved for
    the prefix says what to count.
    """
    worker = worker_of(request)
    with worker.upload(request) as upload:
        _, receipt = await worker.intake.feed(checked_name(prefix), query, upload)
    return receipt_reply(receipt)


# An exporter that is given a base endpoint appends /v1/logs.
@router.post("/v1/ingest/{prefix}/otlp/v1/logs", include_in_schema=False)
@router.post(
    "/v1/ingest/{prefix}/otlp",
    response_class=Response,
    responses=OTLP_REPLIES,
    openapi_extra=OTLP_BODY | IDEMPOTENCY_KEY,
)
async def ingest_otlp(
    request: Request, prefix: Prefix, query: Annotated[FeedQuery, Query()]
) -> Response:
    """The same for OTLP/HTTP logs, in protobuf or JSON. Replies and errors follow OTLP.

    With `dry_run=true` the reply is that of the route above.
    """
    worker = worker_of(request)
    as_json = False

    def parser(body: bytes, options: Options) -> Batch:
        nonlocal as_json
        as_json = otlp_is_json(body, options.content_type)
        return read_otlp(body, options)

    with worker.upload(request) as upload:
        batch, receipt = await worker.intake.feed(checked_name(prefix), query, upload, parser)
    if query.dry_run:
        return receipt_reply(receipt)
    message = receipt["errors"][0]["detail"] if receipt["refused"] else first_cause(batch)
    body = otlp_reply(batch.skipped, message[:_MAX_OTLP_MESSAGE], as_json=as_json)
    return Response(body, media_type=otlp_media_type(as_json))


@feeds_router.get("/v1/feeds", responses=replies(openapi.FeedList))
async def list_feeds(request: Request) -> Response:
    """Every saved feed, by prefix."""
    return json_reply({"feeds": await worker_of(request).engine.feeds.definitions()})


@feeds_router.get("/v1/feeds/{prefix}", responses=replies(openapi.Feed))
async def show_feed(request: Request, prefix: Prefix) -> Response:
    """A saved feed's definition."""
    return json_reply(await worker_of(request).engine.feeds.definition(checked_name(prefix)))


@feeds_router.put(
    "/v1/feeds/{prefix}",
    responses=replies(openapi.Feed, 200, 201),
    openapi_extra=DEFINITION_BODY,
)
async def save_feed(request: Request, prefix: Prefix) -> Response:
    """Say how `/v1/ingest/{prefix}` reads requests that name no `fields`. It replaces any other."""
    worker = worker_of(request)
    with worker.upload(request) as upload:
        body = await upload.read(MAX_FEED_BYTES)
    definition, is_new = await worker.engine.feeds.save(checked_name(prefix), body)
    return json_reply(definition, 201 if is_new else 200)


@feeds_router.delete("/v1/feeds/{prefix}", status_code=204)
async def delete_feed(request: Request, prefix: Prefix) -> Response:
    """Forget a feed. Its streams stay."""
    await worker_of(request).engine.feeds.delete(checked_name(prefix))
    return Response(status_code=204)
