"""Writing a request's events, exactly once if it has a key. Writes that wait share a call."""

import asyncio
import secrets
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import NamedTuple, TypeAlias

from msgspec import Struct, structs

from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Given
from entropyd.core.tallies import MAX_EVENTS, Tally, arriving_after, events_in
from entropyd.protocol import BookmarkMove
from entropyd.store import pacing
from entropyd.store.batching import Part, Plan, merge, mergeable
from entropyd.store.calls import PAUSE_PATIENCE_S, PAUSE_POLL_S, Calls, Claim, Write
from entropyd.store.history.compaction import Compaction
from entropyd.store.layout import events_of
from entropyd.store.link import for_each
from entropyd.store.reader import Upkeep
from entropyd.store.replies import BookmarkMoved, LayoutChanged, Receipt, Reply, WriteReply
from entropyd.store.shards import Shards, shard_names
from entropyd.store.streams import Streams

STREAMS_AT_ONCE = 32
_WORTH_CHECKING = 10**9
"""Only a stream that is within this many events of its limit can refuse fewer."""
_WORTH_A_THREAD = 20_000
"""Sorting more entries than this into steps or shards would hold up the event loop."""
_LAYOUTS_REMEMBERED = 100_000


class Stored(Struct, gc=False):
    """The part is stored. These are the starts of its call's steps that were so."""

    late: frozenset[int]
    too_old: frozenset[int]


Outcome: TypeAlias = Stored | Receipt
"""A receipt says that nothing was stored, because the part's key has got somewhere else."""


class _Waiting(Struct, gc=False):
    part: Part
    future: "asyncio.Future[Outcome]"


