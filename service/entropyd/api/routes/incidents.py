"""Routes that give history, changes and incidents, and that mute those."""

import asyncio
from collections.abc import Collection
from typing import Annotated

import msgspec
from fastapi import APIRouter, Path, Query, Request, Response

import entropyd_client as models
from entropyd.api import render
from entropyd.api.openapi import MUTE_BODY, replies
from entropyd.api.queries import (
    AllChangesQuery,
    ChangesQuery,
    HistoryQuery,
    IncidentQuery,
    IncidentsQuery,
    Prefix,
    StreamName,
    seconds_in,
)
from entropyd.api.replies import json_reply
from entropyd.api.worker import worker_of
from entropyd.core.durations import timestamp
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import checked_name
from entropyd.incidents import documents
from entropyd.incidents.detector.results import THRESHOLD
from entropyd.incidents.grouping import Incident
from entropyd.incidents.progress import progress_of
from entropyd.incidents.stored import changes_of, episodes_of
from entropyd.readings.documents import Json

history_router = APIRouter(tags=["History"])

router = APIRouter(tags=["Incidents"])

_MAX_MUTE_BYTES = 1_024
_LONGEST_MUTE_S = 365 * 86_400

_Id = Annotated[str, Path(alias="id", examples=["web-20260101T100000Z"])]


@history_router.get("/v1/streams/{stream}/history", responses=replies(models.History))
async def read_history(
    request: Request, stream: StreamName, query: Annotated[HistoryQuery, Query()]
) -> Response:
    """A reading of each step's own events, or of longer periods, oldest first. None is empty."""
    worker, name = worker_of(request), checked_name(stream)
    snapshot = await worker.store.reader.snapshot(name, trend=True)
    asked = query.asked(worker.now())
    periods = await worker.engine.series.of_stream(snapshot, asked)
    step_s = asked.length_s or snapshot.settings.step_s
    return json_reply(await asyncio.to_thread(render.history, name, step_s, periods, query))


@history_router.get("/v1/streams/{stream}/changes", responses=replies(models.Changes))
async def read_changes(
    request: Request, stream: StreamName, query: Annotated[ChangesQuery, Query()]
) -> Response:
    """Settled steps that broke from the steps before them, oldest first."""
    worker, name = worker_of(request), checked_name(stream)
    bounds, store = query.bounds_s(worker.now()), worker.store
    snapshot = await store.reader.snapshot(name, trend=True)
    await worker.engine.monitor.with_scores([snapshot])
    changes = await changes_of(store, snapshot, *bounds)
    episodes = await episodes_of(store, snapshot, *bounds)
    routine, trend = await worker.engine.listing.routine(snapshot, *bounds), progress_of(snapshot)
    latest, is_off = trend and trend.latest, snapshot.settings.sensitivity == "off"
    return json_reply(
        {
            "stream": name,
            "unit": query.unit,
            "status": "off" if is_off else "ready" if latest else "warming_up",
            "threshold": THRESHOLD,
            "latest": render.step_score(latest) if latest else None,
            "changes": [documents.change(name, change, query.unit) for change in changes],
            "episodes": [documents.episode(each, query.unit) for each in episodes],
            "routine": [documents.routine(name, incident) for incident in routine],
            "warnings": render.lagging(snapshot.lag_s),
        }
    )


@history_router.get("/v1/changes", responses=replies(models.AllChanges))
async def list_changes(request: Request, query: Annotated[AllChangesQuery, Query()]) -> Response:
    """The changes of every stream, oldest first."""
    worker = worker_of(request)
    bounds, unit = query.bounds_s(worker.now()), query.unit
    found = await worker.engine.listing.changes(query.prefix, *bounds, query.limit)
    changes = [{"stream": name} | documents.change(name, it, unit) for name, it in found.changes]
    routine = [{"stream": name} | documents.routine(name, it) for name, it in found.routine]
    about = {"unit": unit, "threshold": THRESHOLD, **found.left_out._asdict()}
    return json_reply(about | {"changes": changes, "routine": routine})


class _MuteRequest(msgspec.Struct, forbid_unknown_fields=True):
    length: str = msgspec.field(name="for")


@router.get("/v1/incidents", responses=replies(models.Incidents))
async def list_incidents(request: Request, query: Annotated[IncidentsQuery, Query()]) -> Response:
    """Oldest first. An incident is the changes of one feed that overlap in time."""
    worker = worker_of(request)
    listing, bounds = worker.engine.listing, query.bounds_s(worker.now())
    left_out = await listing.catch_up(query.prefix)
    found = await listing.incidents(query.prefix, *bounds, query.severity, query.limit)
    mutes = await listing.mutes()
    incidents = await asyncio.to_thread(lambda: [_document(it, query, mutes) for it in found])
    return json_reply({"incidents": incidents, **left_out._asdict()})


@router.get("/v1/incidents/{id}", responses=replies(models.Incident))
async def show_incident(
    request: Request, incident_id: _Id, query: Annotated[IncidentQuery, Query()]
) -> Response:
    """One incident, as it stands now."""
    listing = worker_of(request).engine.listing
    return json_reply(_document(await listing.incident(incident_id), query, await listing.mutes()))


@router.get("/v1/mutes", responses=replies(models.MuteList))
async def list_mutes(request: Request) -> Response:
    """The mutes that have not run out, by prefix."""
    mutes = await worker_of(request).store.mutes.all()
    return json_reply({"mutes": [_mute(prefix, until) for prefix, until in mutes.items()]})


@router.put(
    "/v1/mutes/{prefix}",
    responses=replies(models.Mute, 200, 201),
    openapi_extra=MUTE_BODY,
)
async def mute(request: Request, prefix: Prefix) -> Response:
    """For a time, tell nobody of an incident whose streams are all under this prefix."""
    worker, name = worker_of(request), checked_name(prefix)
    with worker.upload(request) as upload:
        for_s = _length_s(await upload.read(_MAX_MUTE_BYTES))
    until, is_new = await worker.store.mutes.put(name, for_s)
    return json_reply(_mute(name, until), 201 if is_new else 200)


@router.delete("/v1/mutes/{prefix}", status_code=204)
async def unmute(request: Request, prefix: Prefix) -> Response:
    """End a mute. An incident that still goes on is then told."""
    mutes, name = worker_of(request).store.mutes, checked_name(prefix)
    if name not in await mutes.all():
        raise EntropydError(Code.UNKNOWN_MUTE, f"there is no mute of {name}")
    await mutes.delete(name)
    return Response(status_code=204)


def _document(incident: Incident, query: IncidentQuery, mutes: Collection[str]) -> Json:
    episodes = {"episodes": documents.episodes_of(incident, query.unit)} if query.episodes else {}
    return documents.incident(incident, mutes) | episodes


def _mute(prefix: str, until: int) -> Json:
    return {"prefix": prefix, "until": timestamp(until)}


def _length_s(body: bytes) -> int:
    """Read whatever the Content-Type, since curl labels JSON a form."""
    try:
        length = msgspec.json.decode(body, type=_MuteRequest).length
    except msgspec.DecodeError as error:
        detail = f'{error}. Send a body such as {{"for": "2h"}}'
        raise EntropydError(Code.INVALID_PARAMETER, detail) from None
    if not 0 < (for_s := seconds_in("for", length)) <= _LONGEST_MUTE_S:
        raise EntropydError(Code.INVALID_PARAMETER, "for must be from 1s to 365d")
    return for_s
