"""What both clients are made of, apart from their routes and their I/O."""

import os
import re
import ssl
from typing import Any

import httpx

from entropyd_client._encoding import Time, checked_name, query
from entropyd_client._errors import InvalidArgumentError
from entropyd_client._exchange import Patience, Plan, Request, exchange
from entropyd_client._results import ResultT, decode, load
from entropyd_client._version import __version__

_DEFAULT_URL = "http://127.0.0.1:8000"
_LOOPBACK = {"127.0.0.1", "localhost", "::1"}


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
