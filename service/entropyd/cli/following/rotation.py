"""The names that rotation gives, and reading a file that it may have compressed."""

import re
import tempfile
from contextlib import ExitStack, closing, suppress
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import IO

from entropyd.cli.inputs.sources import blaming, plain_bytes
from entropyd.cli.terminal import CommandError
from entropyd.formats import looks_compressed

MARK_BYTES = 1_024
OPENING_BYTES = 2**16

_PACKED = re.compile(r"\.(?:gz|zst|zstd|zz|bz2|xz|zip)$")
_DATE = r"[._-]\d{4}-?\d\d-?\d\d[\dT_.:-]*?"
_ROTATED = re.compile(rf"(.+?)(?:(?:\.\d+|{_DATE}|\.old|\.bak)$|(?:\.\d+|{_DATE})(\.[a-z]+)$)")


def without_compression(file: str) -> str:
    return _PACKED.sub("", file)


@lru_cache(maxsize=2**16)  # Each poll asks about every file beside the logs.
def original_of(file: str) -> str | None:
    """The log that a file would be a rotated copy of, by its name.

    >>> [original_of(name) for name in ("a.log.2.gz", "a-2026-01-31.log", "mail.err")]
    ['a.log', 'a.log', None]
    """
    plain = without_compression(file)
    if rotated := _ROTATED.fullmatch(Path(plain).name):
        return str(Path(plain).with_name(rotated[1] + (rotated[2] or "")))
    return plain if plain != file else None


def digest(data: bytes) -> str:
    """What is saved must tell files apart, and hold none of a log's text."""
    return sha256(data).hexdigest()[:32]


def head_of(file: str) -> bytes:
    """Its first MARK_BYTES. Nothing if it cannot be read, as while it is being compressed."""
    head = b""
    with suppress(CommandError), closing(plain_bytes(file)) as pieces:
        for piece in pieces:
            head += piece
            if len(head) >= MARK_BYTES:
                break
    return head[:MARK_BYTES]


def extend_opening(opening: bytes, more: bytes) -> bytes:
    """Zeros at the start are left out, since every truncated log may begin with them."""
    if not opening:
        more = more.lstrip(b"\0")
    return opening + more[: OPENING_BYTES - len(opening)]


def read_opening(file: str) -> tuple[bytes, int]:
    """Its opening, and the number of zeros before that. Raises CommandError."""
    opening, zeros = b"", 0
    with closing(plain_bytes(file)) as pieces:
        for piece in pieces:
            if not opening:
                zeros += len(piece) - len(piece.lstrip(b"\0"))
            opening = extend_opening(opening, piece)
            if len(opening) == OPENING_BYTES:
                break
    return opening, zeros


def is_compressed(file: str) -> bool:
    with Path(file).open("rb") as source:
        return bool(_PACKED.search(file)) or looks_compressed(source.read(4))


def opened(file: str) -> IO[bytes]:
    """Its plain bytes, to seek in. Raises CommandError if the file cannot be read to its end."""
    with blaming(file):
        if not is_compressed(file):
            return Path(file).open("rb", buffering=0)
    with ExitStack() as on_failure:
        plain = on_failure.enter_context(tempfile.TemporaryFile())
        plain.writelines(plain_bytes(file))
        plain.seek(0)
        on_failure.pop_all()
    return plain
