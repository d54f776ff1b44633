"""Which format some lines seem to be in."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from entropyd.formats.batch import Format
from entropyd.formats.logs.catalogue import ACCESS, TEXT
from entropyd.formats.logs.pairs import HAS_FIELD
from entropyd.formats.logs.reading import layers
from entropyd.formats.logs.traces import TRACE_LINE

# A key in single quotes or none is JSON that a shell has mangled, and must not pass for text.
OBJECT_START = re.compile(r"""\{\s*+(?:["}]|$|\\"|'?\w++'?\s*+:)""")

_LINES_TO_A_RECORD = 5
"""With at least one application's line in so many, the loose lines are taken to continue them."""


class Vote(NamedTuple):
    format: Format
    is_loose: bool
    """The line is in no layout. It has at most some pairs or JSON among its words."""


def vote_of(line: str) -> Vote:
    """The format of its record, or else of its innermost envelope."""
    *envelopes, (layout, match) = layers(line)
    if layout is ACCESS and not match["time"]:
        layout = TEXT  # Too little of it is there to go by.
    outer = envelopes[-1][0].name if envelopes else "text"
    format = layout.name
    if layout is TEXT and OBJECT_START.match(match.string.lstrip()):
        format = "json"
    elif format == "logfmt" and (outer == "syslog" or not HAS_FIELD.search(match.string)):
        format = outer
    return Vote(format, is_loose=layout is TEXT and not envelopes)


def votes_of(lines: Sequence[str]) -> Counter[Format]:
    """Lines that only continue a record have no say."""
    votes = [vote_of(line) for line in lines if not TRACE_LINE.match(line)]
    formats = Counter(vote.format for vote in votes)
    if formats["app"] and _LINES_TO_A_RECORD * formats["app"] >= len(votes):
        return Counter(vote.format for vote in votes if not vote.is_loose)
    return formats


def winner(votes: Counter[Format]) -> Format:
    """Text has no fields and a runtime's prefix has few, so any other format is worth more."""
    telling = [format for format in votes if format not in ("text", "container")]
    if telling:
        return max(telling, key=votes.__getitem__)
    return "container" if votes["container"] else "text"
