"""Writing a request's events, exactly once if it has a key."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

from entropyd.core.stream_settings import Given
from entropyd.core.tallies import MAX_EVENTS, Tally, events_in
from entropyd.store.link import all_of
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.read.wholes import Wholes
from entropyd.store.scripts.calls import Calls, Claim
from entropyd.store.scripts.replies import KeyProgress, Reply
from entropyd.store.scripts.shards import dealt, shard_names
from entropyd.store.write.batching import ATOMIC_ENTRIES, Part, Plan
from entropyd.store.write.lanes import PATIENCE_S, PAUSE_POLL_S, Lanes

_STREAMS_AT_ONCE = 32
_WORTH_CHECKING = 10**9
"""Only a stream that is within this many events of its limit can refuse fewer."""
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
        self.duplicate &= other.duplicate


class _Layout(NamedTuple):
    step: int
    """0 for none."""
    shards: int


class _Request(NamedTuple):
    tally: Tally
    once: Idempotency | None
    given: Given | None
    step: int | None
    """None if it has no times."""
    shards: int


class Writer:
    def __init__(self, calls: Calls, lanes: Lanes, streams: Streams) -> None:
        self._calls = calls
        self._lanes = lanes
        self._streams = streams
        self._layouts: dict[str, _Layout] = {}  # A guess: the script checks it.

    async def write(
        self, name: str, tally: Tally, once: Idempotency | None = None, given: Given | None = None
    ) -> Written:
        layout = self._layouts.get(name)
        counts = tally.get(None) if len(tally) == 1 and once is None else None
        if counts and len(counts) <= ATOMIC_ENTRIES and not (layout and layout.shards > 1):
            # The usual request has no times, no key and one slice, so it needs no plan.
            events = _checked(name, sum(counts.values()))
            part = Part(tally, {None: events}, len(counts), events, given=given)
            if await self._lanes.submit(name, part):
                return Written(events)
        is_timed = len(tally) > (None in tally)
        if not (layout or is_timed):
            layout = _Layout(0, 1)
        while True:
            step, shards = layout or await self._layout_of(name, given)
            request = _Request(tally, once, given, step if is_timed else None, shards)
            write = self._to_shards if shards > 1 else self._to_shard
            if written := await write(name, request):
                return written
            layout = None

    async def check(self, tallies: Mapping[str, Tally], once: Idempotency | None) -> None:
        """Raise what a write to one of these would, so that none is written before that."""
        events = {name: _checked(name, events_in(tally)) for name, tally in tallies.items()}
        asked = {name: n for name, n in events.items() if once or n > _WORTH_CHECKING}
        replies = await self._calls.check_writes(asked, once and once._asdict()) if asked else []
        for name, reply in zip(asked, replies, strict=True):
            if reply.status in ("key_reused", "too_many_events"):
                raise reply.error(name)

    async def write_many(
        self,
        tallies: Mapping[str, Tally],
        once: Idempotency | None = None,
        settings: Mapping[str, Given] | None = None,
    ) -> Written:
        """Write to each stream and give the totals. After a failure, some may have been written."""
        total = Written(0, duplicate=bool(tallies))
        names = iter(tallies)

        async def work() -> None:
            for name in names:
                given = settings.get(name) if settings else None
                total.add(await self.write(name, tallies[name], once, given))

        await all_of([work() for _ in range(min(_STREAMS_AT_ONCE, len(tallies)))])
        return total

    async def _layout_of(self, name: str, given: Given | None) -> _Layout:
        if len(self._layouts) >= _LAYOUTS_REMEMBERED:
            self._layouts.clear()
        settings = await self._streams.ensure(name, given)
        layout = self._layouts[name] = _Layout(settings.step_s or 0, settings.shards)
        return layout

    async def _to_shards(self, name: str, request: _Request) -> Written | None:
        """Every shard is told of every step, so that all close, keep and drop the same ones."""
        names, tally = shard_names(name, request.shards), request.tally

        def deal() -> list[_Request]:
            hands = {second: dealt(counts, len(names)) for second, counts in tally.items()}
            shares = (
                {second: hand[at] for second, hand in hands.items()} for at in range(len(names))
            )
            return [request._replace(tally=share) for share in shares]

        first, *others = await _aside_if_large(tally, deal)
        # The first goes alone, since it decides whether the stream is still what was assumed.
        total = await self._would_take(names, request) and await self._to_shard(name, first)
        if not total:
            return None
        for written in await all_of(list(map(self._to_shard, names[1:], others))):
            if written is None:
                raise Reply(status="layout_changed").error(name)
            total.add(written)
        if request.step:
            # Scores are the first shard's, and it may have made some before the others had this.
            oldest = min(second for second in tally if second is not None)
            await self._to_shard(name, request._replace(tally={oldest: {}}, once=None))
        return total

    async def _would_take(self, shards: Sequence[str], request: _Request) -> bool:
        """Ask first. Or while one shard is away, each retry with no key would count in the rest."""
        name = shards[0]
        if (events := _checked(name, events_in(request.tally))) > _WORTH_CHECKING:
            view = await Wholes(self._calls).read(name)
            _checked(name, events + (view.all[0] if view.all else 0))
        if request.once:
            return True
        loop = asyncio.get_running_loop()
        deadline, was_forming = loop.time() + PATIENCE_S, False
        while True:
            replies = await self._calls.check_writes(dict.fromkeys(shards, 0), None, len(shards))
            if replies[0].is_gone or replies[0].status == "layout_changed":
                return False
            if not was_forming and any(reply.is_gone for reply in replies):
                was_forming = True  # The call to the first shard may just have made the others.
                continue
            if loop.time() > deadline or all(reply.status != "paused" for reply in replies):
                return all(map(Reply.checked, replies, shards))
            await asyncio.sleep(PAUSE_POLL_S)

    async def _to_shard(self, name: str, request: _Request) -> Written | None:
        """None if the stream is not what the request assumed."""
        tally, resume = request.tally, None
        while True:
            plan = await _aside_if_large(tally, partial(Plan, tally, request.step))
            outcome = await self._attempt(name, plan, request, resume)
            if not isinstance(outcome, KeyProgress):
                return outcome
            # An event that was too far ahead for the first try must not shift the slices.
            resume = outcome
            tally = {t: c for t, c in tally.items() if t is None or t <= resume.cutoff}

    async def _attempt(
        self, name: str, plan: Plan, request: _Request, resume: KeyProgress | None
    ) -> Written | KeyProgress | None:
        """Store the plan's slices. Returns a receipt to resume from, or None to plan again."""
        written, done, once = Written(_checked(name, plan.events)), 0, request.once
        if resume:
            written.late, written.too_old, done = resume.late, resume.too_old, resume.to
        for part in plan.parts(done):
            first, done = done, done + part.entries
            part.given, part.shards = request.given, request.shards
            if once:
                steps = [(start, n) for start, n in part.events.items() if start is not None]
                is_last = done == plan.entries
                part.claim = Claim(*once, first, done, is_last, plan.events, plan.cutoff, steps)
            outcome = await self._lanes.submit(name, part)
            if outcome is None:
                return None
            if isinstance(outcome, KeyProgress):
                if once and outcome.digest != once.digest:
                    raise Reply(status="key_reused").error(name)
                repeat = Written(outcome.events, outcome.late, True, outcome.too_old)
                return repeat if outcome.done else outcome
            for start, events in part.events.items():
                written.late += events * (start in outcome.late)
                written.too_old += events * (start in outcome.too_old)
        return written


async def _aside_if_large(tally: Tally, work: Callable[[], _Result]) -> _Result:
    is_large = sum(map(len, tally.values())) > ATOMIC_ENTRIES
    return await asyncio.to_thread(work) if is_large else work()


def _checked(name: str, events: int) -> int:
    if events > MAX_EVENTS:
        raise Reply(status="too_many_events").error(name)
    return events
