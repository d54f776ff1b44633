"""One request with its retries, written without I/O so that both clients can run it.

A plan is a generator. It yields a `Request` and is sent the response, or the httpx error in its
place; or it yields seconds to pause. What it returns is the call's result.
"""

import random
import re
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import httpx

from entropyd_client._errors import (
    AccessDeniedError,
    EntropydError,
    InvalidArgumentError,
    RefusedError,
    UnavailableError,
    UnexpectedReplyError,
    UnknownStreamError,
)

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
