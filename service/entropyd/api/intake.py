"""From a request's body to its receipt. The routes and the gate's thin path both come here."""

import asyncio
import heapq
import math
from collections.abc import AsyncIterator, Mapping
from dataclasses import replace
from typing import Any, cast
from urllib.parse import quote

from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope

from entropyd.api.metrics import ServiceMetrics
from entropyd.api.queries import BodyQuery, EventsQuery, FeedQuery, FieldQuery
from entropyd.api.replies import encode_json
from entropyd.core.config import MIB, Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import feed_part
from entropyd.core.tallies import added, events_in
from entropyd.engine import Engine
from entropyd.formats import Batch, Feed, Options, Tally, advice, is_worth_suggesting, read_body
from entropyd.ingest.parsing import Body, Parser
from entropyd.store import Clock, Idempotency, Written

BODY_ARRIVED = "entropyd.body_arrived"
"""A key that the server puts in the scope. Such a body is read without the cost of a timer."""

_MAX_REPLY_BYTES = 1_900
_MAX_PROBLEM_REPORT_BYTES = 1_000  # beside a problem's own fields
_PREVIEW_STREAMS = 8
_PREVIEW_SYMBOLS = 5
_SUGGESTED_FIELDS = 5

_MAX_KEY_LENGTH = 255


class Uploads:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.bytes_in_flight = 0


