"""Running the upkeep that time makes due. Its progress is in Redis, so any worker can go on."""

import asyncio
import logging
from collections.abc import Sequence

from entropyd.core.errors import EntropydError
from entropyd.store import pacing
from entropyd.store.scripts.replies import View
from entropyd.store.shards import Shards
from entropyd.store.shared_tasks import SharedTasks

_log = logging.getLogger("entropyd")


class Upkeep:
    def __init__(self, shards: Shards) -> None:
        self._maintain = shards.maintain
        self._slices: SharedTasks[list[View]] = SharedTasks()
        self._background: SharedTasks[None] = SharedTasks()

    async def slice(self, name: str) -> View:
        """Do one slice, or wait for the one in flight: many callers must not crowd out writes."""
        [view] = await self._slices.join(
            name, lambda: self._maintain([name], budget=pacing.UPKEEP_A_SLICE, trend=False)
        )
        return view

    async def after_write(self, name: str, symbols_owed: int) -> None:
        """Bring a stream up to date in the background, and wait for some of that."""
        self._background.start(name, lambda: self._catch_up(name))
        while symbols_owed > pacing.UPKEEP_A_SLICE and (await self.slice(name)).behind:
            symbols_owed -= pacing.UPKEEP_A_SLICE

    async def visit(
        self, names: Sequence[str], *, trend: bool, deadline: float | None = None
    ) -> list[View]:
        """Give each stream a small slice, and return the views of those reached in time."""
        views: list[View] = []
        for at in range(0, len(names), pacing.STREAMS_A_VISIT):
            if deadline is not None and asyncio.get_running_loop().time() > deadline:
                break
            some = names[at : at + pacing.STREAMS_A_VISIT]
            # An equal share, so that a stream with much to move leaves the others their turn.
            share = max(pacing.UPKEEP_A_CALL // len(some), 1)
            views += await self._maintain(
                some, budget=min(share, pacing.UPKEEP_A_SLICE), trend=trend
            )
        return views

    async def close(self) -> None:
        await self._background.close()
        await self._slices.close()

    async def _catch_up(self, name: str) -> None:
        try:
            while (await self.slice(name)).behind:
                pass
        except EntropydError as error:
            _log.debug("upkeep of %s stopped: %s", name, error)
