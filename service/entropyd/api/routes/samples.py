"""Routes that read a feed's sample of records, and that carry it to a backup and back."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

import msgspec
import zstandard
from fastapi import APIRouter, Query, Request, Response

import entropyd_client as models
from entropyd.api.openapi import NDJSON, replies
from entropyd.api.queries import Prefix, RecordsQuery
from entropyd.api.replies import json_reply, streamed_reply
from entropyd.api.worker import worker_of
from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.core.names import checked_name, feed_part
from entropyd.samples.sample import Sample
from entropyd.samples.selection import records_document
from entropyd.store.samples import StoredSample

router = APIRouter(tags=["Feeds"])

_decode_lines = msgspec.json.Decoder(StoredSample).decode_lines


@router.get("/v1/feeds/{prefix}/records", responses=replies(models.Records))
async def read_records(
    request: Request, prefix: Prefix, query: Annotated[RecordsQuery, Query()]
) -> Response:
    """What a uniform sample of a feed's records holds. The feed need not be a saved one."""
    worker, feed, filters = worker_of(request), feed_part(checked_name(prefix)), query.filters()
    samples = await worker.store.samples.between(feed, *query.bounds_s(worker.now()))
    if not samples and not await worker.store.registry.of_feed(feed):
        raise EntropydError(Code.UNKNOWN_FEED, f"there is no stream of a feed named {feed}")
    document = await asyncio.to_thread(records_document, feed, samples, filters, query.limit)
    for field in (each.field for each in filters if samples):
        if field not in document["fields"]:
            detail = (
                f"where: no record has {excerpt(field)}. They have {', '.join(document['fields'])}"
            )
            raise EntropydError(Code.INVALID_PARAMETER, detail)
    return json_reply(document)


@router.get("/v1/feeds/{prefix}/export", include_in_schema=False)
async def export_samples(request: Request, prefix: Prefix) -> Response:
    """For `entropyd backup`."""
    samples = worker_of(request).store.samples.export(checked_name(prefix))

    async def lines() -> AsyncIterator[bytes]:
        async for sample in samples:
            yield msgspec.json.encode(sample) + b"\n"

    return await streamed_reply(request.scope, lines(), NDJSON)


@router.put("/v1/feeds/{prefix}/import", include_in_schema=False)
async def import_samples(request: Request, prefix: Prefix) -> Response:
    """Some of the lines of an export. The feed's streams come first, or nothing would delete it."""
    worker, feed = worker_of(request), checked_name(prefix)
    with worker.upload(request) as upload:
        samples = await asyncio.to_thread(_checked, await upload.read())
    if await worker.store.registry.of_feed(feed):
        await worker.store.samples.restore(feed, samples)
    return Response(status_code=204)


def _checked(body: bytes) -> list[StoredSample]:
    try:
        samples = _decode_lines(body)
        if any(min(it.start, it.end) < 0 or not Sample.from_bytes(it.packed) for it in samples):
            raise ValueError("one is empty")
    except (ValueError, msgspec.DecodeError, zstandard.ZstdError) as error:
        raise EntropydError(Code.UNREADABLE_BODY, f"these are no samples: {error}") from None
    return samples
