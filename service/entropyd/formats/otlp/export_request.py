"""OTLP/HTTP log requests, in protobuf or JSON."""

import re

from entropyd.formats.batch import Batch
from entropyd.formats.bytes.compression import plain_body
from entropyd.formats.counting.collector import Collector
from entropyd.formats.otlp.from_json import read_json
from entropyd.formats.otlp.from_protobuf import read_protobuf
from entropyd.formats.read_options import Options, media_type

_JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*+\{\s*+(?:"\w|\}\s*+$)')


def read_otlp(body: bytes, options: Options, content_encoding: str | None = None) -> Batch:
    """An error's `line` is the number of the log record in the request."""
    body = plain_body(body, content_encoding, options.limits.max_body_bytes)
    collector = Collector(options, "json")
    if body and otlp_is_json(body, options.content_type):
        read_json(body, collector)
    else:
        read_protobuf(body, collector)
    collector.settle()
    return collector.take()


def otlp_is_json(body: bytes, content_type: str | None) -> bool:
    media = media_type(content_type)
    if "json" in media or "protobuf" in media:
        return "json" in media
    return _JSON_START.match(body) is not None
