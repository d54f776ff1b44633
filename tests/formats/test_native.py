"""The native JSON shapes and plain text."""

import json

import pytest

from entropyd.core.config import Limits
from entropyd.core.errors import Code
from entropyd.formats import Batch
from tests.formats.helpers import T0, counted, error_lines, read, refusal, totals

SMALL = Limits(max_line_bytes=200)


@pytest.mark.parametrize(
    "body",
    [
        '["a", "b", "a"]',
        '{"symbols": ["a", "b", "a"]}',
        '{"counts": {"a": 2, "b": 1, "c": 0}}',
        '{"counts": {"a": 1, "b": 1, "a": 1}}',
        '{"counts": {"a": 2.0, "b": 1e0}}',
        '{"symbols": ["a"], "counts": {"a": 1, "b": 1}}',
        '[{"symbol": "a", "count": 2}, "b"]',
        '{"symbol": "a", "count": 2}\n{"symbol": "b"}',
        '{"symbol": "a", "count": 2}{"symbol": "b", "note": [1]}\n',
        '{"symbol": "a", "count": 2},{"symbol": "b"}',
        '["a"]\n{"symbols": ["b"]}\n"a"\n',
        '{"events": [{"symbol": "a", "count": 2}, {"symbol": "b"}], "host": "x"}',
        '[\n  "a",\n  "b",\n  "a",\n]\n',
        '\x1e{"symbol": "a", "count": 2}\n\x1e{"symbol": "b"}\n',
        " " * 70_000 + '["a", "b", "a"]',
        "a\nb\na",
        "\na\r\n  \r\nb\r\na\r\n\r\n",
        "a\rb\ra\r",
    ],
    ids=lambda body: body.strip()[:50],
)
def test_every_shape_counts_alike(body):
    assert read(body).streams == {"": {None: {"a": 2, "b": 1}}}
    assert read(body).skipped == 0


@pytest.mark.parametrize(
    "body", ["", " \n", "[]", '{"symbols": []}', '{"counts": {}}', '{"content":"tests"}']
)
@pytest.mark.parametrize("options", [{}, {"format": "json"}])
def test_nothing_to_count_is_an_empty_batch(body, options):
    batch = read(body, **options)
    assert batch == Batch(format=batch.format)


def test_cloudflares_probe_is_a_record_if_its_field_is_asked_for():
    assert read('{"content":"tests"}', prefix="cf", fields=("ClientIP",)).records == 0
    assert counted('{"content":"tests"}', fields=("content",)) == {"tests": 1}


@pytest.mark.parametrize(
    ("spellings", "symbol"),
    [
        ('200, 200.0, "200", 2e2, 2000E-1', "200"),
        ("0, 0.0, -0.0, -0, 0e99999", "0"),
        ('true, "true"', "true"),
        ("0.1, 0.10, 1e-1", "0.1"),
        ("123456789012345678901234567890", "123456789012345678901234567890"),
        ("9007199254740993, 9007199254740993.0", "9007199254740993"),
        ("1e23, 100000000000000000000000", "1" + "0" * 23),
        ("1e-400", "1e-400"),
        ("1e999", "1e+999"),
    ],
)
def test_a_number_is_its_usual_text(spellings, symbol):
    assert counted(f"[{spellings}]") == {symbol: spellings.count(",") + 1}


