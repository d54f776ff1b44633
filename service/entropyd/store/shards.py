"""A stream with shards, as one stream over several plain ones.

Each shard is stored as a stream of its own. The first has the stream's name, and alone holds the
scores and caches. Shards have no symbol in common, so their summaries add.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import lru_cache, partial
from itertools import count
from typing import TypeVar
from zlib import crc32

from msgspec import Struct, msgpack, structs
from redis.crc import REDIS_CLUSTER_HASH_SLOTS as SLOTS
from redis.crc import key_slot

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import Tally, most_frequent
from entropyd.estimation import Summary
from entropyd.estimation.sketches.profile import TOP_SIZE
from entropyd.store import scripts
from entropyd.store.calls import Calls, Size
from entropyd.store.layout import (
    SHARD_MARK,
    TIERS,
    Compacted,
    Keys,
    StoredSummary,
    decode_settings,
    decode_summary,
    encode_summary,
)
from entropyd.store.link import Link, all_of
from entropyd.store.replies import (
    FirstShard,
    HistoryState,
    Late,
    LayoutChanged,
    Marks,
    Overflow,
    Reply,
    StoredWindow,
    View,
)
from entropyd.store.runner import Clock
from entropyd.store.snapshot import Top
from entropyd.store.tasks import SharedTasks

_TRIES = 10

_Result = TypeVar("_Result")
_Read = Callable[[Sequence[str], int | None], Awaitable[list[View]]]
"""Gives the views of some shards, at a given second or else now."""


@lru_cache(maxsize=4_096)
def shard_names(stream: str, shards: int) -> tuple[str, ...]:
    """Their Cluster slots are evenly spaced, so primaries with equal ranges get equal shares."""
    first = key_slot(stream.encode())
    slots = [(first + at * SLOTS // shards) % SLOTS for at in range(shards)]
    names, wanted = {first: stream}, set(slots[1:])
    for number in count():
        if not wanted:
            break
        name = f"{stream}{SHARD_MARK}{number}"
        if (slot := key_slot(name.encode())) in wanted:
            names[slot] = name
            wanted.remove(slot)
    return tuple(names[slot] for slot in slots)


def _others(name: str, stored_settings: str) -> tuple[str, ...]:
    """Those that a first shard stands for. There are none for any other, or with no settings."""
    if not stored_settings or SHARD_MARK in name:
        return ()
    shards = decode_settings(stored_settings).shards
    return shard_names(name, shards)[1:] if shards > 1 else ()


def by_shard(counts: Mapping[str, int], shards: int) -> list[dict[str, int]]:
    """To change the hash would part a stored symbol from its next events."""
    shares: list[dict[str, int]] = [{} for _ in range(shards)]
    for symbol, events in counts.items():
        shares[crc32(symbol.encode()) % shards][symbol] = events
    return shares


class WindowMoving(Exception):
    """A step is joining or leaving the window, so it has no top symbols just now."""


class ShardCalls(Calls):
    """Calls that keep shards in step: one clock and one set of settings, and end together."""

    def __init__(self, link: Link, keys: Keys, clock: Clock | None) -> None:
        super().__init__(link, keys, clock)
        self._clock_readings: SharedTasks[float] = SharedTasks()
        self._offsets_s: dict[str, float] = {}
        self._offsets_second = 0

    async def erase(self, name: str, created_ms: int, *, if_expired: bool = False) -> bool:
        """False if the stream is spared."""
        is_alone = SHARD_MARK in name
        while True:
            reply = await self.delete(name, created_ms, if_expired=if_expired, is_alone=is_alone)
            if reply.status == "spared":
                return False
            if reply.status == "has_shards":
                await all_of([self.erase(it, created_ms) for it in _others(name, reply.settings)])
                is_alone = True
            elif not reply.checked(name).behind:
                return True

    async def close(self) -> None:
        await self._clock_readings.close()

    async def _now_ms(self, name: str) -> int | None:
        """All shards go by the clock of the first one's node, which is read once a second."""
        stream, is_other, _ = name.partition(SHARD_MARK)
        if self.clock or not is_other:
            return await super()._now_ms(name)

        async def read_offset_s() -> float:
            node_time_s = await self.link.time_s(self.keys.base(stream))
            return self._offsets_s.setdefault(stream, node_time_s - time.monotonic())

        if (second := int(time.monotonic())) != self._offsets_second:
            self._offsets_second, self._offsets_s = second, {}
        offset_s = self._offsets_s.get(stream)
        if offset_s is None:
            offset_s = await self._clock_readings.join(stream, read_offset_s)
        return int((time.monotonic() + offset_s) * 1_000)

    async def _propagate_settings(self, stream: str, first: FirstShard) -> None:
        """Give all shards the first one's settings, and then tell the first that they have them."""
        request = {
            "settings": first.settings,
            "created_ms": first.created_ms,
            "version": first.version,
            "lost_before": first.lost_before,
        }

        async def tell(shard: str) -> None:
            is_other = shard != stream
            # After the first version, a missing shard has been lost, and must not pass for empty.
            told = request | {"may_create": is_other and first.version == 1}
            reply = await self._one(scripts.PROPAGATE_SETTINGS, Reply, shard, told, durable=True)
            if reply.status == "stale" and is_other:
                await self.erase(shard, reply.created_ms)
                await tell(shard)
            elif reply.status == "paused":
                raise reply.error(stream)

        await all_of([tell(shard) for shard in _others(stream, first.settings)])
        await tell(stream)


