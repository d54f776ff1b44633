"""The names that rotation gives to the copies of a log."""

import re
from functools import lru_cache
from hashlib import sha256
from pathlib import Path

_PACKED = re.compile(r"\.(?:gz|zst|zstd|zz|bz2|xz|zip|lz4)$")
_DATE = r"[._-]\d{4}-?\d\d-?\d\d[\dT_.:-]*?"
_ROTATED = re.compile(rf"(.+?)(?:(?:\.\d+|{_DATE}|\.old|\.bak)$|(?:\.\d+|{_DATE})(\.[a-z]+)$)")


def without_compression(file: str) -> str:
    return _PACKED.sub("", file)


@lru_cache(maxsize=2**16)  # A follower asks about every file beside its logs, again and again.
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
    """What is stored must tell files apart, and hold none of a log's text."""
    return sha256(data).hexdigest()[:32]
