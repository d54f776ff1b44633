"""Streams as wholes. Shards have no symbol in common, so their summaries add."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from functools import partial

from msgspec import structs

from entropyd.estimation import Summary
from entropyd.estimation.sketches.profile import TOP_SIZE
from entropyd.store.link import all_of
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.encoding import (
    Filed,
    StoredSummary,
    decode_settings,
    decode_summary,
    encode_summary,
)
from entropyd.store.scripts.replies import (
    HistoryState,
    Overflow,
    StoredTop,
    StoredWindow,
    TopReply,
    View,
)
from entropyd.store.scripts.shards import other_shards

_Call = Callable[[Sequence[str], int], Awaitable[list[View]]]


class Wholes:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    async def read(self, name: str, *, trend: bool = False, size: bool = False) -> View:
        first = await self._calls.read(name, trend=trend, size=size)
        if not other_shards(name, first.settings):
            return first
        call = partial(self._calls.read_many, trend=trend, size="now" if size else None)
        return await _whole(name, first, call)

    async def read_many(self, names: Sequence[str], *, trend: bool) -> list[View]:
        size = "lately" if trend else None
        return await _wholes(names, partial(self._calls.read_many, trend=trend, size=size))

    async def maintain(self, names: Sequence[str], *, budget: int, trend: bool) -> list[View]:
        return await _wholes(names, partial(self._calls.maintain, budget=budget, trend=trend))

    async def top(
        self, name: str, view: View, *, window_s: int | None = None, step_start: int | None = None
    ) -> TopReply:
        others = other_shards(name, view.settings)
        replies = await self._calls.top(
            [name, *others], view.clock if others else 0, window_s=window_s, step_start=step_start
        )
        tops = [reply.top for reply in replies if reply.top]
        refusal = next((reply for reply in replies if reply.status != "ok"), None)
        if refusal or not (others and tops):
            return refusal or replies[0]
        if len({top.end for top in tops}) > 1:
            return TopReply(status="moving")
        pairs = [pair for top in tops for pair in zip(top.symbols, top.counts, strict=True)]
        best = dict(sorted(pairs, key=lambda pair: (-pair[1], pair[0]))[:TOP_SIZE])
        bounds, n = (max(top.start for top in tops), tops[0].end), sum(top.n for top in tops)
        return TopReply(status="ok", top=StoredTop(*bounds, n, list(best), list(best.values())))


async def _wholes(names: Sequence[str], call: _Call) -> list[View]:
    views = await call(names, 0)
    sharded = [at for at, view in enumerate(views) if other_shards(names[at], view.settings)]
    wholes = await all_of([_whole(names[at], views[at], call) for at in sharded])
    for at, whole in zip(sharded, wholes, strict=True):
        views[at] = whole
    return views


async def _whole(name: str, first: View, call: _Call) -> View:
    others = other_shards(name, first.settings)
    views = [first, *await call(others, 0)]
    for _ in range(10):
        # A step can end, or the stream be changed or deleted, between the calls.
        if len({_moment(view) for view in views}) == 1:
            return _added(views) if views[0].status == "ok" else views[0]
        views = await call([name, *others], max(view.clock for view in views))
        if views[0].status != "ok":
            return views[0]
    failed = next((view for view in views if view.status != "ok"), None)
    if failed and not failed.is_gone:
        return failed
    return View(status="damaged", detail="a shard is gone, or has other settings")


def _moment(view: View) -> object:
    step = decode_settings(view.settings).step_s if view.settings else None
    return view.status, view.settings, step and view.clock // step


def _added(views: Sequence[View]) -> View:
    first, lates = views[0], [view.late for view in views if view.late]
    overflows = [view.overflow for view in views if view.overflow]
    filed = [overflow.filed for overflow in overflows if overflow.filed]
    overflow = Overflow(
        sum(each.events for each in overflows),
        any(each.overlaps for each in overflows),
        Filed.of_sum(filed) if filed else None,
    )
    windows = (
        StoredWindow(
            same[0].length,
            max(window.start for window in same),
            min(window.end for window in same),
            _sum(window.summary for window in same),
            any(window.behind for window in same),
        )
        for same in zip(*(view.windows for view in views), strict=True)
    )
    return structs.replace(
        first,
        all=first.all and _sum(view.all for view in views if view.all),
        overflow=overflow if overflows else None,
        windows=tuple(windows),
        floors=tuple(map(max, *(view.floors for view in views))),
        late=(sum(events for events, _ in lates), max(at for _, at in lates)) if lates else None,
        bytes=first.bytes and sum(view.bytes or 0 for view in views),
        behind=any(view.behind for view in views),
        paused=any(view.paused for view in views),
        backlog=next((view.backlog for view in views if view.backlog), None),
    )


def _sum(stored: Iterable[StoredSummary]) -> StoredSummary:
    return encode_summary(sum(map(decode_summary, stored), Summary()))


def joint_state(states: Sequence[HistoryState]) -> HistoryState:
    """History is whole only where it is so in every shard."""
    if len(states) == 1:
        return states[0]
    return structs.replace(
        states[0],
        latest=max(state.latest for state in states),
        floors=tuple(map(max, *(state.floors for state in states))),
        closed_before=min(state.closed_before for state in states),
        sealed_before=min(state.sealed_before for state in states),
        filings=sum(state.filings for state in states),
    )
