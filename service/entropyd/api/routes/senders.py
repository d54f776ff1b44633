"""What `entropyd send` and the follower ask of the service. A write token allows it all.

These routes are left out of the API's description, since other programs can post their records.
"""

import asyncio
import json
from typing import Annotated, TypeVar

import msgspec
from fastapi import APIRouter, Request, Response

from entropyd.api.queries import Prefix
from entropyd.api.replies import json_reply
from entropyd.api.worker import worker_of
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name
from entropyd.core.tallies import stored_forms
from entropyd.protocol import BookmarksWanted, FollowerReport, MemoriesWanted, Pieces, SampleWanted

router = APIRouter(include_in_schema=False)

_MAX_FEED_REQUEST_BYTES = 2**23
"""Room for the longest line's one value, with each byte escaped."""
_PAGE = 1_000

_Body = TypeVar("_Body")


class _FeedRequest(msgspec.Struct, forbid_unknown_fields=True):
    streams: dict[str, str] = {}
    """Those to create, each with its key in the feed."""
    texts: Annotated[list[str], msgspec.Meta(max_length=10_000)] = []
    """Those whose pseudonyms are wanted. A dry run would tell a sender as much."""


@router.post("/v1/ingest/{prefix}/sender")
async def serve_feed(request: Request, prefix: Prefix) -> Response:
    """A command applies a saved feed itself."""
    worker = worker_of(request)
    with worker.upload(request) as upload:
        body = await upload.read(_MAX_FEED_REQUEST_BYTES)
    try:
        # Only the standard decoder takes the lone surrogates that stand for invalid bytes.
        wanted = msgspec.convert(json.loads(body), _FeedRequest)
    except (ValueError, RecursionError, msgspec.ValidationError):
        raise _no_sender() from None
    streams = {checked_name(name): key for name, key in wanted.streams.items()}
    feed = await worker.engine.feeds.for_sender(checked_name(prefix), streams)
    if wanted.texts:
        return json_reply({"pseudonyms": await asyncio.to_thread(feed.pseudonyms_of, wanted.texts)})
    return json_reply({"feed": feed.definition})


@router.post("/v1/sender/bookmarks")
async def find_bookmarks(request: Request) -> Response:
    store, wanted = worker_of(request).store, await _body(request, BookmarksWanted)
    names = list(map(checked_name, wanted.streams))
    for group in map(checked_name, wanted.groups):
        async for page in store.registry.pages(f"{group}:", None, _PAGE):
            names += page
    return _reply(dict(zip(names, await store.files.bookmarks(names, wanted.file), strict=True)))


@router.post("/v1/sender/sample")
async def find_sample_shape(request: Request) -> Response:
    wanted, sampling = await _body(request, SampleWanted), worker_of(request).engine.sampling
    return _reply(await sampling.shape(checked_name(wanted.stream), wanted.size))


@router.post("/v1/sender/pieces")
async def count_pieces(request: Request) -> Response:
    worker, pieces = worker_of(request), await _body(request, Pieces)
    for name, piece in pieces.streams.items():
        checked_name(name)
        symbols = [symbol for counts in piece.tally.values() for symbol in counts]
        if stored_forms(symbols) != symbols or not all(piece.tally.values()):
            raise _no_sender()
    receipts = await worker.engine.admission.write_pieces(pieces, worker.intake.latest_time())
    for receipt in receipts.values():
        worker.metrics.count_events(receipt.accepted, 0, receipt.late)
    return _reply(receipts)


@router.post("/v1/sender/memories")
async def find_memories(request: Request) -> Response:
    wanted = await _body(request, MemoriesWanted)
    return _reply(await worker_of(request).store.files.memories(wanted.command))


@router.post("/v1/sender/report")
async def take_report(request: Request) -> Response:
    await worker_of(request).store.files.report(await _body(request, FollowerReport))
    return _reply(None)


async def _body(request: Request, kind: type[_Body]) -> _Body:
    with worker_of(request).upload(request) as upload:
        body = await upload.read()
        try:
            return await asyncio.to_thread(msgspec.msgpack.decode, body, type=kind)
        except (ValueError, RecursionError, msgspec.DecodeError):
            raise _no_sender() from None


def _reply(value: object) -> Response:
    return Response(msgspec.msgpack.encode(value), media_type="application/msgpack")


def _no_sender() -> EntropydError:
    return EntropydError(Code.INVALID_PARAMETER, "this is no request of a sender")
