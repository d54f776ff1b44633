"""Redis URLs. A mistyped one can hold its password anywhere, so no message quotes any of it.

redis-py's own parser does quote it, and has no form for a Cluster or for Sentinel.
"""

import re
import ssl
from dataclasses import dataclass, field
from typing import Any, Literal
from urllib.parse import unquote

from redis.asyncio.connection import SSLConnection

from entropyd.core.errors import StartupError

Address = tuple[str, int] | str  # a host and a port, or the path of a Unix socket
Kind = Literal["single", "cluster", "sentinel"]

_URL = re.compile(
    r"(?P<scheme>[a-z+]+)://(?:(?P<login>[^/?]*)@)?(?P<hosts>[^/?]*)"
    r"(?P<path>[^?]*)(?:\?(?P<query>.*))?",
    re.IGNORECASE,
)
_SCHEME = re.compile(r"(?:redis|valkey)(?P<tls>s)?(?:\+(?P<kind>cluster|sentinel))?")
_HOST = re.compile(r"(?:\[(?P<v6>[0-9a-fA-F:.]+)\]|(?P<name>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?")
_TLS_OPTIONS = (
    "ssl_ca_certs",
    "ssl_certfile",
    "ssl_keyfile",
    "ssl_cert_reqs",
    "ssl_check_hostname",
)
_SENTINEL_OPTIONS = ("sentinel_username", "sentinel_password")
_ESCAPE_HINT = "in a password, write / as %2F, ? as %3F, & as %26 and % as %25"


@dataclass(frozen=True, slots=True)
class Endpoint:
    kind: Kind
    seeds: tuple[Address, ...]
    service: str  # Sentinel's name for the primary
    # Arguments for redis-py's clients, to the data servers and to the sentinels.
    options: dict[str, Any] = field(repr=False)
    sentinel_options: dict[str, Any] = field(repr=False)

    def __str__(self) -> str:
        return ", ".join(
            seed if isinstance(seed, str) else f"{seed[0]}:{seed[1]}" for seed in self.seeds
        )


def parse_url(url: str) -> Endpoint:
    parts = _URL.fullmatch(url.strip())
    scheme = parts["scheme"].lower() if parts else ""
    network = _SCHEME.fullmatch(scheme)
    if not parts or not (network or scheme == "unix"):
        raise _bad(
            "it must start with redis://, rediss://, unix://, redis+cluster:// or "
            "redis+sentinel://, as in redis://localhost:6379/0"
        )
    kind: Any = (network and network["kind"]) or "single"
    has_tls = bool(network and network["tls"])
    query = _parse_query(parts["query"] or "", has_tls=has_tls, kind=kind)

    service, db = "", parts["path"].strip("/")
    seeds: tuple[Address, ...]
    if network:
        port = 26379 if kind == "sentinel" else 6379
        seeds = tuple(_parse_host(host, port) for host in parts["hosts"].split(","))
    elif parts["hosts"] or not db:
        raise _bad("a socket's path must be absolute, as in unix:///run/redis.sock")
    else:
        seeds, db = (unquote(parts["path"], errors="surrogateescape"),), ""
    if kind == "single" and len(seeds) > 1:
        raise _bad("several hosts need redis+cluster:// or redis+sentinel://")
    if kind == "sentinel":
        service, _, db = db.partition("/")
        if not service:
            raise _bad("name the service, as in redis+sentinel://host:26379/mymaster")
    db = db or query.get("db", "0")
    if not re.fullmatch(r"[0-9]{1,9}", db):
        raise _bad(f"the database must be a number; {_ESCAPE_HINT}")

    username, _, password = (unquote(part) for part in (parts["login"] or "").partition(":"))
    tls = _tls_options(query) if has_tls else {}
    return Endpoint(
        kind=kind,
        seeds=seeds,
        service=unquote(service),
        options={
            "username": username or query.get("username"),
            "password": password or query.get("password"),
            "db": int(db),
            **tls,
        },
        sentinel_options={
            "username": query.get("sentinel_username"),
            "password": query.get("sentinel_password"),
            **tls,
        },
    )


def _parse_host(text: str, default_port: int) -> Address:
    host = _HOST.fullmatch(text)
    if not host or not 0 < (port := int(host["port"] or default_port)) < 65_536:
        raise _bad(f"each host must be NAME or NAME:PORT; {_ESCAPE_HINT}")
    return host["v6"] or host["name"], port


def _parse_query(query: str, *, has_tls: bool, kind: Kind) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in query.split("&") if pair)
    given = {name: unquote(value) for name, _, value in pairs}
    if not has_tls and given.keys() & _TLS_OPTIONS:
        raise _bad("the ssl_ options need a scheme that starts with rediss")
    known = ["db", "username", "password"]
    known += _TLS_OPTIONS if has_tls else ()
    known += _SENTINEL_OPTIONS if kind == "sentinel" else ()
    if given.keys() - known:
        raise _bad(f"its options can only be {', '.join(known)}; {_ESCAPE_HINT}")
    return given


def _tls_options(query: dict[str, str]) -> dict[str, Any]:
    verify = query.get("ssl_cert_reqs", "required").lower()
    check_hostname = query.get("ssl_check_hostname", "true").lower()
    if verify not in ("required", "none") or check_hostname not in ("true", "false"):
        raise _bad("ssl_cert_reqs is required or none, and ssl_check_hostname is true or false")
    options: dict[str, Any] = {
        **{name: query.get(name) for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")},
        "ssl_cert_reqs": verify,
        "ssl_check_hostname": verify == "required" and check_hostname == "true",
        # From 3.13 Python insists on extensions that many private authorities lack.
        "ssl_exclude_verify_flags": [ssl.VERIFY_X509_STRICT],
    }
    if options["ssl_keyfile"] and not options["ssl_certfile"]:
        raise _bad("ssl_keyfile needs ssl_certfile")
    try:
        # The empty password keeps OpenSSL from prompting for an encrypted key.
        SSLConnection(**options, ssl_password="").ssl_context.get()
    except OSError as error:
        raise _bad(f"a certificate or key file cannot be loaded: {error.strerror}") from None
    return {"ssl": True, **options}


def _bad(reason: str) -> StartupError:
    return StartupError(f"The Redis URL is not usable: {reason}.")
