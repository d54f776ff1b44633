"""What every request passes first: access, the limit on requests in flight, errors and metrics.

A post to the events route, with a query string that the route has already accepted, takes a thin
path from here to the route's own handler. It skips only FastAPI's routing and validation, which
take several times as long as storing one event. Its reply is an ordinary one.
"""

import logging
import re
from time import perf_counter

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from entropyd.api.requests.uploads import Upload
from entropyd.api.responses.problems import problem_reply
from entropyd.api.responses.receipts import receipt_reply
from entropyd.api.server.guard import PROBES, Guard
from entropyd.api.worker import Worker
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import is_stream_name
from entropyd.core.service_config import Config

EVENTS_ROUTE = "/v1/streams/{stream}/events"

_EVENTS_PATH = re.compile(EVENTS_ROUTE.format(stream="([^/]+)"))
_CLIENT_LEFT = 499  # nginx's status for it; only the metrics see it

_log = logging.getLogger("entropyd")


class Gate:
    def __init__(self, app: ASGIApp, worker: Worker, config: Config) -> None:
        self._app = app
        self._worker = worker
        self._guard = Guard(config.access)
        self._max_in_flight = config.limits.max_requests_in_flight
        self._in_flight = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began = perf_counter()
        method, path, headers = scope["method"], scope["path"], dict(scope["headers"])
        if method == "HEAD":
            scope = {**scope, "method": "GET"}  # The server leaves out the body.
        events_path = _EVENTS_PATH.fullmatch(path) if method == "POST" else None
        status = 0
        if b"expect" in headers:
            receive, send = _closing_unless_read(receive, send)

        async def watched_send(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        self._in_flight += 1
        try:
            self._guard.check(scope["method"], path, headers)
            if self._in_flight > self._max_in_flight and path not in PROBES:
                raise EntropydError(
                    Code.OVERLOADED,
                    "too many requests are in flight (--max-requests-in-flight); try again",
                )
            worker = self._worker
            query = worker.valid_queries.get(scope["query_string"]) if events_path else None
            if events_path and query and is_stream_name(events_path[1]):
                with Upload(worker.uploads, scope, receive) as upload:
                    receipt = await worker.intake.events(events_path[1], query, upload)
                await receipt_reply(receipt)(scope, receive, watched_send)
            else:
                await self._app(scope, receive, watched_send)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except Exception as error:
            if status:
                raise  # Too late for a problem document. The server cuts the reply short.
            known = self._worker.store.health.explained(_as_known(error))
            await problem_reply(known, scope)(scope, receive, watched_send)
        finally:
            self._in_flight -= 1
            route = EVENTS_ROUTE if events_path else getattr(scope.get("route"), "path", "other")
            self._worker.metrics.observe_request(route, method, status, perf_counter() - began)


def _closing_unless_read(receive: Receive, send: Send) -> tuple[Receive, Send]:
    """A sender that waits for `100 Continue` in vain may or may not send its body after all.

    The next bytes could then be either that body or a request, so the connection must end.
    """
    was_read = False

    async def noting_receive() -> Message:
        nonlocal was_read
        was_read = True
        return await receive()

    async def closing_send(message: Message) -> None:
        if "status" in message and not was_read:
            message["headers"] = [*message.get("headers", ()), (b"connection", b"close")]
        await send(message)

    return noting_receive, closing_send


def _as_known(error: Exception) -> EntropydError:
    if isinstance(error, EntropydError):
        return error
    _log.error("a request failed", exc_info=error)
    return EntropydError(Code.INTERNAL_ERROR, "this is a fault in entropyd; its log has the cause")
