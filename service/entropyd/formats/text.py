"""Bytes to text, without ever giving two byte strings of one input the same text.

One input has one encoding. ASCII passes straight through, and the choice between UTF-8 and
Windows-1252 is put off until the first other byte. A byte that is invalid in the chosen encoding
becomes a lone surrogate of its own, which `stored_form` later spells out.
"""

import codecs
import re
from collections.abc import Iterable, Iterator
from typing import Any

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.compression import decompress
from entropyd.formats.options import Options, codec_name

SLICE_BYTES = 2**17
"""Small enough that no C call on one slice keeps other threads waiting."""

_MARK_BYTES = 1024
_EVIDENCE_BYTES = 2**16
_ESCAPE_BYTES = "entropyd.escape"
# Outside UTF-8 an invalid byte is slow to handle, and this many mean that the encoding is wrong.
_MAX_INVALID_BYTES = 100_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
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
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_CHARSET = re.compile(r"charset\s*=\s*\"?([\w.:-]{1,40})", re.IGNORECASE)
_INVALID = re.compile("[\udc80-\udcff]")
_BOUNDARY = re.compile(r'[\r\n"]')
HEX_ESCAPES = r"(?:\\x[0-9A-Fa-f]{2})++"

_HOLE = 8
"""This many inside a line stand for what was lost, so what follows them is another line."""

_AT_LINE_START = re.compile(r"(?<=[\r\n])\0++")
_INSIDE = re.compile(rf"\0{{{_HOLE},}}+")


def _escape_bytes(error: UnicodeError) -> tuple[str, int]:
    """Like "surrogateescape", which refuses the bytes below 128 that UTF-16 can get wrong."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return "".join(chr(0xDC00 + byte) for byte in error.object[error.start : error.end]), error.end


codecs.register_error(_ESCAPE_BYTES, _escape_bytes)


class _Windows1252(codecs.IncrementalDecoder):
    """As browsers read it: the five unassigned bytes are the control characters of Latin-1."""

    _TABLE = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))

    def decode(self, input: Any, final: bool = False) -> str:
        return codecs.charmap_decode(input, "strict", self._TABLE)[0]


def from_utf8(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def to_utf8(text: str) -> bytes:
    """The reverse of `from_utf8`."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:  # A byte that was invalid in UTF-16.
        return text.encode(errors="surrogatepass")


def from_hex_escapes(escapes: str) -> str:
    r"""The text behind a run of \xHH, as nginx and Apache write bytes."""
    return from_utf8(bytes.fromhex(escapes.replace("\\x", "")))


