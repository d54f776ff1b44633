"""Recomputing a stream's summaries from its counts, and mending what disagrees."""

import asyncio
import heapq
import secrets
from collections.abc import Awaitable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

from msgspec import msgpack

from entropyd.core.durations import format_duration
from entropyd.core.errors import EntropydError
from entropyd.core.stream_settings import Settings
from entropyd.estimation import Summary, summarize
from entropyd.store.read.stream_reader import StreamReader
from entropyd.store.scripts.calls import Calls, Recount
from entropyd.store.scripts.encoding import (
    CHUNK,
    StoredSummary,
    decode_summary,
    encode_settings,
    encode_summary,
    leader_count,
)
from entropyd.store.scripts.replies import Held, Reply, StoredPoint

_HOLD_MS = 15_000
_RENEW_S = 2
_TOP_SIZE = 100


@dataclass(slots=True)
class Verdict:
    problems: list[str] = field(default_factory=list)
    repaired: bool = False


@dataclass(slots=True)
class _Table:
    """A count table as found."""

    counts: dict[bytes, int]
    summary: Summary
    problem: str | None

    def recount(self) -> Recount:
        best = heapq.nlargest(_TOP_SIZE, self.counts, key=self.counts.__getitem__)
        floor = self.counts[best[-1]] if len(self.counts) > _TOP_SIZE else 0
        return Recount(encode_summary(self.summary), [symbol.decode() for symbol in best], floor)


