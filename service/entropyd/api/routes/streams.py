"""Routes that list, create, change, delete, verify, export and import streams."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

import entropyd_client as models
from entropyd.api import openapi, render
from entropyd.api.openapi import EXPORT_BODY, EXPORT_REPLY, NDJSON, SETTINGS_BODY, replies
from entropyd.api.queries import DeleteQuery, ImportQuery, ListQuery, StreamName, VerifyQuery
from entropyd.api.replies import SAFE_HEADERS, json_reply
from entropyd.api.worker import worker_of
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name, feed_part
from entropyd.incidents.progress import progress_of
from entropyd.ingest import transfer
from entropyd.readings.documents import Json
from entropyd.store import Snapshot

router = APIRouter(tags=["Streams"])

_MAX_SETTINGS_BYTES = 16_384
_MAX_PROBLEMS = 100
_RENEWING_S, _FORGETTING_S = 0.5, 10

_BODIES_AN_IMPORT = 64
"""An import goes to a file, not to memory, so it may be this many times --max-body."""


@router.get("/v1/streams", responses=replies(models.StreamPage))
async def list_streams(request: Request, query: Annotated[ListQuery, Query()]) -> Response:
    """A reading of each stream, by name."""
    engine, choice = worker_of(request).engine, query.choice()
    snapshots = await engine.store.reader.listing(
        prefix=query.prefix,
        after=query.cursor or None,
        limit=query.limit + 1,
        window=choice,
        trend=query.trend,
    )
    page = snapshots[: query.limit]
    await engine.readings.renew(page, within_s=_RENEWING_S)

    async def reading(snapshot: Snapshot) -> Json:
        if snapshot.error:
            return render.unreadable(snapshot.name, snapshot.error, query)
        if snapshot.range_for(choice):
            try:
                found = await engine.readings.of_lacking_window(snapshot, choice)
            except EntropydError as error:
                return render.unreadable(snapshot.name, error, query)
        else:
            found = engine.readings.of_snapshot(snapshot, snapshot.table_or_nearest(choice))
        return render.reading(snapshot.name, found, query)

    readings = [await reading(snapshot) for snapshot in page]
    if query.trend:
        await engine.monitor.with_scores(page, _RENEWING_S)
        for snapshot, data in zip(page, readings, strict=True):
            data["trend"] = render.trend(progress_of(snapshot), query.unit)
            data |= {"late": late} if (late := render.late(snapshot)) else {}
    cursor = page[-1].name if len(snapshots) > len(page) else None
    return json_reply({"streams": readings, "next": cursor})


@router.delete("/v1/streams", responses=replies(openapi.Deleted))
async def delete_streams(request: Request, query: Annotated[DeleteQuery, Query()]) -> Response:
    """Delete every stream whose name starts with `prefix`."""
    engine = worker_of(request).engine
    deleted = await engine.store.streams.delete_all(query.prefix)
    await engine.listing.catch_up(query.prefix)  # Incidents quote their symbols.
    return json_reply({"deleted": deleted})


@router.get("/v1/streams/{stream}", responses=replies(models.StreamDescription))
async def show_stream(request: Request, stream: StreamName) -> Response:
    """A stream's settings."""
    snapshot = await worker_of(request).store.reader.snapshot(checked_name(stream), size=True)
    return json_reply(render.stream(snapshot))


@router.put(
    "/v1/streams/{stream}",
    responses=replies(models.StreamDescription, 200, 201),
    openapi_extra=SETTINGS_BODY,
)
async def configure_stream(request: Request, stream: StreamName) -> Response:
    """Create a stream or change its settings. Repeating it is harmless."""
    worker, name = worker_of(request), checked_name(stream)
    with worker.upload(request) as upload:
        given = _settings(await upload.read(_MAX_SETTINGS_BYTES))
    created = await worker.store.streams.configure(name, given)
    snapshot = await worker.store.reader.snapshot(name, size=True)
    return json_reply(render.stream(snapshot), 201 if created else 200)


@router.delete("/v1/streams/{stream}", status_code=204)
async def delete_stream(request: Request, stream: StreamName) -> Response:
    """Delete a stream and everything stored for it."""
    engine = worker_of(request).engine
    await engine.store.streams.delete(checked_name(stream))
    await engine.monitor.update([feed_part(stream)], _FORGETTING_S)  # Incidents quote its symbols.
    return Response(status_code=204)


@router.post("/v1/streams/{stream}/verify", responses=replies(models.Verification))
async def verify_stream(
    request: Request, stream: StreamName, query: Annotated[VerifyQuery, Query()]
) -> Response:
    """Recompute every summary from its counts. Writes to the stream wait meanwhile."""
    name = checked_name(stream)
    verdict = await worker_of(request).store.verify(name, repair=query.repair)
    problems = verdict.problems[:_MAX_PROBLEMS]
    if more := len(verdict.problems) - len(problems):
        problems.append(f"and {more} more")
    return json_reply(
        {"stream": name, "ok": not problems, "repaired": verdict.repaired, "problems": problems}
    )


def _settings(body: bytes) -> dict[str, Any]:
    """Read whatever the Content-Type, since curl labels JSON a form."""
    try:
        given = json.loads(body) if body.strip() else {}
    except (ValueError, RecursionError) as error:
        raise EntropydError(Code.UNREADABLE_BODY, f"the settings are not JSON: {error}") from None
    if not isinstance(given, dict):
        raise EntropydError(Code.INVALID_SETTINGS, 'send an object, such as {"step": "10s"}')
    return given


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
