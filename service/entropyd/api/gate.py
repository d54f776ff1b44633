"""What every request passes first: access, the limit on requests in flight, errors and metrics.

A post to the events route, with a query string that the route has already accepted, takes a thin
path from here to the route's own handler. It skips only FastAPI's routing and validation, which
take several times as long as storing one event. Its reply is an ordinary one.
"""

import base64
import hashlib
import hmac
import ipaddress
import logging
import re
from enum import Flag, auto
from functools import lru_cache
from time import perf_counter

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from entropyd.api.intake import Upload, receipt_body
from entropyd.api.replies import problem_reply
from entropyd.api.worker import Worker
from entropyd.core.config import Access, Config
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import is_stream_name

IS_ADMIN = "entropyd.is_admin"
"""A key in the scope."""

EVENTS_ROUTE = "/v1/streams/{stream}/events"

_EVENTS_PATH = re.compile(EVENTS_ROUTE.format(stream="([^/]+)"))
_JSON = b"content-type", b"application/json"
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
            scope[IS_ADMIN] = self._guard.check(scope["method"], path, headers)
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
                body, status = receipt_body(receipt), 200
                head = (b"content-length", b"%d" % len(body)), _JSON
                await send({"type": "http.response.start", "status": status, "headers": head})
                await send({"type": "http.response.body", "body": body})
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


class Right(Flag):
    READ = auto()
    WRITE = auto()
    ADMIN = auto()


PROBES = ("/healthz", "/readyz", "/readyz/reads")
_PAGES = re.compile(r"/(docs|openapi\.json|favicon\.ico|static/.+)?")
# An export makes the stream's writers wait, which a reader must not be able to do.
_EXPORTS = re.compile(r"/v1/(streams|feeds)/[^/]+/export")
_WRITES = re.compile(r"/v1/(streams/[^/]+/events|ingest/.+|sender/.+)", re.DOTALL)


def _rights_that_allow(method: str, path: str) -> Right | None:
    """None where no token is needed. A route that is not named here is for admins."""
    if method == "GET" and not _EXPORTS.fullmatch(path):
        return None if _PAGES.fullmatch(path) else Right.READ
    if method == "POST" and _WRITES.fullmatch(path):
        return Right.WRITE
    if method == "POST" and path == "/v1/estimate":
        return Right.READ | Right.WRITE
    return Right.ADMIN


class Guard:
    def __init__(self, access: Access) -> None:
        granted = (
            (Right.READ, access.read_tokens),
            (Right.WRITE, access.write_tokens),
            (~Right(0), access.admin_tokens),
        )
        self._tokens = [(_digest(t.encode()), right) for right, tokens in granted for t in tokens]
        self._origins = frozenset(access.cors_origins)
        self._hosts = frozenset(_host_name(host) for host in access.allowed_hosts)

    def check(self, method: str, path: str, headers: dict[bytes, bytes]) -> bool:
        """Whether the caller may do everything."""
        if method == "GET" and path in PROBES:
            return False
        authorization, is_admin = headers.get(b"authorization", b""), True
        if self._tokens:
            needed = _rights_that_allow(method, path)
            if needed is None:
                return False
            is_admin = Right.ADMIN in self._check_token(authorization, needed)
            # A browser repeats a Basic password for any page that asks, but never a Bearer token.
            if authorization[:6].lower() == b"bearer":
                return is_admin
        elif not _is_known_host(headers.get(b"host", b"localhost"), self._hosts):
            # Another site can point its own name at 127.0.0.1.
            raise EntropydError(
                Code.FOREIGN_ORIGIN,
                "with no token set, the service answers only as localhost. Set a token, or allow "
                "this name with --allowed-host",
            )
        if b"origin" in headers or b"sec-fetch-site" in headers:
            self._check_origin(method, headers)
        return is_admin

    def _check_token(self, authorization: bytes, needed: Right) -> Right:
        token = _presented(authorization)
        offered, rights = _digest(token), Right(0)
        for known, right in self._tokens:
            if hmac.compare_digest(offered, known):
                rights |= right
        if not token or not rights:
            problem = "the token is not known" if token else "no token was sent"
            raise EntropydError(
                Code.UNAUTHORIZED,
                f"{problem}; send one as `Authorization: Bearer TOKEN` or as the password of Basic",
            )
        if not rights & needed:
            kind = "an admin" if needed is Right.ADMIN else f"a {str(needed.name).lower()} or admin"
            raise EntropydError(Code.FORBIDDEN, f"this needs {kind} token")
        return rights

    def _check_origin(self, method: str, headers: dict[bytes, bytes]) -> None:
        origin = headers.get(b"origin", b"").decode("latin-1").lower()
        site = headers.get(b"sec-fetch-site")
        if origin:
            host = headers.get(b"host", b"").decode("latin-1").lower()
            own = site == b"same-origin" or origin.partition("://")[2] == host
            allowed = own or origin in self._origins or "*" in self._origins
        else:
            followed_link = method == "GET" and headers.get(b"sec-fetch-mode") == b"navigate"
            allowed = site in (b"same-origin", b"none") or followed_link
        if not allowed:
            raise EntropydError(
                Code.FOREIGN_ORIGIN,
                "pages from other sites may not use this service. Allow one with --cors-origin",
            )


def _digest(token: bytes) -> bytes:
    """Equal in length, so that comparing them says nothing of a token's length."""
    return hashlib.sha256(token).digest()


def _presented(authorization: bytes) -> bytes:
    scheme, _, value = authorization.partition(b" ")
    if scheme.lower() == b"bearer":
        return value.strip()
    if scheme.lower() == b"basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            pass
    return b""


def _host_name(host: str) -> str:
    return re.sub(r"^(\[.*\]|[^:]*):[0-9]*$", r"\1", host).strip("[]").lower().removesuffix(".")


@lru_cache(maxsize=256)
def _is_known_host(header: bytes, allowed: frozenset[str]) -> bool:
    name = _host_name(header.decode("latin-1"))
    if "*" in allowed or name in allowed or name == "localhost" or name.endswith(".localhost"):
        return True
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
