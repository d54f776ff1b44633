"""Work that many callers ask for at once, and that one run serves."""

import asyncio
from collections.abc import Callable, Coroutine, Hashable
from typing import Any, Generic, TypeVar

_Result = TypeVar("_Result")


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
