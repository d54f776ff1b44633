"""The names and contents that rotation leaves."""

import re
import tempfile
from contextlib import closing, suppress
from hashlib import sha256
from pathlib import Path
from typing import IO

from entropyd.cli.exits import CommandError
from entropyd.cli.inputs.sources import plain_bytes
from entropyd.formats import looks_compressed

MARK_BYTES = 1_024

_PACKED = re.compile(r"\.(?:gz|zst|bz2|xz|zip)$")
_DATE = r"[._-]\d{4}-?\d\d-?\d\d[\dT_.:-]*?"
_ROTATED = re.compile(rf"(.+?)(?:(?:\.\d+|{_DATE}|\.old|\.bak)$|(?:\.\d+|{_DATE})(\.[a-z]+)$)")


def original_of(file: str) -> str | None:
    """The log that a file would be a rotated copy of, by its name.

    >>> [original_of(name) for name in ("a.log.2.gz", "a-2026-01-31.log", "mail.err")]
    ['a.log', 'a.log', None]
    """
    plain = _PACKED.sub("", file)
    if rotated := _ROTATED.fullmatch(Path(plain).name):
        return str(Path(plain).with_name(rotated[1] + (rotated[2] or "")))
    return plain if plain != file else None


def copies_of(file: str, inode: int) -> list[str]:
    """Beside a log: its rotated copies, and whatever now has its inode. Newest first."""
    found = {}
    with suppress(OSError):
        for other in Path(file).parent.iterdir():
            with suppress(OSError):
                status = other.stat()
                if str(other) != file and (
                    status.st_ino == inode or original_of(str(other)) == file
                ):
                    found[str(other)] = status.st_ino == inode, status.st_mtime
    return sorted(found, key=found.__getitem__, reverse=True)


def digest(data: bytes) -> str:
    """What is saved must tell files apart, and hold none of a log's text."""
    return sha256(data).hexdigest()[:32]


def head_of(file: str) -> bytes:
    """Nothing if it cannot be read, as while it is being compressed."""
    head = b""
    with suppress(CommandError), closing(plain_bytes(file)) as pieces:
        for piece in pieces:
            if len(head := head + piece) >= MARK_BYTES:
                break
    return head[:MARK_BYTES]


def is_compressed(file: str) -> bool:
    with Path(file).open("rb") as source:
        return bool(_PACKED.search(file)) or looks_compressed(source.read(4))


def opened(file: str) -> IO[bytes]:
    """Its plain bytes, to seek in."""
    if not is_compressed(file):
        return Path(file).open("rb", buffering=0)
    plain = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
    try:
        plain.writelines(plain_bytes(file))
    except BaseException:
        plain.close()
        raise
    plain.seek(0)
    return plain
