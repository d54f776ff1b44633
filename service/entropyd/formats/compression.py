"""Which compression an input has, and its plain bytes."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import describe

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAGIC_BYTES = 10

_OF_BODIES = {
    b"\x1f\x8b": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x50\x2a\x4d\x18": "zstd",  # the skippable frame with which pzstd starts its files
    **dict.fromkeys((b"x\x01", b"x\x9c", b"x\xda"), "deflate"),
}
# A service is not sent these, since a small body of them could take much of its time or memory.
_OF_FILES = _OF_BODIES | {b"\xfd7zXZ\0": "xz"} | {b"BZh%d1AY&SY" % n: "bzip2" for n in range(1, 10)}
_LABELS = {
    "gzip": "gzip",
    "x-gzip": "gzip",
    "deflate": "deflate",
    "zlib": "deflate",
    "zstd": "zstd",
}
_UNLABELLED = ("", "identity", "none", "utf-8", "utf8")  # some senders put their charset here
_MAX_INFLATED_BYTES = 2**30


def compression_of_file(head: bytes) -> str | None:
    return next((name for magic, name in _OF_FILES.items() if head.startswith(magic)), None)


def compression_of_body(head: bytes, content_encoding: str | None = None) -> str | None:
    """Its first bytes count for more than its label, which senders get wrong."""
    found = _OF_BODIES.get(head[:2]) or _OF_BODIES.get(head[:4])
    label = (content_encoding or "").strip().lower()
    if found or label in _UNLABELLED:
        return found
    if label not in _LABELS:
        raise EntropydError(
            Code.UNREADABLE_BODY,
            f"Content-Encoding {describe(label)} is not supported: use gzip, deflate or zstd",
        )
    return _LABELS[label]


def plain_file(
    source: IO[bytes], compression: str | None, max_bytes: int = _MAX_INFLATED_BYTES
) -> IO[bytes]:
    """Read it inside `decompressing`. Only deflate is held in memory, up to `max_bytes`."""
    if compression == "deflate":
        return io.BytesIO(_inflated(source.read(), max_bytes))
    openers: dict[str, Callable[..., Any]] = {
        "gzip": gzip.open,
        "zstd": zstd.open,
        "xz": lzma.open,
        "bzip2": bz2.open,
    }
    plain: IO[bytes] = openers[compression](source) if compression else source
    return plain


@contextmanager
def decompressing(compression: str | None) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
        if compression is None or getattr(error, "errno", None):
            raise
        reason = "it is cut short" if isinstance(error, EOFError) else str(error).split(": ")[-1]
        raise EntropydError(
            Code.UNREADABLE_BODY, f"the {compression} data cannot be decompressed: {reason}"
        ) from error


def plain_body(body: bytes, content_encoding: str | None, max_bytes: int) -> bytes:
    """A whole body, decompressed before any of it is parsed so that a bomb is refused at once."""
    if body and (compression := compression_of_body(body, content_encoding)):
        with decompressing(compression):
            body = plain_file(io.BytesIO(body), compression, max_bytes).read(max_bytes + 1)
    if len(body) > max_bytes:
        raise _too_large(max_bytes)
    return body


def _inflated(data: bytes, max_bytes: int) -> bytes:
    # HTTP's deflate should have zlib's header, but some senders leave it out.
    has_header = data[0] & 0x8F == 8 and int.from_bytes(data[:2]) % 31 == 0
    inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
    plain = inflater.decompress(data, max_bytes + 1)
    if len(plain) > max_bytes:
        raise _too_large(max_bytes)
    if not inflater.eof:
        raise EOFError
    if inflater.unused_data.strip():
        raise zlib.error("other data follows its end")
    return plain


def _too_large(max_bytes: int) -> EntropydError:
    return EntropydError(Code.BODY_TOO_LARGE, f"the body is over {max_bytes} bytes, uncompressed")
