"""The application on uvicorn, with limits on what a connection may do outside a request."""

import asyncio
import gc
import math
import socket
from collections import deque
from collections.abc import Callable
from typing import Any, cast

import httptools
import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from entropyd.api import create_app
from entropyd.api.intake import BODY_ARRIVED
from entropyd.core.config import Config
from entropyd.store import Clock

MAX_HEAD_BYTES = 64 * 1024
HEAD_TIMEOUT_S = 10
KEEP_ALIVE_S = 75  # longer than load balancers' usual 60, so that they hang up first
SHUTDOWN_TIMEOUT_S = 25  # within the 30 that Kubernetes allows
_ALLOCATIONS_A_COLLECTION = 20_000


def serve_http(
    config: Config, listener: socket.socket, *, access_log: bool, on_ready: Callable[[], None]
) -> None:
    """Serve until SIGTERM or SIGINT, finish the requests in flight, and raise the signal again."""
    settings = server_settings(config, access_log=access_log)
    # Requests make few cycles, and each collection would otherwise walk every imported module.
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_A_COLLECTION)
    _Server(settings, on_ready).run([listener])


def server_settings(
    config: Config, clock: Clock | None = None, *, access_log: bool = False
) -> uvicorn.Config:
    class Protocol(_GuardedProtocol):
        head_timeout_s = min(HEAD_TIMEOUT_S, config.limits.upload_timeout_s)
        unread_reply_timeout_s = config.limits.upload_timeout_s

    return uvicorn.Config(
        create_app(config, clock),
        http=Protocol,
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=access_log,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=KEEP_ALIVE_S,
        timeout_graceful_shutdown=SHUTDOWN_TIMEOUT_S,
    )


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, on_ready: Callable[[], None]) -> None:
        super().__init__(config)
        self._on_ready = on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()


class _HeadWithBody:
    """One reply's transport. uvicorn writes the head apart, which costs a packet for each event."""

    __slots__ = ("_head", "_transport")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head: bytes | None = None

    def write(self, data: bytes) -> None:
        if self._head is None:
            self._head = data
        else:
            self._transport.write(self._head + data)
            self._head = b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class _GuardedProtocol(HttpToolsProtocol):
    """uvicorn takes headers of any size at any pace, and waits for ever on a silent peer."""

    head_timeout_s: float
    unread_reply_timeout_s: float

    _head_bytes = 0  # received since the last whole head or piece of body; trailers count too
    _awaiting_head = False
    _deadline = math.inf  # when a silent connection is closed
    _deadline_timer: asyncio.TimerHandle | None = None
    _timer_due = math.inf
    _reply_timer: asyncio.TimerHandle | None = None
    _unanswered: deque[RequestResponseCycle]  # pipelined requests, but for the newest

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._unanswered = deque()
        self._await_head()

    def connection_lost(self, exc: Exception | None) -> None:
        for timer in self._deadline_timer, self._reply_timer:
            if timer:
                timer.cancel()
        for cycle in self._unanswered:  # uvicorn tells only the newest
            cycle.disconnected = True
            cycle.message_event.set()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._head_bytes += len(data)
        try:
            try:
                self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as upgrade:
                self._decline_upgrade(data[upgrade.args[0] :])
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.send_400_response("Invalid HTTP request received.")
            return
        if self._head_bytes > MAX_HEAD_BYTES:
            self.transport.write(
                b"HTTP/1.1 431 Request Header Fields Too Large\r\n"
                b"content-length: 0\r\nconnection: close\r\n\r\n"
            )
            self.transport.close()
        elif self.cycle is None or self.cycle.response_complete:
            self._await_head()  # also bounds the rest of a body that was refused

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        self._head_bytes, self._awaiting_head, self._deadline = 0, False, math.inf
        if self.cycle and not self.cycle.response_complete:
            self._unanswered.append(self.cycle)
        super().on_headers_complete()
        if self.scope["method"] == "POST" and not self.expect_100_continue:
            self.cycle.transport = cast("asyncio.Transport", _HeadWithBody(self.transport))

    def on_body(self, body: bytes) -> None:
        self._head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            cast("dict[str, Any]", self.scope)[BODY_ARRIVED] = True
            super().on_message_complete()

    def on_response_complete(self) -> None:
        if self._unanswered:
            self._unanswered.popleft()
        if self.pipeline or self.transport.is_closing():
            super().on_response_complete()
        else:
            self.flow.resume_reading()
            self._close_after(self.timeout_keep_alive)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._reply_timer = self.loop.call_later(self.unread_reply_timeout_s, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._reply_timer:
            self._reply_timer.cancel()

    def _await_head(self) -> None:
        if not self._awaiting_head:
            self._awaiting_head = True
            self._close_after(self.head_timeout_s)

    def _close_after(self, seconds: float) -> None:
        """One timer serves many requests. uvicorn makes and cancels one for each, which is slow."""
        self._deadline = self.loop.time() + seconds
        if self._deadline < self._timer_due:
            if self._deadline_timer:
                self._deadline_timer.cancel()
            self._timer_due = self._deadline
            self._deadline_timer = self.loop.call_later(seconds, self._check_deadline)

    def _check_deadline(self) -> None:
        self._timer_due, left_s = math.inf, self._deadline - self.loop.time()
        if left_s <= 0:
            self.transport.close()
        elif left_s < math.inf:
            self._close_after(left_s)

    def _decline_upgrade(self, rest: bytes) -> None:
        """Java's client and `curl --http2` offer HTTP/2, and the parser then skips the body."""
        version = self.parser.get_http_version().encode()
        lines = [b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, version)]
        lines += [b"%s: %s" % header for header in self.headers if header[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        self.parser.feed_data(b"\r\n".join([*lines, b"", rest]))
