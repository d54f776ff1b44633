"""A slow round of all streams, for the upkeep that no request happens to trigger."""

import asyncio
import logging
import math
import random

from entropyd.core.errors import EntropydError
from entropyd.services.change_scores import Scores
from entropyd.store import Snapshot, Store

_PAUSE_S = 20
_PAGE = 200

_log = logging.getLogger("entropyd")


class Sweeper:
    def __init__(self, store: Store, scores: Scores) -> None:
        self._store = store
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
            for name, view in zip(names, views, strict=True):
                if view.is_gone:
                    await self._store.streams.tidy(name)
                while view.behind:
                    view = await self._store.upkeep.slice(name)
            await self._scores.trends(list(map(Snapshot, names, views)), within_s=math.inf)
