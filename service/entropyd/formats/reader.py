"""Bytes to batches, a chunk at a time."""

from entropyd.core.errors import Code, EntropydError
from entropyd.formats.batch import Batch
from entropyd.formats.collector import Collector
from entropyd.formats.detection import Detected, detect, has_bare_records, table_format
from entropyd.formats.json.documents import DocumentParser
from entropyd.formats.json.inner_lines import read_reply, records_for
from entropyd.formats.json.parser import JsonParser
from entropyd.formats.lines import LineParser, TextParser
from entropyd.formats.logs.parser import LogParser, PatternParser
from entropyd.formats.options import Options
from entropyd.formats.otlp.from_json import read_json
from entropyd.formats.tables import Layout, TableParser
from entropyd.formats.templates import without_colours
from entropyd.formats.text import SLICE_BYTES, Decoder, Zeros
from entropyd.formats.times import DateOrder

Parser = JsonParser | LineParser | DocumentParser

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

    def __init__(self, options: Options, table: Layout | None = None) -> None:
        """`table` is that of an earlier part of the input, whose header this part may lack."""
        self.head = ""
        """The start of the input, once its format is known."""
        self._options = options
        self._table = table
        self._zeros = Zeros()
        self._decoder = Decoder(options)
        self._collector: Collector | None = None
        self._parser: Parser | None = None
        self._held = ""  # the head until the format is known, then carriage returns
        self._mac_lines = False

    @property
    def table(self) -> Layout | None:
        return self._parser.layout if isinstance(self._parser, TableParser) else self._table

    @property
    def date_order(self) -> DateOrder | None:
        """The one that was given, or that the input has shown."""
        return self._collector.times.date_order if self._collector else None

    @property
    def last_second(self) -> int:
        """Of the last record that had a time, or 0."""
        return self._collector.times.last_second if self._collector else 0

    @property
    def is_settled(self) -> bool:
        """No record is waiting for later ones to tell its format or its date."""
        return self._collector is not None and not self._collector.times.is_in_doubt

    @property
    def is_by_line(self) -> bool:
        """No line bears on the reading of any that is far from it."""
        if isinstance(self._parser, JsonParser):
            first = self.head.lstrip().partition("\n")[0].rstrip()
            return first.startswith("{") and first.endswith("}")
        return isinstance(self._parser, LogParser | TextParser)

    def feed(self, chunk: bytes) -> None:
        for start in range(0, len(chunk), SLICE_BYTES):
            self._read(self._decoder.decode(chunk[start : start + SLICE_BYTES]))

    def settle(self) -> None:
        """Decide the format from the complete lines so far, for a slow source."""
        if self._collector is None:
            head = self._head()
            lines = head[: head.rfind("\n") + 1]
            if not lines.strip():
                return
            detected = self._detect(lines)
            if detected.may_be_banner:
                return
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
        if isinstance(self._parser, JsonParser) and (broken := self._parser.broken_array):
            raise EntropydError(broken.limit or Code.UNREADABLE_BODY, broken.detail)
        return batch

    def _read(self, text: str, *, final: bool = False) -> None:
        self._held += self._zeros.dropped(text, final=final)
        if self._parser is None:
            if not final and len(self._held) < self._head_end():
                return
            head = self._head()
            self._mac_lines = "\r" in head and "\n" not in head
            parser = self._start(self._detect(head))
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

    def _detect(self, head: str) -> Detected:
        self.head = without_colours(self._unify_line_ends(head))
        if self._table:
            return Detected(table_format(self._table), self._table)
        return detect(self.head, self._options)

    def _start(self, detected: Detected) -> Parser:
        options, format = self._options, detected.format
        collector = self._collector = Collector(options, format)
        if detected.is_reply:
            self._parser = DocumentParser(collector, read_reply)
        elif format == "json" and not detected.is_enveloped:
            is_bare = has_bare_records(self.head, options.sources_of(options.fields))
            records = records_for(collector, self.head, has_bare_records=is_bare)
            may_change = options.fields and options.format is None
            other_lines = LogParser(collector, format, self.head) if may_change else None
            self._parser = JsonParser(records, other_lines)
        elif detected.layout is not None:
            self._parser = TableParser(collector, detected.layout, resumed=bool(self._table))
        elif format == "otlp":
            self._parser = DocumentParser(collector, read_json)
        elif format == "pattern" and options.pattern:
            self._parser = PatternParser(collector, options.pattern, self.head)
        elif format == "text" and (options.format or not options.fields):
            self._parser = TextParser(collector)
        else:
            self._parser = LogParser(collector, format, self.head)
        return self._parser
