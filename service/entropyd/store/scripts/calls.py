"""One typed function for each script. Each script's header says what its request means."""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from msgspec import Struct, field, msgpack, structs

from entropyd.core.errors import EntropydError
from entropyd.estimation.sketches.profile import Profile
from entropyd.store import pacing
from entropyd.store.link import Script
from entropyd.store.scripts import loading
from entropyd.store.scripts.encoding import Filed, Slot, StoredSummary, Tier
from entropyd.store.scripts.replies import (
    ConfigureReply,
    CountsPage,
    FirstShard,
    Held,
    Marks,
    PeriodsReply,
    Reply,
    ScanCursor,
    TopReply,
    View,
    WriteReply,
)
from entropyd.store.scripts.running import Request, Runner, maintain_request

END_OF_TIME = 2**50

Size = Literal["now", "lately"] | None
"""How fresh a view's `bytes` must be. With None it has them only if they are known."""


class Group(Struct, gc=False):
    """Events of one step, or with no `start` those that count at their arrival."""

    start: int | None
    events: int
    chunks: list[tuple[list[str], list[int]]]


class Claim(Struct, gc=False):
    """Says that the entries from `first` up to `to` of a keyed request are in a call."""

    key: str
    digest: str
    first: int = field(name="from")
    to: int
    done: bool
    events: int
    cutoff: int
    """The latest time among the request's events."""
    steps: list[tuple[int, int]]
    """The start of each step in the call, and its events."""


class Write(Struct, gc=False):
    groups: list[Group]
    claims: list[Claim]
    step: int | None
    newest: int | None
    reserve: int
    shards: int = 1


class Recount(Struct, gc=False):
    summary: StoredSummary
    leaders: list[str]
    floor: int


class Span(NamedTuple):
    """The newest `limit` points of a tier that overlap a time."""

    tier: Tier
    after: int
    before: int
    limit: int


class Sources(Struct, kw_only=True, gc=False):
    """What a filing takes away, and the state of the stream that it was made from."""

    created_ms: int
    filings: int
    entries: int = 0
    symbols: int = 0
    sealed: Sequence[tuple[int, int]] = ()
    sealed_before: int | None = None