class Decoder:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._held = b""
        self._started = False
        self._invalid_bytes = 0
        self._codec: codecs.IncrementalDecoder | None = None

    def decode(self, data: bytes, *, final: bool = False) -> str:
        self._held += data
        if not self._started:
            if len(self._held) < _MARK_BYTES and not final:
                return ""
            self._start()
        if self._codec is not None:
            return self._release(self._codec, final=final)
        text = self._leading_ascii()
        if len(self._held) > _EVIDENCE_BYTES:
            return text + self._choose(self._held[:_EVIDENCE_BYTES], final=final)
        if self._held and final:
            return text + self._choose(self._held + b"\n", final=True)
        return text

    def settle(self) -> str:
        """Decide from the complete lines that are held, instead of waiting for more."""
        if not self._started and b"\n" in self._held:
            self._start()
        text = self.decode(b"")
        lines = self._held[: self._held.rfind(b"\n") + 1]
        return text + self._choose(lines, final=False) if lines else text

    def _start(self) -> None:
        self._started = True
        head = self._held[:_MARK_BYTES]
        for magic, kind in _NOT_TEXT.items():
            if head.startswith(magic):
                raise EntropydError(Code.UNREADABLE_BODY, f"the input is {kind}")
        named = self._options.encoding and codec_name(self._options.encoding)
        # Lines of UTF-16 hold zero bytes. Without any, \xff\xfe is just two invalid bytes.
        narrow = b"\n" in head and b"\0" not in head
        for mark, encoding in _MARKS.items():
            if head.startswith(mark) and (encoding == "utf-8" or not narrow):
                self._held = self._held[len(mark) :]
                self._use(encoding)
                return
        if named in ("utf-16", "utf-32"):
            self._use(named + ("-be" if head.startswith(b"\0") else "-le"))
        elif encoding_found := named or _unmarked_utf16(head):
            self._use(encoding_found)

    def _use(self, encoding: str) -> codecs.IncrementalDecoder:
        errors = "surrogateescape" if encoding in ("utf-8", "utf-8-sig") else _ESCAPE_BYTES
        kind = _Windows1252 if encoding == "cp1252" else codecs.getincrementaldecoder(encoding)
        self._codec = kind(errors)
        return self._codec

    def _leading_ascii(self) -> str:
        other = None if self._held.isascii() else _NOT_ASCII.search(self._held)
        end = len(self._held) if other is None else other.start()
        text, self._held = self._held[:end].decode(), self._held[end:]
        return text

    def _choose(self, evidence: bytes, *, final: bool) -> str:
        encoding = "utf-8" if _looks_like_utf8(evidence) else self._legacy_encoding()
        return self._release(self._use(encoding), final=final)

    def _legacy_encoding(self) -> str:
        label = _CHARSET.search(self._options.content_type or "")
        name = codec_name(label[1]) if label else None
        # As in browsers, the labels Latin-1 and ASCII mean Windows-1252.
        if name is None or name in ("ascii", "iso8859-1") or name.startswith(("utf-16", "utf-32")):
            return "cp1252"
        return name

    def _release(self, codec: codecs.IncrementalDecoder, *, final: bool) -> str:
        data, self._held = self._held, b""
        try:
            text = codec.decode(data, final)
        except UnicodeError as error:
            raise _wrong_encoding() from error
        if codec.errors == _ESCAPE_BYTES:
            self._invalid_bytes += _count_invalid(text)
            if self._invalid_bytes > _MAX_INVALID_BYTES:
                raise _wrong_encoding()
        return text


def _wrong_encoding() -> EntropydError:
    return EntropydError(
        Code.UNREADABLE_BODY, "the input is not in the encoding that was named or marked"
    )


def _count_invalid(text: str) -> int:
    return len(text) - len(text.encode(errors="ignore").decode())


def _unmarked_utf16(head: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if len(head) < 4 or max(even, odd) < 0.4 * len(head) or min(even, odd) > 0.05 * len(head):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _looks_like_utf8(evidence: bytes) -> bool:
    """Whether most of what is not ASCII is valid, or all of it in some line or quoted string."""
    text, _ = codecs.utf_8_decode(evidence, "surrogateescape", False)
    invalid = _count_invalid(text)
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if valid == 0 or valid > invalid:
        return valid > invalid
    return any(not (part.isascii() or _INVALID.search(part)) for part in _BOUNDARY.split(text))


class Zeros:
    def __init__(self) -> None:
        self._before = "\n"
        self._held = ""

    def dropped(self, text: str, *, final: bool) -> str:
        text, self._held = self._held + text, ""
        if "\0" in text:
            if not final:
                solid = text.rstrip("\0")
                text, self._held = solid, text[len(solid) :][:_HOLE]
            text = _INSIDE.sub("\n", _AT_LINE_START.sub("", self._before + text)[1:])
        self._before = text[-1:] or self._before
        return text


def text_lines(
    pieces: Iterable[bytes], content_encoding: str | None, max_line: int, max_bytes: int
) -> Iterator[str]:
    """In constant memory. A line may keep its carriage return."""
    decoder, rest, size = Decoder(Options()), "", 0
    for piece in decompress(pieces, content_encoding):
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
