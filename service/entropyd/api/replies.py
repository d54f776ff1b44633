"""Replies, and every failure as an RFC 9457 problem document or as OTLP's Status."""

import re
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any

import msgspec
from starlette.datastructures import Headers
from starlette.responses import Response, StreamingResponse
from starlette.types import Scope

from entropyd.core.errors import Code, EntropydError, excerpt
from entropyd.formats import otlp_failure, otlp_is_json

encode_json = msgspec.json.Encoder().encode

# Replies hold users' text, so no browser may guess that one is a page.
SAFE_HEADERS = {"x-content-type-options": "nosniff", "cache-control": "no-store"}

MEDIA_TYPE = "application/problem+json"

CATALOGUE: dict[Code, tuple[int, str]] = {
    Code.UNAUTHORIZED: (401, "A valid token is needed"),
    Code.FORBIDDEN: (403, "The token does not allow this"),
    Code.FOREIGN_ORIGIN: (403, "The request comes from another site"),
    Code.NOT_FOUND: (404, "No such route"),
    Code.UNKNOWN_STREAM: (404, "No such stream"),
    Code.UNKNOWN_GROUP: (404, "No such group"),
    Code.UNKNOWN_FEED: (404, "No such feed"),
    Code.UNKNOWN_STEP: (404, "No such step"),
    Code.UNKNOWN_INCIDENT: (404, "No such incident"),
    Code.UNKNOWN_MUTE: (404, "No such mute"),
    Code.METHOD_NOT_ALLOWED: (405, "The route lacks this method"),
    Code.SETTINGS_CONFLICT: (409, "Stored data cannot follow these settings"),
    Code.STREAM_EXISTS: (409, "The stream already has events"),
    Code.STREAM_DAMAGED: (409, "The stream has lost keys"),
    Code.UNKNOWN_FORMAT_VERSION: (409, "A newer release wrote the stream"),
    Code.BODY_TOO_LARGE: (413, "The body is too large"),
    Code.LINE_TOO_LONG: (413, "A line is too long"),
    Code.INVALID_PARAMETER: (422, "A parameter is wrong"),
    Code.INVALID_STREAM_NAME: (422, "The stream name is not allowed"),
    Code.INVALID_SETTINGS: (422, "A setting is wrong"),
    Code.INVALID_FEED: (422, "The definition of the feed is wrong"),
    Code.UNKNOWN_WINDOW: (422, "The stream lacks this window"),
    Code.UNREADABLE_BODY: (422, "The body cannot be read"),
    Code.NESTING_TOO_DEEP: (422, "JSON is nested too deeply"),
    Code.NO_USABLE_RECORD: (422, "No record could be counted"),
    Code.INVALID_RECORD: (422, "A record could not be counted"),
    Code.TOO_MANY_EVENTS: (422, "The stream would have too many events"),
    Code.TOO_MANY_STREAMS: (422, "There would be too many streams"),
    Code.IDEMPOTENCY_KEY_REUSED: (422, "The key was used for another request"),
    Code.INTERNAL_ERROR: (500, "entropyd failed"),
    Code.STORE_UNAVAILABLE: (503, "Redis is unavailable"),
    Code.STORE_FULL: (503, "Redis is full"),
    Code.OVERLOADED: (503, "The service is busy"),
    Code.SLOW_UPLOAD: (503, "The body came too slowly"),
    Code.FEED_UNUSABLE: (503, "This instance cannot use the feed"),
}

_OTLP_PATH = re.compile(r"/v1/ingest/[^/]+/otlp(/v1/logs)?")
_SUB_PATH = re.compile(r"(/[\w.~%-]{1,40}){1,5}", re.ASCII)  # never "//", which names a host
_MAX_DETAIL = 600


def json_reply(
    content: object,
    status: int = 200,
    *,
    media_type: str = "application/json",
    headers: Mapping[str, str] | None = None,
) -> Response:
    return Response(encode_json(content), status, {**SAFE_HEADERS, **(headers or {})}, media_type)


async def streamed_reply(scope: Scope, pieces: AsyncIterator[bytes], media_type: str) -> Response:
    if scope["http_version"] == "1.0":
        # It has no chunks, and without a length a reply that was cut short would look whole.
        whole = b"".join([piece async for piece in pieces])
        return Response(whole, headers=SAFE_HEADERS, media_type=media_type)
    return StreamingResponse(pieces, headers=SAFE_HEADERS, media_type=media_type)


def problem_reply(
    error: EntropydError, scope: Scope, headers: Mapping[str, str] | None = None
) -> Response:
    status, title = CATALOGUE[error.code]
    asked = Headers(scope=scope)
    headers = dict(headers or {})
    # A detail can quote the request, and is likely to reach a terminal.
    detail = excerpt(error.detail, _MAX_DETAIL).encode()[:_MAX_DETAIL].decode(errors="ignore")
    if status == 503:
        headers["retry-after"] = "5" if error.code is Code.STORE_FULL else "1"
    if error.code is Code.SLOW_UPLOAD:
        headers["connection"] = "close"
    if status == 401:
        # A Basic challenge would make a browser cover the dashboard's own prompt with another.
        from_script = asked.get("sec-fetch-mode") in ("cors", "same-origin")
        basic = "" if from_script else 'Basic realm="entropyd", '
        headers["www-authenticate"] = f'{basic}Bearer realm="entropyd"'

    if scope["method"] == "POST" and _OTLP_PATH.fullmatch(scope["path"]):
        status = 400 if status == 422 else status
        as_json = otlp_is_json(b"", asked.get("content-type"))
        body = otlp_failure(f"{error.code}: {detail}", status, as_json=as_json)
        return Response(body, status, SAFE_HEADERS | headers, otlp_media_type(as_json))

    sub_path = asked.get("x-forwarded-prefix", "").rstrip("/")
    if not _SUB_PATH.fullmatch(sub_path):
        sub_path = ""
    problem = {"type": f"{sub_path}/docs#{error.code}", "title": title, "status": status}
    problem |= {"code": error.code, "detail": detail, **error.extra}
    return json_reply(problem, status, media_type=MEDIA_TYPE, headers=headers)


def otlp_media_type(as_json: bool) -> str:
    return "application/json" if as_json else "application/x-protobuf"


def explain(errors: Iterable[Mapping[str, Any]]) -> str:
    """Pydantic's findings as a sentence."""
    findings = []
    for error in errors:
        names = [part for part in error["loc"] if isinstance(part, str)]
        if len(names) > 1 and names[0] in ("query", "path", "header"):
            del names[0]
        name = names[0][:60] if names else "the body"
        if error["type"] == "extra_forbidden":
            findings.append(f"there is no parameter named {name!r}; /docs lists them")
        else:
            message = error["msg"].removeprefix("Value error, ")
            findings.append(f"{name}: {message[:1].lower()}{message[1:]}")
    return "; ".join(findings[:3])
