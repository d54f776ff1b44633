"""Routes that read the union of the streams that a feed's `by` made."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

import entropyd_client as models
from entropyd.analysis.documents import Json, in_unit
from entropyd.api.requests.queries import (
    EntropyQuery,
    GroupName,
    HistoryQuery,
    SubjectQuery,
    TopQuery,
)
from entropyd.api.responses import render
from entropyd.api.responses.bodies import json_reply
from entropyd.api.responses.openapi import replies
from entropyd.api.worker import worker_of
from entropyd.core.names import checked_name
from entropyd.estimation.reading import NATS_PER_UNIT
from entropyd.services.groups import Group

router = APIRouter(tags=["Groups"])


@router.get("/v1/groups/{name}/entropy", responses=replies(models.GroupReading))
async def read_group_entropy(
    request: Request, name: GroupName, query: Annotated[EntropyQuery, Query()]
) -> Response:
    """A reading of all its streams' events in a range, and how far those streams differ."""
    group, nats = await _group(request, name), NATS_PER_UNIT[query.unit]
    found = await group.reading(*_time(request, group, query), query.level, query.at_n)
    parts = {
        "within": None if found.within is None else found.within / nats,
        "between": in_unit(found.between, query.unit),
        "members": [each._replace(entropy=each.entropy / nats)._asdict() for each in found.members],
    }
    return _reply(name, render.reading(f"{name}:*", found.union, query) | parts)


@router.get("/v1/groups/{name}/history", responses=replies(models.History))
async def read_group_history(
    request: Request, name: GroupName, query: Annotated[HistoryQuery, Query()]
) -> Response:
    """A reading of all its streams' events in each step, or in longer periods, oldest first."""
    worker = worker_of(request)
    group, asked = await _group(request, name), query.asked(worker.now())
    periods = await worker.services.series.of_group(group, asked)
    step_s = asked.length_s or group.lengths_s[0]
    return _reply(
        name, await asyncio.to_thread(render.history, f"{name}:*", step_s, periods, query)
    )


@router.get("/v1/groups/{name}/top", responses=replies(models.Top))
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
