"""Small writes to different streams that are ready at the same moment share a call.

Starting a script takes Redis longer than counting a few events. Without this, single events to
1,000 streams are taken at half the rate.
"""

import asyncio
from typing import Any, NamedTuple

from entropyd.store.link import Call, Link, Script


class _Waiting(NamedTuple):
    call: Call
    outcome: "asyncio.Future[Any]"


class Joining:
    def __init__(self, link: Link, script: Script) -> None:
        self._link = link
        self._script = script
        self._waiting: list[_Waiting] = []
        self._tasks: set[asyncio.Task[None]] = set()

    def submit(self, call: Call) -> "asyncio.Future[Any]":
        """Its reply, or its failure, as `Link.call_many` gives them."""
        loop = asyncio.get_running_loop()
        if not self._waiting:
            # The task starts once all that is ready in this turn of the loop has run.
            task = loop.create_task(self._send_waiting())
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._waiting.append(_Waiting(call, loop.create_future()))
        return self._waiting[-1].outcome

    async def _send_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        calls = [each.call for each in waiting]
        try:
            outcomes = await self._link.call_many(self._script, calls, durable=True)
        except Exception as error:
            outcomes = [error] * len(waiting)
        for each, outcome in zip(waiting, outcomes, strict=True):
            if each.outcome.done():  # Its caller has left.
                continue
            if isinstance(outcome, Exception):
                each.outcome.set_exception(outcome)
            else:
                each.outcome.set_result(outcome)
