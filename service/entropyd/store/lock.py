"""Locking a stream, and the work on its keys that only the holder may do."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from itertools import islice
from typing import Any

from msgspec import msgpack

from entropyd.core.errors import EntropydError
from entropyd.core.tallies import most_frequent
from entropyd.estimation import Summary
from entropyd.estimation.sketches.profile import TOP_SIZE
from entropyd.store.calls import Calls, Recount, scan_counts
from entropyd.store.layout import CHUNK, Tier, encode_summary
from entropyd.store.replies import Locked, Reply, StoredPoint

LOCK_MS = 15_000
_RENEW_S = 2


class Lock:
    """Writes to the stream wait meanwhile. A lock that is not renewed lapses by itself."""

    def __init__(self, calls: Calls, name: str) -> None:
        self.calls = calls
        self.name = name
        self.holder = secrets.token_urlsafe(12)
        self.others: Sequence[Lock] = ()
        """Those of the stream's other shards, which are renewed with it."""
        self._renewed_at = 0.0

    async def take(self) -> Locked:
        return await self._lock(LOCK_MS, renew=False)

    @asynccontextmanager
    async def until_done(self) -> AsyncIterator[None]:
        try:
            yield
        except BaseException:
            with suppress(EntropydError):
                await self._lock(0, renew=True)
            raise
        # This fails if the lock lapsed and the stream moved, which would void the work.
        await self.require_ok(self._lock(0, renew=True))

    async def read(self) -> Locked:
        """The stream's state. This renews the lock."""
        return (await self._lock(LOCK_MS, renew=True)).checked(self.name)

    async def renew(self) -> None:
        for lock in self, *self.others:
            if asyncio.get_running_loop().time() > lock._renewed_at + _RENEW_S:
                await lock.read()

    async def require_ok(self, call: Awaitable[Reply]) -> None:
        (await call).checked(self.name)

    async def command(self, *args: Any) -> Any:
        return await self.calls.link.command(*args)

    async def points(self, tier: Tier, start: int = 0) -> list[StoredPoint]:
        key = self.calls.keys.points(self.name, tier)
        points: list[StoredPoint] = []
        while page := await self.command("ZRANGEBYSCORE", key, start, "+inf", "LIMIT", 0, CHUNK):
            points += (msgpack.decode(member, type=StoredPoint) for member in page)
            start = points[-1].start + 1
        return points

    async def counts(self, stem: str) -> dict[str, int]:
        counts: dict[str, int] = {}
        async for page in scan_counts(self.calls.link, stem):
            counts.update(zip(map(bytes.decode, page), map(int, page.values()), strict=True))
            await self.renew()
        return counts

    async def put_symbols(self, start: int | None, chunk: int, counts: Mapping[str, int]) -> None:
        await self.renew()
        await self.require_ok(
            self.calls.put_symbols(self.name, counts, holder=self.holder, start=start, chunk=chunk)
        )

    async def _lock(self, for_ms: int, *, renew: bool) -> Locked:
        self._renewed_at = asyncio.get_running_loop().time()
        return await self.calls.lock(self.name, holder=self.holder, for_ms=for_ms, renew=renew)


def in_chunks(counts: Mapping[str, int]) -> Iterator[dict[str, int]]:
    pairs = iter(counts.items())
    while chunk := dict(islice(pairs, CHUNK)):
        yield chunk


def recount(summary: Summary, counts: Mapping[str, int]) -> Recount:
    """`counts` are the table's, or at least its largest."""
    best = most_frequent(counts, TOP_SIZE)
    floor = min(best.values()) if summary.distinct > TOP_SIZE else 0
    return Recount(encode_summary(summary), list(best), floor)
