"""Running a stream's script, after any work that it finds unfinished.

A script refuses a stream whose last write left events pending, or whose shards lack its settings.
Whoever is refused does that work and calls again, so a worker that dies leaves nothing stuck.
"""

import logging
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias, TypeVar

import msgspec
from msgspec import msgpack
from redis.exceptions import ResponseError

from entropyd.core.errors import EntropydError
from entropyd.store import pacing
from entropyd.store.link import Link, Script, all_of, script_failure
from entropyd.store.scripts import loading
from entropyd.store.scripts.joining import Joining
from entropyd.store.scripts.keys import Keys
from entropyd.store.scripts.replies import FirstShard, Reply
from entropyd.store.scripts.shards import is_other_shard, other_shards
from entropyd.store.scripts.timing import Clock, ScriptTime
from entropyd.store.shared_tasks import SharedTasks

Request: TypeAlias = dict[str, Any]

_UNFINISHED = "pending", "propagating"
_SMALL_BYTES = 600
"""A write of up to a few dozen symbols. A hundred such hold Redis no longer than one large one."""
_Reply = TypeVar("_Reply", bound=Reply)
_encode = msgpack.Encoder().encode
_log = logging.getLogger("entropyd")


def maintain_request(upkeep_symbols: int) -> Request:
    return {"budget": pacing.upkeep_budget(upkeep_symbols), "most_counts": pacing.COUNTS_A_CALL}


class Runner:
    def __init__(self, link: Link, keys: Keys, clock: Clock | None) -> None:
        self.link = link
        self.keys = keys
        self.clock = clock
        self._time = ScriptTime(link, keys, clock)
        self._small_writes = Joining(link, loading.WRITE)
        self._counting: SharedTasks[Reply] = SharedTasks()

    async def count_pending(self, shard: str) -> Reply:
        return await self._counting.join(
            shard, lambda: self._one(loading.MAINTAIN, Reply, shard, maintain_request(0))
        )

    async def erase(self, shard: str, created_ms: int, *, if_expired: bool = False) -> bool:
        """Delete a shard, and with a first shard all the others. False if it is spared."""
        request = {"created_ms": created_ms, "if_expired": if_expired}
        is_alone = is_other_shard(shard)
        while True:
            reply = await self._one(
                loading.DELETE, FirstShard, shard, request | {"is_alone": is_alone}, durable=True
            )
            if reply.status == "spared":
                return False
            if reply.status == "has_shards":
                others = other_shards(shard, reply.settings)
                await all_of([self.erase(other, created_ms) for other in others])
                is_alone = True
            elif not reply.checked(shard).behind:
                return True

    async def close(self) -> None:
        await self._counting.close()
        await self._time.close()

    async def _one(
        self,
        script: Script,
        reply_type: type[_Reply],
        shard: str,
        request: Request,
        *,
        values: Sequence[bytes] = (),
        durable: bool = False,
    ) -> _Reply:
        """`values` go beside the request, since Lua's MessagePack has no type for bytes."""
        while True:
            outcome = await self._call(script, shard, request, values, durable)
            reply = _decoded(script, outcome, reply_type)
            if reply.status not in _UNFINISHED:
                return reply
            if reply.status == "propagating":
                await self._propagate_settings(shard, _decoded(script, outcome, FirstShard))
            elif script in (loading.READ, loading.MAINTAIN):
                # This counts and then reads, so the next write cannot get in between.
                script, request = loading.MAINTAIN, maintain_request(0) | request
            else:
                counted = await self.count_pending(shard)
                if counted.is_damaged or counted.status == "paused":
                    return reply_type(status=counted.status, detail=counted.detail)

    async def _many(
        self, script: Script, reply_type: type[_Reply], requests: Sequence[tuple[str, Request]]
    ) -> list[_Reply]:
        """What fails for one shard alone is told in its reply, and the others are answered."""
        calls = [
            (self.keys.declared(shard), [await self._encoded(shard, request)])
            for shard, request in requests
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
        self, script: Script, shard: str, request: Request, values: Sequence[bytes], durable: bool
    ) -> bytes | ResponseError:
        keys, arguments = self.keys.declared(shard), (await self._encoded(shard, request), *values)
        try:
            if (
                self.link.joins_calls
                and script is loading.WRITE
                and len(arguments[0]) <= _SMALL_BYTES
            ):
                reply: bytes = await self._small_writes.submit((keys, arguments))
            else:
                [reply] = await self.link.call(script, keys, arguments, durable=durable)
        except ResponseError as error:
            return error
        return reply

    async def _encoded(self, shard: str | None, request: Request) -> bytes:
        if request.get("now_ms") is None:
            request = request | {"now_ms": await self._time.now_ms(shard)}
        return _encode(request)

    async def _propagate_settings(self, stream: str, first: FirstShard) -> None:
        """Give all shards the first one's settings, and then tell the first that they have them."""
        request = {
            "settings": first.settings,
            "created_ms": first.created_ms,
            "version": first.version,
            "lost_before": first.lost_before,
        }

        async def tell(shard: str) -> None:
            is_other = shard != stream
            # After the first version, a missing shard has been lost, and must not pass for empty.
            told = request | {"may_create": is_other and first.version == 1}
            reply = await self._one(loading.PROPAGATE_SETTINGS, Reply, shard, told, durable=True)
            if reply.status == "stale" and is_other:
                await self.erase(shard, reply.created_ms)
                await tell(shard)
            elif reply.status == "paused":
                raise reply.error(stream)

        await all_of([tell(shard) for shard in other_shards(stream, first.settings)])
        await tell(stream)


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
