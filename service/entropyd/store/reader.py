"""Reading streams, after the upkeep that time has made due."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence

from entropyd.core.errors import Code, EntropydError
from entropyd.store import pacing
from entropyd.store.calls import Calls, scan_table
from entropyd.store.layout import CHUNK, distinct_of
from entropyd.store.replies import Reply, View
from entropyd.store.shards import Shards, WindowMoving
from entropyd.store.snapshot import Snapshot, Table, Top, WindowChoice
from entropyd.store.streams import Registry
from entropyd.store.tasks import SharedTasks

_log = logging.getLogger("entropyd")

_READING_PATIENCE_S = 5
_LISTING_PATIENCE_S, _SURVEY_PATIENCE_S = 0.5, 0.2


class Upkeep:
    def __init__(self, shards: Shards) -> None:
        self._maintain = shards.maintain
        self._slices: SharedTasks[list[View]] = SharedTasks()
        self._background: SharedTasks[None] = SharedTasks()

    async def slice(self, name: str) -> View:
        """Do one slice, or wait for the one in flight: many callers must not crowd out writes."""
        [view] = await self._slices.join(
            name, lambda: self._maintain([name], budget=pacing.UPKEEP_A_SLICE, trend=False)
        )
        return view

    async def after_write(self, name: str, symbols_owed: int) -> None:
        """Bring a stream up to date in the background, and wait for some of that."""
        self._background.start(name, lambda: self._catch_up(name))
        while symbols_owed > pacing.UPKEEP_A_SLICE and (await self.slice(name)).behind:
            symbols_owed -= pacing.UPKEEP_A_SLICE

    async def visit(
        self, names: Sequence[str], *, trend: bool, deadline: float | None = None
    ) -> list[View]:
        """Give each stream a small slice, and return the views of those reached in time."""
        views: list[View] = []
        for at in range(0, len(names), pacing.STREAMS_A_VISIT):
            if deadline is not None and asyncio.get_running_loop().time() > deadline:
                break
            some = names[at : at + pacing.STREAMS_A_VISIT]
            # An equal share, so that a stream with much to move leaves the others their turn.
            share = max(pacing.UPKEEP_A_CALL // len(some), 1)
            views += await self._maintain(
                some, budget=min(share, pacing.UPKEEP_A_SLICE), trend=trend
            )
        return views

    async def close(self) -> None:
        await self._background.close()
        await self._slices.close()

    async def _catch_up(self, name: str) -> None:
        try:
            while (await self.slice(name)).behind:
                pass
        except EntropydError as error:
            _log.debug("upkeep of %s stopped: %s", name, error)


class StreamReader:
    def __init__(self, calls: Calls, shards: Shards, registry: Registry, upkeep: Upkeep) -> None:
        self._calls = calls
        self._shards = shards
        self._registry = registry
        self._upkeep = upkeep

    async def snapshot(
        self, name: str, window: WindowChoice = None, *, trend: bool = False, size: bool = False
    ) -> Snapshot:
        """Read a stream, first helping the chosen window to catch up with the clock."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _READING_PATIENCE_S
        while True:
            view = await self._shards.read(name, trend=trend, size="now" if size else None)
            snapshot = Snapshot(name, view.checked(name))
            if not snapshot.is_behind(window) or loop.time() > deadline:
                return snapshot
            if (await self._upkeep.slice(name)).checked(name).paused:
                return snapshot

    async def listing(
        self, *, prefix: str, after: str | None, limit: int, window: WindowChoice, trend: bool
    ) -> list[Snapshot]:
        """Streams by name, unreadable ones too. One with no step has no window of any length."""
        found: list[Snapshot] = []
        async for page in self._pages(prefix, after, min(limit, 2 * CHUNK), trend=trend):
            found += (
                s for s in page if not isinstance(window, int) or s.error or s.settings.step_s
            )
            if len(found) >= limit:
                del found[limit:]
                break
        showing_a_window = [s for s in found if window is not None or not s.has(None)]
        await self._catch_up(showing_a_window, _LISTING_PATIENCE_S, trend=trend)
        return found

    async def survey(self, prefix: str) -> list[Snapshot]:
        """Every stream with this prefix, with all its windows and its trend."""
        found = [s async for page in self._pages(prefix, None, CHUNK, trend=True) for s in page]
        await self._catch_up(found, _SURVEY_PATIENCE_S, trend=True)
        return found

    async def feed(self, feed: str) -> list[Snapshot]:
        """Its streams, with their trends. Their windows may be behind."""
        names = await self._registry.of_feed(feed)
        snapshots = map(Snapshot, names, await self._shards.read_many(names, trend=True))
        return [snapshot for snapshot in snapshots if snapshot.view.is_listed]

    async def top(self, name: str, window: WindowChoice = None) -> tuple[Table, Top]:
        """A count table, and the leaders among the symbols that it stores."""
        while True:
            snapshot = await self.snapshot(name, window)
            table = snapshot.table(window)
            # Between the two calls, a step can end or the settings can change.
            try:
                top = await self._shards.top(name, snapshot.view, window_s=table.window_s)
            except WindowMoving:
                if table.catching_up:  # The snapshot has waited for it in vain.
                    raise Reply(status="moving").error(name) from None
                continue
            if top:
                top.window_s = table.window_s
                return table, top

    async def open_step_top(self, name: str, start: int) -> Top | None:
        """The leaders of a step that has a count table."""
        view = (await self._calls.read(name)).checked(name)
        return await self._shards.top(name, view, step_start=start)

    async def counts(self, name: str, window: WindowChoice = None) -> AsyncIterator[dict[str, int]]:
        """Check that the table can be read, and return its counts in pages, each symbol once."""
        snapshot = await self.snapshot(name, window)
        table, stored = snapshot.table(window), snapshot.view.all
        if table.catching_up:
            raise EntropydError(Code.OVERLOADED, f"a window of stream {name} is catching up")
        # All-time symbols never leave, so to find fewer means that Redis restarted mid-scan.
        expected = distinct_of(stored) if stored and table.window_s is None else 0
        return self._each_once(snapshot.parts, table.window_s, expected)

    async def _pages(
        self, prefix: str, after: str | None, size: int, *, trend: bool
    ) -> AsyncIterator[list[Snapshot]]:
        async for names in self._registry.pages(prefix, after, size):
            snapshots = map(Snapshot, names, await self._shards.read_many(names, trend=trend))
            yield [snapshot for snapshot in snapshots if snapshot.view.is_listed]

    async def _each_once(
        self, parts: Sequence[str], window_s: int | None, expected: int
    ) -> AsyncIterator[dict[str, int]]:
        seen: set[str] = set()
        for part in parts:
            async for page in scan_table(self._calls, part, window_s):
                yield {symbol: count for symbol, count in page.items() if symbol not in seen}
                seen.update(page)
        if len(seen) < expected:
            raise EntropydError(Code.STORE_UNAVAILABLE, "the counts changed under the export")

    async def _catch_up(
        self, snapshots: Sequence[Snapshot], within_s: float, *, trend: bool
    ) -> None:
        deadline = asyncio.get_running_loop().time() + within_s
        while snapshots := [
            s for s in snapshots if not s.view.paused and any(w.behind for w in s.view.windows)
        ]:
            names = [snapshot.name for snapshot in snapshots]
            views = await self._upkeep.visit(names, deadline=deadline, trend=trend)
            for snapshot, view in zip(snapshots, views, strict=False):
                snapshot.view = view
            if len(views) < len(snapshots):
                return
