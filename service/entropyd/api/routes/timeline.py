"""Routes that read a stream step by step."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from entropyd.api.requests.queries import ChangesQuery, HistoryQuery, StreamName
from entropyd.api.responses import render, schemas
from entropyd.api.responses.bodies import json_reply
from entropyd.api.worker import worker_of
from entropyd.core.names import checked_name
from entropyd.services.change_scores import THRESHOLD
from entropyd.services.series import add_borrowed_bands
from entropyd.store import END_OF_TIME

router = APIRouter(tags=["History"])


@router.get("/v1/streams/{stream}/history", response_model=schemas.History)
async def read_history(
    request: Request, stream: StreamName, query: Annotated[HistoryQuery, Query()]
) -> Response:
    """A reading of each step's own events, or of longer periods, oldest first. None is empty."""
    worker, name = worker_of(request), checked_name(stream)
    after_s, before_s = query.bounds_s(worker.now())
    length_s, snapshot = query.length_s(), await worker.store.reader.snapshot(name)
    step = render.duration(length_s or snapshot.settings.step_s)
    periods = await worker.store.history.points(
        name,
        after_s=after_s,
        before_s=before_s,
        length_s=length_s,
        limit=query.limit or END_OF_TIME,
        with_spreads=query.method == "robust",
    )
    if query.method == "robust":
        await add_borrowed_bands(worker.store, snapshot, periods, length_s)
    points = await asyncio.to_thread(lambda: [render.point(point, query) for point in periods])
    return json_reply({"stream": name, "step": step, "unit": query.unit, "points": points})


@router.get("/v1/streams/{stream}/changes", response_model=schemas.Changes)
async def read_changes(
    request: Request, stream: StreamName, query: Annotated[ChangesQuery, Query()]
) -> Response:
    """Finished steps that broke from the steps before them, oldest first."""
    worker, name = worker_of(request), checked_name(stream)
    after_s, before_s = query.bounds_s(worker.now())
    changes = await worker.services.scores.changes(name, after_s=after_s, before_s=before_s)
    latest = await worker.services.scores.latest(name)
    return json_reply(
        {
            "stream": name,
            "unit": query.unit,
            "status": "ready" if latest else "warming_up",
            "threshold": THRESHOLD,
            "latest": render.step_score(latest.point, latest.score.score) if latest else None,
            "changes": [render.change(change, query.unit) for change in changes],
        }
    )