def test_values_that_python_finds_equal_stay_apart():
    assert counted("[0, 0, 0, true, 1, false, 1.5]") == {
        "0": 3, "true": 1, "1": 1, "false": 1, "1.5": 1
    }  # fmt: skip
    assert len(counted(f"[1e400, 2e400, {'7' * 5000}, {'7' * 5001}]")) == 4


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ('{"symbol": "x", "count": -1}', "count must be a whole number from 0 up, not -1"),
        ('{"symbol": "x", "count": 1.5}', "not 1.5"),
        ('{"symbol": "x", "count": true}', "not true"),
        ('{"symbol": "x", "count": "2"}', 'not "2"'),
        ('{"symbol": "x", "count": null}', "not null"),
        ('{"symbol": "x", "count": 1000000000000001}', "at most 10^15"),
        ('{"symbol": "x", "count": 1e400}', "at most 10^15"),
        ('{"counts": {"x": -1}}', "not -1"),
        ('{"counts": {"x": NaN}}', "not null"),
        ('{"counts": ["x"]}', '"counts" must be an object, not an array'),
        ('{"symbols": "x"}', '"symbols" must be an array, not "x"'),
        ('{"symbol": null}', '"symbol" is missing or null'),
        ('{"symbol": NaN}', '"symbol" is missing or null'),
        ('{"symbol": {"a": 1}}', "is an object"),
        ('{"symbol": ["a"]}', "is an array"),
        ('{"symbol": "x", "time": "soon"}', '"soon" is not a time'),
        ('{"symbol": "x", "time": -5}', "before 1970"),
        ('{"symbol": "x" "count": 1}', "expecting ',' delimiter"),
        ('{"symbol": "x', "cut short"),
        ('{"symbol":', "cut short"),
        ('{"symbol": "x", "more": [', "cut short"),
        ("[error] oops", "not JSON"),
        ("200 OK", "not JSON"),
        ("[" * 2_000, "nested more than 64"),
        ('{"symbol": "x", "a": ' + "[" * 64 + "]" * 64 + "}", "nested more than 64"),
        ('{"symbol": "' + "é" * 100 + '"}', "longer than 200 bytes"),
    ],
)
@pytest.mark.parametrize("before", [1, 20])
def test_a_bad_record_costs_only_itself(record, cause, before):
    good = '{"symbol": "a"}\n'
    batch = read(good * before + record + "\n" + good * 5, latest_time=T0, limits=SMALL)
    assert totals(batch) == {"a": before + 5}
    assert (batch.records, batch.skipped, error_lines(batch)) == (before + 6, 1, [before + 1])
    assert cause in batch.errors[0].detail


def test_the_largest_count_is_taken():
    assert counted('{"symbol": "a", "count": 1000000000000000}') == {"a": 10**15}


def test_an_item_is_reported_by_line_and_position():
    items = ["a"] * 30 + [None] + ["a"] * 30
    assert read(json.dumps(items, indent=1)).errors == [
        (32, 'item 31: "symbol" is missing or null')
    ]
    broken = read('[\n"a",\noops,\n"b"]')
    assert (broken.records, broken.errors) == (
        3,
        [(3, "item 2: the JSON is broken: expecting value")],
    )
    assert "expecting value" in refusal('["a", oops, "b"]').detail


def test_a_broken_indented_record_is_skipped_whole():
    records = [{"symbol": name, "inner": [{"symbol": "not this"}], "n": 1} for name in "abc"]
    for body in (
        json.dumps(records, indent=2),
        "\n".join(json.dumps(it, indent=2) for it in records),
    ):
        batch = read(body.replace('"b"', "oops"))
        assert (totals(batch), batch.skipped) == ({"a": 1, "c": 1}, 1)


def test_only_the_first_errors_are_kept_in_order():
    batch = read('{"symbol": null}\n{"symbol": oops}\n' * 50)
    assert (batch.skipped, error_lines(batch)) == (100, list(range(1, 11)))


def test_events_count_in_their_own_second():
    body = (
        '{"symbol": "a", "time": "2026-01-01T00:00:00.999999999Z"}\n'
        '{"symbol": "b", "time": null}\n'
        f'{{"symbols": ["c", "c"], "time": {T0 + 5}}}\n'
        f'{{"time": {T0 + 5}, "counts": {{"c": 3}}}}'
    )
    assert read(body).streams == {"": {T0: {"a": 1}, None: {"b": 1}, T0 + 5: {"c": 5}}}


def test_a_named_time_field_is_required():
    batch = read(f'[{{"symbol": "a", "at": {T0}}}, {{"symbol": "b"}}]', time_field="at")
    assert batch.streams == {"": {T0: {"a": 1}}}
    assert batch.errors == [(1, 'item 2: "at" is missing or null')]


@pytest.mark.parametrize("shape", ["array", "symbols", "counts"])
def test_one_line_past_the_limit_is_read_by_its_items(shape):
    symbols = [f"::{n % 700}," for n in range(1000)]
    body = {
        "array": json.dumps([{"symbol": symbol, "time": T0} for symbol in symbols]),
        "symbols": json.dumps({"time": T0, "symbols": symbols, "host": "x"}),
        "counts": f'{{"time": {T0}, "counts": {{' + ",".join(f'"{s}":1' for s in symbols) + "}}",
    }[shape]
    batch = read(body, limits=SMALL)
    assert batch.streams == {"": {T0: {f"::{n},": 1 + (n < 300) for n in range(700)}}}
    assert (batch.records, batch.skipped) == (1000, 0)


def test_a_time_that_comes_too_late_to_apply_is_reported():
    batch = read(json.dumps({"symbols": ["a"] * 100, "time": T0}), limits=SMALL)
    assert batch.streams == {"": {None: {"a": 100}}}
    assert '"time" was ignored' in batch.errors[0].detail


