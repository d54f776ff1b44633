"""Calls of one script that are made at the same moment go to Redis as one."""

import asyncio
from typing import Any

from redis.exceptions import ResponseError

from entropyd.store.link.dispatch import Call, Link, Script

_Waiting = tuple[Call, "asyncio.Future[Any]"]


class Joining:
    def __init__(self, link: Link, script: Script, *, durable: bool) -> None:
        self._link = link
        self._script = script
        self._durable = durable
        self._waiting: list[_Waiting] = []
        self._tasks: set[asyncio.Task[None]] = set()

    def submit(self, call: Call) -> "asyncio.Future[Any]":
        loop = asyncio.get_running_loop()
        if not self._waiting:
            task = loop.create_task(self._flush())
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._waiting.append((call, future := loop.create_future()))
        return future

    async def _flush(self) -> None:
        waiting, self._waiting = self._waiting, []
        await self._send(waiting)

    async def _send(self, waiting: list[_Waiting]) -> None:
        calls = [call for call, _ in waiting]
        try:
            outcomes = await self._link.call_many(self._script, calls, durable=self._durable)
        except Exception as error:
            if isinstance(error, ResponseError) and len(waiting) > 1:
                # One stream's broken keys must not fail the others.
                await asyncio.gather(*(self._send([each]) for each in waiting))
                return
            outcomes = [error] * len(waiting)
        for (_, future), outcome in zip(waiting, outcomes, strict=True):
            if future.done():
                continue  # Its caller has left.
            if isinstance(outcome, Exception):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)
