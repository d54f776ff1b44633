"""A whole request body to a batch."""

import re
from typing import Annotated

import msgspec

from entropyd.core.tallies import MAX_EVENTS, stored_form, stored_forms
from entropyd.formats.batch import Batch, count_into
from entropyd.formats.choosing import LogReader
from entropyd.formats.compression import plain_body
from entropyd.formats.options import Options

_MAX_SHORTCUT_BYTES = 2**20
# What Cloudflare Logpush uploads to check a destination before it sends any logs.
_PROBE = re.compile(rb'\s*\{"content": ?"tests?"(?:, ?"filename": ?"test\.txt")?\}\s*')

_Count = Annotated[int, msgspec.Meta(ge=1, le=MAX_EVENTS)]


class _Native(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    symbol: str | None = None
    count: _Count = 1
    symbols: list[str] | None = None
    counts: dict[str, _Count] | None = None


_decode_native = msgspec.json.Decoder(_Native | list[str]).decode


def read_body(body: bytes, options: Options, content_encoding: str | None = None) -> Batch:
    """Raises EntropydError if the body as a whole is unreadable or past a limit.

    >>> read_body(b'{"counts": {"a": 3}}', Options()).streams
    {'': {None: {'a': 3}}}
    """
    body = plain_body(body, content_encoding, options.limits.max_body_bytes)
    if batch := read_simple_body(body, options):
        return batch
    if len(body) < 64 and _PROBE.fullmatch(body) and "content" not in options.fields:
        return Batch(format="json")
    return LogReader(options).read_whole(body)


def read_simple_body(body: bytes, options: Options) -> Batch | None:
    """The commonest bodies, a string, a list of them or their counts, without making a Reader.

    None for any other. Unlike a Reader's, its time depends only on the body's size.
    """
    if (
        options.fields
        or options.named_time
        or options.pattern
        or options.in_order
        or options.encoding
        or options.format not in (None, "json")
        or len(body) > min(options.limits.max_line_bytes, _MAX_SHORTCUT_BYTES)
        or options.limits.max_depth < 2
    ):
        return None
    try:
        value = _decode_native(body)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    if isinstance(value, _Native) and value.symbol is not None:
        return Batch({"": {None: {stored_form(value.symbol): value.count}}}, 1, format="json")
    if isinstance(value, _Native) and value.counts is not None:
        named = list(value.counts)
        # The decoder would keep only the last count of a symbol that comes twice.
        is_plain = named and body.count(b'"') == 2 * len(named) + 2 and stored_forms(named) == named
        return Batch({"": {None: value.counts}}, len(named), format="json") if is_plain else None
    symbols = value.symbols if isinstance(value, _Native) else value
    if not symbols:
        return None
    counts: dict[str, int] = {}
    count_into(counts, symbols)
    return Batch({"": {None: counts}}, len(symbols), format="json")
