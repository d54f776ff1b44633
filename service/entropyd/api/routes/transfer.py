"""Routes that move a stream whole."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

import entropyd_client as models
from entropyd.api.requests.queries import ImportQuery, StreamName
from entropyd.api.responses import render
from entropyd.api.responses.bodies import SAFE_HEADERS, json_reply
from entropyd.api.responses.openapi import EXPORT_BODY, EXPORT_REPLY, NDJSON, replies
from entropyd.api.worker import worker_of
from entropyd.core.names import checked_name
from entropyd.services import transfer

router = APIRouter(tags=["Streams"])

_BODIES_AN_IMPORT = 64
"""An import goes to a file, not to memory, so it may be this many times --max-body."""


@router.get("/v1/streams/{stream}/export", response_class=Response, responses=EXPORT_REPLY)
async def export_stream(request: Request, stream: StreamName) -> Response:
    """The stream's settings, counts and history at one moment. Writes wait while it is read."""
    size, pieces = await transfer.export_stream(worker_of(request).store, checked_name(stream))
    headers = SAFE_HEADERS | {"content-length": str(size)}
    return StreamingResponse(pieces, headers=headers, media_type=NDJSON)


@router.put(
    "/v1/streams/{stream}/import",
    status_code=201,
    responses=replies(models.StreamDescription, 201),
    openapi_extra=EXPORT_BODY,
)
async def import_stream(
    request: Request, stream: StreamName, query: Annotated[ImportQuery, Query()]
) -> Response:
    """Make a stream from an export. It appears whole or not at all, and replaces no events."""
    worker, name = worker_of(request), checked_name(stream)
    limit = _BODIES_AN_IMPORT * worker.uploads.limits.max_body_bytes
    with worker.upload(request) as upload:
        encoding = upload.header(b"content-encoding")
        await transfer.import_stream(
            worker.store, name, upload.pieces(limit), encoding, limit, query.shards
        )
    return json_reply(render.stream(await worker.store.reader.snapshot(name, size=True)), 201)
