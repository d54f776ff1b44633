"""Work in the background: sharing it, pausing it, and containing one stream's failure."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from entropyd.core.errors import EntropydError

_Result = TypeVar("_Result")

_log = logging.getLogger("entropyd")


class SharedTasks(Generic[_Result]):
    """At most one task for each key. It goes on if those who wait for it leave."""

    def __init__(self) -> None:
        self._tasks: dict[Hashable, asyncio.Task[_Result]] = {}

    def start(
        self, key: Hashable, work: Callable[[], Coroutine[Any, Any, _Result]]
    ) -> "asyncio.Task[_Result]":
        task = self._tasks.get(key)
        if task is None or task.done():
            task = self._tasks[key] = asyncio.create_task(work())
            task.add_done_callback(lambda done: self._forget(key, done))
        return task

    async def join(
        self, key: Hashable, work: Callable[[], Coroutine[Any, Any, _Result]]
    ) -> _Result:
        return await asyncio.shield(self.start(key, work))

    async def afresh(
        self, key: Hashable, work: Callable[[], Coroutine[Any, Any, _Result]]
    ) -> _Result:
        """Of a task that begins after this call, and so sees all that came before it."""
        if running := self._tasks.get(key):
            await asyncio.wait([running])
        return await self.join(key, work)

    async def close(self) -> None:
        tasks = list(self._tasks.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _forget(self, key: Hashable, task: "asyncio.Task[_Result]") -> None:
        if self._tasks.get(key) is task:
            del self._tasks[key]
        if not task.cancelled():
            task.exception()  # Its waiters report a failure, but all of them may have left.


class BackgroundPause:
    """The background gets at least half of the time, however many such requests come."""

    def __init__(self) -> None:
        self._may_run = asyncio.Event()
        self._may_run.set()
        self._may_pause_from = 0.0

    @contextmanager
    def requested(self) -> Iterator[None]:
        began = time.monotonic()
        if began < self._may_pause_from or not self._may_run.is_set():
            yield
            return
        self._may_run.clear()
        try:
            yield
        finally:
            ended = time.monotonic()
            self._may_pause_from = ended + (ended - began)
            self._may_run.set()

    async def wait(self) -> None:
        """Return once no request has the background paused."""
        await self._may_run.wait()


@contextmanager
def isolated(work: str) -> Iterator[None]:
    """For work that is tried again later. A known failure also shows wherever a stream is read."""
    try:
        yield
    except EntropydError as error:
        _log.debug("%s stopped: %s", work, error)
    except Exception:
        _log.exception("%s failed", work)