class Verification:
    """One run on one stream. Writes to the stream wait meanwhile, so that the scan is exact."""

    def __init__(self, calls: Calls, reader: StreamReader, name: str, *, repair: bool) -> None:
        self._calls = calls
        self._reader = reader
        self._name = name
        self._repair = repair
        self._holder = secrets.token_urlsafe(12)
        self._renewed_at = 0.0
        self._problems: list[str] = []

    async def run(self, defaults: Settings) -> Verdict:
        held = await self._hold(_HOLD_MS, renew=False)
        if held.status == "damaged":
            self._problems.append("its settings and summaries were lost; a repair sets defaults")
            if not self._repair:
                return Verdict(self._problems)
            await self._restore_state(defaults)
            held = await self._hold(_HOLD_MS, renew=False)
        held.checked(self._name)
        try:
            await self._check(held)
        except BaseException:
            with suppress(EntropydError):
                await self._hold(0, renew=True)
            raise
        # This fails if the hold lapsed and the stream moved, which would void the findings.
        await self._ok(self._hold(0, renew=True))
        return Verdict(self._problems, repaired=self._repair and bool(self._problems))

    async def _check(self, held: Held) -> None:
        keys, name = self._calls.keys, self._name
        if (held.points, held.tops) != (held.stored_points, held.stored_tops):
            self._problems.append(
                f"history: {held.stored_points} of {held.points} points and {held.stored_tops} of "
                f"{held.tops} top lists are there"
            )
        points = {point.start: point for point in await self._points(held.sealed_before)}
        for window in held.windows:
            label = f"window {format_duration(window.length)}"
            table = await self._table(keys.table(name, window.length), window.summary)
            inside = (p for start, p in points.items() if window.start <= start < window.end)
            if not window.behind and table.summary.n != sum(p.summary[0] for p in inside):
                table.problem = table.problem or "it does not hold the events of its steps"
            self._note(label, table)

        starts = set(points)
        if self._problems or self._repair:
            # Only a lost history leaves steps unlisted, and finding them scans all of Redis.
            starts |= await self._steps_with_keys()
        open_events = 0
        for start in sorted(starts):
            open_events += await self._check_step(start, points.get(start), held.sealed_before)
        if open_events != held.open_events and not self._problems:
            self._problems.append("the total of the open steps is wrong")

        recount = None
        if held.all is not None:
            table = await self._table(keys.table(name, None), held.all)
            if self._note("all time", table):
                recount = await asyncio.to_thread(table.recount)
        if self._repair and self._problems:
            await self._ok(
                self._calls.repair_stream(
                    name, holder=self._holder, open_events=open_events, recount=recount
                )
            )

    async def _check_step(self, start: int, point: StoredPoint | None, sealed_before: int) -> int:
        """Returns the events that the step holds."""
        stem = self._calls.keys.step(self._name, start)
        label = f"step {datetime.fromtimestamp(start, UTC):%Y-%m-%dT%H:%M:%SZ}"
        if start < sealed_before:
            self._problems.append(f"{label}: it is closed, but still has keys")
            for part in ("counts", "leaders", "symbols", "missed") if self._repair else ():
                await self._command("UNLINK", stem + part)
            return 0
        table = await self._table(stem, point.summary if point else encode_summary(Summary()))
        sizes = (
            await self._command("LLEN", f"{stem}symbols"),
            await self._command("HLEN", f"{stem}missed"),
        )
        if point is None or sizes != (point.chunks, point.missed):
            table.problem = table.problem or "its list of symbols is incomplete"
        if self._note(label, table) and self._repair:
            await self._mend_step(start, table)
        return table.summary.n

    async def _mend_step(self, start: int, table: _Table) -> None:
        calls, name, holder = self._calls, self._name, self._holder
        symbols = list(table.counts)
        for chunk, at in enumerate(range(0, len(symbols), CHUNK)):
            some = [symbol.decode() for symbol in symbols[at : at + CHUNK]]
            await self._renew()
            await self._ok(
                calls.relist_step(name, holder=holder, start=start, chunk=chunk, symbols=some)
            )
        recount = await asyncio.to_thread(table.recount)
        await self._ok(calls.repair_step(name, holder=holder, start=start, recount=recount))

    async def _table(self, stem: str, stored: StoredSummary) -> _Table:
        counts: dict[bytes, int] = {}
        async for page in self._reader.scan(stem):
            counts.update(zip(page, map(int, page.values()), strict=True))
            await self._renew()
        claimed = decode_summary(stored)
        found = await asyncio.to_thread(summarize, counts)
        found = replace(found, n=found.n + claimed.unstored, unstored=claimed.unstored)
        problem = None
        if (found.n, found.distinct) != (claimed.n, claimed.distinct):
            problem = (
                f"the summary has {claimed.n} events of {claimed.distinct} symbols, and the counts "
                f"have {found.n} of {found.distinct}"
            )
        elif not _same_sums(found, claimed):
            problem = "the summary's sums are not those of the counts"
        elif await self._command("SCARD", f"{stem}leaders") != leader_count(stored):
            problem = "its top symbols are incomplete"
        return _Table(counts, found, problem)

    async def _restore_state(self, defaults: Settings) -> None:
        points = await self._points(0)
        settings = defaults
        if points:
            settings = settings.changed({"step": format_duration(points[0].length)})
        all_time = self._calls.keys.table(self._name, None)
        if await self._command("EXISTS", f"{all_time}counts"):
            settings = replace(settings, all_time=True)
        elif points:
            settings = replace(settings, all_time=False)
        after_last = points[-1].start + points[-1].length if points else 0
        sealed_before = min(await self._steps_with_keys(), default=after_last)
        await self._ok(
            self._calls.restore_state(
                self._name, settings=encode_settings(settings), sealed_before=sealed_before
            )
        )

    async def _points(self, start: int) -> list[StoredPoint]:
        key = self._calls.keys.points(self._name)
        points: list[StoredPoint] = []
        while page := await self._command("ZRANGEBYSCORE", key, start, "+inf", "LIMIT", 0, CHUNK):
            points += (msgpack.decode(member, type=StoredPoint) for member in page)
            start = points[-1].start + 1
        return points

    async def _steps_with_keys(self) -> set[int]:
        keys = self._calls.keys
        found = await self._calls.link.scan_keys(keys.base(self._name) + "step:*")
        return {keys.step_start(self._name, key.decode()) for key in found}

    def _note(self, label: str, table: _Table) -> bool:
        if table.problem:
            self._problems.append(f"{label}: {table.problem}")
        return table.problem is not None

    async def _hold(self, for_ms: int, *, renew: bool) -> Held:
        self._renewed_at = asyncio.get_running_loop().time()
        return await self._calls.pause(self._name, holder=self._holder, for_ms=for_ms, renew=renew)

    async def _renew(self) -> None:
        if asyncio.get_running_loop().time() > self._renewed_at + _RENEW_S:
            await self._ok(self._hold(_HOLD_MS, renew=True))

    async def _command(self, *args: Any) -> Any:
        return await self._calls.link.command(*args)

    async def _ok(self, call: Awaitable[Reply]) -> None:
        (await call).checked(self._name)


def _same_sums(found: Summary, claimed: Summary) -> bool:
    """Redis and Python may use C libraries whose logarithms differ in the last bit."""
    sums = ("s1_scaled", "s2_scaled", "s3_scaled")
    close = all(
        abs(getattr(found, s) - getattr(claimed, s)) <= getattr(found, s) >> 50 for s in sums
    )
    return close and replace(found, **{s: getattr(claimed, s) for s in sums}) == claimed
