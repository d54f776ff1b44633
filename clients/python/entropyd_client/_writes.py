"""The routes that change something."""

from collections.abc import Iterable, Mapping
from typing import Any

from entropyd_client._encoding import (
    Duration,
    Events,
    RecordsInput,
    checked_name,
    events_body,
    json_lines,
    listed,
    query,
    records_body,
)
from entropyd_client._errors import RefusedError, UnexpectedReplyError, UnknownStreamError
from entropyd_client._exchange import Base, Plan, Request, feed_path, key_header, route, stream_path
from entropyd_client._incidents import Mute
from entropyd_client._results import decode, load
from entropyd_client._streams import (
    FeedReceipt,
    OtlpReceipt,
    Receipt,
    StreamDescription,
    Verification,
)

_JSON = {"Content-Type": "application/json"}


def _write(path: str, body: bytes, idempotency_key: str | None, **parameters: Any) -> Request:
    return Request("POST", path, query(**parameters), body, key_header(idempotency_key))


class Writes(Base):
    @route
    def add(
        self,
        stream: str,
        events: Events,
        *,
        strict: bool = False,
        dry_run: bool = False,
        idempotency_key: str | None = None,
    ) -> Plan[Receipt]:
        """Count a symbol, an iterable of symbols or `Event`s, or a mapping of symbol to count."""
        path, body = stream_path(stream, "/events"), events_body(events)
        request = _write(path, body, idempotency_key, format="json", strict=strict, dry_run=dry_run)
        return self._call(Receipt, request)

    @route
    def send(
        self,
        stream: str,
        records: RecordsInput,
        *,
        field: str | Iterable[str] = (),
        time_field: str | None = None,
        format: str | None = None,
        encoding: str | None = None,
        date_order: str | None = None,
        pattern: str | None = None,
        timezone: str | None = None,
        strict: bool = False,
        dry_run: bool = False,
        idempotency_key: str | None = None,
    ) -> Plan[Receipt]:
        """Have the service parse a log, or dicts, and count `field` of each record."""
        request = _write(
            stream_path(stream, "/events"),
            records_body(records, keep_naive=timezone is not None),
            idempotency_key,
            field=listed(field),
            **query(time_field=time_field, format=format, encoding=encoding, date_order=date_order),
            **query(pattern=pattern, timezone=timezone, strict=strict, dry_run=dry_run),
        )
        return self._call(Receipt, request)

    @route
    def ingest(
        self,
        prefix: str,
        records: RecordsInput,
        *,
        fields: str | Iterable[str] = (),
        by: str | None = None,
        time_field: str | None = None,
        format: str | None = None,
        encoding: str | None = None,
        date_order: str | None = None,
        pattern: str | None = None,
        timezone: str | None = None,
        strict: bool = False,
        dry_run: bool = False,
        idempotency_key: str | None = None,
    ) -> Plan[FeedReceipt]:
        """Like `send`, into one stream for each field: `{prefix}.{field}`, then `:{by}`.

        Without `fields`, the feed that is saved for the prefix says what to count.
        """
        request = _write(
            f"/v1/ingest/{checked_name(prefix)}",
            records_body(records, keep_naive=timezone is not None),
            idempotency_key,
            fields=",".join(listed(fields)) or None,
            **query(time_field=time_field, format=format, encoding=encoding, date_order=date_order),
            **query(pattern=pattern, timezone=timezone, by=by, strict=strict, dry_run=dry_run),
        )
        return self._call(FeedReceipt, request)

    @route
    def ingest_otlp(
        self,
        prefix: str,
        export: Mapping[str, Any],
        *,
        fields: str | Iterable[str] = (),
        by: str | None = None,
        idempotency_key: str | None = None,
    ) -> Plan[OtlpReceipt]:
        """Like `ingest`, for an OTLP logs export in its JSON form."""
        response = yield from self._exchange(
            Request(
                "POST",
                f"/v1/ingest/{checked_name(prefix)}/otlp",
                query(fields=",".join(listed(fields)) or None, by=by),
                json_lines([export]),
                _JSON | key_header(idempotency_key),
            )
        )
        return _otlp_receipt(load(response.content))

    @route
    def configure(self, /, stream: str, **settings: Any) -> Plan[StreamDescription]:
        """Create a stream, or change the settings given, such as `windows=["5m", "1h"]`.

        `step=None` keeps all-time counts only, and `expire=None` keeps the stream for ever.
        """
        settings = {
            name: listed(value) if name in ("windows", "kinds") else value
            for name, value in settings.items()
            if value is not None or name in ("step", "expire")
        }
        request = Request("PUT", stream_path(stream), body=json_lines([settings]), headers=_JSON)
        return self._call(StreamDescription, request)

    @route
    def delete(self, stream: str, *, missing_ok: bool = False) -> Plan[None]:
        """Delete a stream with all its counts and history."""
        try:
            yield from self._exchange(Request("DELETE", stream_path(stream)))
        except UnknownStreamError as error:
            # In doubt, an earlier try whose reply was lost is what deleted it.
            if not (missing_ok or error.in_doubt):
                raise

    @route
    def delete_all(self, prefix: str) -> Plan[int]:
        """Delete every stream whose name starts with this, and say how many there were."""
        request = Request("DELETE", "/v1/streams", query(prefix=prefix), may_take_long=True)
        response = yield from self._exchange(request)
        return int(load(response.content)["deleted"])

    @route
    def save_feed(self, prefix: str, definition: Mapping[str, Any]) -> Plan[dict[str, Any]]:
        """Say how `ingest`, and any shipper, reads records for a prefix. Returns it as saved."""
        request = Request("PUT", feed_path(prefix), body=json_lines([definition]), headers=_JSON)
        response = yield from self._exchange(request)
        return dict(load(response.content))

    @route
    def delete_feed(self, prefix: str) -> Plan[None]:
        """Forget a saved feed. Its streams stay."""
        try:
            yield from self._exchange(Request("DELETE", feed_path(prefix)))
        except RefusedError as error:
            if not (error.code == "unknown_feed" and error.in_doubt):
                raise

    @route
    def mute(self, prefix: str, duration: Duration) -> Plan[Mute]:
        """For a time, tell nobody of an incident whose streams are all under this prefix."""
        body = json_lines([{"for": duration}])
        path = f"/v1/mutes/{checked_name(prefix)}"
        return self._call(Mute, Request("PUT", path, body=body, headers=_JSON))

    @route
    def unmute(self, prefix: str) -> Plan[None]:
        """End a mute. An incident that still goes on is then told."""
        try:
            yield from self._exchange(Request("DELETE", f"/v1/mutes/{checked_name(prefix)}"))
        except RefusedError as error:
            if not (error.code == "unknown_mute" and error.in_doubt):
                raise

    @route
    def export_stream(self, stream: str) -> Plan[bytes]:
        """The whole stream, with its settings and history. Its writers wait while it is read."""
        request = Request("GET", stream_path(stream, "/export"), may_take_long=True)
        response = yield from self._exchange(request)
        return response.content

    @route
    def import_stream(
        self, stream: str, exported: bytes, *, shards: int | None = None
    ) -> Plan[StreamDescription]:
        """Make a stream from what `export_stream` gave. It must have no events yet."""
        request = Request(
            "PUT",
            stream_path(stream, "/import"),
            query(shards=shards),
            exported,
            may_take_long=True,
        )
        return self._call(StreamDescription, request)

    @route
    def test_notifications(self) -> Plan[dict[str, bool]]:
        """Have the service send a test message to each of its targets, and say which took it."""
        request = Request("POST", "/v1/notifications/test", may_take_long=True)
        response = yield from self._exchange(request)
        return {each["target"]: each["sent"] for each in load(response.content)["targets"]}

    @route
    def verify(self, stream: str, *, repair: bool = False) -> Plan[Verification]:
        """Recompute a stream's summaries from its counts. No timeout applies to the work."""
        path = stream_path(stream, "/verify")
        request = Request("POST", path, query(repair=repair), may_take_long=True)
        return self._call(Verification, request)


def _otlp_receipt(document: Any) -> OtlpReceipt:
    try:
        partial = document.get("partialSuccess", {})
        rejected = int(partial.get("rejectedLogRecords", 0))
    except (AttributeError, TypeError, ValueError):
        raise UnexpectedReplyError("the reply is not OTLP's") from None
    return decode(OtlpReceipt, {"rejected": rejected, "message": partial.get("errorMessage", "")})
