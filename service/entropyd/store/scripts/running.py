"""Running a stream's script: at the right time, and after any work that it finds unfinished."""

import time
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from msgspec import msgpack

from entropyd.store.link import Joining, Link, Script, all_of
from entropyd.store.scripts import loading
from entropyd.store.scripts.keys import Keys
from entropyd.store.scripts.replies import Reply, Spreading
from entropyd.store.scripts.shards import MARK, other_shards, stream_of
from entropyd.store.scripts.shared_tasks import SharedTasks

Clock: TypeAlias = Callable[[], float]
"""Epoch seconds, in place of Redis's clock."""

MOST_COUNTS = 12_000
"""That one call may change, over all its tables. That holds Redis for some tens of milliseconds."""

_VIEWS = loading.READ, loading.MAINTAIN
_UNFINISHED = frozenset(("applying", "spreading"))
_Reply = TypeVar("_Reply", bound=Reply)
_encode = msgpack.Encoder().encode


class Runner:
    def __init__(self, link: Link, keys: Keys, clock: Clock | None) -> None:
        self.link = link
        self.keys = keys
        self.clock = clock
        self._joinings = {
            script.name: Joining(link, script, durable=script is loading.WRITE)
            for script in (loading.WRITE, *_VIEWS)
        }
        self._applying: SharedTasks[Reply] = SharedTasks()
        self._timing: SharedTasks[float] = SharedTasks()
        self._leads: dict[str, float] = {}
        self._leads_second = 0

    async def apply(self, stream: str) -> Reply:
        """Count all that writes left pending."""
        return await self._applying.join(
            stream, lambda: self._one(loading.MAINTAIN, Reply, stream, {"budget": 0})
        )

    async def erase(self, stream: str, created_ms: int, *, if_expired: bool = False) -> bool:
        """Delete it with all its shards. False if it is spared."""
        request = {"created_ms": created_ms, "if_expired": if_expired, "alone": MARK in stream}
        while True:
            reply = await self._one(loading.DELETE, Spreading, stream, request, durable=True)
            if reply.status == "has_shards":
                others = other_shards(stream, reply.settings)
                await all_of([self.erase(shard, created_ms) for shard in others])
                request["alone"] = True
            elif reply.status == "spared" or not reply.checked(stream).behind:
                return reply.status == "ok"

    async def close(self) -> None:
        await self._applying.close()
        await self._timing.close()

    async def _one(
        self,
        script: Script,
        reply_type: type[_Reply],
        stream: str,
        request: dict[str, Any],
        *,
        values: Sequence[bytes] = (),
        durable: bool = False,
    ) -> _Reply:
        """`values` go beside the request, since Lua's MessagePack has no type for bytes."""
        while True:
            stored = await self._call(script, stream, request, values, durable)
            reply = msgpack.decode(stored, type=reply_type)
            if reply.status not in _UNFINISHED:
                return reply
            if reply.status == "spreading":
                await self._spread(stream, msgpack.decode(stored, type=Spreading))
            elif script in _VIEWS:
                # This counts and then reads, so the next write cannot get in between.
                script, request = loading.MAINTAIN, {"budget": 0} | request
            elif (applied := await self.apply(stream)).status in ("damaged", "paused"):
                return reply_type(status=applied.status, detail=applied.detail)

    async def _many(
        self,
        script: Script,
        reply_type: type[_Reply],
        requests: Sequence[tuple[str, dict[str, Any]]],
    ) -> list[_Reply]:
        calls = [
            (self.keys.declared(stream), [await self._timed(stream, request)])
            for stream, request in requests
        ]
        replies = [
            msgpack.decode(stored, type=reply_type)
            for stored in await self.link.call_many(script, calls)
        ]

        async def finish(at: int) -> None:
            replies[at] = await self._one(script, reply_type, *requests[at])

        await all_of([finish(at) for at, r in enumerate(replies) if r.status in _UNFINISHED])
        return replies

    async def _call(
        self,
        script: Script,
        stream: str,
        request: dict[str, Any],
        values: Sequence[bytes] = (),
        durable: bool = False,
    ) -> Any:
        keys, args = self.keys.declared(stream), (await self._timed(stream, request), *values)
        # Any other write is too large to share a call, or has none to share it with.
        if (script in _VIEWS or request.get("may_wait")) and self.link.joins_calls:
            return await self._joinings[script.name].submit((keys, args))
        [reply] = await self.link.call(script, keys, args, durable=durable)
        return reply

    async def _timed(self, stream: str, request: dict[str, Any]) -> bytes:
        """All shards go by the clock of the first one's node, which is read once a second."""
        if request.get("now_ms") or not (self.clock or MARK in stream):
            return _encode(request)
        if self.clock:
            return _encode(request | {"now_ms": round(self.clock() * 1_000)})
        if (second := int(time.monotonic())) != self._leads_second:
            self._leads_second, self._leads = second, {}
        first = stream_of(stream)
        lead = self._leads.get(first) or await self._timing.join(first, lambda: self._lead(first))
        return _encode(request | {"now_ms": int((time.monotonic() + lead) * 1_000)})

    async def _lead(self, stream: str) -> float:
        then = await self.link.time_s(self.keys.base(stream))
        lead = self._leads[stream] = then - time.monotonic()
        return lead

    async def _spread(self, stream: str, first: Spreading) -> None:
        """Give all shards the first one's settings."""
        request = {
            "settings": first.settings,
            "created_ms": first.created_ms,
            "version": first.version,
            "lost_before": first.lost_before,
        }

        async def follow(shard: str) -> None:
            told = request | {"anew": first.version == 1 and shard != stream}
            reply = await self._one(loading.FOLLOW, Reply, shard, told, durable=True)
            if reply.status == "stale" and shard != stream:
                await self.erase(shard, reply.created_ms)
                await follow(shard)
            elif reply.status == "paused":
                raise reply.error(stream)

        await all_of([follow(shard) for shard in other_shards(stream, first.settings)])
        await follow(stream)
