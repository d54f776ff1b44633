"""From a request to its receipt. The routes and the thin path for events both end here."""

import asyncio
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from entropyd.api.requests.queries import BodyQuery, EventsQuery, FeedQuery, FieldQuery
from entropyd.api.requests.uploads import Upload
from entropyd.api.responses import receipts
from entropyd.api.responses.metrics import ServiceMetrics
from entropyd.core.errors import Code, EntropydError
from entropyd.core.service_config import Limits
from entropyd.core.tallies import events_in
from entropyd.formats import Batch, Feed, Options, Tally, read_body
from entropyd.services import Services
from entropyd.services.parsing import Body, Parser
from entropyd.store import Clock, Idempotency, Written

_MAX_KEY_LENGTH = 255


class Intake:
    def __init__(
        self, services: Services, metrics: ServiceMetrics, limits: Limits, clock: Clock
    ) -> None:
        self._admission = services.admission
        self._parsing = services.parsing
        self._feeds = services.feeds
        self._metrics = metrics
        self._limits = limits
        self._clock = clock
        self._second = 0
        self._options: dict[tuple[int, bytes | None], tuple[FieldQuery, Options]] = {}

    async def events(self, name: str, query: EventsQuery, upload: Upload) -> dict[str, Any]:
        body = await upload.read()
        try:
            batch, once = await self._parse(body, upload, query, self._field_options(query, upload))
            self._refuse_unusable(batch, strict=query.strict)
        except EntropydError as error:
            raise error if query.field else receipts.with_call_for_fields(error, name) from None
        tally = batch.streams.get("", {})
        if query.dry_run:
            return await _rehearsal(batch, {name: tally})
        return self._receipt(batch, await self._admission.write(name, tally, once))

    async def feed(
        self, prefix: str, query: FeedQuery, upload: Upload, parser: Parser = read_body
    ) -> tuple[Batch, dict[str, Any]]:
        body = await upload.read()
        saved = None if query.fields else await self._saved_feed(prefix, query)
        if saved:
            options = replace(saved.options, **self._reading(query, upload))
        else:
            options = Options(query.field_names(), prefix, query.by, **self._reading(query, upload))
        batch, once = await self._parse(body, upload, query, options, parser)
        # OTLP reports rejected records in a success, even when they are all there was.
        self._refuse_unusable(batch, strict=query.strict, allow_none=parser is not read_body)
        totals = {"records": batch.records, "streams": len(batch.streams), "refused": 0}
        totals |= {"ignored": batch.ignored} if saved else {}
        if query.dry_run:
            return batch, await _rehearsal(batch, batch.streams) | totals

        settings = {name: saved.settings[key] for name, key in batch.keys.items()} if saved else {}
        fed = await self._admission.write_feed(batch.streams, once, settings, strict=query.strict)
        data = self._receipt(batch, fed.written) | totals
        data |= {"streams": fed.streams, "refused": fed.refused_events}
        if fed.refusal:
            data["errors"].insert(0, {"line": 0, "detail": fed.refusal.detail})
        return batch, data

    async def unstored(self, query: FieldQuery, upload: Upload, *, in_order: bool) -> Batch:
        body = await upload.read()
        options = replace(self._field_options(query, upload), in_order=in_order)
        batch, _ = await self._parse(body, upload, query, options)
        receipts.refuse_unusable(batch, strict=query.strict)
        return batch

    async def _parse(
        self,
        body: bytes,
        upload: Upload,
        query: BodyQuery,
        options: Options,
        parser: Parser = read_body,
    ) -> tuple[Batch, Idempotency | None]:
        key = _idempotency_key(upload.header(b"idempotency-key"))

        def parameters() -> bytes:
            # Without the secret, a short body could be guessed from its digest.
            return query.model_dump_json(exclude_defaults=True).encode() + options.outputs.secret

        sent = Body(body, upload.header(b"content-encoding"), key, parameters, upload.sender)
        return await self._parsing.parse(parser, sent, options, upload.hold)

    def _field_options(self, query: FieldQuery, upload: Upload) -> Options:
        """The same query's options are the same for a second, and cost more than a small body."""
        if (second := int(self._clock())) != self._second:
            self._second, self._options = second, {}
        key = id(query), upload.headers.get(b"content-type")
        if key not in self._options:
            # Keeping the query keeps its id from being reused.
            self._options[key] = query, Options(tuple(query.field), **self._reading(query, upload))
        return self._options[key][1]

    def _reading(self, query: BodyQuery, upload: Upload) -> dict[str, Any]:
        # A whole second is too far ahead or is not, which lets a retry find the first try's slices.
        latest = math.nextafter(int(self._clock()) + int(self._limits.max_future_s) + 1, 0)
        content_type = upload.header(b"content-type")
        rest = {"latest_time": latest, "clock": self._clock, "limits": self._limits}
        rest["strict"] = query.strict
        return query.reading() | rest | {"content_type": content_type}

    async def _saved_feed(self, prefix: str, query: FeedQuery) -> Feed:
        saved = await self._feeds.usable(prefix)
        if saved is None:
            if not query.dry_run and await self._feeds.seems_lost(prefix):
                self._metrics.count_missing_feed()
                self._admission.note_missing_feed(prefix)
            raise EntropydError(
                Code.INVALID_PARAMETER,
                "name the fields to count, as in ?fields=client,path, or save a feed with "
                f"PUT /v1/feeds/{prefix}",
            )
        if query.by is not None:
            raise EntropydError(
                Code.INVALID_PARAMETER, "by goes with fields; a saved feed has its own"
            )
        return saved

    def _refuse_unusable(self, batch: Batch, *, strict: bool, allow_none: bool = False) -> None:
        try:
            receipts.refuse_unusable(batch, strict=strict, allow_none=allow_none)
        except EntropydError:
            self._metrics.count_events(0, batch.skipped, 0)
            raise

    def _receipt(self, batch: Batch, written: Written) -> dict[str, Any]:
        if not written.duplicate:
            self._metrics.count_events(written.accepted, batch.skipped, written.late)
        return receipts.receipt(batch, written)


async def _rehearsal(batch: Batch, tallies: Mapping[str, Tally]) -> dict[str, Any]:
    def rehearse() -> dict[str, Any]:
        events = sum(map(events_in, tallies.values()))
        data = receipts.receipt(batch, Written(events))
        return data | {"preview": receipts.preview(batch, tallies)}

    return await asyncio.to_thread(rehearse)


def _idempotency_key(header: str | None) -> str | None:
    if header is None:
        return None
    key = header[1:-1] if len(header) > 1 and header[0] == header[-1] == '"' else header
    if not 0 < len(key) <= _MAX_KEY_LENGTH:
        raise EntropydError(
            Code.INVALID_PARAMETER, f"Idempotency-Key must be 1 to {_MAX_KEY_LENGTH} characters"
        )
    return key
