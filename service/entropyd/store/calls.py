"""One typed function for each script. Each script's header says what its request means."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from msgspec import Struct, field, msgpack, structs

from entropyd.estimation.sketches.profile import Profile
from entropyd.protocol import BookmarkMove
from entropyd.store import pacing, scripts
from entropyd.store.layout import CHUNK, Compacted, Slot, StoredSummary, Tier
from entropyd.store.link import Link, Script
from entropyd.store.replies import (
    ConfigureReply,
    FirstShard,
    Locked,
    Marks,
    PeriodsReply,
    Reply,
    TopReply,
    View,
    WriteReply,
)
from entropyd.store.runner import Request, Runner

END_OF_TIME = 2**50
PAUSE_PATIENCE_S, PAUSE_POLL_S = 2, 0.02
"""How long a write waits for a stream that is locked, and how often it tries again meanwhile."""

Size = Literal["now", "lately"] | None
"""How fresh a view's `bytes` must be. With None it has them only if they are known."""


class StepEvents(Struct, gc=False):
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
    groups: list[StepEvents]
    claims: list[Claim]
    step: int | None
    newest: int | None
    reserve: int
    shards: int = 1
    bookmark: BookmarkMove | None = None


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
    """What a compaction takes away, and the state of the stream that it was made from."""

    created_ms: int
    filings: int
    entries: int = 0
    symbols: int = 0
    sealed: Sequence[tuple[int, int]] = ()
    sealed_before: int | None = None