@pytest.mark.parametrize(
    "line",
    [
        *("[error] x", "200", "{oops", "null", '"quoted"', "[200] ok", "[1][INFO] x", "[::1]"),
        *("[2026-01-01 10:00:00] up", "[    0.000000] Linux", "[10.0.0.1]", "{3f2a-11}"),
        *("a,b,c", "k=v x=y", "x^2", " a ", "a\tb", "a\u2028b", "abcd\0"),
    ],
)
@pytest.mark.parametrize("label", [None, "application/x-www-form-urlencoded", "text/plain"])
def test_text_is_taken_as_it_is(line, label):
    assert counted(f"{line}\n{line}\nz\n", content_type=label) == {line: 2, "z": 1}


def test_a_declared_format_beats_detection():
    assert counted('{"symbol": "a"}\n[1]', format="text") == {'{"symbol": "a"}': 1, "[1]": 1}
    assert counted('"a"\n1.0\n', format="json") == {"a": 1, "1": 1}


def test_a_json_label_decides_only_what_could_be_either():
    label = {"content_type": "application/json"}
    assert counted('"a"', **label) == {"a": 1}
    assert counted("[error] x\nplain", **label) == {"[error] x": 1, "plain": 1}
    assert read("{oops", **label).skipped == read("[a, b]", **label).skipped == 1


@pytest.mark.parametrize(
    "body",
    [
        *('{"symbol": "a"', '{"symbols": ["a", "b', '{"counts": {"a": 1', "{", "{}"),
        *("{symbol: a}", "{'symbol': 'a'}", "'{symbol:a}'", '{\\"symbol\\": \\"a\\"}'),
        '{\n  "symbol": oops,\n  "inner":\n  {"symbol": "x"}\n}',
    ],
)
def test_broken_json_is_not_counted_as_text(body):
    batch = read(body)
    assert (batch.format, batch.streams, batch.records, batch.skipped) == ("json", {}, 1, 1)


@pytest.mark.parametrize(
    "body",
    ["[", '["a", "b"', '["a", "b', "[1, 2", '[{"symbol": "a"},', '{"symbols": [' + '"a",' * 99],
)
def test_a_body_that_is_cut_short_is_refused_whole(body):
    assert refusal(body, limits=SMALL).code == Code.UNREADABLE_BODY


def test_a_broken_first_line_does_not_make_json_lines_text():
    batch = read('mbol": "x"}\n' + '{"symbol": "a"}\n' * 3)
    assert (totals(batch), error_lines(batch)) == ({"a": 3}, [1])


def test_an_unclosed_array_does_not_swallow_later_lines():
    batch = read('["a"]\n["b"\n["c"]\n["d"]\n')
    assert (totals(batch), error_lines(batch)) == ({"a": 1, "b": 1, "c": 1, "d": 1}, [2])


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ("a" * 3_000_000, Code.LINE_TOO_LONG),
        ('{"symbol": "' + "a" * 3_000_000, Code.LINE_TOO_LONG),
        ('["' + "a" * 3_000_000, Code.LINE_TOO_LONG),
        ("[" * 100_000, Code.NESTING_TOO_DEEP),
        ("[" * 100_000 + "]" * 100_000, Code.NESTING_TOO_DEEP),
        ("[" * 3_000_000, Code.NESTING_TOO_DEEP),
        ('{"a":' * 100_000, Code.NESTING_TOO_DEEP),
    ],
    ids=lambda value: f"{value[:14]}{len(value)}",
)
def test_a_body_that_only_breaks_a_limit_is_refused(body, code):
    assert refusal(body).code == code


def test_the_line_limit_is_in_bytes_and_exact():
    batch = read(f"a\n{'é' * 100}\r\n{'é' * 100}x\n{'x' * 999}\na", limits=SMALL)
    assert (totals(batch), error_lines(batch)) == ({"a": 2, "é" * 100: 1}, [3, 4])


def test_a_forgotten_field_shows_what_could_be_named():
    batch = read('{"client": "a", "http": {"status": 200}}')
    assert batch.missing_fields == ("symbol",)
    assert batch.available_fields == ("client", "http.status")


def test_a_flood_of_broken_lines_is_refused_for_what_it_is(monkeypatch):
    monkeypatch.setattr("entropyd.formats.reader.MAX_UNPARSED", 100)
    error = refusal('{"symbol":\n' * 20_000, limits=SMALL)
    assert (error.code, "cut short" in error.detail) == (Code.UNREADABLE_BODY, True)
