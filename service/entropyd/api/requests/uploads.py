"""Receiving bodies within the limits on size, time and bytes in flight."""

import asyncio
from collections.abc import AsyncIterator

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope

from entropyd.core.errors import Code, EntropydError
from entropyd.core.service_config import MIB, Limits

BODY_ARRIVED = "entropyd.body_arrived"
"""A key that the server puts in the scope. Such a body is read without the cost of a timer."""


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
