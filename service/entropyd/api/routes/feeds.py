"""Routes that save feeds."""

import asyncio
import json
from typing import Annotated

import msgspec
from fastapi import APIRouter, Request, Response

from entropyd.api.requests.queries import Prefix
from entropyd.api.responses import openapi
from entropyd.api.responses.bodies import json_reply
from entropyd.api.responses.openapi import DEFINITION_BODY, replies
from entropyd.api.worker import worker_of
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name
from entropyd.formats import MAX_FEED_BYTES

router = APIRouter(tags=["Feeds"])

_MAX_SENDER_BYTES = 2**23
"""Room for the longest line's one value, with each byte escaped."""


class _SenderRequest(msgspec.Struct, forbid_unknown_fields=True):
    streams: dict[str, str] = {}
    """Those to create, each with its key in the feed."""
    texts: Annotated[list[str], msgspec.Meta(max_length=10_000)] = []
    """Those whose pseudonyms are wanted. A dry run would tell a sender as much."""


@router.get("/v1/feeds", responses=replies(openapi.FeedList))
async def list_feeds(request: Request) -> Response:
    """Every saved feed, by prefix."""
    return json_reply({"feeds": await worker_of(request).services.feeds.definitions()})


@router.get("/v1/feeds/{prefix}", responses=replies(openapi.Feed))
async def show_feed(request: Request, prefix: Prefix) -> Response:
    """A saved feed's definition."""
    return json_reply(await worker_of(request).services.feeds.definition(checked_name(prefix)))


@router.put(
    "/v1/feeds/{prefix}",
    responses=replies(openapi.Feed, 200, 201),
    openapi_extra=DEFINITION_BODY,
)
async def save_feed(request: Request, prefix: Prefix) -> Response:
    """Say how `/v1/ingest/{prefix}` reads requests that name no `fields`. It replaces any other."""
    worker = worker_of(request)
    with worker.upload(request) as upload:
        body = await upload.read(MAX_FEED_BYTES)
    definition, is_new = await worker.services.feeds.save(checked_name(prefix), body)
    return json_reply(definition, 201 if is_new else 200)


# It is not for other programs, which can post their records and have the service apply the feed.
# Released command lines rely on it all the same, so its requests and replies must stay as they are.
@router.post("/v1/ingest/{prefix}/sender", include_in_schema=False)
async def serve_sender(request: Request, prefix: Prefix) -> Response:
    """What `entropyd send` needs to apply a saved feed itself, with only a write token."""
    worker = worker_of(request)
    with worker.upload(request) as upload:
        body = await upload.read(_MAX_SENDER_BYTES)
    try:
        # Only the standard decoder takes the lone surrogates that stand for invalid bytes.
        wanted = msgspec.convert(json.loads(body), _SenderRequest)
    except (ValueError, RecursionError, msgspec.ValidationError):
        raise EntropydError(Code.INVALID_PARAMETER, "this is no request of a sender") from None
    streams = {checked_name(name): key for name, key in wanted.streams.items()}
    feed = await worker.services.feeds.for_sender(checked_name(prefix), streams)
    if wanted.texts:
        return json_reply({"pseudonyms": await asyncio.to_thread(feed.pseudonyms_of, wanted.texts)})
    return json_reply({"feed": feed.definition})


@router.delete("/v1/feeds/{prefix}", status_code=204)
async def delete_feed(request: Request, prefix: Prefix) -> Response:
    """Forget a feed. Its streams stay."""
    await worker_of(request).services.feeds.delete(checked_name(prefix))
    return Response(status_code=204)