class Calls(Runner):
    """Each call works on one shard, which for most streams is all of it."""

    async def write(self, shard: str, write: Write, *, writer: str, sequence: int) -> WriteReply:
        request = structs.asdict(write) | {
            "writer": writer,
            "sequence": sequence,
            "budget": pacing.upkeep_budget(pacing.UPKEEP_IN_A_WRITE),
            "most_counts": pacing.COUNTS_A_CALL,
        }
        reply = await self._one(loading.WRITE, WriteReply, shard, request, durable=True)
        if reply.pending:
            with suppress(EntropydError):  # It is stored, and the next caller counts the rest.
                await self.count_pending(shard)
            await asyncio.sleep(0)  # Those who waited for that go before the next write.
        return reply

    async def check_writes(
        self, events: Mapping[str, int], claim: Mapping[str, str] | None, shards: int | None = None
    ) -> list[FirstShard]:
        request = {"claim": claim, "shards": shards}
        requests = [(shard, request | {"events": n}) for shard, n in events.items()]
        return await self._many(loading.CHECK_WRITE, FirstShard, requests)

    async def read(self, shard: str, *, trend: bool = False, size: Size = None) -> View:
        return await self._one(loading.READ, View, shard, {"trend": trend, "size": size})

    async def read_many(
        self, shards: Sequence[str], at_s: int | None = None, *, trend: bool, size: Size
    ) -> list[View]:
        request = {"trend": trend, "size": size} | _at(at_s)
        return await self._many(loading.READ, View, [(shard, request) for shard in shards])

    async def maintain(
        self, shards: Sequence[str], at_s: int | None = None, *, budget: int, trend: bool
    ) -> list[View]:
        request = maintain_request(budget) | {"trend": trend} | _at(at_s)
        return await self._many(loading.MAINTAIN, View, [(shard, request) for shard in shards])

    async def periods(
        self,
        shard: str,
        spans: Sequence[Span] = (),
        *,
        holder: str | None = None,
        sealable: int | None = None,
    ) -> PeriodsReply:
        named = [span._asdict() | {"tier": span.tier.lua_name} for span in spans]
        request = {"holder": holder, "spans": named, "sealable": sealable}
        return await self._one(loading.PERIODS, PeriodsReply, shard, request)

    async def file(
        self,
        shard: str,
        sources: Sources,
        profiles: Mapping[Slot, Profile],
        *,
        growing: Sequence[Slot],
        holder: str | None,
        listed: Sequence[Slot] = (),
    ) -> Reply:
        request = structs.asdict(sources) | {
            "holder": holder,
            "profiles": [_named(slot) | {"filed": Filed.of(p)} for slot, p in profiles.items()],
            "listed": list(map(_named, listed)),
            "growing": growing,
        }
        values = [profile.to_bytes() for profile in profiles.values()]
        return await self._one(loading.FILE, Reply, shard, request, values=values)

    async def top(
        self,
        shards: Sequence[str],
        at_s: int | None,
        *,
        window_s: int | None,
        step_start: int | None,
    ) -> list[TopReply]:
        request = {"window": window_s, "step": step_start} | _at(at_s)
        return await self._many(loading.TOP, TopReply, [(shard, request) for shard in shards])

    async def scan_window(self, shard: str, window_s: int, cursor: ScanCursor | None) -> CountsPage:
        request = {"window": window_s, "cursor": cursor}
        return await self._one(loading.SCAN_WINDOW, CountsPage, shard, request)

    async def cache_field(self, shard: str, created_ms: int, field: str, value: bytes) -> None:
        request = {"created_ms": created_ms, "field": field}
        await self._one(loading.CACHE, Reply, shard, request, values=[value])

    async def cache_step(self, shard: str, created_ms: int, start: int, profile: bytes) -> None:
        request = {"created_ms": created_ms, "step": start}
        await self._one(loading.CACHE, Reply, shard, request, values=[profile])

    async def put_scores(self, shard: str, request: Request, values: Sequence[bytes]) -> Reply:
        return await self._one(loading.PUT_SCORES, Reply, shard, request, values=values)

    async def on_notices(self, script: Script, request: Request) -> Any:
        return await self.link.call(script, self.keys.notices, [await self._encoded(None, request)])

    async def configure(self, shard: str, *, settings: str, expected: str | None) -> ConfigureReply:
        request = {"settings": settings, "expected": expected}
        return await self._one(loading.CONFIGURE, ConfigureReply, shard, request, durable=True)

    async def register(self, names: Sequence[str], *, limit: int, all_or_none: bool) -> list[str]:
        request = msgpack.encode({"names": names, "limit": limit, "all_or_none": all_or_none})
        reply = await self.link.call(loading.REGISTER, [self.keys.registry], [request])
        return msgpack.decode(reply, type=list[str])

    async def register_existing(self, name: str) -> None:
        await self.link.call(loading.REGISTER_EXISTING, [self.keys.registry], [name])

    async def hold(self, shard: str, *, holder: str, for_ms: int, renew: bool) -> Held:
        request = {"holder": holder, "for_ms": for_ms, "renew": renew}
        held = await self._one(loading.HOLD, Held, shard, request)
        if held.status == "damaged":
            held = await self._one(loading.HOLD, Held, shard, request | {"despite_pending": True})
        return held

    async def put_symbols(
        self, shard: str, counts: Mapping[str, int], *, holder: str, start: int | None, chunk: int
    ) -> Reply:
        request: Request = {"holder": holder, "start": start, "chunk": chunk}
        request |= {"symbols": list(counts), "counts": list(counts.values())}
        return await self._one(loading.PUT_SYMBOLS, Reply, shard, request)

    async def repair_step(
        self, shard: str, *, holder: str, start: int, overflow: int, recount: Recount
    ) -> Reply:
        request = {"holder": holder, "start": start, "overflow": overflow, "recount": recount}
        return await self._one(loading.REPAIR_STEP, Reply, shard, request)

    async def repair_stream(
        self, shard: str, *, holder: str, open_events: int, overflow: int, recount: Recount | None
    ) -> Reply:
        request: Request = {"holder": holder, "recount": recount}
        request |= {"open_events": open_events, "overflow": overflow}
        return await self._one(loading.REPAIR_STREAM, Reply, shard, request, durable=True)

    async def restore_state(
        self, shard: str, *, settings: str, marks: Marks, sibling: FirstShard | None
    ) -> Reply:
        request: Request = {"settings": settings, "marks": marks}
        if sibling:
            request |= {"created_ms": sibling.created_ms, "version": sibling.version}
        return await self._one(loading.RESTORE_STATE, Reply, shard, request)

    async def begin_import(
        self,
        shard: str,
        *,
        settings: str,
        marks: Marks,
        holder: str,
        for_ms: int,
        created_ms: int | None,
    ) -> Reply:
        request: Request = {"settings": settings, "marks": marks, "created_ms": created_ms}
        request |= {"holder": holder, "for_ms": for_ms}
        return await self._one(loading.BEGIN_IMPORT, Reply, shard, request)


def _at(second: int | None) -> Request:
    return {} if second is None else {"now_ms": 1_000 * second}


def _named(slot: Slot) -> Request:
    return {"tier": slot.tier.lua_name, "start": slot.start}
