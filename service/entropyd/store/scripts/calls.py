"""One typed function for each script."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from msgspec import Struct, field, msgpack, structs

from entropyd.estimation.sketches.profile import Profile
from entropyd.store.link import Link, Script
from entropyd.store.scripts import loading
from entropyd.store.scripts.encoding import Filed, Slot, StoredSummary
from entropyd.store.scripts.keys import Keys
from entropyd.store.scripts.replies import (
    ConfigureReply,
    Held,
    Marks,
    PeriodsReply,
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


class Span(NamedTuple):
    """The newest `limit` points of a tier that overlap a time."""

    tier: int
    after: int
    before: int
    limit: int


class Taken(Struct, kw_only=True, gc=False):
    """What a filing takes away, and the state of the stream that it was made from."""

    created_ms: int
    filings: int
    entries: int = 0
    symbols: int = 0
    sealed: Sequence[tuple[int, int]] = ()
    sealed_before: int | None = None


class Calls:
    def __init__(self, link: Link, keys: Keys, clock: Clock | None) -> None:
        self.link = link
        self.keys = keys
        self.clock = clock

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

    async def check_writes(
        self, events: Mapping[str, int], claim: Mapping[str, str] | None
    ) -> list[Reply]:
        calls = [
            (self.keys.declared(stream), self._args({"claim": claim, "events": n}))
            for stream, n in events.items()
        ]
        replies = await self.link.call_many(loading.CHECK_WRITE, calls)
        return [msgpack.decode(reply, type=Reply) for reply in replies]

    async def read(self, stream: str, *, trend: bool = False, size: bool = False) -> View:
        request = {"trend": trend, "size": "now" if size else None}
        return await self._one(loading.READ, View, stream, request)

    async def read_many(self, streams: Sequence[str], *, trend: bool) -> list[View]:
        return await self._many(
            loading.READ, View, streams, {"trend": trend, "size": "lately" if trend else None}
        )

    async def maintain(self, streams: Sequence[str], *, budget: int, trend: bool) -> list[View]:
        return await self._many(loading.MAINTAIN, View, streams, {"budget": budget, "trend": trend})

    async def periods(
        self,
        stream: str,
        spans: Sequence[Span] = (),
        *,
        holder: str | None = None,
        sealable: int = 0,
    ) -> PeriodsReply:
        request = {"holder": holder, "spans": spans, "sealable": sealable or None}
        return await self._one(loading.PERIODS, PeriodsReply, stream, request)

    async def file(
        self,
        stream: str,
        taken: Taken,
        profiles: Mapping[Slot, Profile],
        *,
        growing: Sequence[Slot],
        holder: str | None,
    ) -> Reply:
        described = [(*slot, Filed.of(profile)) for slot, profile in profiles.items()]
        request = structs.asdict(taken) | {"holder": holder, "growing": growing}
        values = [profile.to_bytes() for profile in profiles.values()]
        return await self._one(
            loading.FILE, Reply, stream, request | {"profiles": described}, values=values
        )

    async def top(
        self, stream: str, *, window_s: int | None = None, step_start: int | None = None
    ) -> TopReply:
        request = {"window": window_s, "step": step_start}
        return await self._one(loading.TOP, TopReply, stream, request)

    async def cache_field(self, stream: str, created_ms: int, field: str, value: bytes) -> None:
        request = {"created_ms": created_ms, "field": field}
        await self._one(loading.CACHE, Reply, stream, request, values=[value])

    async def cache_step(self, stream: str, created_ms: int, start: int, profile: bytes) -> None:
        request = {"created_ms": created_ms, "step": start}
        await self._one(loading.CACHE, Reply, stream, request, values=[profile])

    async def put_scores(
        self, stream: str, request: dict[str, Any], values: Sequence[bytes]
    ) -> Reply:
        return await self._one(loading.PUT_SCORES, Reply, stream, request, values=values)

    async def on_notices(self, script: Script, request: dict[str, Any]) -> Any:
        return await self.link.call(script, self.keys.notices, self._args(request))

    async def configure(
        self, stream: str, *, settings: str, expected: str | None
    ) -> ConfigureReply:
        request = {"settings": settings, "expected": expected}
        return await self._one(loading.CONFIGURE, ConfigureReply, stream, request, durable=True)

    async def delete(self, stream: str, *, created_ms: int, if_expired: bool = False) -> Reply:
        request = {"created_ms": created_ms, "if_expired": if_expired}
        return await self._one(loading.DELETE, Reply, stream, request, durable=True)

    async def register(
        self, names: Sequence[str], *, limit: int | None, all_or_none: bool = False
    ) -> list[str]:
        args = [_encode({"names": names, "limit": limit, "all_or_none": all_or_none})]
        reply = await self.link.call(loading.REGISTER, [self.keys.registry], args)
        return msgpack.decode(reply, type=list[str])

    async def pause(self, stream: str, *, holder: str, for_ms: int, renew: bool) -> Held:
        request = {"holder": holder, "for_ms": for_ms, "renew": renew}
        return await self._one(loading.PAUSE, Held, stream, request)

    async def put_symbols(
        self, stream: str, counts: Mapping[str, int], *, holder: str, start: int | None, chunk: int
    ) -> Reply:
        request: dict[str, Any] = {"holder": holder, "start": start, "chunk": chunk}
        request |= {"symbols": list(counts), "counts": list(counts.values())}
        return await self._one(loading.PUT_SYMBOLS, Reply, stream, request)

    async def repair_step(
        self, stream: str, *, holder: str, start: int, overflow: int, recount: Recount
    ) -> Reply:
        request = {"holder": holder, "start": start, "overflow": overflow, "recount": recount}
        return await self._one(loading.REPAIR_STEP, Reply, stream, request)

    async def repair_stream(
        self, stream: str, *, holder: str, open_events: int, overflow: int, recount: Recount | None
    ) -> Reply:
        request = {"holder": holder, "open_events": open_events, "overflow": overflow}
        return await self._one(
            loading.REPAIR_STREAM, Reply, stream, request | {"recount": recount}, durable=True
        )

    async def restore_state(
        self,
        stream: str,
        *,
        settings: str,
        marks: Marks,
        holder: str | None = None,
        for_ms: int = 0,
    ) -> Reply:
        request = {"settings": settings, "marks": marks, "holder": holder, "for_ms": for_ms}
        return await self._one(loading.RESTORE_STATE, Reply, stream, request)

    def _args(self, request: dict[str, Any]) -> tuple[bytes]:
        if self.clock:
            request["now_ms"] = round(self.clock() * 1_000)
        return (_encode(request),)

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
        keys = self.keys.declared(stream)
        reply = await self.link.call(script, keys, (*self._args(request), *values), durable=durable)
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
