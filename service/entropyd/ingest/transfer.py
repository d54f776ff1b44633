"""Exports and imports, by way of a temporary file.

A stream is held while it is read or written, so that must not go at the pace of a slow network.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, aclosing, contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO

from entropyd.core.config import MIB
from entropyd.core.errors import Code, EntropydError
from entropyd.formats import text_lines
from entropyd.store import Store, export_lines

_IN_MEMORY = _MAX_LINE = 4 * MIB
_PIECE = MIB // 4


async def export_stream(store: Store, name: str) -> tuple[int, AsyncIterator[bytes]]:
    """Its length in bytes, and its pieces."""
    with ExitStack() as stack:
        file = stack.enter_context(_spool())
        async with aclosing(store.exports.export(name)) as lines:
            async for line in lines:
                file.write(line)
        closing = stack.pop_all()

    async def pieces() -> AsyncIterator[bytes]:
        with closing:
            for piece in _pieces(file):
                yield piece

    return file.tell(), pieces()


async def import_stream(
    store: Store,
    name: str,
    body: AsyncIterator[bytes],
    content_encoding: str | None,
    limit: int,
    shards: int | None = None,
) -> None:
    with _spool() as file:
        async for piece in body:
            file.write(piece)

        def lines() -> Iterator[str]:
            return text_lines(file, content_encoding, _MAX_LINE, limit)

        await asyncio.to_thread(lambda: export_lines.check(lines()))
        await store.imports.load(name, (line for _, line in export_lines.decoded(lines())), shards)


@contextmanager
def _spool() -> Iterator[IO[bytes]]:
    try:
        with SpooledTemporaryFile(_IN_MEMORY) as file:
            yield file
    except OSError as error:
        raise EntropydError(
            Code.OVERLOADED,
            f"the service cannot write a temporary file ({error.strerror}); set TMPDIR",
        ) from error


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    yield from iter(lambda: file.read(_PIECE), b"")
