"""The lines of a file, however it was compressed or saved."""

from collections.abc import Iterable, Iterator

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.bytes.compression import decompress
from entropyd.formats.bytes.decoding import Decoder
from entropyd.formats.read_options import Options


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
