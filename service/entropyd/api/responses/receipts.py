"""What a sender is told of its records, in under 2 KB: Fluent Bit fails on longer replies."""

import heapq
from collections.abc import Mapping
from typing import Any, cast
from urllib.parse import quote

from starlette.responses import Response

from entropyd.api.responses.bodies import encode_json
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import feed_part
from entropyd.core.tallies import added
from entropyd.formats import Batch, Tally, advice, is_worth_suggesting
from entropyd.store import Written

_MAX_REPLY_BYTES = 1_900
_MAX_PROBLEM_REPORT_BYTES = 1_000  # beside a problem's own fields
_PREVIEW_STREAMS = 8
_PREVIEW_SYMBOLS = 5
_SUGGESTED_FIELDS = 5


def receipt(batch: Batch, written: Written) -> dict[str, Any]:
    data = {"accepted": written.accepted, "skipped": batch.skipped, "late": written.late}
    if written.too_old:
        data["too_old"] = written.too_old
    return data | {"duplicate": written.duplicate} | _report(batch)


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


def receipt_reply(data: dict[str, Any]) -> Response:
    encoded = encode_json(data)
    if len(encoded) > _MAX_REPLY_BYTES:
        encoded = encode_json(_fitted(data, _MAX_REPLY_BYTES))
    return Response(encoded, media_type="application/json")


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
