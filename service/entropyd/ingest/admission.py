"""Writing to those streams that fit under the limit on streams, and telling of what is refused."""

import asyncio
import logging
import time
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from entropyd.core.errors import Code, EntropydError
from entropyd.core.tallies import Tally, arriving_after, events_in
from entropyd.formats import Batch, Feed
from entropyd.ingest.sampling import Sampling
from entropyd.protocol import BookmarkMove, PieceReceipt, Pieces
from entropyd.store import STREAMS_AT_ONCE, BookmarkMoved, Idempotency, Store, Written, for_each

_LOG_EVERY_S = 60
_PASSING = Code.STORE_UNAVAILABLE, Code.STORE_FULL, Code.OVERLOADED

_log = logging.getLogger("entropyd")


@dataclass(slots=True)
class FeedWritten:
    written: Written
    streams: int
    refused_events: int = 0
    refusal: EntropydError | None = None


class Admission:
    def __init__(
        self, store: Store, sampling: Sampling, count_refused: Callable[[int], None]
    ) -> None:
        self._store = store
        self._sampling = sampling
        self._count_refused = count_refused
        self._logged_at: dict[Code, float] = {}
        self._refusals: dict[Code, str] = {}

    async def write(
        self,
        name: str,
        tally: Tally,
        once: Idempotency | None,
        bookmarks: Sequence[BookmarkMove | None] = (),
    ) -> Written:
        try:
            return await self._store.writer.write(name, tally, once, bookmarks=bookmarks)
        except EntropydError as error:
            self._note_if_full(error)
            if error.code is Code.TOO_MANY_STREAMS:
                await self._refuse(name, events_in(tally))
            raise

    async def write_pieces(self, pieces: Pieces, latest: float) -> dict[str, PieceReceipt]:
        """Each stream stands alone, since its bookmark tells what it has had."""
        receipts, first = {}, min(pieces.streams, default=None)

        async def write_one(name: str) -> None:
            receipts[name] = await self._write_piece(
                name, pieces, latest, adds_sample=name == first
            )

        await for_each(pieces.streams, write_one, min(STREAMS_AT_ONCE, len(pieces.streams)))
        return receipts

    async def _write_piece(
        self, name: str, pieces: Pieces, latest: float, *, adds_sample: bool
    ) -> PieceReceipt:
        piece, once = pieces.streams[name], Idempotency(pieces.key, pieces.key)
        tally = arriving_after(latest, piece.tally)
        try:
            written = await self.write(name, tally, once, piece.bookmarks)
        except BookmarkMoved:
            return PieceReceipt(is_bookmark_moved=True)
        except EntropydError as error:
            if error.code in _PASSING:
                raise
            return PieceReceipt(refusal=error.detail)
        if adds_sample and written.accepted and not written.duplicate:
            await self._sampling.add(name, pieces.samples, pieces.sample_size)
        is_ahead = not piece.tally.keys() <= tally.keys()
        return PieceReceipt(written.accepted, written.late, written.too_old, is_ahead)

    async def write_feed(
        self,
        batch: Batch,
        once: Idempotency | None,
        saved: Feed | None,
        *,
        strict: bool,
    ) -> FeedWritten:
        """A post that is refused has counted nothing, so every stream is asked first.

        Past the limit on streams, the others still get their events, unless it is `strict`.
        """
        registry, writer, tallies = self._store.registry, self._store.writer, batch.streams
        settings = {name: saved.settings[key] for name, key in batch.keys.items()} if saved else {}
        with self._noting_a_full_store():
            if len(tallies) > 1:
                await writer.check(tallies, once)
            refused = await registry.admit(list(tallies), all_or_none=strict)
        admitted: Mapping[str, Tally] = tallies
        refusal = None
        if refused:

            def leave_out_refused() -> dict[str, Tally]:
                return {name: t for name, t in tallies.items() if not (strict or name in refused)}

            # Grouping by a field of identifiers can name very many streams.
            admitted = await asyncio.to_thread(leave_out_refused)
            events = await asyncio.to_thread(_events_outside, tallies, admitted.keys())
            refusal = await self._refuse(min(refused), events)
            if not admitted:
                raise refusal
        by_stream, failures = await writer.write_many(admitted, once, settings)
        written = Written(0, duplicate=bool(admitted))
        for each in by_stream.values():
            written.add(each)
        # Of all tries of a request, just one counts it in any given stream.
        if (first := min(admitted, default="")) in by_stream and not by_stream[first].duplicate:
            await self._sampling.add(
                first, batch.rows, saved.options.outputs.sample if saved else None
            )
        for error in failures.values():
            self._note_if_full(error)
            # The retry of a request with a key adds just the rest. Any other would count twice.
            if len(failures) == len(admitted) or (once and error.code in _PASSING):
                raise error
            refusal = error
        if refusal is None:
            return FeedWritten(written, len(tallies))
        stored = admitted.keys() - failures.keys()
        if failures:
            self._count_refused(sum(events_in(tallies[name]) for name in failures))
            self._note_refusal(refusal.code, refusal.detail)
        events = await asyncio.to_thread(_events_outside, tallies, stored)
        return FeedWritten(written, len(stored), events, refusal)

    def note_missing_feed(self, prefix: str) -> None:
        """A store that comes back empty has lost its feeds, and senders drop what gets a 422."""
        detail = f"a post to /v1/ingest/{prefix} names no fields, and no such feed is saved"
        self._note_refusal(Code.UNKNOWN_FEED, detail)

    def take_refusals(self) -> dict[Code, str]:
        """The last detail of each cause for which events were refused since the last call."""
        refusals, self._refusals = self._refusals, {}
        return refusals

    async def _refuse(self, name: str, events: int) -> EntropydError:
        refusal = self._store.registry.limit_error(name)
        self._count_refused(events)
        self._note_refusal(refusal.code, refusal.detail)
        await self._store.registry.note_refusal(name, events)
        return refusal

    @contextmanager
    def _noting_a_full_store(self) -> Iterator[None]:
        try:
            yield
        except EntropydError as error:
            self._note_if_full(error)
            raise

    def _note_if_full(self, error: EntropydError) -> None:
        if error.code is Code.STORE_FULL:
            self._note_refusal(error.code, self._store.health.explained(error).detail)

    def _note_refusal(self, cause: Code, detail: str) -> None:
        self._refusals[cause] = detail
        now = time.monotonic()
        if cause not in self._logged_at or now - self._logged_at[cause] >= _LOG_EVERY_S:
            self._logged_at[cause] = now
            _log.warning("Events are being refused: %s.", detail)


def _events_outside(tallies: Mapping[str, Tally], names: Container[str]) -> int:
    return sum(events_in(tally) for name, tally in tallies.items() if name not in names)
