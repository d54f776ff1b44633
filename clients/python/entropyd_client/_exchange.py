"""A request with its retries, written without I/O, and how both clients carry one out."""

import functools
import inspect
import os
import random
import re
import ssl
import time
import uuid
from collections.abc import Callable, Coroutine, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeAlias, TypeVar, overload

import httpx

from entropyd_client._encoding import Time, checked_name, query
from entropyd_client._errors import (
    AccessDeniedError,
    EntropydError,
    InvalidArgumentError,
    RefusedError,
    UnavailableError,
    UnexpectedReplyError,
    UnknownStreamError,
)
from entropyd_client._results import ResultT, decode, load
from entropyd_client._version import __version__

_DEFAULT_URL = "http://127.0.0.1:8000"
_LOOPBACK = {"127.0.0.1", "localhost", "::1"}


P = ParamSpec("P")


# One request with its retries, written without I/O so that both clients can run it.
#
# A plan is a generator. It yields a `Request` and is sent the response, or the httpx error in its
# place; or it yields seconds to pause. What it returns is the call's result.


SAFE_RETRY_S = 3_000
"""The service remembers a key for an hour. Past this, a retry might count twice."""

_PASSING_STATUSES = {408, 429, 502, 503, 504}
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_FIRST_PAUSE_S = 0.25
_KEY = re.compile(r"[!-~]([ -~]{0,253}[!-~])?")


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    body: bytes | Iterable[bytes] | None = None
    """Pieces must come anew each time they are iterated, for retries. Only Client sends them."""
    headers: Mapping[str, str] = field(default_factory=dict)
    streamed: bool = False
    may_take_long: bool = False


@dataclass(frozen=True)
class Patience:
    """When to give up: after so many retries or seconds, whichever comes first."""

    retries: float
    seconds: float = SAFE_RETRY_S
    longest_pause_s: float = 30.0
    on_first_retry: Callable[[EntropydError], None] = lambda _: None


T = TypeVar("T")
Outcome: TypeAlias = httpx.Response | httpx.RequestError
Plan: TypeAlias = Generator[Request | float, Any, T]


def key_header(idempotency_key: str | None) -> dict[str, str]:
    key = uuid.uuid4().hex if idempotency_key is None else idempotency_key
    if not _KEY.fullmatch(key):
        raise InvalidArgumentError("an idempotency key is 1 to 255 printable ASCII characters")
    return {"Idempotency-Key": key}


def exchange(request: Request, *, url: str, patience: Patience) -> Plan[httpx.Response]:
    started = time.monotonic()
    in_doubt = False
    backoff, retries = _FIRST_PAUSE_S, 0
    while True:
        outcome: Outcome = yield request
        if isinstance(outcome, httpx.Response) and outcome.is_success:
            return outcome
        error = _failure(outcome, url)
        in_doubt |= not isinstance(error, RefusedError) and not isinstance(outcome, _NEVER_SENT)
        pause = min(_pause(outcome, backoff), patience.longest_pause_s)
        too_late = time.monotonic() + pause - started > patience.seconds
        if not isinstance(error, UnavailableError) or retries >= patience.retries or too_late:
            error.in_doubt = in_doubt
            error.idempotency_key = request.headers.get("Idempotency-Key")
            raise error from (outcome if isinstance(outcome, Exception) else None)
        if not retries:
            patience.on_first_retry(error)
        yield pause
        retries += 1
        backoff = min(2 * backoff, patience.longest_pause_s)


def _pause(outcome: Outcome, backoff: float) -> float:
    asked = outcome.headers.get("Retry-After", "") if isinstance(outcome, httpx.Response) else ""
    # The jitter keeps clients that failed together from returning together.
    return (float(asked) if asked.isdecimal() else backoff) * random.uniform(1, 1.25)


def unreachable(error: httpx.RequestError, url: str) -> UnavailableError:
    return UnavailableError(f"no answer from {url}: {str(error) or type(error).__name__}")


def _failure(outcome: Outcome, url: str) -> EntropydError:
    if isinstance(outcome, httpx.RequestError):
        return unreachable(outcome, url)
    status = outcome.status_code
    problem = _problem(outcome)
    # The OTLP route answers with a `message`, as its specification demands.
    explained = problem.get("detail") or problem.get("message")
    detail = str(explained or f"{url} answered {status} {outcome.reason_phrase}")
    if status in _PASSING_STATUSES:
        return UnavailableError(detail)
    if not outcome.is_client_error:
        return UnexpectedReplyError(detail)
    code = problem["code"] if isinstance(problem.get("code"), str) else f"http_{status}"
    if status in (401, 403):
        return AccessDeniedError(status, code, detail, problem)
    kind = UnknownStreamError if code == "unknown_stream" else RefusedError
    return kind(status, code, detail, problem)


