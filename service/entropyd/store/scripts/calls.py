"""One typed function for each script."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from msgspec import Struct, field, msgpack

from entropyd.store.link import Link, Script
from entropyd.store.scripts import loading
from entropyd.store.scripts.encoding import StoredSummary
from entropyd.store.scripts.keys import Keys
from entropyd.store.scripts.replies import (
    ConfigureReply,
    Held,
    HistoryReply,
    Reply,
    TopReply,
    View,
    WriteReply,
)

Clock: TypeAlias = Callable[[], float]
"""Epoch seconds, in place of Redis's clock."""

END_OF_TIME = 2**50

_Reply = TypeVar("_Reply", bound=Reply)
_encode = msgpack.Encoder().encode


class Group(Struct, gc=False):
    start: int | None
    events: int
    chunks: list[tuple[list[str], list[int]]]


class Claim(Struct, gc=False):
    key: str
    digest: str
    first: int = field(name="from")
    to: int
    done: bool
    events: int
    cutoff: int
    steps: list[tuple[int, int]]


class Write(Struct, gc=False):
    groups: list[Group]
    claims: list[Claim]
    step: int | None
    newest: int | None
    reserve: int


class Recount(Struct, gc=False):
    summary: StoredSummary
    leaders: list[str]
    floor: int


class Calls:
    def __init__(self, link: Link, keys: Keys, clock: Clock | None) -> None:
        self.link = link
        self.keys = keys
        self._clock = clock

    async def write(
        self, stream: str, write: Write, *, writer: str, sequence: int, budget: int
    ) -> WriteReply:
        request = {
            "writer": writer,
            "sequence": sequence,
            "groups": write.groups,
            "claims": write.claims,
            "step": write.step,
            "newest": write.newest,
            "reserve": write.reserve,
            "budget": budget,
        }
        return await self._one(loading.WRITE, WriteReply, stream, request, durable=True)

    async def read(self, stream: str) -> View:
        return await self._one(loading.READ, View, stream, {})

    async def read_many(self, streams: Sequence[str], *, trend: bool) -> list[View]:
        return await self._many(loading.READ, View, streams, {"trend": trend})

    async def maintain(self, streams: Sequence[str], *, budget: int, trend: bool) -> list[View]:
        return await self._many(loading.MAINTAIN, View, streams, {"budget": budget, "trend": trend})

    async def history(
        self, streams: Sequence[str], *, after_s: int, before_s: int, limit: int, finished: bool
    ) -> list[HistoryReply]:
        request = {"after": after_s, "before": before_s, "limit": limit, "finished": finished}
        return await self._many(loading.HISTORY, HistoryReply, streams, request)

    async def top(self, stream: str, *, window_s: int | None) -> TopReply:
        return await self._one(loading.TOP, TopReply, stream, {"window": window_s})

    async def step_tops(self, stream: str, *, times_s: Sequence[int]) -> TopReply:
        return await self._one(loading.STEP_TOPS, TopReply, stream, {"times": times_s})

    async def cache_trends(self, trends: Sequence[tuple[str, int, str]]) -> None:
        """Each is a stream, its creation time in milliseconds and its trend."""
        calls = [
            (self.keys.declared(stream), self._args({"created_ms": created_ms, "trend": trend}))
            for stream, created_ms, trend in trends
        ]
        await self.link.call_many(loading.CACHE_TREND, calls)

    async def configure(
        self, stream: str, *, settings: str, expected: str | None
    ) -> ConfigureReply:
        request = {"settings": settings, "expected": expected}
        return await self._one(loading.CONFIGURE, ConfigureReply, stream, request, durable=True)

    async def delete(self, stream: str, *, created_ms: int) -> Reply:
        request = {"created_ms": created_ms}
        return await self._one(loading.DELETE, Reply, stream, request, durable=True)

    async def register(self, names: Sequence[str], *, limit: int | None) -> list[str]:
        args = [_encode({"names": names, "limit": limit})]
        reply = await self.link.call(loading.REGISTER, [self.keys.registry], args)
        return msgpack.decode(reply, type=list[str])

    async def pause(self, stream: str, *, holder: str, for_ms: int, renew: bool) -> Held:
        request = {"holder": holder, "for_ms": for_ms, "renew": renew}
        return await self._one(loading.PAUSE, Held, stream, request)

    async def relist_step(
        self, stream: str, *, holder: str, start: int, chunk: int, symbols: Sequence[str]
    ) -> Reply:
        request = {"holder": holder, "start": start, "chunk": chunk, "symbols": symbols}
        return await self._one(loading.RELIST_STEP, Reply, stream, request)

    async def repair_step(self, stream: str, *, holder: str, start: int, recount: Recount) -> Reply:
        request = {"holder": holder, "start": start, "recount": recount}
        return await self._one(loading.REPAIR_STEP, Reply, stream, request)

    async def repair_stream(
        self, stream: str, *, holder: str, open_events: int, recount: Recount | None
    ) -> Reply:
        request = {"holder": holder, "open_events": open_events, "recount": recount}
        return await self._one(loading.REPAIR_STREAM, Reply, stream, request)

    async def restore_state(self, stream: str, *, settings: str, sealed_before: int) -> Reply:
        request = {"settings": settings, "sealed_before": sealed_before}
        return await self._one(loading.RESTORE_STATE, Reply, stream, request)

    def _args(self, request: dict[str, Any]) -> tuple[bytes]:
        if self._clock:
            request["now_ms"] = round(self._clock() * 1_000)
        return (_encode(request),)

    async def _one(
        self,
        script: Script,
        reply_type: type[_Reply],
        stream: str,
        request: dict[str, Any],
        *,
        durable: bool = False,
    ) -> _Reply:
        keys = self.keys.declared(stream)
        reply = await self.link.call(script, keys, self._args(request), durable=durable)
        return msgpack.decode(reply, type=reply_type)

    async def _many(
        self,
        script: Script,
        reply_type: type[_Reply],
        streams: Sequence[str],
        request: dict[str, Any],
    ) -> list[_Reply]:
        args = self._args(request)
        calls = [(self.keys.declared(stream), args) for stream in streams]
        replies = await self.link.call_many(script, calls)
        return [msgpack.decode(reply, type=reply_type) for reply in replies]
