"""A slow round of all streams, for the upkeep that no request happens to trigger."""

import asyncio
import logging
import math
import random

from entropyd.core.errors import Code, EntropydError
from entropyd.services.change_scores import Scores
from entropyd.services.readings import Readings
from entropyd.store import Snapshot, Store

_PAUSE_S = 20
_PAGE = 200
_FILINGS_A_VISIT = 50
"""Enough for a week of one-minute steps, and few enough that a flood starves no other stream."""

_log = logging.getLogger("entropyd")


class Sweeper:
    def __init__(self, store: Store, readings: Readings, scores: Scores) -> None:
        self._store = store
        self._readings = readings
        self._scores = scores

    async def run(self) -> None:
        while True:
            # Workers that sweep at different moments find each other's work done.
            await asyncio.sleep(_PAUSE_S * random.uniform(0.5, 1.5))
            try:
                await self.sweep()
            except EntropydError as error:
                _log.debug("a sweep stopped: %s", error)
            except Exception:
                _log.exception("a sweep failed")

    async def sweep(self) -> None:
        async for names in self._store.registry.pages("", None, _PAGE):
            views = await self._store.upkeep.visit(names, deadline=math.inf, trend=True)
            snapshots = list(map(Snapshot, names, views))
            for snapshot in snapshots:
                await self._catch_up(snapshot)
            await self._readings.renew(snapshots, within_s=math.inf)
            await self._scores.trends(snapshots, within_s=math.inf)

    async def _catch_up(self, snapshot: Snapshot) -> None:
        store, name, view = self._store, snapshot.name, snapshot.view
        if view.is_gone:
            await store.streams.tidy(name)
        filings = 0
        while view.behind or (view.backlog and not view.paused and filings < _FILINGS_A_VISIT):
            if not view.behind:
                filings += 1
                try:
                    await store.filing.slice(name)
                except EntropydError as error:
                    if error.code is Code.STORE_UNAVAILABLE:
                        raise
                    _log.debug("filing of %s stopped: %s", name, error)
                    return
            view = await store.upkeep.slice(name)
