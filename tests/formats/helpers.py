from collections import Counter
from contextlib import contextmanager
from unittest import mock

import pytest

from entropyd.core.errors import EntropydError
from entropyd.formats import Options, Reader, read_body
from entropyd.formats.json import parser

T0 = 1_767_225_600  # 2026-01-01T00:00:00Z


def read(body, **options):
    """Records count as they arrive, unless a test says something of their times."""
    if options.get("fields") and options.keys().isdisjoint(("time_field", "local_zone")):
        options["time_field"] = "none"
    return read_body(body.encode() if isinstance(body, str) else body, Options(**options))


def totals(batch, stream=""):
    """A stream's counts over all times."""
    counts = Counter()
    for step in batch.streams.get(stream, {}).values():
        counts.update(step)
    return dict(counts)


def counted(body, **options):
    """The counts of a body that has nothing to skip."""
    batch = read(body, **options)
    assert batch.errors == []
    return totals(batch)


def error_lines(batch):
    return [error.line for error in batch.errors]


def refusal(body, **options):
    with pytest.raises(EntropydError) as caught:
        read(body, **options)
    return caught.value


def read_in_chunks(data, options, size):
    reader = Reader(options)
    for start in range(0, len(data), size):
        reader.feed(data[start : start + size])
    return reader.finish()


@contextmanager
def one_record_at_a_time():
    with mock.patch.object(parser, "count_in_bulk", return_value=(0, 0)):
        yield
