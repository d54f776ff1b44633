"""The list of streams. It lives in its own Cluster slot, so it can hold a name with no stream."""

import time
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import MAX_EVENTS
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.encoding import CHUNK


class Refusals(NamedTuple):
    """Events for streams past the limit, and the last such stream and time."""

    events: int
    stream: str
    at: int


class Registry:
    def __init__(self, calls: Calls, max_streams: int) -> None:
        self._calls = calls
        self.limit = max_streams

    async def admit(self, names: Sequence[str], *, all_or_none: bool = False) -> set[str]:
        """List the names that fit under the limit, and return the others."""
        register = partial(self._calls.register, limit=self.limit, all_or_none=all_or_none)
        if all_or_none:
            # One more than the limit is enough to be refused, and keeps the call short.
            return set(await register(names[: self.limit + 1]))
        refused: set[str] = set()
        for at in range(0, len(names), CHUNK):
            refused.update(await register(names[at : at + CHUNK]))
        return refused

    def limit_error(self, name: str) -> EntropydError:
        return EntropydError(
            Code.TOO_MANY_STREAMS,
            f"stream {name} would pass the limit of {self.limit} streams. Delete some, "
            "set expire, group by a field with fewer values, or raise --max-streams",
        )

    async def note_refusal(self, name: str, events: int) -> None:
        """For every instance to show. A resent call adds twice, which does no harm here."""
        command, key = self._calls.link.command, self._calls.keys.refusals
        clock = self._calls.clock or time.time
        with suppress(EntropydError):
            await command("HINCRBY", key, "events", min(events, MAX_EVENTS))
            await command("HSET", key, "stream", name, "at", int(clock()))

    async def refusals(self) -> Refusals | None:
        stored = await self._calls.link.command("HGETALL", self._calls.keys.refusals)
        if b"at" not in stored:
            return None
        return Refusals(int(stored[b"events"]), stored[b"stream"].decode(), int(stored[b"at"]))

    async def size(self) -> int:
        return int(await self._calls.link.command("ZCARD", self._calls.keys.registry))

    async def confirm(self, name: str) -> None:
        """List a stream that exists, whatever the limit."""
        await self._calls.register_existing(name)

    async def forget(self, name: str) -> None:
        await self._calls.link.command("ZREM", self._calls.keys.registry, name)
        # A writer may have made the stream again. It lists the name after that and we look after
        # unlisting it, so one of us always leaves it listed.
        if not (await self._calls.read(name)).is_gone:
            await self.confirm(name)

    async def pages(self, prefix: str, after: str | None, size: int) -> AsyncIterator[list[str]]:
        start = f"({after}" if after is not None and after >= prefix else f"[{prefix}"
        end = b"(" + prefix.encode() + b"\xff"
        while True:
            found = await self._calls.link.command(
                "ZRANGEBYLEX", self._calls.keys.registry, start, end, "LIMIT", 0, size
            )
            names = [name.decode() for name in found]
            if names:
                yield names
            if len(names) < size:
                return
            start = f"({names[-1]}"
