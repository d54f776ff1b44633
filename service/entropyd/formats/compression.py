"""gzip, deflate and zstd, undone in pieces so that no input can flood memory."""

import zlib
from collections.abc import Iterable, Iterator
from itertools import chain

import zstandard

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import describe

_GZIP = b"\x1f\x8b"
# The second opens the skippable frame with which pzstd starts its files.
_ZSTD = (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18")
_ZLIB = (b"x\x01", b"x\x5e", b"x\x9c", b"x\xda")
_MAGIC = (_GZIP, *_ZSTD, *_ZLIB)
_LABELS = {
    "gzip": "gzip",
    "x-gzip": "gzip",
    "deflate": "deflate",
    "zlib": "deflate",
    "zstd": "zstd",
}
_UNLABELLED = ("", "identity", "none", "utf-8", "utf8")  # some senders put their charset here

_OUTPUT_BYTES = 2**18
_ZLIB_INPUT_BYTES = 2**14
# zstandard cannot cap its output, but 4 bytes yield at most 128 KiB: this bounds a call at 8 MiB.
_ZSTD_INPUT_BYTES = 256


def looks_compressed(body: bytes, content_encoding: str | None = None) -> bool:
    if content_encoding and content_encoding.strip().lower() not in _UNLABELLED:
        return True
    return body.startswith(_MAGIC)


def decompress(chunks: Iterable[bytes], content_encoding: str | None = None) -> Iterator[bytes]:
    """The plain bytes of a file or pipe, in constant memory. Plain input passes through."""
    source = iter(chunks)
    head = b""
    for chunk in source:
        head += chunk
        if not any(len(head) < len(magic) and magic.startswith(head) for magic in _MAGIC):
            break
    if not head:
        return
    method = _method(head, content_encoding)
    source = chain([head], source)
    try:
        if method is None:
            yield from source
        elif method == "zstd":
            yield from _unzstd(source)
        elif method == "gzip":
            yield from _inflate(source, 16 + zlib.MAX_WBITS)
        else:
            yield from _inflate(source, zlib.MAX_WBITS if _has_zlib_header(head) else -15)
    except (zlib.error, zstandard.ZstdError, EOFError) as error:
        reason = str(error).rpartition(": ")[2]
        raise EntropydError(
            Code.UNREADABLE_BODY, f"the {method} data cannot be decompressed: {reason}"
        ) from error


def plain_body(body: bytes, content_encoding: str | None, max_bytes: int) -> bytes:
    """A whole body, decompressed before any of it is parsed so that a bomb is refused at once."""
    if len(body) > max_bytes:
        raise EntropydError(Code.BODY_TOO_LARGE, f"the body is over {max_bytes} bytes")
    if not looks_compressed(body, content_encoding):
        return body
    pieces, size = [], 0
    for piece in decompress([body], content_encoding):
        size += len(piece)
        if size > max_bytes:
            raise EntropydError(
                Code.BODY_TOO_LARGE, f"the body is over {max_bytes} bytes once decompressed"
            )
        pieces.append(piece)
    return b"".join(pieces)


def _method(head: bytes, content_encoding: str | None) -> str | None:
    if head.startswith(_GZIP):
        return "gzip"
    if head.startswith(_ZSTD):
        return "zstd"
    label = (content_encoding or "").strip().lower()
    if label in _UNLABELLED:
        return "deflate" if _is_zlib(head) else None
    if label not in _LABELS:
        raise EntropydError(
            Code.UNREADABLE_BODY,
            f"Content-Encoding {describe(label)} is not supported: use gzip, deflate or zstd",
        )
    return _LABELS[label]


def _has_zlib_header(head: bytes) -> bool:
    return head[0] & 0x8F == 8 and int.from_bytes(head[:2]) % 31 == 0


def _is_zlib(head: bytes) -> bool:
    """Text can start with zlib's two bytes ("x^2"), so the rest must inflate as well."""
    if not head.startswith(_ZLIB):
        return False
    trial = zlib.decompressobj()
    try:
        trial.decompress(head[:1024])
    except zlib.error:
        return False
    return trial.eof or len(head) > 1024 or not head.isascii()


def _slices(chunks: Iterable[bytes], size: int) -> Iterator[bytes]:
    for chunk in chunks:
        for start in range(0, len(chunk), size):
            yield chunk[start : start + size]


def _inflate(chunks: Iterable[bytes], wbits: int) -> Iterator[bytes]:
    member = zlib.decompressobj(wbits)
    for data in _slices(chunks, _ZLIB_INPUT_BYTES):
        while True:
            if member.eof:
                data = data.lstrip(b"\0\r\n")  # padding, as tape blocks and shells leave
                if not data:
                    break
                member = zlib.decompressobj(wbits)
            piece = member.decompress(data, _OUTPUT_BYTES)
            data = member.unused_data if member.eof else member.unconsumed_tail
            if piece:
                yield piece
            elif not data:
                break
    if not member.eof:
        raise EOFError("it is cut short")


def _unzstd(chunks: Iterable[bytes]) -> Iterator[bytes]:
    decompressor = zstandard.ZstdDecompressor()
    frame = decompressor.decompressobj()
    for chunk in chunks:
        output = bytearray()
        for data in _slices([chunk], _ZSTD_INPUT_BYTES):
            while data:
                if frame.eof:
                    frame = decompressor.decompressobj()
                output += frame.decompress(data)
                data = frame.unused_data if frame.eof else b""
            if len(output) >= _OUTPUT_BYTES:
                yield bytes(output)
                output.clear()
        if output:
            yield bytes(output)
    if not frame.eof:
        raise EOFError("it is cut short")