class Shards:
    """Work on whole streams. A stream with no shards is its own only one."""

    def __init__(self, calls: ShardCalls) -> None:
        self._calls = calls

    async def read(self, name: str, *, trend: bool = False, size: Size = None) -> View:
        first = await self._calls.read(name, trend=trend, size=size)
        if not _others(name, first.settings):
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
        shards = name, *_others(name, view.settings)
        at_s = view.clock if len(shards) > 1 else None
        replies = await self._calls.top(shards, at_s, window_s=window_s, step_start=step_start)
        if any(reply.status == "moving" for reply in replies):
            raise WindowMoving
        replies[0].checked(name)
        async with self._on_others(name):
            for reply in replies:
                reply.checked(name)
        tops = [reply.top for reply in replies if reply.top]
        if not tops:
            return None
        if len({top.end for top in tops}) > 1:
            raise WindowMoving
        counts = {s: c for top in tops for s, c in zip(top.symbols, top.counts, strict=True)}
        start = max((top.start for top in tops if top.start is not None), default=None)
        return Top(start, tops[0].end, sum(top.n for top in tops), most_frequent(counts, TOP_SIZE))

    async def each(
        self,
        name: str,
        work: Callable[[str], Awaitable[_Result]],
        settings_in: Callable[[_Result], str],
    ) -> dict[str, _Result]:
        """Work on the first shard, whose result says which others there are, and then on those."""
        first = await work(name)
        others = _others(name, settings_in(first))
        async with self._on_others(name):
            results = await all_of(list(map(work, others)))
        return dict(zip((name, *others), (first, *results), strict=True))

    async def write(
        self,
        name: str,
        shards: int,
        tally: Tally,
        write_one: Callable[[str, Tally], Awaitable[_Result]],
        touch: Callable[[int], Awaitable[object]],
    ) -> list[_Result]:
        """`touch` has the first shard score the step of some second again."""
        names = shard_names(name, shards)
        first, *others = await asyncio.to_thread(_split, tally, shards)
        # The first goes alone, since it decides whether the stream is still what was assumed.
        results = [await write_one(name, first)]
        try:
            async with self._on_others(name):
                results += await all_of(list(map(write_one, names[1:], others)))
        except LayoutChanged:
            # The stream was replaced midway. There is no telling what its successor has been given.
            raise Reply(status="layout_changed").error(name) from None
        # The first shard may have scored a step before the others had their part of it.
        if seconds := [second for second in tally if second is not None]:
            with suppress(LayoutChanged):
                await touch(min(seconds))
        return results

    async def check_writes(
        self, events: Mapping[str, int], claim: Mapping[str, str] | None
    ) -> None:
        """Raise what any shard of these streams would, if it were written to now."""
        firsts = await self._calls.check_writes(events, claim)
        for name, first in zip(events, firsts, strict=True):
            if first.is_gone:
                continue
            if others := _others(name, first.checked(name).settings):
                replies = await self._calls.check_writes(dict.fromkeys(others, 0), None)
                async with self._on_others(name):
                    for reply in replies:
                        reply.checked(name)

    async def verify(
        self,
        name: str,
        verify_one: Callable[[str, Callable[[], Awaitable[FirstShard | None]]], Awaitable[_Result]],
    ) -> list[_Result]:
        """`verify_one` also gets a way to find a sibling, to restore a lost state from."""
        sibling = await self._any_shard(name)

        async def sibling_if_still_there() -> FirstShard | None:
            """A shard that is missing is not lost if the stream has been deleted meanwhile."""
            now = await self._any_shard(name)
            return now if now and sibling and now.created_ms == sibling.created_ms else None

        results = [await verify_one(name, sibling_if_still_there)]
        async with self._on_others(name):
            for shard in _others(name, sibling.settings) if sibling else ():
                results.append(await verify_one(shard, sibling_if_still_there))
        return results

    async def _any_shard(self, name: str) -> FirstShard | None:
        """The settings and age of a sharded stream, from whichever shard still has them."""
        calls = self._calls

        async def stored(state_key: str) -> FirstShard | None:
            settings, live = await calls.link.command("HMGET", state_key, "settings", "live")
            if not (settings and live):
                return None
            fields = structs.asdict(msgpack.decode(live, type=_Live))
            return FirstShard(status="ok", settings=settings.decode(), **fields)

        if (await calls.read(name)).status in ("unknown_format", "foreign_data", "deleting"):
            return None
        found = await stored(calls.keys.state(name))
        if found is None:
            for state_key in await calls.link.scan_keys(calls.keys.state(f"{name}{SHARD_MARK}*")):
                if found := await stored(state_key.decode()):
                    break
        return found if found and _others(name, found.settings) else None

    @asynccontextmanager
    async def _on_others(self, name: str) -> AsyncIterator[None]:
        """A shard that is not there has been lost, unless its stream was deleted meanwhile."""
        try:
            yield
        except EntropydError as error:
            if error.code is not Code.UNKNOWN_STREAM:
                raise
            view = await self.read(name)
            raise (view if view.is_damaged else Reply(status="layout_changed")).error(
                name
            ) from None


