"""One typed function for each script."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from msgspec import Struct, field, msgpack, structs

from entropyd.core.errors import EntropydError
from entropyd.estimation.sketches.profile import Profile
from entropyd.store.link import Script
from entropyd.store.scripts import loading
from entropyd.store.scripts.encoding import Filed, Slot, StoredSummary
from entropyd.store.scripts.replies import (
    ConfigureReply,
    CountsPage,
    Held,
    Marks,
    PeriodsReply,
    Reply,
    Spreading,
    TopReply,
    View,
    WriteReply,
)
from entropyd.store.scripts.running import MOST_COUNTS, Runner

END_OF_TIME = 2**50
HEAD_START_MS = 0.007
"""For each symbol of a step that is to leave a window: about twice what subtracting it takes."""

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
    shards: int = 1
    may_wait: bool = False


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


class Calls(Runner):
    """A `stream` here is one shard, which for most streams is all of it."""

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
            "shards": write.shards,
            "may_wait": write.may_wait,
            "budget": budget,
            "head_start_ms": HEAD_START_MS,
            "most_counts": MOST_COUNTS,
        }
        reply = await self._one(loading.WRITE, WriteReply, stream, request, durable=True)
        if reply.pending:
            with suppress(EntropydError):  # It is stored, and the next caller counts the rest.
                await self.apply(stream)
            await asyncio.sleep(0)  # Those who waited for that go before the next write.
        return reply

    async def check_writes(
        self, events: Mapping[str, int], claim: Mapping[str, str] | None, shards: int | None = None
    ) -> list[Reply]:
        request = {"claim": claim, "shards": shards}
        requests = [(stream, request | {"events": n}) for stream, n in events.items()]
        return await self._many(loading.CHECK_WRITE, Reply, requests)

    async def read(self, stream: str, *, trend: bool = False, size: bool = False) -> View:
        request = {"trend": trend, "size": "now" if size else None}
        return await self._one(loading.READ, View, stream, request)

    async def read_many(
        self, streams: Sequence[str], at_s: int = 0, *, trend: bool, size: str | None
    ) -> list[View]:
        request = {"trend": trend, "size": size} | _at(at_s)
        return await self._many(loading.READ, View, [(stream, request) for stream in streams])

    async def maintain(
        self, streams: Sequence[str], at_s: int = 0, *, budget: int, trend: bool
    ) -> list[View]:
        request = {"budget": budget, "head_start_ms": HEAD_START_MS, "trend": trend} | _at(at_s)
        return await self._many(loading.MAINTAIN, View, [(stream, request) for stream in streams])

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
        listed: Sequence[Slot] = (),
    ) -> Reply:
        described = [(*slot, Filed.of(profile)) for slot, profile in profiles.items()]
        request = structs.asdict(taken) | {"holder": holder, "growing": growing, "listed": listed}
        values = [profile.to_bytes() for profile in profiles.values()]
        return await self._one(
            loading.FILE, Reply, stream, request | {"profiles": described}, values=values
        )

    async def top(
        self, streams: Sequence[str], at_s: int, *, window_s: int | None, step_start: int | None
    ) -> list[TopReply]:
        request = {"window": window_s, "step": step_start} | _at(at_s)
        return await self._many(loading.TOP, TopReply, [(stream, request) for stream in streams])

    async def scan_window(self, stream: str, window_s: int, part: str, cursor: str) -> CountsPage:
        request = {"window": window_s, "part": part, "cursor": cursor}
        return await self._one(loading.SCAN_WINDOW, CountsPage, stream, request)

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
        return await self.link.call(script, self.keys.notices, [await self._timed("", request)])

    async def configure(
        self, stream: str, *, settings: str, expected: str | None
    ) -> ConfigureReply:
        request = {"settings": settings, "expected": expected}
        return await self._one(loading.CONFIGURE, ConfigureReply, stream, request, durable=True)

    async def register(
        self, names: Sequence[str], *, limit: int | None, all_or_none: bool = False
    ) -> list[str]:
        args = [_encode({"names": names, "limit": limit, "all_or_none": all_or_none})]
        reply = await self.link.call(loading.REGISTER, [self.keys.registry], args)
        return msgpack.decode(reply, type=list[str])

    async def pause(self, stream: str, *, holder: str, for_ms: int, renew: bool) -> Held:
        request = {"holder": holder, "for_ms": for_ms, "renew": renew}
        held = await self._one(loading.PAUSE, Held, stream, request)
        if held.status == "damaged":
            held = await self._one(loading.PAUSE, Held, stream, request | {"despite_pending": True})
        return held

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
        sibling: Spreading | None = None,
    ) -> Reply:
        request: dict[str, Any] = {
            "settings": settings,
            "marks": marks,
            "holder": holder,
            "for_ms": for_ms,
        }
        if sibling:
            request |= {"created_ms": sibling.created_ms, "version": sibling.version}
        return await self._one(loading.RESTORE_STATE, Reply, stream, request)


def _at(second: int) -> dict[str, Any]:
    return {"now_ms": 1_000 * second} if second else {}
