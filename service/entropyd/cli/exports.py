"""Moving an export between a file and the service in pieces, since it may be too large to hold."""

import gzip
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import httpx

from entropyd.cli.exits import CommandError
from entropyd.cli.inputs.sources import blaming
from entropyd_client import Client, StreamDescription
from entropyd_client._base import stream_path
from entropyd_client._encoding import query
from entropyd_client._exchange import Request, unreachable

_PIECE_BYTES = 2**18


def download(client: Client, stream: str, file: IO[bytes] | gzip.GzipFile) -> None:
    request = Request("GET", stream_path(stream, "/export"), streamed=True, may_take_long=True)
    with closing(client._run(client._exchange(request))) as response:
        try:
            for piece in response.iter_bytes():
                file.write(piece)
        except httpx.RequestError as error:
            raise unreachable(error, client.url) from error


def upload(
    client: Client, stream: str, file: IO[bytes], shards: int | None = None
) -> StreamDescription:
    path = stream_path(stream, "/import")
    headers = {"Content-Length": str(file.seek(0, os.SEEK_END))}
    request = Request("PUT", path, query(shards=shards), _Pieces(file), headers, may_take_long=True)
    return client._run(client._call(StreamDescription, request))


@dataclass(frozen=True)
class _Pieces:
    """Each try of a request reads the file from its start."""

    file: IO[bytes]

    def __iter__(self) -> Iterator[bytes]:
        self.file.seek(0)
        while piece := self.file.read(_PIECE_BYTES):
            yield piece


@contextmanager
def rereadable(name: str) -> Iterator[IO[bytes]]:
    """`-` is standard input. That, or any other pipe, is first copied to a temporary file."""
    with ExitStack() as stack:
        with blaming(name):
            source = sys.stdin.buffer if name == "-" else stack.enter_context(Path(name).open("rb"))
        if name != "-" and source.seekable():
            yield source
            return
        try:
            copy = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(source, copy)
            copy.flush()
        except OSError as error:
            raise CommandError(
                f"the input cannot be copied to a temporary file ({error.strerror}); "
                "name a file, or set TMPDIR"
            ) from error
        yield copy
