"""Writing a request's events, exactly once if it has a key."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from entropyd.core.errors import Code, EntropydError
from entropyd.core.stream_settings import Given
from entropyd.core.tallies import MAX_EVENTS, Tally, arriving_after, events_in
from entropyd.store.link import all_of
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.read.whole_streams import WholeStreams, across_shards
from entropyd.store.scripts.calls import Calls, Claim
from entropyd.store.scripts.encoding import events_of
from entropyd.store.scripts.replies import FirstShard, Receipt, Reply
from entropyd.store.scripts.shards import by_shard, other_shards, shard_names
from entropyd.store.write.batching import Plan
from entropyd.store.write.queues import PAUSE_PATIENCE_S, PAUSE_POLL_S, LayoutChanged, WriteQueues

_STREAMS_AT_ONCE = 32
_WORTH_CHECKING = 10**9
"""Only a stream that is within this many events of its limit can refuse fewer."""
_WORTH_A_THREAD = 20_000
"""Sorting more entries than this into steps or shards would hold up the event loop."""
_LAYOUTS_REMEMBERED = 100_000

_Result = TypeVar("_Result")


class Idempotency(NamedTuple):
    key: str
    digest: str
    """Of the request, to tell a repeat from another use of the key."""


@dataclass(slots=True)
class Written:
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


class _Request(NamedTuple):
    tally: Tally
    once: Idempotency | None
    given: Given | None
    step: int | None
    """None if it has no times, and so fits any step."""
    shards: int


class Writer:
    def __init__(self, calls: Calls, queues: WriteQueues, streams: Streams) -> None:
        self._calls = calls
        self._queues = queues
        self._streams = streams
        self._layouts: dict[str, _Layout] = {}

    async def write(
        self, name: str, tally: Tally, once: Idempotency | None = None, given: Given | None = None
    ) -> Written:
        has_times = any(second is not None for second in tally)
        layout = self._layouts.get(name)
        if layout is None:
            layout = await self._look_up_layout(name, given) if has_times else _UNSHARDED
        while True:
            request = _Request(
                tally, once, given, layout.step if has_times else None, layout.shards
            )
            try:
                if layout.shards == 1:
                    return await self._to_shard(name, request)
                async with across_shards(self._calls, name):
                    return await self._to_shards(name, request)
            except LayoutChanged:
                layout = await self._look_up_layout(name, given)

    async def check(self, tallies: Mapping[str, Tally], once: Idempotency | None) -> None:
        """Raise what a write to one of these would, so that none is written before that."""
        events = {name: _within_limit(name, events_in(tally)) for name, tally in tallies.items()}
        firsts = await self._checked(events, once, may_be_absent=True)
        others = [
            shard for name, reply in firsts.items() for shard in other_shards(name, reply.settings)
        ]
        await self._checked(dict.fromkeys(others, 0), None, may_be_absent=False)

    async def write_many(
        self,
        tallies: Mapping[str, Tally],
        once: Idempotency | None = None,
        settings: Mapping[str, Given] | None = None,
    ) -> tuple[Written, dict[str, EntropydError]]:
        """Write to each stream. Gives the totals, and the error of each stream that failed."""
        total, failures = Written(0, duplicate=bool(tallies)), {}
        names = iter(tallies)

        async def work() -> None:
            for name in names:
                given = settings.get(name) if settings else None
                try:
                    total.add(await self.write(name, tallies[name], once, given))
                except EntropydError as error:
                    failures[name] = error
                    if error.code is Code.STORE_UNAVAILABLE:
                        # Each of the rest might wait out the same timeout.
                        failures.update(dict.fromkeys(names, error))

        await all_of([work() for _ in range(min(_STREAMS_AT_ONCE, len(tallies)))])
        return total, failures

    async def _checked(
        self, events: Mapping[str, int], once: Idempotency | None, *, may_be_absent: bool
    ) -> dict[str, FirstShard]:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + PAUSE_PATIENCE_S
        while True:
            replies = await self._calls.check_writes(events, once._asdict() if once else None)
            if all(reply.status != "paused" for reply in replies) or loop.time() > deadline:
                break
            await asyncio.sleep(PAUSE_POLL_S)
        return {
            shard: reply.checked(shard)
            for shard, reply in zip(events, replies, strict=True)
            if not (may_be_absent and reply.is_gone)
        }

    async def _look_up_layout(self, name: str, given: Given | None) -> _Layout:
        if len(self._layouts) >= _LAYOUTS_REMEMBERED:
            self._layouts.clear()
        settings = await self._streams.ensure(name, given)
        layout = self._layouts[name] = _Layout(settings.step_s or 0, settings.shards)
        return layout

    async def _to_shards(self, name: str, request: _Request) -> Written:
        shards = shard_names(name, request.shards)
        first, *others = await _off_loop_if_large(request.tally, partial(_split, request))
        await self._check_limit_of_whole(name, request.tally)
        if not request.once:
            await self._check_shards(shards)
        # The first goes alone, since it decides whether the stream is still what was assumed.
        total = await self._to_shard(name, first)
        try:
            for written in await all_of(list(map(self._to_shard, shards[1:], others))):
                total.add(written)
        except LayoutChanged:
            # The stream was replaced midway. There is no telling what its successor has been given.
            raise Reply(status="layout_changed").error(name) from None
        if request.step:
            # Scores are the first shard's, and it may have made some before the others had this.
            # A write of no events to the oldest step has it score that step again.
            oldest = min(second for second in request.tally if second is not None)
            with suppress(LayoutChanged):
                await self._to_shard(name, request._replace(tally={oldest: {}}, once=None))
        return total

    async def _check_limit_of_whole(self, name: str, tally: Tally) -> None:
        """Each shard knows only its own events."""
        events = _within_limit(name, events_in(tally))
        if events > _WORTH_CHECKING:
            view = await WholeStreams(self._calls).read(name)
            if not view.is_gone and (all_time := view.checked(name).all):
                _within_limit(name, events + events_of(all_time))

    async def _check_shards(self, shards: Sequence[str]) -> None:
        """Ask all first. Or while one is away, each retry with no key would count in the rest."""
        loop = asyncio.get_running_loop()
        deadline, has_asked_again = loop.time() + PAUSE_PATIENCE_S, False
        while True:
            replies = await self._calls.check_writes(dict.fromkeys(shards, 0), None, len(shards))
            if replies[0].is_gone or replies[0].status == "layout_changed":
                raise LayoutChanged
            if any(reply.is_gone for reply in replies) and not has_asked_again:
                has_asked_again = True  # The call to the first shard may just have made the others.
            elif any(reply.status == "paused" for reply in replies) and loop.time() < deadline:
                await asyncio.sleep(PAUSE_POLL_S)
            else:
                break
        for shard, reply in zip(shards, replies, strict=True):
            reply.checked(shard)

    async def _to_shard(self, shard: str, request: _Request) -> Written:
        tally, receipt = request.tally, None
        while True:
            plan = await _off_loop_if_large(tally, partial(Plan, tally, request.step))
            outcome = await self._store_slices(shard, plan, request, receipt)
            if isinstance(outcome, Written):
                return outcome
            receipt = outcome
            if request.once and receipt.digest != request.once.digest:
                raise Reply(status="key_reused").error(shard)
            if receipt.done:
                return Written(receipt.events, receipt.late, True, receipt.too_old)
            # An event that was too far ahead for the first try must not shift the slices.
            tally = arriving_after(receipt.cutoff, request.tally)

    async def _store_slices(
        self, shard: str, plan: Plan, request: _Request, resume_from: Receipt | None
    ) -> Written | Receipt:
        """Stops with the key's receipt, if another try of the request has got somewhere else."""
        written, stored_entries = Written(_within_limit(shard, plan.events)), 0
        if resume_from:
            written.late, written.too_old = resume_from.late, resume_from.too_old
            stored_entries = resume_from.to
        for part in plan.parts(stored_entries):
            first, stored_entries = stored_entries, stored_entries + part.entries
            part.given, part.shards = request.given, request.shards
            if request.once:
                steps = [(start, n) for start, n in part.events.items() if start is not None]
                is_last = stored_entries == plan.entries
                part.claim = Claim(
                    *request.once, first, stored_entries, is_last, plan.events, plan.cutoff, steps
                )
            outcome = await self._queues.submit(shard, part)
            if isinstance(outcome, Receipt):
                return outcome
            for start, events in part.events.items():
                if start in outcome.late:
                    written.late += events
                if start in outcome.too_old:
                    written.too_old += events
        return written


def _split(request: _Request) -> list[_Request]:
    """Every shard is told of every step, so that all close, keep and drop the same ones."""
    shares = {second: by_shard(counts, request.shards) for second, counts in request.tally.items()}
    return [
        request._replace(tally={second: each[at] for second, each in shares.items()})
        for at in range(request.shards)
    ]


async def _off_loop_if_large(tally: Tally, work: Callable[[], _Result]) -> _Result:
    if sum(map(len, tally.values())) > _WORTH_A_THREAD:
        return await asyncio.to_thread(work)
    return work()


def _within_limit(name: str, events: int) -> int:
    if events > MAX_EVENTS:
        raise Reply(status="too_many_events").error(name)
    return events
