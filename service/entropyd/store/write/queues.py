"""Group commit: the writes that reach a stream while a call is in flight share the next call."""

import asyncio
import secrets
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from typing import NamedTuple, TypeAlias

from entropyd.core.errors import Code, EntropydError
from entropyd.core.stream_settings import Given
from entropyd.store import pacing
from entropyd.store.history.filing import Filing
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.manage.upkeep import Upkeep
from entropyd.store.scripts.calls import PAUSE_PATIENCE_S, PAUSE_POLL_S, Calls, Write
from entropyd.store.scripts.replies import LayoutChanged, Receipt, WriteReply
from entropyd.store.write.batching import Part, merge, mergeable


class Stored(NamedTuple):
    """The part is stored. These are the starts of its call's steps that were so."""

    late: frozenset[int]
    too_old: frozenset[int]


Outcome: TypeAlias = Stored | Receipt
"""A receipt says that nothing was stored, because the part's key has got somewhere else."""


class _Waiting(NamedTuple):
    part: Part
    future: "asyncio.Future[Outcome]"


class WriteQueues:
    def __init__(self, calls: Calls, streams: Streams, upkeep: Upkeep, filing: Filing) -> None:
        self._calls = calls
        self._streams = streams
        self._upkeep = upkeep
        self._filing = filing
        self._queues: dict[str, list[_Waiting]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._writer = secrets.token_urlsafe(12)
        self._sequence = count(1)

    def submit(self, name: str, part: Part) -> "asyncio.Future[Outcome]":
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Outcome] = loop.create_future()
        queue = self._queues.get(name)
        if queue is None:
            queue = self._queues[name] = []
            task = loop.create_task(self._drain(name, queue))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        queue.append(_Waiting(part, future))
        return future

    async def close(self) -> None:
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _drain(self, name: str, queue: list[_Waiting]) -> None:
        try:
            while queue:
                batch = queue[: mergeable([waiting.part for waiting in queue])]
                del queue[: len(batch)]
                try:
                    await self._commit(name, batch)
                except Exception as error:
                    _fail(batch, error)
                    if isinstance(error, EntropydError) and error.code is Code.STORE_UNAVAILABLE:
                        # Those behind would wait out the same timeout, one call after another.
                        _fail(queue, error)
                        queue.clear()
        finally:
            del self._queues[name]

    async def _commit(self, name: str, batch: list[_Waiting]) -> None:
        """Settle every future in the batch, or raise."""
        parts = [waiting.part for waiting in batch]
        reply = await self._call(name, merge(parts), parts[0].given)
        if reply.status == "ok":
            stored = Stored(reply.late, reply.too_old)
            for waiting in batch:
                _settle(waiting, stored)
            await self._do_due_work(name, reply, sum(part.entries for part in parts))
        elif reply.status == "claimed":
            claimants = [waiting for waiting in batch if waiting.part.claim]
            for position, receipt in reply.receipts:
                _settle(claimants[position], receipt)
            if rest := [waiting for waiting in batch if not waiting.future.done()]:
                await self._commit(name, rest)
        elif reply.status in ("too_many_events", "layout_changed") and len(batch) > 1:
            # One part can be the cause, and the others must not be told that they were.
            for waiting in batch:
                await self._commit(name, [waiting])
        elif reply.status == "layout_changed":
            _fail(batch, LayoutChanged())
        else:
            _fail(batch, reply.error(name))

    async def _call(self, name: str, write: Write, given: Given | None) -> WriteReply:
        """Write, first creating the stream or waiting for its hold to end."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + PAUSE_PATIENCE_S
        # One number for all tries: a delayed copy of a refused try could still be stored.
        sequence = next(self._sequence)
        while True:
            reply = await self._calls.write(name, write, writer=self._writer, sequence=sequence)
            if reply.is_gone and given is not None:
                await self._streams.ensure(name, given)
            elif reply.status == "paused" and loop.time() < deadline:
                await asyncio.sleep(PAUSE_POLL_S)
            else:
                return reply

    async def _do_due_work(self, name: str, reply: WriteReply, entries: int) -> None:
        """The next write waits for this, so a flood cannot outrun the work that frees memory."""
        with suppress(EntropydError):  # These writes are stored, and the next meets the failure.
            if reply.behind:
                await self._upkeep.after_write(name, entries * pacing.UPKEEP_AN_ENTRY)
            if reply.backlog:
                await self._filing.after_write(name, reply.backlog)


def _settle(waiting: _Waiting, outcome: Outcome) -> None:
    if not waiting.future.done():  # Its caller may have left.
        waiting.future.set_result(outcome)


def _fail(batch: Iterable[_Waiting], error: Exception) -> None:
    for waiting in batch:
        if not waiting.future.done():
            waiting.future.set_exception(error)
