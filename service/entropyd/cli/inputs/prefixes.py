"""The prefix that a file's streams get when none is given."""

import os
import re
import unicodedata
from pathlib import Path

from entropyd.cli.following.rotation import digest, original_of
from entropyd.cli.inputs.sources import STANDARD_INPUT

_DESCRIPTOR = re.compile(r"/(?:dev|proc/self)/fd/\d+")
_UNFIT = re.compile(r"[^A-Za-z0-9_@-]+")
_ACCENTS = re.compile("[\u0300-\u036f]")
_LONGEST = 100


def default_prefix(file: str) -> str:
    """Its name up to the first dot, with what a stream's name cannot hold made into dashes.

    >>> [default_prefix(name) for name in ("logs/access.log.2.gz", ".Café shop.csv", "-")]
    ['access', 'Cafe-shop', 'stdin']
    """
    if file == STANDARD_INPUT or _DESCRIPTOR.fullmatch(file):
        return "stdin"
    # A dated copy, such as syslog-20260105, goes with the log beside it.
    if (original := original_of(file)) and os.path.exists(original):  # noqa: PTH110 (never raises)
        file = original
    stem = Path(file).name.lstrip(".").partition(".")[0]
    unaccented = _ACCENTS.sub("", unicodedata.normalize("NFKD", stem))
    prefix = _UNFIT.sub("-", unaccented).lstrip("_@-")[:_LONGEST]
    if prefix and unaccented.isascii():
        return prefix
    # Names in another script would otherwise all give the same prefix.
    return f"{prefix.rstrip('-') or 'log'}-{digest(os.fsencode(stem))[:6]}"
