"""Fields of JSON records, feeds, and the names of their streams."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from entropyd.core.config import Limits
from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import is_stream_name
from entropyd.formats import Options, collector
from tests.formats.helpers import T0, counted, error_lines, read, totals


def lines(*records, times=1):
    return "\n".join(map(json.dumps, records * times))


@pytest.mark.parametrize(
    ("record", "symbol"),
    [
        ({"a.b.c": 1, "a": {"b": {"c": 2}}}, "1"),
        ({"a": {"b": {"c": 2}}}, "2"),
        ({"a": {"b.c": 3, "b": {"c": 2}}}, "3"),
        ({"a.b": {"c": 4}, "a": {"b.c": 3}}, "4"),
        ({"a.b": "text", "a": {"b": {"c": 2}}}, "2"),
    ],
)
def test_a_dotted_name_finds_a_literal_key_first(record, symbol):
    assert counted(lines(record, times=9), fields=("a.b.c",)) == {symbol: 9}


@pytest.mark.parametrize("name", ['a"b', "a\\b", "é", "count", "symbols", "a b", ".", "a." * 100])
def test_any_key_can_be_a_field(name):
    assert counted(lines({name: "x"}, times=9), fields=(name,)) == {"x": 9}


def test_a_joint_value_is_unambiguous():
    body = lines({"a": "x,y", "b": "z"}, {"a": "x", "b": "y,z"}, {"a": "é", "b": 1.0}, {"a": "x"})
    batch = read(body, fields=("a", "b"))
    assert totals(batch) == {'["x,y","z"]': 1, '["x","y,z"]': 1, '["é","1"]': 1}
    assert batch.errors == [(4, '"b" is missing or null')]


def test_count_and_time_are_ordinary_keys_once_a_field_is_named():
    batch = read(lines({"a": "x", "count": 5, "time": T0}), fields=("a",))
    assert batch.streams == {"": {None: {"x": 1}}}


def test_a_record_counts_for_the_fields_it_has():
    body = lines({"a": 1, "b": ""}, {"a": 1}, {"c": {"d": 1}}, {"a": [], "b": 2})
    batch = read(body, prefix="w", fields=("a", "b", "typo"))
    assert batch.streams == {"w.a": {None: {"1": 2}}, "w.b": {None: {"": 1, "2": 1}}}
    assert (batch.records, batch.errors) == (4, [(3, "the record has none of the fields")])
    assert (batch.missing_fields, batch.available_fields) == (("typo",), ("a", "b", "c.d"))


def test_no_sample_is_given_when_nothing_is_missing():
    batch = read(lines({"a": 1, "b": 2}), prefix="w", fields=("a", "a"))
    assert (batch.missing_fields, batch.available_fields) == ((), ())
    assert batch.streams == {"w.a": {None: {"1": 1}}}


def test_by_splits_a_feed():
    body = lines(
        {"a/b": 1, "host": "x~é:1", "t": T0}, {"a/b": 2, "host": 5, "t": T0}, {"a/b": 3, "t": T0}
    )
    batch = read(body, prefix="w", fields=("a/b",), by="host", time_field="t")
    assert batch.streams == {"w.a~2Fb:x~7E~C3~A9:1": {T0: {"1": 1}}, "w.a~2Fb:5": {T0: {"2": 1}}}
    assert batch.errors == [(3, '"host" is missing or null')]


def test_streams_that_share_a_name_lose_nothing():
    body = lines({"a": "x", "g": "b:c"}, {"a:b": "x", "g": "c"})
    assert read(body, prefix="w", fields=("a", "a:b"), by="g").streams == {
        "w.a:b:c": {None: {"x": 2}}
    }


def test_by_on_an_unbounded_field_is_bounded(monkeypatch):
    monkeypatch.setattr(collector, "_SPARE_STREAMS", 2)
    body = lines(*({"a": 1, "g": n % 8} for n in range(16)))
    batch = read(body, prefix="w", fields=("a",), by="g", limits=Limits(max_streams=3))
    assert batch.streams == {f"w.a:{n}": {None: {"1": 2}} for n in range(5)}
    assert error_lines(batch) == [6, 7, 8, 14, 15, 16]
    assert "too many different values" in batch.errors[0].detail


@given(st.sets(st.text(st.characters(), max_size=4), max_size=6), st.sampled_from([0, 190, 300]))
def test_each_value_gets_its_own_valid_name(values, padding):
    body = lines(*({"a": 1, "g": "x" * padding + value} for value in values))
    names = read(body, prefix="w", fields=("a",), by="g").streams
    assert len(names) == len(values)
    assert all(map(is_stream_name, names))


@pytest.mark.parametrize("text", ["", ".a", "a b", "a\n", "é", "a{b}", "a" * 201])
def test_bad_stream_names(text):
    assert not is_stream_name(text)
    assert is_stream_name("a._:@~-" + "a" * 193)


@pytest.mark.parametrize("limit", [100, 2**20])
@pytest.mark.parametrize("indent", [None, 2])
def test_a_wrapped_array_is_unwrapped(limit, indent):
    wrapper = {"meta": {"v": [1]}, "Records": [{"a": n % 2} for n in range(40)], "next": None}
    body = json.dumps(wrapper, indent=indent)
    assert counted(body, fields=("a",), limits=Limits(max_line_bytes=limit)) == {"0": 20, "1": 20}


def test_a_record_with_an_array_inside_is_still_a_record():
    assert counted(lines({"parts": [{"a": "in"}], "a": "out"}), fields=("a",)) == {"out": 1}


def test_what_loggers_get_wrong_does_not_lose_the_record():
    body = (
        r'{"a": "say \x22hi\x22", "b": 1}' "\n"
        r'{"a": "caf\xC3\xA9 \\x22"}' "\n"
        '{"a": "raw\ttab", "b": NaN, "c": -Infinity}\n'
        r'{"a": "ok", "b": "\ud83d"}'
    )  # fmt: skip
    assert counted(body, fields=("a",)) == {
        'say "hi"': 1, "café \\x22": 1, "raw\ttab": 1, "ok": 1
    }  # fmt: skip


def test_a_cut_line_in_an_array_costs_only_itself():
    batch = read('[\n{"a": 1},\n{"a": "x\n{"a": 2},\n{"a": 3}\n]\n', fields=("a",))
    assert (totals(batch), error_lines(batch)) == ({"1": 1, "2": 1, "3": 1}, [3])


def test_brackets_in_strings_neither_add_nor_hide_depth():
    deep = '{"a": "deep", "b": ' + '["]",' * 5 + "1" + "]" * 5 + "}\n"
    flat = '{"a": "[[[[[[\\"[[[[[["}\n'
    batch = read(flat * 5 + deep + flat * 5, fields=("a",), limits=Limits(max_depth=5))
    assert (batch.records, error_lines(batch)) == (11, [6])


def test_plain_text_has_no_fields():
    batch = read("hello\nworld\n", fields=("a",))
    assert (batch.skipped, batch.missing_fields) == (2, ("a",))


def test_details_are_short_and_safe_to_print():
    batch = read(lines({"symbol": "a", "time": "\x1b[2J\u202e\ud800" + "x" * 999}))
    assert batch.errors[0].detail.isprintable()
    assert len(batch.errors[0].detail) < 150


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"prefix": "w"}, "at least one field"),
        ({"prefix": "w w", "fields": ("a",)}, "prefix"),
        ({"by": "a"}, "by needs a prefix"),
        ({"fields": ("",)}, "field name"),
        ({"time_field": "a\n"}, "field name"),
        ({"fields": tuple(map(str, range(33)))}, "limit is 32"),
        ({"format": "xml"}, "json, text, csv"),
        ({"date_order": "ydm"}, "dmy, mdy or ymd"),
        *(({"encoding": name}, "unknown") for name in ("nope", "zlib", "rot13", "idna", "\0", "")),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(EntropydError, match=cause) as caught:
        Options(**options)
    assert caught.value.code == Code.INVALID_PARAMETER
