"""Group commit: the writes that reach a stream while a call is in flight share the next call."""

import asyncio
import secrets
from contextlib import suppress
from itertools import count
from typing import TypeAlias

from entropyd.core.errors import Code, EntropydError
from entropyd.core.stream_settings import Given
from entropyd.store.history.filing import Filing
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.manage.upkeep import SLICE_BUDGET, Upkeep
from entropyd.store.scripts.calls import Calls, Write
from entropyd.store.scripts.replies import KeyProgress, WriteReply
from entropyd.store.scripts.shards import MARK
from entropyd.store.write.batching import Part, merge, mergeable

Outcome: TypeAlias = WriteReply | KeyProgress | None
"""Stored, with the script's reply. Or not stored: the receipt that its key
already has, or None if the stream's step or shards are not what it assumed."""

_Waiting: TypeAlias = tuple[Part, "asyncio.Future[Outcome]"]

_INLINE_BUDGET = 1_000
_OWED_AN_ENTRY = 25
"""Symbols to move before the next write: a batch lets a second's worth leave, one event none."""
_FEW_ENTRIES, _CROWD = 10, 8
"""While this many streams are being written at once, a write this small may be counted later."""
PATIENCE_S = 2
PAUSE_POLL_S = 0.02


class Lanes:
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
        queue.append((part, future))
        return future

    async def close(self) -> None:
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _drain(self, name: str, queue: list[_Waiting]) -> None:
        try:
            while queue:
                taken = mergeable([part for part, _ in queue])
                batch, queue[:taken] = queue[:taken], []
                try:
                    await self._commit(name, batch)
                except Exception as error:
                    # Those behind would wait out the same timeout, one call after another.
                    if isinstance(error, EntropydError) and error.code is Code.STORE_UNAVAILABLE:
                        batch, queue[:] = batch + queue, []
                    _fail(batch, error)
        finally:
            del self._queues[name]

    async def _commit(self, name: str, batch: list[_Waiting]) -> None:
        """Settle every future in the batch, or raise."""
        write = merge([part for part, _ in batch])
        entries = sum(part.entries for part, _ in batch)
        write.may_wait = entries <= _FEW_ENTRIES and len(self._queues) >= _CROWD
        reply = await self._call(name, write, batch[0][0].given)
        if reply.status == "ok":
            for _, future in batch:
                _settle(future, reply)
            if reply.behind:
                await self._pay_for_upkeep(name, entries)
            if reply.backlog:
                with suppress(EntropydError):
                    await self._filing.keep_pace(name, reply.backlog)
            return
        if reply.status == "too_many_events" and len(batch) > 1:
            for waiting in batch:
                await self._commit(name, [waiting])
            return
        if reply.status == "claimed":
            claimants = [future for part, future in batch if part.claim]
            for position, receipt in reply.receipts:
                _settle(claimants[position], receipt)
        elif reply.status == "layout_changed":
            for _, future in batch:
                _settle(future, None)
        else:
            _fail(batch, reply.error(name))
        if rest := [(part, future) for part, future in batch if not future.done()]:
            await self._commit(name, rest)

    async def _call(self, name: str, write: Write, given: Given | None) -> WriteReply:
        """Write, first clearing whatever stands in the way."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + PATIENCE_S
        # One token for all tries: a delayed copy of a refused try could still be stored.
        sequence = next(self._sequence)
        while True:
            reply = await self._calls.write(
                name, write, writer=self._writer, sequence=sequence, budget=_INLINE_BUDGET
            )
            if reply.is_gone and MARK not in name:
                await self._streams.ensure(name, given)
            elif reply.status == "paused" and loop.time() < deadline:
                await asyncio.sleep(PAUSE_POLL_S)
            else:
                return reply

    async def _pay_for_upkeep(self, name: str, entries: int) -> None:
        """Slow a flood to the pace at which its steps can leave, so that memory stays bounded."""
        self._upkeep.hurry(name)
        with suppress(EntropydError):  # The writes are stored; the next one meets the failure.
            owed = _OWED_AN_ENTRY * entries
            while owed > SLICE_BUDGET and (await self._upkeep.slice(name)).behind:
                owed -= SLICE_BUDGET


def _settle(future: "asyncio.Future[Outcome]", outcome: Outcome) -> None:
    if not future.done():
        future.set_result(outcome)


def _fail(batch: list[_Waiting], error: Exception) -> None:
    for _, future in batch:
        if not future.done():
            future.set_exception(error)
