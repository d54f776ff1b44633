"""One view of all of a stream's shards. They have no symbol in common, so their summaries add."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from functools import partial

from msgspec import structs

from entropyd.core.errors import EntropydError
from entropyd.core.tallies import most_frequent
from entropyd.estimation import Summary
from entropyd.estimation.sketches.profile import TOP_SIZE
from entropyd.store.link import all_of
from entropyd.store.read.snapshot import Top
from entropyd.store.scripts.calls import Calls, Size
from entropyd.store.scripts.encoding import (
    Filed,
    StoredSummary,
    decode_settings,
    decode_summary,
    encode_summary,
)
from entropyd.store.scripts.replies import (
    HistoryState,
    Late,
    Overflow,
    Reply,
    ShardGone,
    StoredWindow,
    View,
)
from entropyd.store.scripts.shards import other_shards

_TRIES = 10

_Read = Callable[[Sequence[str], int | None], Awaitable[list[View]]]
"""Gives the views of some shards, at a given second or else now."""


class WindowMoving(Exception):
    """A step is joining or leaving the window, so it has no top symbols just now."""


class WholeStreams:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    async def read(self, name: str, *, trend: bool = False, size: Size = None) -> View:
        first = await self._calls.read(name, trend=trend, size=size)
        if not other_shards(name, first.settings):
            return first
        return await _whole(name, first, partial(self._calls.read_many, trend=trend, size=size))

    async def read_many(self, names: Sequence[str], *, trend: bool) -> list[View]:
        size: Size = "lately" if trend else None
        return await _wholes(names, partial(self._calls.read_many, trend=trend, size=size))

    async def maintain(self, names: Sequence[str], *, budget: int, trend: bool) -> list[View]:
        return await _wholes(names, partial(self._calls.maintain, budget=budget, trend=trend))

    async def top(
        self, name: str, view: View, *, window_s: int | None = None, step_start: int | None = None
    ) -> Top | None:
        """Of all time, a window or a step. None if the stream has no such count table."""
        shards = name, *other_shards(name, view.settings)
        at_s = view.clock if len(shards) > 1 else None
        replies = await self._calls.top(shards, at_s, window_s=window_s, step_start=step_start)
        if any(reply.status == "moving" for reply in replies):
            raise WindowMoving
        async with across_shards(self._calls, name):
            for shard, reply in zip(shards, replies, strict=True):
                reply.checked(shard)
        tops = [reply.top for reply in replies if reply.top]
        if not tops:
            return None
        if len({top.end for top in tops}) > 1:
            raise WindowMoving
        counts = {s: c for top in tops for s, c in zip(top.symbols, top.counts, strict=True)}
        start = max((top.start for top in tops if top.start is not None), default=None)
        return Top(start, tops[0].end, sum(top.n for top in tops), most_frequent(counts, TOP_SIZE))


@asynccontextmanager
async def across_shards(calls: Calls, name: str) -> AsyncIterator[None]:
    """For work on several shards. It must not call a stream damaged that was deleted midway."""
    try:
        yield
    except ShardGone:
        if (await WholeStreams(calls).read(name)).is_damaged:
            raise
        raise Reply(status="layout_changed").error(name) from None


async def _wholes(names: Sequence[str], read: _Read) -> list[View]:
    views = await read(names, None)
    sharded = [at for at, view in enumerate(views) if other_shards(names[at], view.settings)]
    wholes = await all_of([_whole(names[at], views[at], read) for at in sharded])
    for at, whole in zip(sharded, wholes, strict=True):
        views[at] = whole
    return views


async def _whole(name: str, first: View, read: _Read) -> View:
    """If a shard cannot be read, the view says so, and has only the first one's `created_ms`."""
    try:
        view = await _at_one_moment(name, first, read)
    except EntropydError as error:
        view = View.of_failure(error)
    view.created_ms = view.created_ms or first.created_ms
    return view


async def _at_one_moment(name: str, first: View, read: _Read) -> View:
    """A step can end, or the stream be changed or deleted, between the calls to its shards."""
    others = other_shards(name, first.settings)
    views = [first, *await read(others, None)]
    for _ in range(_TRIES):
        if views[0].status != "ok":
            return views[0]
        for view in views[1:]:
            if view.status != "ok" and not view.is_gone:
                return view
        if len({_moment(view) for view in views}) == 1:
            return _added(views)
        views = await read([name, *others], max(view.clock for view in views))
    return View(status="damaged", detail="a shard is gone, or has other settings")


def _moment(view: View) -> object:
    """Views can be added only if they agree in this."""
    if view.is_gone:
        return None
    step = decode_settings(view.settings).step_s
    return view.settings, view.clock // step if step else None


def _added(views: Sequence[View]) -> View:
    first = views[0]
    backlogs = [view.backlog for view in views if view.backlog]
    return structs.replace(
        first,
        all=_sum(view.all for view in views if view.all) if first.all else None,
        overflow=_added_overflow([view.overflow for view in views if view.overflow]),
        windows=tuple(map(_added_window, zip(*(view.windows for view in views), strict=True))),
        floors=_highest_floors(views),
        late=_added_late([view.late for view in views if view.late]),
        bytes=sum(view.bytes or 0 for view in views) if first.bytes else None,
        behind=any(view.behind for view in views),
        paused=any(view.paused for view in views),
        backlog=max(backlogs, key=lambda backlog: backlog.urgency, default=None),
    )


def _added_window(shares: Sequence[StoredWindow]) -> StoredWindow:
    return StoredWindow(
        shares[0].length,
        max(window.start for window in shares),
        min(window.end for window in shares),
        _sum(window.summary for window in shares),
        any(window.behind for window in shares),
        any(window.lacks_filed_events for window in shares),
    )


def _added_overflow(shares: Sequence[Overflow]) -> Overflow | None:
    if not shares:
        return None
    filed = [share.filed for share in shares if share.filed]
    return Overflow(
        sum(share.events for share in shares),
        any(share.overlaps for share in shares),
        Filed.of_sum(filed) if filed else None,
    )


def _added_late(shares: Sequence[Late]) -> Late | None:
    if not shares:
        return None
    return Late(sum(share.events for share in shares), max(share.last_at for share in shares))


def _sum(stored: Iterable[StoredSummary]) -> StoredSummary:
    return encode_summary(sum(map(decode_summary, stored), Summary()))


def _highest_floors(shards: Sequence[View] | Sequence[HistoryState]) -> tuple[int, ...]:
    """History is whole only where it is so in every shard."""
    return tuple(map(max, zip(*(shard.floors for shard in shards), strict=True)))


def joint_state(states: Sequence[HistoryState]) -> HistoryState:
    if len(states) == 1:
        return states[0]
    return structs.replace(
        states[0],
        latest=max(state.latest for state in states),
        floors=_highest_floors(states),
        closed_before=min(state.closed_before for state in states),
        sealed_before=min(state.sealed_before for state in states),
        filings=sum(state.filings for state in states),
    )
