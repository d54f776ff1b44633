"""Routes that add events."""

from typing import Annotated
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Query, Request, Response

import entropyd_client as models
from entropyd.api.requests.queries import EventsQuery, FeedQuery, Prefix, StreamName
from entropyd.api.responses.openapi import (
    EVENTS_BODY,
    FEED_BODY,
    IDEMPOTENCY_KEY,
    OTLP_BODY,
    OTLP_REPLIES,
    replies,
)
from entropyd.api.responses.problems import otlp_media_type
from entropyd.api.responses.receipts import first_cause, receipt_reply
from entropyd.api.server.gate import EVENTS_ROUTE
from entropyd.api.worker import worker_of
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name
from entropyd.formats import Batch, Options, otlp_is_json, otlp_reply, read_otlp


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
