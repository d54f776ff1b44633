"""Writing a request's events, exactly once if it has a key."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from entropyd.core.stream_settings import Given
from entropyd.core.tallies import MAX_EVENTS, Tally, events_in
from entropyd.store.manage.lifecycle import Streams
from entropyd.store.scripts.calls import Calls, Claim
from entropyd.store.scripts.replies import KeyProgress, Reply
from entropyd.store.write.batching import ATOMIC_ENTRIES, Part, Plan
from entropyd.store.write.lanes import Lanes

_STREAMS_AT_ONCE = 32
_WORTH_CHECKING = 10**9
"""Only a stream that is within this many events of its limit can refuse fewer."""
_STEPS_REMEMBERED = 100_000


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


class Writer:
    def __init__(self, calls: Calls, lanes: Lanes, streams: Streams) -> None:
        self._calls = calls
        self._lanes = lanes
        self._streams = streams
        self._steps: dict[str, int] = {}  # A guess: the script checks it.

    async def write(
        self, name: str, tally: Tally, once: Idempotency | None = None, given: Given | None = None
    ) -> Written:
        counts = tally.get(None) if len(tally) == 1 and once is None else None
        if counts and len(counts) <= ATOMIC_ENTRIES:
            # The usual request has no times, no key and one slice, so it needs no plan.
            events = _checked(name, sum(counts.values()))
            await self._lanes.submit(
                name, Part(tally, {None: events}, len(counts), events, given=given)
            )
            return Written(events)
        resume: KeyProgress | None = None
        while True:
            outcome = await self._attempt(
                name, await self._plan(name, tally, given), once, resume, given
            )
            if isinstance(outcome, Written):
                return outcome
            resume = outcome
            if resume is None:
                self._steps.pop(name, None)
            else:
                # An event that was too far ahead for the first try must not shift the slices.
                tally = {t: c for t, c in tally.items() if t is None or t <= resume.cutoff}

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
                written = await self.write(
                    name, tallies[name], once, settings.get(name) if settings else None
                )
                total.accepted += written.accepted
                total.late += written.late
                total.too_old += written.too_old
                total.duplicate &= written.duplicate

        workers = [work() for _ in range(min(_STREAMS_AT_ONCE, len(tallies)))]
        for failure in await asyncio.gather(*workers, return_exceptions=True):
            if failure:
                raise failure
        return total

    async def _plan(self, name: str, tally: Tally, given: Given | None) -> Plan:
        step = None
        if len(tally) > (None in tally):
            step = self._steps.get(name)
            if step is None:
                if len(self._steps) >= _STEPS_REMEMBERED:
                    self._steps.clear()
                step = self._steps[name] = (await self._streams.ensure(name, given)).step_s or 0
        if sum(map(len, tally.values())) > ATOMIC_ENTRIES:
            return await asyncio.to_thread(Plan, tally, step)
        return Plan(tally, step)

    async def _attempt(
        self,
        name: str,
        plan: Plan,
        once: Idempotency | None,
        resume: KeyProgress | None,
        given: Given | None,
    ) -> Written | KeyProgress | None:
        """Store the plan's slices. Returns a receipt to resume from, or None to plan again."""
        written, done = Written(_checked(name, plan.events)), 0
        if resume:
            written.late, written.too_old, done = resume.late, resume.too_old, resume.to
        for part in plan.parts(done):
            first, done, part.given = done, done + part.entries, given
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


def _checked(name: str, events: int) -> int:
    if events > MAX_EVENTS:
        raise Reply(status="too_many_events").error(name)
    return events
