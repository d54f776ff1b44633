"""What the operator chooses. `entropyd serve` has one option for each value here."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal

from entropyd.core.settings import Settings

Format = Literal[
    "json", "text", "csv", "tsv", "logfmt", "access",
    "spaces", "w3c", "syslog", "container", "cef", "otlp", "pattern", "app",
    "alb", "s3", "haproxy", "envoy", "squid", "nginx_error", "vpc_flow",
]  # fmt: skip

MIB = 2**20
MAX_SAMPLE = 2_000


def _limit(default: float, flag: str, metavar: str, description: str, least: float = 1) -> Any:
    return field(default=default, metadata={"flag": (flag, metavar, description, least)})


@dataclass(frozen=True, slots=True)
class Limits:
    max_body_bytes: int = _limit(
        64 * MIB, "--max-body", "SIZE", "A body, before and after decompression."
    )
    max_line_bytes: int = _limit(MIB, "--max-line", "SIZE", "One line of a body.")
    max_depth: int = _limit(64, "--max-depth", "N", "JSON nesting, up to 500.", least=2)
    max_fields: int = _limit(32, "--max-fields", "N", "Fields named in one request.")
    max_streams: int = _limit(10_000, "--max-streams", "N", "Streams in all.")
    max_requests_in_flight: int = _limit(2_048, "--max-requests-in-flight", "N", "In each worker.")
    max_bytes_in_flight: int = _limit(
        256 * MIB, "--max-bytes-in-flight", "SIZE", "Bodies held by each worker."
    )
    upload_timeout_s: float = _limit(
        60, "--upload-timeout", "DURATION", "Time for a body to arrive.", least=0.01
    )
    max_future_s: float = _limit(
        600, "--max-future", "DURATION", "How far ahead an event's time may be.", least=0
    )


@dataclass(frozen=True, slots=True)
class Access:
    read_tokens: tuple[str, ...] = field(default=(), repr=False)
    write_tokens: tuple[str, ...] = field(default=(), repr=False)
    admin_tokens: tuple[str, ...] = field(default=(), repr=False)
    cors_origins: tuple[str, ...] = ()
    # Names accepted in the Host header besides loopback's, while there is no token. "*" is any.
    allowed_hosts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "cors_origins", tuple(map(browser_origin, self.cors_origins)))

    @property
    def has_tokens(self) -> bool:
        return bool(self.read_tokens or self.write_tokens or self.admin_tokens)


@dataclass(frozen=True, slots=True)
class Config:
    redis_url: str = field(repr=False)
    data_dir: str | None = None  # of the embedded Valkey, if that is the store
    key_prefix: str = "entropyd"
    redis_timeout_s: float = 2
    wait_replicas: int = 0
    defaults: Settings = field(default_factory=Settings)
    limits: Limits = field(default_factory=Limits)
    access: Access = field(default_factory=Access)
    notify_urls: tuple[str, ...] = field(default=(), repr=False)
    notify_minor: bool = False
    sample: int = 128  # records kept of each step of a feed
    pseudonym_key: bytes | None = field(default=None, repr=False)
    public_url: str = ""  # with no last slash
    feeds: tuple[tuple[str, bytes], ...] = ()  # prefixes and definitions that are kept saved


def browser_origin(origin: str) -> str:
    """As browsers send it: in lower case, with no last slash and no default port."""
    return re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", origin.lower().rstrip("/"))
