"""Reading a source that goes on."""

import pytest

from entropyd.core.errors import EntropydError
from entropyd.formats import Options, Reader
from tests.formats.helpers import error_lines, totals

A = Options(fields=("a",))


def follow(reader, chunk):
    reader.feed(chunk)
    reader.settle()
    return reader.take()


@pytest.mark.parametrize(
    ("options", "start", "line"),
    [
        (Options(), b"", b"x\r\n"),
        (A, b"", b'{"a": "x"}\n'),
        (A, b"[\n", b'{"a": "x"},\n'),
        (A, b"Title\n", b"a=x\n"),
        (A, b"b,a\n", b"1,x\n"),
    ],
)
def test_a_slow_source_is_counted_line_by_line(options, start, line):
    reader = Reader(options)
    assert follow(reader, start + line[:2]).records == 0
    assert totals(follow(reader, line[2:])) == {"x": 1}
    assert totals(follow(reader, line * 2 + line[:1])) == {"x": 2}


def test_line_numbers_run_on():
    reader = Reader(A)
    assert error_lines(follow(reader, b'{"a": 1}\n{}\n')) == [2]
    batch = follow(reader, b'{"a": 1}\n{"a": "x\n{"a": 1}\n')
    assert (batch.records, error_lines(batch), batch.missing_fields) == (3, [4], ())
    assert reader.finish().records == 0


def test_half_a_character_settles_nothing():
    reader = Reader(Options())
    assert totals(follow(reader, b"a\n\xc3")) == {"a": 1}
    assert totals(follow(reader, b"\xa9\n")) == {"é": 1}


def test_a_slow_source_is_not_left_waiting_for_a_date_order():
    with pytest.raises(EntropydError, match="date_order"):
        follow(Reader(Options(fields=("a",), time_field="t")), b"t,a\n01/02/2026,x\n")


@pytest.mark.parametrize("start", [b"[", b'{"symbols": ['])
def test_an_endless_array_is_counted_as_it_comes(start):
    reader = Reader(Options())
    reader.feed(start + b'"abcdefgh",' * 100_000)
    assert totals(reader.take()) == {"abcdefgh": 100_000}
    reader.feed(b'"z", "cut')
    batch = reader.finish()
    assert (totals(batch), batch.skipped) == ({"z": 1}, 1)