class WriteQueues:
    def __init__(
        self, calls: Calls, streams: Streams, upkeep: Upkeep, compaction: Compaction
    ) -> None:
        self._calls = calls
        self._streams = streams
        self._upkeep = upkeep
        self._compaction = compaction
        self._queues: dict[str, list[_Waiting]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._writer = secrets.token_urlsafe(12)
        self._sequence = count(1)

    def submit(self, name: str, part: Part) -> "asyncio.Future[Outcome]":
        loop = asyncio.get_running_loop()
        future: asyncio.Future[Outcome] = loop.create_future()
        queue = self._queues.get(name)
        if queue is None:
            queue = self._queues[name] = []
            task = loop.create_task(self._drain(name, queue))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        queue.append(_Waiting(part, future))
        return future

    async def close(self) -> None:
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _drain(self, name: str, queue: list[_Waiting]) -> None:
        try:
            while queue:
                batch = queue[: mergeable([waiting.part for waiting in queue])]
                del queue[: len(batch)]
                try:
                    await self._commit(name, batch)
                except Exception as error:
                    _fail(batch, error)
                    if isinstance(error, EntropydError) and error.code is Code.STORE_UNAVAILABLE:
                        # Those behind would wait out the same timeout, one call after another.
                        _fail(queue, error)
                        queue.clear()
        finally:
            del self._queues[name]

    async def _commit(self, name: str, batch: list[_Waiting]) -> None:
        """Settle every future in the batch, or raise."""
        parts = [waiting.part for waiting in batch]
        reply = await self._call(name, merge(parts), parts[0].given)
        if reply.status == "ok":
            stored = Stored(reply.late, reply.too_old)
            for waiting in batch:
                _settle(waiting, stored)
            await self._do_due_work(name, reply, sum(part.entries for part in parts))
        elif reply.status == "claimed":
            claimants = [waiting for waiting in batch if waiting.part.claim]
            for position, receipt in reply.receipts:
                _settle(claimants[position], receipt)
            if rest := [waiting for waiting in batch if not waiting.future.done()]:
                await self._commit(name, rest)
        elif reply.status in ("too_many_events", "layout_changed") and len(batch) > 1:
            # One part can be the cause, and the others must not be told that they were.
            for waiting in batch:
                await self._commit(name, [waiting])
        elif reply.status == "layout_changed":
            _fail(batch, LayoutChanged())
        elif reply.status == "bookmark_moved":
            _fail(batch, BookmarkMoved())
        else:
            _fail(batch, reply.error(name))

    async def _call(self, name: str, write: Write, given: Given | None) -> WriteReply:
        """Write, first creating the stream or waiting for its lock to end."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + PAUSE_PATIENCE_S
        # One number for all tries: a delayed copy of a refused try could still be stored.
        sequence = next(self._sequence)
        while True:
            reply = await self._calls.write(name, write, writer=self._writer, sequence=sequence)
            if reply.is_gone and given is not None:
                await self._streams.ensure(name, given)
            elif reply.status == "paused" and loop.time() < deadline:
                await asyncio.sleep(PAUSE_POLL_S)
            else:
                return reply

    async def _do_due_work(self, name: str, reply: WriteReply, entries: int) -> None:
        """The next write waits for this, so a flood cannot outrun the work that frees memory."""
        with suppress(EntropydError):  # These writes are stored, and the next meets the failure.
            if reply.behind:
                await self._upkeep.after_write(name, entries * pacing.UPKEEP_AN_ENTRY)
            if reply.backlog:
                await self._compaction.after_write(name, reply.backlog)


def _settle(waiting: _Waiting, outcome: Outcome) -> None:
    if not waiting.future.done():  # Its caller may have left.
        waiting.future.set_result(outcome)


def _fail(batch: Iterable[_Waiting], error: Exception) -> None:
    for waiting in batch:
        if not waiting.future.done():
            waiting.future.set_exception(error)


class Idempotency(NamedTuple):
    key: str
    digest: str
    """Of the request, to tell a repeat from another use of the key."""


class Written(Struct, gc=False):
    accepted: int
    late: int = 0
    duplicate: bool = False
    too_old: int = 0

    def add(self, other: "Written") -> None:
        self.accepted += other.accepted
        self.late += other.late
        self.too_old += other.too_old
        self.duplicate = self.duplicate and other.duplicate


class _Layout(NamedTuple):
    """What a writer must know of a stream. It is only a guess, which the script checks."""

    step: int
    """0 for none."""
    shards: int


_UNSHARDED = _Layout(step=0, shards=1)


class _Request(Struct, gc=False):
    tally: Tally
    once: Idempotency | None
    given: Given | None
    step: int | None
    """None if it has no times, and so fits any step."""
    shards: int
    bookmarks: Mapping[str, BookmarkMove | None]
    """By shard, for a piece of a file. None for a shard that has had this piece."""


class Writer:
    def __init__(self, shards: Shards, queues: WriteQueues, streams: Streams) -> None:
        self._shards = shards
        self._queues = queues
        self._streams = streams
        self._layouts: dict[str, _Layout] = {}

    async def write(
        self,
        name: str,
        tally: Tally,
        once: Idempotency | None = None,
        given: Given | None = None,
        bookmarks: Sequence[BookmarkMove | None] = (),
    ) -> Written:
        """`bookmarks` has one for each shard. Raises BookmarkMoved if they are out of date."""
        has_times = len(tally) > (None in tally)
        layout = self._layouts.get(name)
        if bookmarks and (layout is None or layout.shards != len(bookmarks)):
            layout = await self._look_up_layout(name, given)
        if layout is None:
            layout = await self._look_up_layout(name, given) if has_times else _UNSHARDED
        while True:
            moves = {}
            if bookmarks:
                if layout.shards != len(bookmarks):
                    raise BookmarkMoved
                moves = dict(zip(shard_names(name, layout.shards), bookmarks, strict=True))
            step = layout.step if has_times else None
            request = _Request(tally, once, given or {}, step, layout.shards, moves)
            try:
                if layout.shards == 1:
                    return await self._to_stream(name, request)
                return await self._to_shards(name, request)
            except LayoutChanged:
                layout = await self._look_up_layout(name, given)

    async def check(self, tallies: Mapping[str, Tally], once: Idempotency | None) -> None:
        """Raise what a write to one of these would, so that none is written before that."""
        events = {name: _within_limit(name, events_in(tally)) for name, tally in tallies.items()}
        await self._shards.check_writes(events, once._asdict() if once else None)

    async def write_many(
        self,
        tallies: Mapping[str, Tally],
        once: Idempotency | None = None,
        settings: Mapping[str, Given] | None = None,
    ) -> tuple[dict[str, Written], dict[str, EntropydError]]:
        """Gives what each stream took, and the error of each that failed."""
        written, failures = {}, {}
        names = iter(tallies)

        async def write_one(name: str) -> None:
            given = settings.get(name) if settings else None
            try:
                written[name] = await self.write(name, tallies[name], once, given)
            except EntropydError as error:
                failures[name] = error
                if error.code is Code.STORE_UNAVAILABLE:
                    # Each of the rest might wait out the same timeout.
                    failures.update(dict.fromkeys(names, error))

        await for_each(names, write_one, min(STREAMS_AT_ONCE, len(tallies)))
        return written, failures

    async def _look_up_layout(self, name: str, given: Given | None) -> _Layout:
        if len(self._layouts) >= _LAYOUTS_REMEMBERED:
            self._layouts.clear()
        settings = await self._streams.ensure(name, given)
        layout = self._layouts[name] = _Layout(settings.step_s or 0, settings.shards)
        return layout

    async def _to_shards(self, name: str, request: _Request) -> Written:
        # Each shard knows only its own events.
        if (events := _within_limit(name, events_in(request.tally))) > _WORTH_CHECKING:
            view = await self._shards.read(name)
            if not view.is_gone and (all_time := view.checked(name).all):
                _within_limit(name, events + events_of(all_time))
        if not request.once:  # Or while one is away, each retry would count in the rest.
            await self._shards.check_writes({name: 0}, None)

        def write_one(shard: str, tally: Tally) -> Awaitable[Written]:
            given = request.given if shard == name else None
            return self._to_stream(shard, structs.replace(request, tally=tally, given=given))

        def touch(second: int) -> Awaitable[Written]:
            empty = structs.replace(request, tally={second: {}}, once=None, bookmarks={})
            return self._to_stream(name, empty)

        total, *others = await self._shards.write(
            name, request.shards, request.tally, write_one, touch
        )
        for written in others:
            total.add(written)
        return total

    async def _to_stream(self, name: str, request: _Request) -> Written:
        if request.bookmarks and not request.bookmarks[name]:
            return Written(0)
        tally, receipt = request.tally, None
        while True:
            if sum(map(len, tally.values())) > _WORTH_A_THREAD:
                plan = await asyncio.to_thread(Plan, tally, request.step)
            else:
                plan = Plan(tally, request.step)
            outcome = await self._store_slices(name, plan, request, receipt)
            if isinstance(outcome, Written):
                return outcome
            receipt = outcome
            if request.once and receipt.digest != request.once.digest:
                raise Reply(status="key_reused").error(name)
            if receipt.done:
                return Written(receipt.events, receipt.late, True, receipt.too_old)
            # An event that was too far ahead for the first try must not shift the slices.
            tally = arriving_after(receipt.cutoff, request.tally)

    async def _store_slices(
        self, name: str, plan: Plan, request: _Request, resume_from: Receipt | None
    ) -> Written | Receipt:
        """Stops with the key's receipt, if another try of the request has got somewhere else."""
        written, stored_entries = Written(_within_limit(name, plan.events)), 0
        if resume_from:
            written.late, written.too_old = resume_from.late, resume_from.too_old
            stored_entries = resume_from.to
        bookmark = request.bookmarks.get(name)
        for part in plan.parts(stored_entries, is_of_file=bookmark is not None):
            first, stored_entries = stored_entries, stored_entries + part.entries
            part.given, part.shards = request.given, request.shards
            is_last = stored_entries == plan.entries
            if bookmark:
                part.bookmark = bookmark if is_last else structs.replace(bookmark, new=None)
            if request.once:
                steps = [(start, n) for start, n in part.events.items() if start is not None]
                part.claim = Claim(
                    *request.once, first, stored_entries, is_last, plan.events, plan.cutoff, steps
                )
            outcome = await self._queues.submit(name, part)
            if isinstance(outcome, Receipt):
                return outcome
            for start, events in part.events.items():
                if start in outcome.late:
                    written.late += events
                if start in outcome.too_old:
                    written.too_old += events
        return written


def _within_limit(name: str, events: int) -> int:
    if events > MAX_EVENTS:
        raise Reply(status="too_many_events").error(name)
    return events
