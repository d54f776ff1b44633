"""The two clients. Each only carries out the plans that the routes make."""

import time
from collections.abc import AsyncIterator, Iterator
from typing import Self

import httpx

from entropyd_client._encoding import Duration, query
from entropyd_client._errors import UnexpectedReplyError
from entropyd_client._exchange import Outcome, Plan, Request, T, build, stream_path, unreachable
from entropyd_client._reads import Reads
from entropyd_client._results import load
from entropyd_client._writes import Writes


class Client(Reads, Writes):
    """Talks to one entropyd service. Threads may share it.

    `url` and `token` default to ENTROPYD_URL and ENTROPYD_TOKEN. `timeout` is in seconds, for each
    try. A passing failure is tried `retries` more times, a write under the same idempotency key.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        timeout: float | None = 30.0,
        retries: int = 3,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        super().__init__(url, token, timeout, retries)
        self._http = httpx.Client(transport=transport, **self._http_options)

    def counts(self, stream: str, *, window: Duration | None = None) -> Iterator[tuple[str, int]]:
        """Stream every symbol with its count. `add` takes `dict()` of them, to merge streams."""
        response = self._run(self._exchange(_counts_request(stream, window)))
        lines = _CountLines()
        try:
            for piece in response.iter_bytes():
                yield from lines.feed(piece)
            yield from lines.feed(b"\n")
        except httpx.RequestError as error:
            raise unreachable(error, self.url) from error
        finally:
            response.close()

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, plan: Plan[T]) -> T:
        outcome = None
        while True:
            try:
                step = plan.send(outcome)
            except StopIteration as finished:
                result: T = finished.value
                return result
            if isinstance(step, Request):
                outcome = self._try(step)
            else:
                time.sleep(step)

    def _try(self, request: Request) -> Outcome:
        try:
            response = self._http.send(build(self._http, request), stream=request.streamed)
            if not response.is_success:
                response.read()
        except httpx.RequestError as error:
            return error
        return response


class AsyncClient(Reads, Writes):
    """`Client` for asyncio: the same arguments, and the same methods as coroutines."""

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        timeout: float | None = 30.0,
        retries: int = 3,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        super().__init__(url, token, timeout, retries)
        self._http = httpx.AsyncClient(transport=transport, **self._http_options)

    async def counts(
        self, stream: str, *, window: Duration | None = None
    ) -> AsyncIterator[tuple[str, int]]:
        """Stream every symbol with its count, for `async for`."""
        response = await self._run(self._exchange(_counts_request(stream, window)))
        lines = _CountLines()
        try:
            async for piece in response.aiter_bytes():
                for pair in lines.feed(piece):
                    yield pair
            for pair in lines.feed(b"\n"):
                yield pair
        except httpx.RequestError as error:
            raise unreachable(error, self.url) from error
        finally:
            await response.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _run(self, plan: Plan[T]) -> T:
        import asyncio  # Slow to import, and already loaded wherever this runs.

        outcome = None
        while True:
            try:
                step = plan.send(outcome)
            except StopIteration as finished:
                result: T = finished.value
                return result
            if isinstance(step, Request):
                outcome = await self._try(step)
            else:
                await asyncio.sleep(step)

    async def _try(self, request: Request) -> Outcome:
        try:
            response = await self._http.send(build(self._http, request), stream=request.streamed)
            if not response.is_success:
                await response.aread()
        except httpx.RequestError as error:
            return error
        return response


def _counts_request(stream: str, window: Duration | None) -> Request:
    return Request("GET", stream_path(stream, "/counts"), query(window=window), streamed=True)


class _CountLines:
    """Splits at newlines alone. httpx's own splitting also cuts a symbol at U+2028 and the like."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, piece: bytes) -> list[tuple[str, int]]:
        *lines, self._rest = (self._rest + piece).split(b"\n")
        try:
            return [(each["symbol"], each["count"]) for each in map(load, filter(None, lines))]
        except (KeyError, TypeError):
            raise UnexpectedReplyError("the reply holds a line that is not a count") from None
