"""Routes that read a stream or a group: all time, a window or a range."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import asdict, fields
from functools import partial
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Request, Response

import entropyd_client as models
from entropyd.api import render
from entropyd.api.intake import first_cause
from entropyd.api.openapi import COUNTS_REPLY, EVENTS_BODY, NDJSON, replies
from entropyd.api.queries import (
    CompareQuery,
    EntropyQuery,
    GroupName,
    HistoryQuery,
    PostedEstimateQuery,
    ReadingQuery,
    StreamName,
    SubjectQuery,
    TopQuery,
    WindowQuery,
)
from entropyd.api.replies import json_reply, streamed_reply
from entropyd.api.worker import worker_of
from entropyd.core.durations import timestamp
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name
from entropyd.estimation.reading import NATS_PER_UNIT
from entropyd.readings.comparing import compare_ranges, overlap, standing
from entropyd.readings.documents import Json, in_unit
from entropyd.readings.groups import Group
from entropyd.readings.streams import reading_of_tally
from entropyd.readings.verdict import verdict_of

router = APIRouter(tags=["Readings"])

_encode_lines = msgspec.json.Encoder().encode_lines

groups_router = APIRouter(tags=["Groups"])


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
    readings, second = worker.engine.readings, query.at_s(worker.now())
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
    judge = partial(
        standing, worker.store, worker.engine.series, unit=query.unit, level=query.level
    )
    history = {"a": await judge(a.stream, first), "b": await judge(b.stream, second)}
    document = (
        asdict(found) | readings | {"overlap": overlap(a, first, b, second), "history": history}
    )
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
        found = await worker.engine.readings.of_range(name, *query.ends_s(worker.now()), at_n)
    else:
        found = await worker.engine.readings.of_table(name, query.choice(), at_n)
    return render.reading(name, found, query)


def _only(model: Any, reading: Json) -> Response:
    names = {each.name for each in fields(model)}
    return json_reply({name: value for name, value in reading.items() if name in names})


@groups_router.get("/v1/groups/{name}/entropy", responses=replies(models.GroupReading))
async def read_group_entropy(
    request: Request, name: GroupName, query: Annotated[EntropyQuery, Query()]
) -> Response:
    """A reading of all its streams' events in a range, and how far those streams differ."""
    group, nats = await _group(request, name), NATS_PER_UNIT[query.unit]
    found = await group.reading(*_time(request, group, query), query.level, query.at_n)
    parts = {
        "within": None if found.within is None else found.within / nats,
        "between": in_unit(found.between, query.unit),
        "members": [
            each._asdict() | {"entropy": each.entropy / nats, "until": timestamp(each.until)}
            for each in found.members
        ],
        "silent": found.silent,
    }
    return _reply(name, render.reading(f"{name}:*", found.union, query) | parts)


@groups_router.get("/v1/groups/{name}/history", responses=replies(models.History))
async def read_group_history(
    request: Request, name: GroupName, query: Annotated[HistoryQuery, Query()]
) -> Response:
    """A reading of all its streams' events in each step, or in longer periods, oldest first."""
    worker = worker_of(request)
    group, asked = await _group(request, name), query.asked(worker.now())
    periods = await worker.engine.series.of_group(group, asked)
    step_s = asked.length_s or group.lengths_s[0]
    return _reply(
        name, await asyncio.to_thread(render.history, f"{name}:*", step_s, periods, query)
    )


@groups_router.get("/v1/groups/{name}/top", responses=replies(models.Top))
async def read_group_top(
    request: Request, name: GroupName, query: Annotated[TopQuery, Query()]
) -> Response:
    """The most frequent symbols of all its streams, in a range or one step."""
    group, second = await _group(request, name), query.at_s(worker_of(request).now())
    time = _time(request, group, query) if second is None else (second, second + 1)
    top, read = await group.top(*time)
    return _reply(name, render.top(f"{name}:*", top, query.limit, read))


async def _group(request: Request, name: str) -> Group:
    return await Group.named(worker_of(request).store, checked_name(name))


def _time(request: Request, group: Group, query: SubjectQuery) -> tuple[int | None, int | None]:
    if query.is_range():
        return query.ends_s(worker_of(request).now())
    return group.time_of(query.choice())


def _reply(name: str, document: Json) -> Response:
    return json_reply({"group": name} | document)
