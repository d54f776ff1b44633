"""Reading streams. Only `counts` touches more than a bounded number of symbols."""

import asyncio
from collections.abc import AsyncIterator, Sequence

from entropyd.core.errors import Code, EntropydError
from entropyd.store.manage.registry import Registry
from entropyd.store.manage.upkeep import Upkeep
from entropyd.store.read.snapshot import Period, Snapshot, Top, WindowChoice
from entropyd.store.scripts.calls import END_OF_TIME, Calls
from entropyd.store.scripts.encoding import CHUNK, decode_summary
from entropyd.store.scripts.replies import HistoryReply, StoredTop

_READING_PATIENCE_S = 5
_LISTING_PATIENCE_S = 0.5
_TOPS_A_CALL = 50


class StreamReader:
    def __init__(self, calls: Calls, registry: Registry, upkeep: Upkeep) -> None:
        self._calls = calls
        self._registry = registry
        self._upkeep = upkeep

    async def snapshot(self, name: str, window: WindowChoice = None) -> Snapshot:
        """Read a stream, first helping the chosen window to catch up with the clock."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _READING_PATIENCE_S
        while True:
            snapshot = Snapshot(name, (await self._calls.read(name)).checked(name))
            if not snapshot.is_behind(window) or loop.time() > deadline:
                return snapshot
            if (await self._upkeep.slice(name)).checked(name).paused:
                return snapshot

    async def listing(
        self, *, prefix: str, after: str | None, limit: int, window: WindowChoice, trend: bool
    ) -> list[Snapshot]:
        """Streams by name, unreadable ones too, but not those that lack the chosen window."""
        found: list[Snapshot] = []
        async for page in self._pages(prefix, after, min(limit, 2 * CHUNK), trend=trend):
            found += (s for s in page if not isinstance(window, int) or s.error or s.has(window))
            if len(found) >= limit:
                del found[limit:]
                break
        await self._catch_up([s for s in found if window or not s.has(None)], trend=trend)
        return found

    async def survey(self, prefix: str) -> list[Snapshot]:
        """Every stream with this prefix, with all its windows and its trend's tag."""
        found = [s async for page in self._pages(prefix, None, CHUNK, trend=True) for s in page]
        await self._catch_up(found, trend=True)
        return found

    async def history(
        self,
        name: str,
        *,
        after_s: int = 0,
        before_s: int = END_OF_TIME,
        limit: int = END_OF_TIME,
        finished: bool = False,
    ) -> list[Period]:
        """The newest `limit` steps that end after and start before those times, oldest first."""
        pages: list[list[Period]] = []
        while limit > 0:
            size = min(limit, CHUNK)
            [reply] = await self._calls.history(
                [name], after_s=after_s, before_s=before_s, limit=size, finished=finished
            )
            pages.append(_periods(reply.checked(name)))
            if len(pages[-1]) < size:
                break
            limit, before_s = limit - size, pages[-1][0].start
        return [point for page in reversed(pages) for point in page]

    async def recent_histories(self, names: Sequence[str], limit: int) -> list[list[Period]]:
        """Each stream's newest finished steps. One that cannot be read has none."""
        replies = await self._calls.history(
            names, after_s=0, before_s=END_OF_TIME, limit=limit, finished=True
        )
        return list(map(_periods, replies))

    async def top(self, name: str, window: WindowChoice = None) -> Top:
        while True:
            table = (await self.snapshot(name, window)).table(window)
            reply = await self._calls.top(name, window_s=table.window_s)
            # Between the two calls, a step can end or the settings can change.
            if reply.status != "moving" or table.catching_up:
                for stored in reply.checked(name).tops:
                    top = _ranked(stored)
                    top.window_s = table.window_s
                    if table.window_s is None:
                        top.start = top.end = None
                    return top

    async def step_tops(self, name: str, times_s: Sequence[int]) -> list[Top]:
        """The top symbols of the steps that hold these times, where there are such steps."""
        tops: list[Top] = []
        for at in range(0, len(times_s), _TOPS_A_CALL):
            reply = await self._calls.step_tops(name, times_s=times_s[at : at + _TOPS_A_CALL])
            tops += map(_ranked, reply.checked(name).tops)
        return tops

    async def counts(self, name: str, window: WindowChoice = None) -> AsyncIterator[dict[str, int]]:
        """Check that the table can be read, and return its counts in pages, each symbol once."""
        table = (await self.snapshot(name, window)).table(window)
        if table.catching_up:
            raise EntropydError(Code.OVERLOADED, f"a window of stream {name} is catching up")
        # All-time symbols never leave, so to find fewer means that Redis restarted mid-scan.
        expected = table.summary.distinct if table.window_s is None else 0
        return self._each_once(self._calls.keys.table(name, table.window_s), expected)

    async def scan(self, stem: str) -> AsyncIterator[dict[bytes, bytes]]:
        """A count table as stored. A symbol can come more than once."""
        cursor = 0
        while True:
            command = ("HSCAN", f"{stem}counts", cursor, "COUNT", 2 * CHUNK)
            cursor, page = await self._calls.link.command(*command)
            yield page
            if cursor == 0:
                return

    async def _pages(
        self, prefix: str, after: str | None, size: int, *, trend: bool
    ) -> AsyncIterator[list[Snapshot]]:
        async for names in self._registry.pages(prefix, after, size):
            snapshots = map(Snapshot, names, await self._calls.read_many(names, trend=trend))
            yield [snapshot for snapshot in snapshots if not snapshot.view.is_gone]

    async def _each_once(self, stem: str, expected: int) -> AsyncIterator[dict[str, int]]:
        seen: set[bytes] = set()
        async for page in self.scan(stem):
            yield {s.decode(): int(count) for s, count in page.items() if s not in seen}
            seen.update(page)
        if len(seen) < expected:
            raise EntropydError(Code.STORE_UNAVAILABLE, "the counts changed under the export")

    async def _catch_up(self, snapshots: Sequence[Snapshot], *, trend: bool) -> None:
        deadline = asyncio.get_running_loop().time() + _LISTING_PATIENCE_S
        while snapshots := [
            s for s in snapshots if not s.view.paused and any(w.behind for w in s.view.windows)
        ]:
            names = [snapshot.name for snapshot in snapshots]
            views = await self._upkeep.visit(names, deadline=deadline, trend=trend)
            for snapshot, view in zip(snapshots, views, strict=False):
                snapshot.view = view
            if len(views) < len(snapshots):
                return


def _periods(reply: HistoryReply) -> list[Period]:
    return [
        Period(start, start + reply.step, decode_summary(summary), is_open)
        for start, summary, is_open in reversed(reply.points)
    ]


def _ranked(stored: StoredTop) -> Top:
    pairs = zip(stored.symbols, stored.counts, strict=True)
    ranked = sorted(pairs, key=lambda pair: (-pair[1], pair[0]))
    return Top(stored.start, stored.end, stored.n, dict(ranked))