class _Live(Struct):
    created_ms: int
    version: int = 1


def _split(tally: Tally, shards: int) -> list[Tally]:
    """Every shard is told of every step, so that all close, keep and drop the same ones."""
    shares = {second: by_shard(counts, shards) for second, counts in tally.items()}
    return [{second: each[at] for second, each in shares.items()} for at in range(shards)]


async def _wholes(names: Sequence[str], read: _Read) -> list[View]:
    views = await read(names, None)
    sharded = [at for at, view in enumerate(views) if _others(names[at], view.settings)]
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
    others = _others(name, first.settings)
    views = [first, *await read(others, None)]
    for _ in range(_TRIES):
        if views[0].status != "ok":
            return views[0]
        for view in views[1:]:
            if view.status != "ok" and not view.is_gone:
                return view
        if len({_moment(view) for view in views}) == 1:
            return structs.replace(_added(views), parts=(name, *others))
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
        any(window.lacks_compacted_events for window in shares),
    )


def _added_overflow(shares: Sequence[Overflow]) -> Overflow | None:
    if not shares:
        return None
    compacted = [share.compacted for share in shares if share.compacted]
    return Overflow(
        sum(share.events for share in shares),
        any(share.overlaps for share in shares),
        Compacted.of_sum(compacted) if compacted else None,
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


def joint_marks(marks: Sequence[Marks]) -> Marks:
    step, hour, day = (max(each.floors[tier] for each in marks) for tier in TIERS)
    return structs.replace(
        marks[0],
        closed_before=max(each.closed_before for each in marks),
        sealed_before=min(each.sealed_before for each in marks),
        lost_before=max(each.lost_before for each in marks),
        floors=(step, hour, day),
        latest=max(each.latest for each in marks),
        events=sum(each.events for each in marks),
        overlaps=any(each.overlaps for each in marks) or None,
        unsplit_before=None,
        uneven_before=max(each.uneven_before or 0 for each in marks) or None,
    )
