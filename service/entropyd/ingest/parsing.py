"""Where a body is parsed, so that none holds up the event loop."""

import asyncio
import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

from msgspec import Struct

from entropyd.core.config import MIB, Limits
from entropyd.formats import (
    Batch,
    Options,
    compression_of_body,
    plain_body,
    read_body,
    read_simple_body,
)
from entropyd.store import Idempotency

Parser: TypeAlias = Callable[[bytes, Options], Batch]

# The slowest input, broken or empty records, takes about 20 microseconds a byte.
_INLINE_BYTES = 512
_INLINE_SIMPLE_BYTES = 128 * 1_024  # A list of strings: read faster than a thread is woken.
_LARGE_BYTES = 2 * MIB
_USUAL_COMPRESSION = 10
_TELLING_RECORDS = 10
"""So many records with times of their own do not come out the same twice by chance."""


class Body(Struct, gc=False):
    content: bytes
    compression: str | None
    key: str | None
    """The sender's idempotency key."""
    origin: Callable[[], tuple[bytes, bytes]]
    """Gives what else makes the request the one that the key stands for, and its sender."""


class BodyParsing:
    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        # Large bodies queue apart, which bounds their memory and lets the others pass.
        self._large = ThreadPoolExecutor(1, "entropyd-large")
        self._medium = ThreadPoolExecutor(2, "entropyd-medium")

    async def parse(
        self, parser: Parser, body: Body, options: Options, reserve: Callable[[int], None]
    ) -> tuple[Batch, Idempotency | None]:
        """`reserve` is told how many more bytes a compressed body is likely to need."""
        size = len(body.content)
        if compression_of_body(body.content, body.compression):
            size = min(size * _USUAL_COMPRESSION, self._limits.max_body_bytes)
            reserve(size)
        elif (
            parser is read_body
            and size <= _INLINE_SIMPLE_BYTES
            and (batch := read_simple_body(body.content, options))
        ):
            return batch, _idempotency(body, body.content, batch)
        elif size <= _INLINE_BYTES:
            return _read(parser, body, options)
        pool = self._large if size > _LARGE_BYTES else self._medium
        return await asyncio.get_running_loop().run_in_executor(pool, _read, parser, body, options)

    def close(self) -> None:
        self._large.shutdown(cancel_futures=True)
        self._medium.shutdown(cancel_futures=True)


def _read(parser: Parser, body: Body, options: Options) -> tuple[Batch, Idempotency | None]:
    plain = plain_body(body.content, body.compression, options.limits.max_body_bytes)
    batch = parser(plain, options)
    return batch, _idempotency(body, plain, batch)


def _idempotency(body: Body, plain: bytes, batch: Batch) -> Idempotency | None:
    """A body that only a retry would repeat is its own key."""
    if body.key is None and not (batch.has_varied_times and batch.records >= _TELLING_RECORDS):
        return None
    parameters, sender = body.origin()
    # Of the plain bytes: a sender may compress anew for each try, and gzip stamps the time.
    state = hashlib.sha256(parameters)
    state.update(plain)
    digest = state.hexdigest()[:32]
    state.update(sender)
    return Idempotency(body.key or state.hexdigest()[:32], digest)
