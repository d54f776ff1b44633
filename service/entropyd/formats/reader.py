"""Bytes to batches, a chunk at a time."""

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import Batch
from entropyd.formats.bytes.decoding import Decoder
from entropyd.formats.counting.collector import Collector
from entropyd.formats.detection import Detected, detect
from entropyd.formats.json.parser import CUT_SHORT, JsonParser
from entropyd.formats.json.records import JsonRecords
from entropyd.formats.lines.access_log import AccessParser
from entropyd.formats.lines.logfmt import LogfmtParser
from entropyd.formats.lines.splitting import LineParser, TextParser
from entropyd.formats.lines.table import TableParser
from entropyd.formats.read_options import Options

# Small enough that no C call on one slice keeps other threads waiting.
SLICE_BYTES = 2**17
_HEAD_CHARS = 2**16
# Broken records are slow to step over, and a small compressed body can hold millions.
MAX_UNPARSED = 250_000


class Reader:
    """Reads one file or pipe in constant memory. Where the chunks end makes no difference.

    >>> reader = Reader(Options())
    >>> reader.feed(b"a\\nb\\na")
    >>> reader.finish().streams
    {'': {None: {'a': 2, 'b': 1}}}

    Any method raises EntropydError if the input as a whole cannot be read.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._decoder = Decoder(options)
        self._collector: Collector | None = None
        self._parser: JsonParser | LineParser | None = None
        self._held = ""  # the head until the format is known, then carriage returns
        self._mac_lines = False

    def feed(self, chunk: bytes) -> None:
        for start in range(0, len(chunk), SLICE_BYTES):
            self._read(self._decoder.decode(chunk[start : start + SLICE_BYTES]))

    def settle(self) -> None:
        """Decide the encoding and format from the complete lines so far, for a slow source."""
        self._read(self._decoder.settle())
        if self._collector is None:
            head = self._head()
            lines = head[: head.rfind("\n") + 1]
            if not lines.strip():
                return
            detected = detect(self._unify_line_ends(lines), self._options)
            if detected.format == "text" and self._options.fields and not self._options.format:
                return  # only a title or a banner so far
            self._start(detected)
            self._read("")
        if self._collector is not None:
            self._collector.settle()

    def take(self) -> Batch:
        """What was counted since the last take."""
        if self._collector is None:
            return Batch(format=self._options.format or "text")
        return self._collector.take()

    def finish(self) -> Batch:
        """End the input, and take the rest."""
        self._read(self._decoder.decode(b"", final=True), final=True)
        if self._parser is not None and self._collector is not None:
            self._parser.finish()
            self._collector.settle()
        return self.take()

    def read_whole(self, body: bytes) -> Batch:
        """Read a request. Unlike a file, it can be refused as a whole."""
        for start in range(0, len(body), SLICE_BYTES):
            self.feed(body[start : start + SLICE_BYTES])
            if self._collector and self._collector.unparsed > MAX_UNPARSED:
                batch = self.take()
                raise EntropydError(
                    Code.UNREADABLE_BODY,
                    f"over {MAX_UNPARSED:,} records cannot be read as {batch.format}, so none was "
                    f"counted; line {batch.errors[0].line}: {batch.errors[0].detail}",
                )
        batch = self.finish()
        limit = self._collector.first_limit if self._collector else None
        if limit and limit.limit and batch.skipped == batch.records:
            raise EntropydError(limit.limit, limit.detail)
        if isinstance(self._parser, JsonParser) and self._parser.ends_inside_first_value:
            raise EntropydError(Code.UNREADABLE_BODY, CUT_SHORT.detail)
        return batch

    def _read(self, text: str, *, final: bool = False) -> None:
        self._held += text
        if self._parser is None:
            if not final and len(self._held) < self._head_end():
                return
            head = self._head()
            self._mac_lines = "\r" in head and "\n" not in head
            parser = self._start(detect(self._unify_line_ends(head), self._options))
        else:
            parser = self._parser
        # The line feed that belongs to these carriage returns may be in the next chunk.
        text = self._held.removesuffix("\r").removesuffix("\r")
        self._held = self._held[len(text) :]
        parser.feed(self._unify_line_ends(text))

    def _head_end(self) -> int:
        blank = len(self._held) - len(self._held.lstrip())
        return min(blank, self._options.limits.max_line_bytes) + _HEAD_CHARS

    def _head(self) -> str:
        return self._held[: self._head_end()]

    def _unify_line_ends(self, text: str) -> str:
        if "\r" not in text:
            return text
        # Twice, for the \r\r\n that comes of writing \r\n in text mode on Windows.
        text = text.replace("\r\n", "\n").replace("\r\n", "\n")
        return text.replace("\r", "\n") if self._mac_lines else text

    def _start(self, detected: Detected) -> JsonParser | LineParser:
        options, format = self._options, detected.format
        has_own_time = (format == "json" and not options.fields) or (
            format == "access" and options.log_time
        )
        collector = self._collector = Collector(options, format, "time" if has_own_time else None)
        if format == "json":
            self._parser = JsonParser(JsonRecords(collector))
        elif detected.layout is not None:
            self._parser = TableParser(collector, detected.layout)
        elif format == "access":
            self._parser = AccessParser(collector)
        elif format == "logfmt":
            self._parser = LogfmtParser(collector)
        else:
            self._parser = TextParser(collector)
        return self._parser
