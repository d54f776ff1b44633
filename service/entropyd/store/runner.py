"""Running a stream's script, after any work that it finds unfinished.

A script refuses a stream that an earlier release stored, or whose shards lack its settings.
Whoever is refused does that work and calls again, so a worker that dies leaves nothing stuck.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import msgspec
from msgspec import msgpack
from redis.exceptions import ResponseError

from entropyd.core.errors import EntropydError
from entropyd.store import scripts
from entropyd.store.layout import Keys
from entropyd.store.link import Call, Link, Script, all_of, script_failure
from entropyd.store.replies import FirstShard, Reply

Request: TypeAlias = dict[str, Any]
Clock: TypeAlias = Callable[[], float]
"""Epoch seconds, in place of Redis's clock."""

_UNFINISHED = "unmigrated", "propagating"
_SMALL_BYTES = 600
"""A write of up to a few dozen symbols. A hundred such hold Redis no longer than one large one."""
_Reply = TypeVar("_Reply", bound=Reply)
_encode = msgpack.Encoder().encode
_log = logging.getLogger("entropyd")


class Runner:
    def __init__(self, link: Link, keys: Keys, clock: Clock | None) -> None:
        self.link = link
        self.keys = keys
        self.clock = clock
        self._small_writes = Joining(link, scripts.WRITE)

    async def _one(
        self,
        script: Script,
        reply_type: type[_Reply],
        name: str,
        request: Request,
        *,
        values: Sequence[bytes] = (),
        durable: bool = False,
    ) -> _Reply:
        """`values` go beside the request, since Lua's MessagePack has no type for bytes."""
        while True:
            outcome = await self._call(script, name, request, values, durable)
            reply = _decoded(script, outcome, reply_type)
            if reply.status not in _UNFINISHED:
                return reply
            if reply.status == "propagating":
                await self._propagate_settings(name, _decoded(script, outcome, FirstShard))
            elif (migrated := await self._one(scripts.MIGRATE, Reply, name, {})).is_damaged:
                return reply_type(status=migrated.status, detail=migrated.detail)

    async def _many(
        self, script: Script, reply_type: type[_Reply], requests: Sequence[tuple[str, Request]]
    ) -> list[_Reply]:
        """What fails for one stream alone is told in its reply, and the others are answered."""
        calls = [
            (self.keys.declared(name), [await self._encoded(name, request)])
            for name, request in requests
        ]
        outcomes = await self.link.call_many(script, calls)
        replies = [_decoded(script, outcome, reply_type) for outcome in outcomes]

        async def finish(at: int) -> None:
            try:
                replies[at] = await self._one(script, reply_type, *requests[at])
            except EntropydError as error:
                replies[at] = reply_type.of_failure(error)

        await all_of([finish(at) for at, r in enumerate(replies) if r.status in _UNFINISHED])
        return replies

    async def _call(
        self, script: Script, name: str, request: Request, values: Sequence[bytes], durable: bool
    ) -> bytes | ResponseError:
        keys, arguments = self.keys.declared(name), (await self._encoded(name, request), *values)
        try:
            if (
                self.link.joins_calls
                and script is scripts.WRITE
                and len(arguments[0]) <= _SMALL_BYTES
            ):
                reply: bytes = await self._small_writes.submit((keys, arguments))
            else:
                [reply] = await self.link.call(script, keys, arguments, durable=durable)
        except ResponseError as error:
            return error
        return reply

    async def _encoded(self, name: str, request: Request) -> bytes:
        if request.get("now_ms") is None:
            request = request | {"now_ms": await self._now_ms(name)}
        return _encode(request)

    async def _now_ms(self, name: str) -> int | None:
        """None if the script is to read its own node's clock."""
        return round(self.clock() * 1_000) if self.clock else None

    async def _propagate_settings(self, stream: str, first: FirstShard) -> None:
        raise NotImplementedError("only a stream with shards asks for this")


def _decoded(script: Script, outcome: bytes | Exception, reply_type: type[_Reply]) -> _Reply:
    """A script fails, or answers nonsense, where a key holds what entropyd did not put there."""
    if isinstance(outcome, EntropydError):
        return reply_type.of_failure(outcome)
    if isinstance(outcome, Exception):
        cause = script_failure(outcome)
        if cause is None:
            raise outcome
    else:
        try:
            return msgpack.decode(outcome, type=reply_type)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            cause = str(error)
    _log_once(script.name, cause)
    return reply_type(status="foreign_data", detail=cause)


@lru_cache(maxsize=100)
def _log_once(script: str, cause: str) -> None:
    _log.error("The script %s.lua failed on a stream: %s", script, cause)


# Small writes to different streams that are ready at the same moment share a call.
#
# Starting a script takes Redis longer than counting a few events. Without this, single events to
# 1,000 streams are taken at half the rate.


class _Waiting(msgspec.Struct, gc=False):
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
