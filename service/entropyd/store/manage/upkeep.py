"""Running the upkeep that time makes due. Its progress is in Redis, so any worker can go on."""

import asyncio
import logging
from collections.abc import Sequence

from entropyd.core.errors import EntropydError
from entropyd.store.read.wholes import Wholes
from entropyd.store.scripts.replies import View
from entropyd.store.scripts.shared_tasks import SharedTasks

SLICE_BUDGET = 5_000
"""Symbols that one call moves in or out of a window."""

# Redis runs a pipeline without a break, so streams that share one get less each.
_SHARED_STREAMS = 40
_SHARED_BUDGET = 500

_log = logging.getLogger("entropyd")


class Upkeep:
    def __init__(self, wholes: Wholes) -> None:
        self._wholes = wholes
        self._slices: SharedTasks[list[View]] = SharedTasks()
        self._hurried: SharedTasks[None] = SharedTasks()

    async def slice(self, name: str) -> View:
        """Do one slice, or wait for the one in flight: many callers must not crowd out writes."""
        [view] = await self._slices.join(
            name, lambda: self._wholes.maintain([name], budget=SLICE_BUDGET, trend=False)
        )
        return view

    def hurry(self, name: str) -> None:
        """Bring a stream up to date in the background."""
        self._hurried.start(name, lambda: self._catch_up(name))

    async def visit(self, names: Sequence[str], *, deadline: float, trend: bool) -> list[View]:
        """Give each stream a small slice, and return the views of those reached in time."""
        views: list[View] = []
        loop = asyncio.get_running_loop()
        for at in range(0, len(names), _SHARED_STREAMS):
            if loop.time() > deadline:
                break
            shared = names[at : at + _SHARED_STREAMS]
            budget = min(SLICE_BUDGET, _SHARED_BUDGET * _SHARED_STREAMS // len(shared))
            views += await self._wholes.maintain(shared, budget=budget, trend=trend)
        return views

    async def close(self) -> None:
        await self._hurried.close()
        await self._slices.close()

    async def _catch_up(self, name: str) -> None:
        try:
            while (await self.slice(name)).behind:
                pass
        except EntropydError as error:
            _log.debug("upkeep of %s stopped: %s", name, error)
