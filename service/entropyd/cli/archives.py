"""Exports on their way between a file and the service, and the zip file that a backup is."""

import gzip
import json
import os
import secrets
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import httpx

from entropyd.cli.inputs.sources import blaming
from entropyd.cli.terminal import CommandError
from entropyd.core.durations import parse_duration
from entropyd_client import Client, StreamDescription
from entropyd_client._encoding import query
from entropyd_client._exchange import Request, stream_path, unreachable

_PIECE_BYTES = 2**18

_INDEX, _VERSION = "entropyd.json", 1
_SAMPLES = "samples/{}.jsonl"
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    ValueError,
    LookupError,
    TypeError,
    EOFError,
    RuntimeError,
)


def download(client: Client, stream: str, file: IO[bytes] | gzip.GzipFile) -> None:
    _download(client, stream_path(stream, "/export"), file)


def _download(client: Client, path: str, file: IO[bytes] | gzip.GzipFile) -> None:
    request = Request("GET", path, streamed=True, may_take_long=True)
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


@dataclass(frozen=True)
class Extent:
    """How much a stream held when it was exported."""

    events: int
    expires_at: float | None
    """If it was never written to again."""

    @classmethod
    def of(cls, gzipped_export: IO[bytes]) -> "Extent":
        with gzip.open(gzipped_export) as lines:
            head = json.loads(lines.readline())
        marks, expire = head["marks"], head["settings"].get("expire")
        expires_at = None
        if expire and "updated_ms" in marks:
            expires_at = marks["updated_ms"] / 1000 + parse_duration(expire)
        return cls(marks.get("events", 0), expires_at)


class BackupWriter:
    def __init__(self, file: IO[bytes]) -> None:
        # /dev/null pretends to seek, which ruins zipfile's offsets. So treat it as a pipe.
        is_device = file.seekable() and not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        output: Any = SimpleNamespace(write=file.write, flush=file.flush) if is_device else file
        self._archive = zipfile.ZipFile(output, "w")
        self.streams: dict[str, Extent] = {}

    def add(self, client: Client, stream: str) -> None:
        with tempfile.TemporaryFile() as whole:
            with gzip.GzipFile(fileobj=whole, mode="wb", compresslevel=1) as packed:
                download(client, stream, packed)
            whole.seek(0)
            with self._archive.open(_member(stream), "w", force_zip64=True) as member:
                shutil.copyfileobj(whole, member)
            whole.seek(0)
            self.streams[stream] = Extent.of(whole)

    def add_sample(self, client: Client, feed: str) -> None:
        with tempfile.TemporaryFile() as whole:
            _download(client, f"/v1/feeds/{feed}/export", whole)
            if whole.tell():
                whole.seek(0)
                with self._archive.open(_SAMPLES.format(feed), "w", force_zip64=True) as member:
                    shutil.copyfileobj(whole, member)

    def finish(self, feeds: list[dict[str, Any]], missing: dict[str, str]) -> None:
        names = list(self.streams)
        index = {"version": _VERSION, "streams": names, "feeds": feeds, "missing": missing}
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
        self._archive = archive

    def check(self) -> None:
        if damaged := self._archive.testzip():
            raise ValueError(f"{damaged} is damaged")

    def export_of(self, stream: str) -> IO[bytes]:
        return self._archive.open(_member(stream))

    def restore_sample(self, client: Client, feed: str, new_name: str) -> None:
        if _SAMPLES.format(feed) in self._archive.namelist():
            with self._archive.open(_SAMPLES.format(feed)) as member:
                while lines := b"".join(member.readlines(_PIECE_BYTES)):
                    request = Request("PUT", f"/v1/feeds/{new_name}/import", body=lines)
                    client._run(client._exchange(request))

    def extent_of(self, stream: str) -> Extent:
        with self.export_of(stream) as export:
            return Extent.of(export)


@contextmanager
def opened_backup(name: str) -> Iterator[Backup]:
    """It is checked whole first."""
    with rereadable(name) as file:
        try:
            backup = Backup(zipfile.ZipFile(file))
            backup.check()
        except _SIGNS_OF_DAMAGE as error:
            raise CommandError(
                f"{name} is not a whole backup, so nothing was restored: {error}"
            ) from None
        yield backup


def extents_in(name: str, prefix: str) -> dict[str, Extent]:
    """Of the backup that this file holds. There are none if it is no readable backup."""
    if name == "-" or not Path(name).is_file():
        return {}
    try:
        with zipfile.ZipFile(name) as archive:
            backup = Backup(archive)
            streams = (stream for stream in backup.streams if stream.startswith(prefix))
            return {stream: backup.extent_of(stream) for stream in streams}
    except (PermissionError, *_SIGNS_OF_DAMAGE):
        return {}


def is_mostly_lost(earlier: dict[str, Extent], present: dict[str, Extent], now: float) -> bool:
    """Whether over half of the earlier events were in streams that are gone or have shrunk."""
    kept, lost = 0, 0
    for name, then in earlier.items():
        if name in present and present[name].events >= then.events:
            kept += then.events
        elif then.expires_at is None or then.expires_at > now:
            lost += then.events
    return lost > kept


def _member(stream: str) -> str:
    return f"streams/{stream}.jsonl.gz"
