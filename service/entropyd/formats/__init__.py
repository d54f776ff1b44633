"""Request or file bytes to counted events. Pure: no I/O and no clock.

    bytes -> compression -> decoding -> detection -> a parser -> the collector -> Batch

`Reader` drives that chain a chunk at a time, and `read_body` runs it on a whole request.
"""

from entropyd.formats.advice import advice
from entropyd.formats.batch import Batch, Format, RecordError, Tally
from entropyd.formats.body import read_body, read_simple_body
from entropyd.formats.bytes.compression import decompress, looks_compressed, plain_body
from entropyd.formats.choosing.choice import Choice, choose
from entropyd.formats.choosing.kinds import is_worth_suggesting
from entropyd.formats.choosing.log_reader import LogReader
from entropyd.formats.feeds.definition import MAX_FEED_BYTES, Feed, feed_of, parse_feed
from entropyd.formats.lines.text_file import text_lines
from entropyd.formats.otlp.export_request import otlp_is_json, read_otlp
from entropyd.formats.otlp.export_response import otlp_failure, otlp_reply
from entropyd.formats.read_options import Options
from entropyd.formats.reader import Reader
from entropyd.formats.survey import Sample, fields_in, survey
from entropyd.formats.tables.headers import Layout
from entropyd.formats.times.spellings import DateOrder, parse_time

__all__ = [
    "MAX_FEED_BYTES",
    "Batch",
    "Choice",
    "DateOrder",
    "Feed",
    "Format",
    "Layout",
    "LogReader",
    "Options",
    "Reader",
    "RecordError",
    "Sample",
    "Tally",
    "advice",
    "choose",
    "decompress",
    "feed_of",
    "fields_in",
    "is_worth_suggesting",
    "looks_compressed",
    "otlp_failure",
    "otlp_is_json",
    "otlp_reply",
    "parse_feed",
    "parse_time",
    "plain_body",
    "read_body",
    "read_otlp",
    "read_simple_body",
    "survey",
    "text_lines",
]