def _problem(response: httpx.Response) -> dict[str, Any]:
    try:
        document = response.json()
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def stream_path(stream: str, tail: str = "") -> str:
    return f"/v1/streams/{checked_name(stream)}{tail}"


def feed_path(prefix: str) -> str:
    return f"/v1/feeds/{checked_name(prefix)}"


def time_range(start: Time | None, end: Time | None) -> dict[str, Any]:
    return query(**{"from": start, "to": end})


class Base:
    def __init__(
        self, url: str | None, token: str | None, timeout: float | None, retries: int
    ) -> None:
        address = _address(url or os.environ.get("ENTROPYD_URL") or _DEFAULT_URL)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self._patience = Patience(retries)
        self._http_options: dict[str, Any] = {
            "base_url": address,
            "headers": {"User-Agent": f"entropyd-client/{__version__}", **_authorization(token)},
            "timeout": timeout,
            # A proxy named in the environment cannot reach this machine's loopback.
            "trust_env": address.scheme == "https" or address.host not in _LOOPBACK,
        }
        if address.scheme == "http":
            # Loading the certificate authorities takes some 40 ms. This context trusts none.
            self._http_options["verify"] = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"

    def _exchange(self, request: Request) -> Plan[httpx.Response]:
        return exchange(request, url=self.url, patience=self._patience)

    def _call(self, kind: type[ResultT], request: Request) -> Plan[ResultT]:
        response = yield from self._exchange(request)
        return decode(kind, load(response.content))

    def _get(self, kind: type[ResultT], path: str, **parameters: Any) -> Plan[ResultT]:
        return self._call(kind, Request("GET", path, query(**parameters)))


def build(http: httpx.Client | httpx.AsyncClient, request: Request) -> httpx.Request:
    timeout = http.timeout
    if request.may_take_long:
        timeout = httpx.Timeout(timeout.connect, read=None)
    try:
        return http.build_request(
            request.method,
            request.path,
            params=request.query,
            content=request.body,
            headers=request.headers,
            timeout=timeout,
        )
    except (httpx.InvalidURL, UnicodeError) as error:
        raise InvalidArgumentError(f"a parameter cannot be sent: {error}") from None


def _address(url: str) -> httpx.URL:
    # The message leaves the address out, because it may hold a password.
    problem = InvalidArgumentError(f"the service's URL must look like {_DEFAULT_URL}")
    try:
        address = httpx.URL(url.strip() if "://" in url else f"http://{url.strip()}")
        address.host.encode("idna")
    except (httpx.InvalidURL, UnicodeError):
        raise problem from None
    usable = address.scheme in ("http", "https") and address.host and not address.query
    if not usable or not 0 <= (address.port or 0) < 2**16:
        raise problem
    return address


def _authorization(token: str | None) -> dict[str, str]:
    token = (os.environ.get("ENTROPYD_TOKEN", "") if token is None else token).strip()
    if not re.fullmatch(r"[ -~]*", token):
        raise InvalidArgumentError("a token holds only printable ASCII characters")
    return {"Authorization": f"Bearer {token}"} if token else {}


class _Blocking(Protocol):
    def __enter__(self) -> Any: ...


class _Awaiting(Protocol):
    async def __aenter__(self) -> Any: ...


class route(Generic[P, T]):
    def __init__(self, plan: Callable[Concatenate[Any, P], Plan[T]]) -> None:
        @functools.wraps(plan)
        def blocking(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return client._run(plan(client, *args, **kwargs))

        @functools.wraps(plan)
        async def awaitable(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return await blocking(client, *args, **kwargs)

        self._blocking = blocking
        self._awaitable = awaitable

    @overload
    def __get__(self, client: _Blocking, owner: Any) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: _Awaiting, owner: Any) -> Callable[P, Coroutine[Any, Any, T]]: ...
    @overload
    def __get__(self, client: None, owner: Any) -> Callable[..., Any]: ...
    def __get__(self, client: Any, owner: Any) -> Any:
        is_async = inspect.iscoroutinefunction(getattr(owner, "_run", None))
        method: Any = self._awaitable if is_async else self._blocking
        return method.__get__(client, owner)
