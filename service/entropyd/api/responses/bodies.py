"""Replies. JSON ones are built as plain data, which the client's models describe."""

from collections.abc import AsyncIterator, Mapping

import msgspec
from starlette.responses import Response, StreamingResponse
from starlette.types import Scope

encode_json = msgspec.json.Encoder().encode

# Replies hold users' text, so no browser may guess that one is a page.
SAFE_HEADERS = {"x-content-type-options": "nosniff", "cache-control": "no-store"}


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