class Upload:
    """One request's body. Its bytes count as in flight until the `with` block ends."""

    __slots__ = ("_held", "_receive", "_scope", "_uploads", "headers")

    def __init__(self, uploads: Uploads, scope: Scope, receive: Receive) -> None:
        self._uploads = uploads
        self._scope = scope
        self._receive = receive
        self._held = 0
        self.headers: dict[bytes, bytes] = dict(scope["headers"])

    def __enter__(self) -> "Upload":
        return self

    def __exit__(self, *_: object) -> None:
        self._uploads.bytes_in_flight -= self._held

    @property
    def sender(self) -> bytes:
        """Its address, as the first proxy saw it, and its token."""
        peer = (self._scope.get("client") or ("",))[0].encode()
        address = self.headers.get(b"x-forwarded-for", peer).partition(b",")[0]
        return address + b" " + self.headers.get(b"authorization", b"")

    def header(self, name: bytes) -> str | None:
        value = self.headers.get(name)
        return None if value is None else value.decode("latin-1")

    async def read(self, max_bytes: int | None = None) -> bytes:
        limits = self._uploads.limits
        max_bytes = max_bytes or limits.max_body_bytes
        if int(self.headers.get(b"content-length", 0)) > max_bytes:
            raise _too_large(max_bytes)
        if BODY_ARRIVED in self._scope:
            return await self._gather(max_bytes)
        try:
            async with asyncio.timeout(limits.upload_timeout_s):
                return await self._gather(max_bytes)
        except TimeoutError:
            raise _too_slow(limits) from None

    async def pieces(self, max_bytes: int) -> AsyncIterator[bytes]:
        """For a body that is not kept in memory. The time limit applies to each MiB of it."""
        limits, loop = self._uploads.limits, asyncio.get_running_loop()
        size, more, began = 0, True, loop.time()
        while more:
            try:
                async with asyncio.timeout_at(began + limits.upload_timeout_s * (1 + size // MIB)):
                    piece, more = await self._next_piece()
            except TimeoutError:
                raise _too_slow(limits) from None
            if (size := size + len(piece)) > max_bytes:
                raise _too_large(max_bytes)
            yield piece

    def hold(self, size: int) -> None:
        """Count more bytes as this request's. A request that is alone is never refused."""
        uploads = self._uploads
        has_company = uploads.bytes_in_flight > self._held
        if has_company and uploads.bytes_in_flight + size > uploads.limits.max_bytes_in_flight:
            raise EntropydError(
                Code.OVERLOADED, "too many bytes are in flight (--max-bytes-in-flight); try again"
            )
        uploads.bytes_in_flight += size
        self._held += size

    async def _gather(self, max_bytes: int) -> bytes:
        chunks, more = [], True
        while more:
            chunk, more = await self._next_piece()
            if self._held + len(chunk) > max_bytes:
                raise _too_large(max_bytes)
            self.hold(len(chunk))
            chunks.append(chunk)
        return b"".join(chunks)

    async def _next_piece(self) -> tuple[bytes, bool]:
        message = await self._receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        return message.get("body", b""), message.get("more_body", False)


def _too_slow(limits: Limits) -> EntropydError:
    return EntropydError(
        Code.SLOW_UPLOAD,
        f"the body did not arrive within {limits.upload_timeout_s:g} s. Send smaller batches, or "
        "raise --upload-timeout",
    )


def _too_large(max_bytes: int) -> EntropydError:
    size = f"{max_bytes // MIB} MiB" if max_bytes % MIB == 0 else f"{max_bytes} bytes"
    return EntropydError(
        Code.BODY_TOO_LARGE, f"the body is over the limit of {size}; send it in smaller batches"
    )


def receipt(batch: Batch, written: Written) -> dict[str, Any]:
    data = {"accepted": written.accepted, "skipped": batch.skipped, "late": written.late}
    if written.too_old:
        data["too_old"] = written.too_old
    data["duplicate"] = written.duplicate
    return data | _report(batch)


def refuse_unusable(batch: Batch, *, strict: bool, allow_none: bool = False) -> None:
    if not batch.skipped:
        return
    if batch.skipped == batch.records and not allow_none:
        code, detail = Code.NO_USABLE_RECORD, "no record could be counted"
    elif strict:
        code = Code.INVALID_RECORD
        detail = f"{batch.skipped} of {batch.records} records cannot be counted, so none was"
    else:
        return
    report = _fitted(_report(batch), _MAX_PROBLEM_REPORT_BYTES)
    raise EntropydError(code, f"{detail}: {first_cause(batch)}", **report)


def with_call_for_fields(error: EntropydError, stream: str) -> EntropydError:
    """For records of several fields that were posted to one stream, with none named."""
    if not (available := cast("list[str]", error.extra.get("available_fields"))):
        return error
    worthy = [name for name in available if is_worth_suggesting(name)] or available
    fields = [quote(name, safe="@") for name in worthy[:_SUGGESTED_FIELDS]]
    detail = (
        "no record has a field named symbol. "
        f"To count each field, POST /v1/ingest/{feed_part(stream)}?fields={','.join(fields)}. "
        f"To count one into this stream, add ?field={fields[0]}"
    )
    return EntropydError(error.code, detail, **error.extra)


def first_cause(batch: Batch) -> str:
    if batch.missing_fields:
        found = ", ".join(batch.available_fields) or "none"
        lacked = ", ".join(batch.missing_fields)
        what_now = advice(batch.format, batch.missing_fields, batch.available_fields)
        return f"no record has {lacked}; the fields found were {found}. {what_now}"
    return f"line {batch.errors[0].line}: {batch.errors[0].detail}" if batch.errors else ""


def all_times(tally: Tally) -> Mapping[str, int]:
    return added(list(tally.values()))


def preview(batch: Batch, tallies: Mapping[str, Tally]) -> dict[str, Any]:
    streams = []
    for name in list(tallies)[:_PREVIEW_STREAMS]:
        counts = all_times(tallies[name])
        best = heapq.nlargest(_PREVIEW_SYMBOLS, counts, key=counts.__getitem__)
        symbols = [{"symbol": symbol, "count": counts[symbol]} for symbol in best]
        events = sum(counts.values())
        streams.append(
            {"stream": name, "events": events, "distinct": len(counts), "symbols": symbols}
        )
    return {"format": batch.format, "streams": streams}


def receipt_body(data: dict[str, Any]) -> bytes:
    encoded = encode_json(data)
    if len(encoded) > _MAX_REPLY_BYTES:
        return encode_json(_fitted(data, _MAX_REPLY_BYTES))
    return encoded


def receipt_reply(data: dict[str, Any]) -> Response:
    return Response(receipt_body(data), media_type="application/json")


def _report(batch: Batch) -> dict[str, Any]:
    report: dict[str, Any] = {"errors": [error._asdict() for error in batch.errors]}
    if batch.missing_fields:
        report["missing_fields"] = list(batch.missing_fields)
        report["available_fields"] = list(batch.available_fields)
    if batch.notes:
        report["notes"] = list(batch.notes)
    return report


def _fitted(data: dict[str, Any], max_bytes: int) -> dict[str, Any]:
    """Shorten the bulkiest list until the whole fits, sparing first items while it can."""
    streams = data.get("preview", {}).get("streams", [])
    while len(encode_json(data)) > max_bytes:
        lists = [
            data.get(name, []) for name in ("errors", "notes", "missing_fields", "available_fields")
        ]
        lists += [stream["symbols"] for stream in streams]
        longer = [items for items in lists if len(items) > 1]
        max(longer or [*lists, streams], key=lambda items: len(encode_json(items))).pop()
    return data


class Intake:
    def __init__(
        self, engine: Engine, metrics: ServiceMetrics, limits: Limits, clock: Clock
    ) -> None:
        self._admission = engine.admission
        self._parsing = engine.parsing
        self._feeds = engine.feeds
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
            raise error if query.field else with_call_for_fields(error, name) from None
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

        fed = await self._admission.write_feed(batch, once, saved, strict=query.strict)
        data = self._receipt(batch, fed.written) | totals
        data |= {"streams": fed.streams, "refused": fed.refused_events}
        if fed.refusal:
            data["errors"].insert(0, {"line": 0, "detail": fed.refusal.detail})
        return batch, data

    async def unstored(self, query: FieldQuery, upload: Upload, *, in_order: bool) -> Batch:
        body = await upload.read()
        options = replace(self._field_options(query, upload), in_order=in_order)
        batch, _ = await self._parse(body, upload, query, options)
        refuse_unusable(batch, strict=query.strict)
        return batch

    def latest_time(self) -> float:
        """A whole second is too far ahead or is not, so a retry finds the first try's slices."""
        return math.nextafter(int(self._clock()) + int(self._limits.max_future_s) + 1, 0)

    async def _parse(
        self,
        body: bytes,
        upload: Upload,
        query: BodyQuery,
        options: Options,
        parser: Parser = read_body,
    ) -> tuple[Batch, Idempotency | None]:
        key = _idempotency_key(upload.header(b"idempotency-key"))

        def origin() -> tuple[bytes, bytes]:
            parameters = query.model_dump_json(exclude_defaults=True).encode()
            # Without the secret, a short body could be guessed from its digest.
            return parameters + options.outputs.secret, upload.sender

        sent = Body(body, upload.header(b"content-encoding"), key, origin)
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
        content_type = upload.header(b"content-type")
        rest = {"latest_time": self.latest_time(), "clock": self._clock, "limits": self._limits}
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
            refuse_unusable(batch, strict=strict, allow_none=allow_none)
        except EntropydError:
            self._metrics.count_events(0, batch.skipped, 0)
            raise

    def _receipt(self, batch: Batch, written: Written) -> dict[str, Any]:
        if not written.duplicate:
            self._metrics.count_events(written.accepted, batch.skipped, written.late)
        return receipt(batch, written)


async def _rehearsal(batch: Batch, tallies: Mapping[str, Tally]) -> dict[str, Any]:
    def rehearse() -> dict[str, Any]:
        events = sum(map(events_in, tallies.values()))
        data = receipt(batch, Written(events))
        return data | {"preview": preview(batch, tallies)}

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
