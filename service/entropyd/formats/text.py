"""Bytes to text."""

import codecs
import json
import re
from collections.abc import Iterator
from email.message import Message
from functools import lru_cache
from typing import IO

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.compression import MAGIC_BYTES, compression_of_body, decompressing, plain_file
from entropyd.formats.options import Options, codec_name

SLICE_BYTES = 2**17
"""Small enough that no C call on one slice keeps other threads waiting."""
HEX_ESCAPES = r"(?:\\x[0-9A-Fa-f]{2})++"
HOLE_BYTES = 8
"""So many zeros stand for what truncation took from a log, and what follows is another line."""

_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"PAR1\x15": "Parquet; export it as CSV or JSON lines",
    b"\xfd7zXZ\0": "compressed with xz; use gzip or zstd",
    b"\x04\x22\x4d\x18": "compressed with lz4; use gzip or zstd",
    b"\xff\x06\0\0sNaPpY": "compressed with snappy; use gzip or zstd",
    b"\x1f\x8b\x08": "still compressed with gzip",
    b"\x28\xb5\x2f\xfd": "still compressed with zstd",
    **{b"BZh%d1AY&SY" % n: "compressed with bzip2; use gzip or zstd" for n in range(1, 10)},
}
_WINDOWS_1252 = "".join(
    bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)
)
"""As browsers read it: the five unassigned bytes are the control characters of Latin-1."""
_WITH_NO_MARK = {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}
_NOT_UTF8 = re.compile(r'(?<![^\r\n"])[^\r\n"\udc80-\udcff]*+[\udc80-\udcff][^\r\n"]*+')
"""A line, or a quoted string, that has an invalid byte."""
_ZEROS_AT_LINE_START = re.compile(r"(?<=[\r\n])\0++")
_HOLE = re.compile(rf"\0{{{HOLE_BYTES},}}+")


def from_utf8(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def to_utf8(text: str) -> bytes:
    """The reverse of `from_utf8`."""
    return text.encode(errors="surrogateescape")


def from_hex_escapes(escapes: str) -> str:
    r"""The text behind a run of \xHH, as nginx and Apache write bytes."""
    return from_utf8(bytes.fromhex(escapes.replace("\\x", "")))


class Decoder:
    """It learns nothing after the input's first bytes, so any part of a file reads alike."""

    def __init__(self, options: Options) -> None:
        self._named = codec_name(options.encoding or "") or _charset(options.content_type)
        self._head, self._held = b"", ""
        self._codec: codecs.IncrementalDecoder | None = None

    def decode(self, data: bytes, *, final: bool = False) -> str:
        if self._codec is None:
            self._head += data
            if len(self._head) < MAGIC_BYTES and not final and b"\n" not in self._head:
                return ""
            data, self._codec = self._head, self._codec_for(self._head)
        try:
            text = self._codec.decode(data, final)
        except UnicodeError as error:
            raise EntropydError(Code.UNREADABLE_BODY, f"the encoding is wrong: {error}") from None
        text, self._held = self._held + text, ""
        if self._named or text.isascii():
            return text
        whole = max(map(text.rfind, '\r\n"')) + 1
        if not final and len(text) - whole < SLICE_BYTES:  # An invalid byte may be yet to come.
            text, self._held = text[:whole], text[whole:]
        return _NOT_UTF8.sub(_as_windows_1252, text)

    def _codec_for(self, head: bytes) -> codecs.IncrementalDecoder:
        for magic, kind in _NOT_TEXT.items():
            if head.startswith(magic):
                raise EntropydError(Code.UNREADABLE_BODY, f"the input is {kind}")
        # It knows the byte-order marks, and where the zeros fall in UTF-16 and UTF-32 without one.
        encoding: str = "utf-8" if head.startswith(bytes(4)) else json.detect_encoding(head)
        if encoding == "utf-8":
            encoding = _WITH_NO_MARK.get(self._named or "", self._named or encoding)
        errors = "surrogateescape" if encoding.startswith("utf-8") else "backslashreplace"
        return codecs.getincrementaldecoder(encoding)(errors)


def _as_windows_1252(match: re.Match[str]) -> str:
    return to_utf8(match[0]).decode("latin-1").translate(_WINDOWS_1252)


@lru_cache(maxsize=64)  # Each request asks.
def _charset(content_type: str | None) -> str | None:
    """Senders give the Western ones by default, whatever they send. Those are read anyway."""
    header = Message()
    header["Content-Type"] = content_type or ""
    name = codec_name(header.get_content_charset(""))
    is_default = name in (None, "ascii", "iso8859-1", "cp1252") or str(name).startswith("utf")
    return None if is_default else name


class Zeros:
    """Drops those that a copy-and-truncate rotation leaves."""

    def __init__(self) -> None:
        self._before = "\n"
        self._held = ""

    def dropped(self, text: str, *, final: bool) -> str:
        text, self._held = self._held + text, ""
        if "\0" in text:
            if not final:
                solid = text.rstrip("\0")
                text, self._held = solid, text[len(solid) :][:HOLE_BYTES]
            text = _HOLE.sub("\n", _ZEROS_AT_LINE_START.sub("", self._before + text)[1:])
        self._before = text[-1:] or self._before
        return text


def text_lines(
    file: IO[bytes], content_encoding: str | None, max_line: int, max_bytes: int
) -> Iterator[str]:
    """In constant memory. A line may keep its carriage return."""
    file.seek(0)
    head = file.read(MAGIC_BYTES)
    compression = compression_of_body(head, content_encoding) if head else None
    file.seek(0)
    decoder, rest, size = Decoder(Options()), "", 0
    with decompressing(compression):
        plain = plain_file(file, compression, max_bytes)
        while piece := plain.read(SLICE_BYTES):
            if (size := size + len(piece)) > max_bytes:
                raise EntropydError(Code.BODY_TOO_LARGE, f"the body is over {max_bytes} bytes")
            *lines, rest = _split(rest + decoder.decode(piece))
            yield from lines
            if len(rest) > max_line:
                raise EntropydError(Code.LINE_TOO_LONG, f"a line is over {max_line} characters")
    yield from _split(rest + decoder.decode(b"", final=True))


def _split(text: str) -> list[str]:
    # `splitlines` would also cut at U+2028 and the like, which a symbol may hold.
    return text.split("\n" if "\n" in text else "\r")
