"""Request or file bytes to counted events. Pure: no I/O and no clock.

    bytes -> compression -> decoding -> detection -> a parser -> the collector -> Batch

`Reader` drives that chain a chunk at a time, and `read_body` runs it on a whole request.
"""

from entropyd.formats.batch import Batch, Format, RecordError, Tally, advice
from entropyd.formats.body import read_body, read_simple_body
from entropyd.formats.choosing import Choice, LogReader, Opening, choose, fields_in, survey
from entropyd.formats.compression import (
    MAGIC_BYTES,
    compression_of_body,
    compression_of_file,
    decompressing,
    plain_body,
    plain_file,
)
from entropyd.formats.feeds import MAX_FEED_BYTES, Feed, feed_of, parse_feed
from entropyd.formats.kinds import is_worth_suggesting
from entropyd.formats.options import Options
from entropyd.formats.otlp.protocol import otlp_failure, otlp_is_json, otlp_reply, read_otlp
from entropyd.formats.reader import Reader
from entropyd.formats.tables import Layout
from entropyd.formats.text import HOLE_BYTES, text_lines
from entropyd.formats.times import DateOrder, parse_time

__all__ = [
    "HOLE_BYTES",
    "MAGIC_BYTES",
    "MAX_FEED_BYTES",
    "Batch",
    "Choice",
    "DateOrder",
    "Feed",
    "Format",
    "Layout",
    "LogReader",
    "Opening",
    "Options",
    "Reader",
    "RecordError",
    "Tally",
    "advice",
    "choose",
    "compression_of_body",
    "compression_of_file",
    "decompressing",
    "feed_of",
    "fields_in",
    "is_worth_suggesting",
    "otlp_failure",
    "otlp_is_json",
    "otlp_reply",
    "parse_feed",
    "parse_time",
    "plain_body",
    "plain_file",
    "read_body",
    "read_otlp",
    "read_simple_body",
    "survey",
    "text_lines",
]
