"""Routes that read all time, a window or a range."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import asdict, fields
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Request, Response

import entropyd_client as models
from entropyd.analysis.documents import Json
from entropyd.analysis.verdict import verdict_of
from entropyd.api.requests.queries import (
    CompareQuery,
    EntropyQuery,
    PostedEstimateQuery,
    ReadingQuery,
    StreamName,
    TopQuery,
    WindowQuery,
)
from entropyd.api.responses import render
from entropyd.api.responses.bodies import json_reply, streamed_reply
from entropyd.api.responses.openapi import COUNTS_REPLY, EVENTS_BODY, NDJSON, replies
from entropyd.api.responses.receipts import first_cause
from entropyd.api.worker import worker_of
from entropyd.core.durations import timestamp
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name
from entropyd.services.comparing import compare_ranges
from entropyd.services.readings import reading_of_tally

router = APIRouter(tags=["Readings"])

_encode_lines = msgspec.json.Encoder().encode_lines


@router.get("/v1/streams/{stream}/entropy", responses=replies(models.Reading))
async def read_entropy(
    request: Request, stream: StreamName, query: Annotated[EntropyQuery, Query()]
) -> Response:
    """The whole reading, of all time, a window, or the range `from` and `to`."""
    return json_reply(await _reading(request, stream, query, query.at_n))


@router.get("/v1/streams/{stream}/variance", responses=replies(models.VarianceReading))
async def read_variance(
    request: Request, stream: StreamName, query: Annotated[ReadingQuery, Query()]
) -> Response:
    """The reading's `sigma2` and `standard_error`."""
    return _only(models.VarianceReading, await _reading(request, stream, query))


@router.get("/v1/streams/{stream}/interval", responses=replies(models.IntervalReading))
async def read_interval(
    request: Request, stream: StreamName, query: Annotated[ReadingQuery, Query()]
) -> Response:
    """The reading's confidence interval."""
    return _only(models.IntervalReading, await _reading(request, stream, query))


@router.get("/v1/streams/{stream}/top", responses=replies(models.Top))
async def read_top(
    request: Request, stream: StreamName, query: Annotated[TopQuery, Query()]
) -> Response:
    """The most frequent symbols of all time, a window, a range or one step."""
    worker, name = worker_of(request), checked_name(stream)
    readings, second = worker.services.readings, query.at_s(worker.now())
    if second is None and query.is_range():
        top, read = await readings.top_of_range(name, *query.ends_s(worker.now()))
        return json_reply(render.top(name, top, query.limit, read))
    if second is None:
        top = await readings.top_of_table(name, query.choice())
        return json_reply(render.top(name, top, query.limit))
    if found := await readings.top_of_step(name, second):
        return json_reply(render.top(name, found, query.limit))
    raise EntropydError(
        Code.UNKNOWN_STEP, f"stream {name} has no top symbols for {timestamp(second)}"
    )


@router.get("/v1/streams/{stream}/counts", response_class=Response, responses=COUNTS_REPLY)
async def export_counts(
    request: Request, stream: StreamName, query: Annotated[WindowQuery, Query()]
) -> Response:
    """Every count, as JSON lines. Posting them to a stream merges them in."""
    pages = await worker_of(request).store.reader.counts(checked_name(stream), query.choice())

    async def lines() -> AsyncIterator[bytes]:
        async for page in pages:
            yield _encode_lines([{"symbol": s, "count": count} for s, count in page.items()])

    return await streamed_reply(request.scope, lines(), NDJSON)


@router.get("/v1/compare", responses=replies(models.Comparison))
async def compare(request: Request, query: Annotated[CompareQuery, Query()]) -> Response:
    """Whether two ranges, of one stream or two, have the same symbols in the same shares."""
    worker = worker_of(request)
    a, b = query.sides(worker.now())
    first, second, found = await compare_ranges(
        worker.store,
        a,
        b,
        unit=query.unit,
        level=query.level,
        method=query.method,
        limit=query.limit,
        at_n=query.at_n,
    )
    readings = {
        "a": render.reading(a.stream, first, query),
        "b": render.reading(b.stream, second, query),
    }
    document = asdict(found) | readings
    return json_reply(document | {"verdict": verdict_of(document)})


@router.post("/v1/estimate", responses=replies(models.Reading), openapi_extra=EVENTS_BODY)
async def estimate_posted_events(
    request: Request, query: Annotated[PostedEstimateQuery, Query()]
) -> Response:
    """A reading of the events in the body, which is that of the events route. Nothing is stored."""
    worker = worker_of(request)
    with worker.upload(request) as upload:
        batch = await worker.intake.unstored(query, upload, in_order=query.method == "robust")
        found = await asyncio.to_thread(reading_of_tally, batch.streams.get("", {}), query.at_n)
    reading = render.reading(None, found, query)
    if batch.skipped:
        detail = f"{batch.skipped} of {batch.records} records were skipped ({first_cause(batch)})."
        reading["warnings"].append({"code": "skipped_records", "detail": detail})
    return json_reply(reading)


async def _reading(
    request: Request, stream: str, query: ReadingQuery, at_n: int | None = None
) -> Json:
    worker, name = worker_of(request), checked_name(stream)
    if query.is_range():
        found = await worker.services.readings.of_range(name, *query.ends_s(worker.now()), at_n)
    else:
        found = await worker.services.readings.of_table(name, query.choice(), at_n)
    return render.reading(name, found, query)


def _only(model: Any, reading: Json) -> Response:
    names = {each.name for each in fields(model)}
    return json_reply({name: value for name, value in reading.items() if name in names})
