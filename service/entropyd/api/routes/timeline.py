"""Routes that read a stream step by step."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

import entropyd_client as models
from entropyd.analysis import incident_documents
from entropyd.api.requests.queries import AllChangesQuery, ChangesQuery, HistoryQuery, StreamName
from entropyd.api.responses import render
from entropyd.api.responses.bodies import json_reply
from entropyd.api.responses.openapi import replies
from entropyd.api.worker import worker_of
from entropyd.core.names import checked_name
from entropyd.estimation.changes import THRESHOLD

router = APIRouter(tags=["History"])


@router.get("/v1/streams/{stream}/history", responses=replies(models.History))
async def read_history(
    request: Request, stream: StreamName, query: Annotated[HistoryQuery, Query()]
) -> Response:
    """A reading of each step's own events, or of longer periods, oldest first. None is empty."""
    worker, name = worker_of(request), checked_name(stream)
    snapshot = await worker.store.reader.snapshot(name, trend=True)
    asked = query.asked(worker.now())
    periods = await worker.services.series.of_stream(snapshot, asked)
    step_s = asked.length_s or snapshot.settings.step_s
    return json_reply(await asyncio.to_thread(render.history, name, step_s, periods, query))


@router.get("/v1/streams/{stream}/changes", responses=replies(models.Changes))
async def read_changes(
    request: Request, stream: StreamName, query: Annotated[ChangesQuery, Query()]
) -> Response:
    """Settled steps that broke from the steps before them, oldest first."""
    worker, name = worker_of(request), checked_name(stream)
    bounds, scoring = query.bounds_s(worker.now()), worker.services.scoring
    snapshot, trend = await scoring.current(name)
    changes = await scoring.changes(snapshot, *bounds)
    episodes = await scoring.episodes(snapshot, *bounds)
    routine = await scoring.routine(snapshot, *bounds)
    latest, is_off = trend and trend.latest, snapshot.settings.sensitivity == "off"
    return json_reply(
        {
            "stream": name,
            "unit": query.unit,
            "status": "off" if is_off else "ready" if latest else "warming_up",
            "threshold": THRESHOLD,
            "latest": render.step_score(latest) if latest else None,
            "changes": [incident_documents.change(change, query.unit) for change in changes],
            "episodes": [incident_documents.episode(each, query.unit) for each in episodes],
            "routine": [incident_documents.routine(incident) for incident in routine],
            "warnings": render.lagging(snapshot.lag_s),
        }
    )


@router.get("/v1/changes", responses=replies(models.AllChanges))
async def list_changes(request: Request, query: Annotated[AllChangesQuery, Query()]) -> Response:
    """The changes of every stream, oldest first."""
    worker = worker_of(request)
    snapshots = await worker.store.reader.survey(query.prefix)
    found = await worker.services.scoring.all_changes(
        snapshots, *query.bounds_s(worker.now()), limit=query.limit
    )
    changes = [
        {"stream": name} | incident_documents.change(it, query.unit) for name, it in found.changes
    ]
    return json_reply(
        {
            "unit": query.unit,
            "threshold": THRESHOLD,
            "pending": found.pending,
            "unreadable": len([each for each in snapshots if each.error]),
            "changes": changes,
            "routine": [
                {"stream": name} | incident_documents.routine(it) for name, it in found.routine
            ],
        }
    )
