"""Writing a feed to those of its streams that fit under the limit on streams."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from entropyd.core.errors import EntropydError
from entropyd.core.stream_settings import Given
from entropyd.core.tallies import Tally, events_in
from entropyd.store import Idempotency, Store, Written


@dataclass(slots=True)
class FeedWritten:
    written: Written
    streams: int
    refused_events: int = 0
    refusal: EntropydError | None = None


async def write_feed(
    store: Store,
    tallies: Mapping[str, Tally],
    once: Idempotency | None,
    settings: Mapping[str, Given],
    *,
    strict: bool,
) -> FeedWritten:
    """Raises if no stream fits, or with `strict` if any does not."""
    refused = await store.registry.admit(list(tallies))
    if not refused:
        return FeedWritten(await store.writer.write_many(tallies, once, settings), len(tallies))

    def set_aside() -> tuple[dict[str, Tally], int, EntropydError]:
        admitted = {name: tally for name, tally in tallies.items() if name not in refused}
        events = sum(events_in(tallies[name]) for name in refused)
        return admitted, events, store.registry.full(min(refused))

    # Grouping by a field of identifiers can name a million streams.
    admitted, events, refusal = await asyncio.to_thread(set_aside)
    if strict or not admitted:
        raise refusal
    written = await store.writer.write_many(admitted, once, settings)
    return FeedWritten(written, len(admitted), events, refusal)
