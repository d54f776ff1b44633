"""A backup: a zip file of the feeds, and of each stream's export, gzipped."""

import gzip
import json
import os
import secrets
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import httpx

from entropyd.cli.exits import CommandError
from entropyd.cli.inputs.sources import blaming
from entropyd_client import Client
from entropyd_client._base import stream_path
from entropyd_client._exchange import Request, unreachable

_INDEX, _VERSION = "entropyd.json", 1


def download(client: Client, stream: str, file: IO[bytes] | gzip.GzipFile) -> None:
    """A stream's export, which may be too large to hold."""
    request = Request("GET", stream_path(stream, "/export"), streamed=True, may_take_long=True)
    with closing(client._run(client._exchange(request))) as response:
        try:
            for piece in response.iter_bytes():
                file.write(piece)
        except httpx.RequestError as error:
            raise unreachable(error, client.url) from error


@contextmanager
def replacing(
    name: str, *, private: bool = True, is_complete: Callable[[], bool] = lambda: True
) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is written. `-` is standard output.

    If it is not complete then, it takes its `incomplete_name` instead.
    """
    if name == "-":
        yield sys.stdout.buffer
        return
    path = Path(name).resolve()
    if _is_device(name):
        with blaming(name), Path(name).open("wb") as device:
            yield device
        return
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with blaming(name):
            draft.touch(0o600 if private else 0o666, exist_ok=False)
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path if is_complete() else incomplete_name(name))
    finally:
        with suppress(OSError):
            draft.unlink()


def incomplete_name(name: str) -> str:
    """Standard output and devices have no other name."""
    if name == "-" or _is_device(name):
        return name
    path = Path(name).resolve()
    return str(path.with_stem(f"{path.stem}.incomplete"))


def _is_device(name: str) -> bool:
    """Such as /dev/null or a named pipe, which must never be replaced."""
    return Path(name).exists() and not Path(name).is_file()


class BackupWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self._archive = zipfile.ZipFile(file, "w")
        self.streams: list[str] = []

    def add(self, client: Client, stream: str) -> None:
        with tempfile.TemporaryFile() as whole:
            with gzip.GzipFile(fileobj=whole, mode="wb", compresslevel=1) as packed:
                download(client, stream, packed)
            whole.seek(0)
            with self._archive.open(_member(stream), "w", force_zip64=True) as member:
                shutil.copyfileobj(whole, member)
        self.streams.append(stream)

    def finish(self, feeds: list[dict[str, Any]], missing: dict[str, str]) -> None:
        index = {"version": _VERSION, "streams": self.streams, "feeds": feeds, "missing": missing}
        self._archive.writestr(_INDEX, json.dumps(index, indent=1))

    def close(self) -> None:
        self._archive.close()


class Backup:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        index = json.loads(archive.read(_INDEX))
        if index["version"] != _VERSION:
            raise ValueError("a newer release made it")
        self.streams: list[str] = index["streams"]
        self.feeds: list[dict[str, Any]] = index["feeds"]
        self.missing: dict[str, str] = dict(index.get("missing", {}))
        """The streams that could not be saved, and why. Release 1.1.0 did not note them."""
        for stream in self.streams:
            archive.getinfo(_member(stream))
        if damaged := archive.testzip():
            raise ValueError(f"{damaged} is damaged")
        self._archive = archive

    def export_of(self, stream: str) -> bytes:
        return self._archive.read(_member(stream))


@contextmanager
def opened_backup(name: str) -> Iterator[Backup]:
    """It is checked whole first."""
    with tempfile.TemporaryFile() if name == "-" else Path(name).open("rb") as file:
        if name == "-":
            shutil.copyfileobj(sys.stdin.buffer, file)
        try:
            backup = Backup(zipfile.ZipFile(file))
        except (
            zipfile.BadZipFile,
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            RuntimeError,
        ) as error:
            raise CommandError(
                f"{name} is not a whole backup, so nothing was restored: {error}"
            ) from None
        yield backup


def _member(stream: str) -> str:
    return f"streams/{stream}.jsonl.gz"