class Calls(Runner):
    """Each call works on plain streams. store/shards.py makes one stream of several."""

    async def write(self, name: str, write: Write, *, writer: str, sequence: int) -> WriteReply:
        request = structs.asdict(write) | {
            "writer": writer,
            "sequence": sequence,
            "budget": pacing.upkeep_budget(pacing.UPKEEP_IN_A_WRITE),
        }
        return await self._one(scripts.WRITE, WriteReply, name, request, durable=True)

    async def check_writes(
        self, events: Mapping[str, int], claim: Mapping[str, str] | None
    ) -> list[FirstShard]:
        requests = [(name, {"claim": claim, "events": n}) for name, n in events.items()]
        loop = asyncio.get_running_loop()
        deadline = loop.time() + PAUSE_PATIENCE_S
        while True:
            replies = await self._many(scripts.CHECK_WRITE, FirstShard, requests)
            if all(reply.status != "paused" for reply in replies) or loop.time() > deadline:
                return replies
            await asyncio.sleep(PAUSE_POLL_S)

    async def read(self, name: str, *, trend: bool = False, size: Size = None) -> View:
        return await self._one(scripts.READ, View, name, {"trend": trend, "size": size})

    async def read_many(
        self, names: Sequence[str], at_s: int | None = None, *, trend: bool, size: Size
    ) -> list[View]:
        request = {"trend": trend, "size": size} | _at(at_s)
        return await self._many(scripts.READ, View, [(name, request) for name in names])

    async def maintain(
        self, names: Sequence[str], at_s: int | None = None, *, budget: int, trend: bool
    ) -> list[View]:
        request: Request = {
            "budget": pacing.upkeep_budget(budget),
            "most_counts": pacing.UPKEEP_A_CALL,
        }
        request |= {"trend": trend} | _at(at_s)
        return await self._many(scripts.MAINTAIN, View, [(name, request) for name in names])

    async def periods(
        self,
        name: str,
        spans: Sequence[Span] = (),
        *,
        holder: str | None = None,
        sealable: int | None = None,
    ) -> PeriodsReply:
        named = [span._asdict() | {"tier": span.tier.lua_name} for span in spans]
        request = {"holder": holder, "spans": named, "sealable": sealable}
        return await self._one(scripts.PERIODS, PeriodsReply, name, request)

    async def compact(
        self,
        name: str,
        sources: Sources,
        profiles: Mapping[Slot, Profile],
        *,
        growing: Sequence[Slot],
        holder: str | None,
        listed: Sequence[Slot] = (),
    ) -> Reply:
        request = structs.asdict(sources) | {
            "holder": holder,
            "profiles": [
                _named(slot) | {"compacted": Compacted.of(p)} for slot, p in profiles.items()
            ],
            "listed": list(map(_named, listed)),
            "growing": growing,
        }
        values = [profile.to_bytes() for profile in profiles.values()]
        return await self._one(scripts.COMPACT, Reply, name, request, values=values)

    async def top(
        self,
        names: Sequence[str],
        at_s: int | None,
        *,
        window_s: int | None,
        step_start: int | None,
    ) -> list[TopReply]:
        request = {"window": window_s, "step": step_start} | _at(at_s)
        return await self._many(scripts.TOP, TopReply, [(name, request) for name in names])

    async def cache_field(self, name: str, created_ms: int, field: str, value: bytes) -> None:
        request = {"created_ms": created_ms, "field": field}
        await self._one(scripts.CACHE, Reply, name, request, values=[value])

    async def cache_step(self, name: str, created_ms: int, start: int, profile: bytes) -> None:
        request = {"created_ms": created_ms, "step": start}
        await self._one(scripts.CACHE, Reply, name, request, values=[profile])

    async def put_scores(self, name: str, request: Request, values: Sequence[bytes]) -> Reply:
        return await self._one(scripts.PUT_SCORES, Reply, name, request, values=values)

    async def on_notices(
        self, script: Script, request: Request, *keys: str, values: Sequence[bytes] = ()
    ) -> Any:
        arguments = [await self._encoded("", request), *values]
        return await self.link.call(script, [*self.keys.notices, *keys], arguments)

    async def configure(self, name: str, *, settings: str, expected: str | None) -> ConfigureReply:
        request = {"settings": settings, "expected": expected}
        return await self._one(scripts.CONFIGURE, ConfigureReply, name, request, durable=True)

    async def delete(
        self, name: str, created_ms: int, *, if_expired: bool, is_alone: bool
    ) -> FirstShard:
        request = {"created_ms": created_ms, "if_expired": if_expired, "is_alone": is_alone}
        return await self._one(scripts.DELETE, FirstShard, name, request, durable=True)

    async def register(self, names: Sequence[str], *, limit: int, all_or_none: bool) -> list[str]:
        request = msgpack.encode({"names": names, "limit": limit, "all_or_none": all_or_none})
        reply = await self.link.call(scripts.REGISTER, [self.keys.registry], [request])
        return msgpack.decode(reply, type=list[str])

    async def register_existing(self, name: str) -> None:
        await self.link.call(scripts.REGISTER_EXISTING, [self.keys.registry], [name])

    async def lock(self, name: str, *, holder: str, for_ms: int, renew: bool) -> Locked:
        request = {"holder": holder, "for_ms": for_ms, "renew": renew}
        return await self._one(scripts.LOCK, Locked, name, request)

    async def put_symbols(
        self, name: str, counts: Mapping[str, int], *, holder: str, start: int | None, chunk: int
    ) -> Reply:
        request: Request = {"holder": holder, "start": start, "chunk": chunk}
        request |= {"symbols": list(counts), "counts": list(counts.values())}
        return await self._one(scripts.PUT_SYMBOLS, Reply, name, request)

    async def repair_step(
        self, name: str, *, holder: str, start: int, overflow: int, recount: Recount
    ) -> Reply:
        request = {"holder": holder, "start": start, "overflow": overflow, "recount": recount}
        return await self._one(scripts.REPAIR_STEP, Reply, name, request)

    async def repair_stream(
        self, name: str, *, holder: str, open_events: int, overflow: int, recount: Recount | None
    ) -> Reply:
        request: Request = {"holder": holder, "recount": recount}
        request |= {"open_events": open_events, "overflow": overflow}
        return await self._one(scripts.REPAIR_STREAM, Reply, name, request, durable=True)

    async def restore_state(
        self, name: str, *, settings: str, marks: Marks, sibling: FirstShard | None
    ) -> Reply:
        request: Request = {"settings": settings, "marks": marks}
        if sibling:
            request |= {"created_ms": sibling.created_ms, "version": sibling.version}
        return await self._one(scripts.RESTORE_STATE, Reply, name, request)

    async def begin_import(
        self,
        name: str,
        *,
        settings: str,
        marks: Marks,
        holder: str,
        for_ms: int,
        created_ms: int | None,
    ) -> Reply:
        request: Request = {"settings": settings, "marks": marks, "created_ms": created_ms}
        request |= {"holder": holder, "for_ms": for_ms}
        return await self._one(scripts.BEGIN_IMPORT, Reply, name, request)


def _at(second: int | None) -> Request:
    return {} if second is None else {"now_ms": 1_000 * second}


def _named(slot: Slot) -> Request:
    return {"tier": slot.tier.lua_name, "start": slot.start}


async def scan_hash(link: Link, key: str, *options: str) -> AsyncIterator[dict[bytes, bytes]]:
    """A field can come more than once."""
    cursor = 0
    while True:
        cursor, page = await link.command("HSCAN", key, cursor, "COUNT", 2 * CHUNK, *options)
        yield page
        if cursor == 0:
            return


def scan_counts(link: Link, stem: str) -> AsyncIterator[dict[bytes, bytes]]:
    """A count table as stored."""
    return scan_hash(link, f"{stem}counts")


async def scan_table(
    calls: Calls, name: str, window_s: int | None
) -> AsyncIterator[dict[str, int]]:
    """All time or a window. A symbol can come more than once."""
    async for stored in scan_counts(calls.link, calls.keys.table(name, window_s)):
        yield {symbol.decode(): int(count) for symbol, count in stored.items()}
