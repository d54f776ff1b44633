"""Writing to those streams that fit under the limit on streams, and telling of the others."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from entropyd.core.errors import Code, EntropydError
from entropyd.core.stream_settings import Given
from entropyd.core.tallies import Tally, events_in
from entropyd.store import Idempotency, Store, Written

_LOG_EVERY_S = 60

_log = logging.getLogger("entropyd")


@dataclass(slots=True)
class FeedWritten:
    written: Written
    streams: int
    refused_events: int = 0
    refusal: EntropydError | None = None


class Admission:
    def __init__(self, store: Store, count_refused: Callable[[int], None]) -> None:
        self._store = store
        self._count_refused = count_refused
        self._log_from = 0.0

    async def write(self, name: str, tally: Tally, once: Idempotency | None) -> Written:
        try:
            return await self._store.writer.write(name, tally, once)
        except EntropydError as error:
            if error.code is Code.TOO_MANY_STREAMS:
                await self._refuse(name, events_in(tally))
            raise

    async def write_feed(
        self,
        tallies: Mapping[str, Tally],
        once: Idempotency | None,
        settings: Mapping[str, Given],
        *,
        strict: bool,
    ) -> FeedWritten:
        """Raises, with nothing changed, if no stream fits, or with `strict` if any does not."""
        registry, writer = self._store.registry, self._store.writer
        if len(tallies) > 1:
            await writer.check(tallies, once)
        refused = await registry.admit(list(tallies), all_or_none=strict)
        if not refused:
            return FeedWritten(await writer.write_many(tallies, once, settings), len(tallies))

        def set_aside() -> tuple[dict[str, Tally], int, str]:
            admitted = {name: t for name, t in tallies.items() if not (strict or name in refused)}
            events = sum(events_in(t) for name, t in tallies.items() if name not in admitted)
            return admitted, events, min(refused)

        # Grouping by a field of identifiers can name very many streams.
        admitted, events, first = await asyncio.to_thread(set_aside)
        refusal = await self._refuse(first, events)
        if not admitted:
            raise refusal
        written = await writer.write_many(admitted, once, settings)
        return FeedWritten(written, len(admitted), events, refusal)

    async def _refuse(self, name: str, events: int) -> EntropydError:
        refusal = self._store.registry.full(name)
        self._count_refused(events)
        if (now := time.monotonic()) >= self._log_from:
            self._log_from = now + _LOG_EVERY_S
            _log.warning("Events are being refused: %s.", refusal.detail)
        await self._store.registry.note_refusal(name, events)
        return refusal
