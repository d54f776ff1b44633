"""What holds for any input: the quick ways and the chunks change nothing, and nothing crashes."""

import csv
import io
import json
import random
from collections import Counter
from datetime import UTC
from functools import partial
from unittest import mock

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from entropyd.core.config import Limits
from entropyd.core.errors import EntropydError
from entropyd.core.names import is_stream_name
from entropyd.core.tallies import stored_form
from entropyd.formats import Options, read_body, reader
from tests.formats.helpers import counted, one_record_at_a_time, read_in_chunks
from tests.formats.samples import ENVELOPES, OTLP_LINE, RECORDS

LIMITS = Limits(max_line_bytes=400, max_depth=3)
OPTIONS = [
    {},
    {"fields": ("a",)},
    {"fields": ("a", "b.c"), "time_field": "time"},
    {"prefix": "w", "fields": ("a", "b.c", "path"), "local_zone": UTC},
    {"prefix": "w", "fields": ("a", "status"), "by": "b"},
    {"prefix": "w", "fields": ("client", "path", "host"), "local_zone": UTC, "clock": lambda: 2e9},
]
KEYS = ["symbol", "symbol", "symbols", "counts", "count", "time", "a", "a", "b", "c", "b.c"]
SCALARS = [
    *('"x"', '"y"', '""', '"é"', '"]},{\\""', '"\\\\"', '"\\x22"', '"\\ud800"', '"a\\",\\"b"'),
    *("1", "2", "0", "-1", "2.0", "1.5", "1e400", "true", "null", "NaN", "1767225600", "9" * 30),
    *('"2026-01-01T00:00:00.5Z"', '"01/02/2026"', '"13/02/2026"', f'"{"z" * 300}"'),
]
DAMAGE = [
    *(bytes([byte]) for byte in b'[]{}",:\\\n\r\t =;\0\xff\xe9'),
    *(b"\r\n", b"\xc3\xa9", b"[" * 9, b"z" * 500, b""),
]


def json_value(rng, depth):
    kind = rng.random()
    if depth == 0 or kind < 0.75:
        return rng.choice(SCALARS[:3] if kind < 0.3 else SCALARS)
    if kind < 0.87:
        return "[" + ",".join(json_value(rng, depth - 1) for _ in range(rng.randrange(4))) + "]"
    return json_object(rng, depth - 1)


def json_object(rng, depth=3):
    space = rng.choice(["", "", " ", "\n "])
    members = (f'"{key}":{space}{json_value(rng, depth)}' for key in rng.choices(KEYS, k=3))
    return "{" + space + f",{space}".join(members) + "}"


def json_text(rng):
    item = rng.choice([json_object, lambda rng: json_value(rng, 1)])
    items = [item(rng) for _ in range(rng.randrange(40))]
    joined = rng.choice([",", ", ", ",\n"]).join
    return rng.choice(
        [
            "\n".join(items),
            "".join(items),
            f"[{joined(items)}]",
            f'{{"symbols": [{joined(items)}]}}\n{json_object(rng)}',
            '{"counts": {' + joined(f"{rng.choice(SCALARS[:9])}: {i}" for i in items) + "}}",
        ]
    )


def lines_of(rng, line):
    return "\n".join(line() for _ in range(rng.randrange(25)))


def table_text(rng, separator=","):
    cells = ["x", "é", "", '"p,q"', '"p\nq"', '"p""q"', "1767225600", "01/02/2026", "13/02/2026"]
    header = separator.join(["a", "b.c", "b", "time"]) + "\n"
    return header + lines_of(rng, lambda: separator.join(rng.choices(cells, k=4)))


def logfmt_text(rng):
    return lines_of(
        rng, lambda: " ".join(f"{k}={rng.choice(SCALARS)}" for k in rng.sample(KEYS, 4))
    )


def access_text(rng):
    line = '::1 - - [01/Jan/2026:00:00:0{} +0000] "GET /{} HTTP/1.1" 200 1 "-" "\\"x\\""'
    return lines_of(rng, lambda: line.format(rng.randrange(9), rng.choice(["a?b", "\\xff", "é"])))


def enveloped(rng, envelope):
    inner = rng.choice([rng.choice(RECORDS)[1], json_object(rng, 1), logfmt_text(rng)[:99]])
    if envelope == "cri piece":
        return ENVELOPES["cri"][0](inner).replace(" F ", " P ", 1)
    return ENVELOPES[envelope][0](inner)


def vendor_text(format, rng):
    return lines_of(rng, lambda: rng.choice([line for name, line, _ in RECORDS if name == format]))


MAKERS = {
    "json": json_text,
    "text": lambda rng: lines_of(rng, lambda: rng.choice(SCALARS)),
    "csv": table_text,
    "tsv": lambda rng: table_text(rng, "\t"),
    "logfmt": logfmt_text,
    "access": access_text,
    "spaces": lambda rng: table_text(rng, " "),
    "w3c": lambda rng: "#Fields: " + table_text(rng, " "),
    "syslog": lambda rng: lines_of(rng, lambda: enveloped(rng, rng.choice(list(ENVELOPES)))),
    "container": lambda rng: lines_of(
        rng, lambda: enveloped(rng, rng.choice(["cri", "cri piece"]))
    ),
    "otlp": lambda rng: lines_of(rng, lambda: OTLP_LINE),
    **{name: partial(vendor_text, name) for name in {layout for layout, _, _ in RECORDS}},
}


def damaged_input(format, seed):
    rng = random.Random(seed)
    text = MAKERS[format](rng).replace("\n", rng.choice(["\n", "\n", "\r\n", "\r"]))
    data = text.encode(rng.choice(["utf-8"] * 6 + ["cp1252", "utf-16"]), "replace")
    for _ in range(rng.choice([0, 0, 1, 2, 6])):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice(DAMAGE) + data[at + rng.choice([0, 0, 1, 9]) :]
    return data, Options(**rng.choice(OPTIONS), format=rng.choice([None, format]), limits=LIMITS)


def outcome(read, *arguments):
    try:
        batch = read(*arguments)
    except EntropydError as error:
        return error.code, error.detail
    assert len(batch.errors) == min(batch.skipped, 10)
    assert batch.skipped <= batch.records
    assert all(error.line > 0 and error.detail.isprintable() for error in batch.errors)
    for name, tally in batch.streams.items():
        assert name == "" or is_stream_name(name)
        assert tally
        for second, counts in tally.items():
            assert second is None or (type(second) is int and second >= 0)
            assert counts
            assert all(type(count) is int and count > 0 for count in counts.values())
            assert all(len(symbol.encode()) <= 256 for symbol in counts)
    return batch


@pytest.fixture
def short_heads(monkeypatch):
    """So that small inputs reach the parsers in chunks too."""
    monkeypatch.setattr(reader, "_HEAD_CHARS", 40)


@pytest.mark.usefixtures("short_heads")
@pytest.mark.parametrize("format", sorted(MAKERS))
def test_chunks_change_nothing(format):
    for seed in range(400 if format == "json" else 80):
        data, options = damaged_input(format, seed)
        whole = outcome(read_in_chunks, data, options, len(data) + 1)
        for size in (1 + seed % 3, 61):
            assert outcome(read_in_chunks, data, options, size) == whole, seed


def test_json_in_bulk_agrees_with_one_record_at_a_time():
    for seed in range(1500):
        data, options = damaged_input("json", seed)
        quick = outcome(read_body, data, options)
        with one_record_at_a_time():
            assert outcome(read_body, data, options) == quick, seed


symbols = st.text(st.characters(), max_size=5) | st.builds(
    lambda start, size, end: start * size + end,
    st.sampled_from("aé€😀"),
    st.integers(60, 260),
    st.text(max_size=2),
)


@given(st.lists(symbols, min_size=1), st.booleans(), st.sampled_from([None, "text/csv"]))
def test_the_shortcuts_agree_with_the_reader(items, escaped, label):
    options = Options(content_type=label)
    one = {"symbol": items[0], "count": [-1, 0, 2, 2.0, True, 10**15 + 1][len(items) % 6]}
    for value in (items, one, {"symbols": items, "count": 2}, one | {"symbols": items}):
        body = json.dumps(value, ensure_ascii=escaped).encode(errors="surrogatepass")
        quick = outcome(read_body, body, options)
        with mock.patch("entropyd.formats.body.read_simple_body", return_value=None):
            assert outcome(read_body, body, options) == quick


@given(st.dictionaries(symbols, st.integers(1, 10**15)), st.booleans())
def test_exported_counts_come_back_exactly(counts, escaped):
    stored = counted(json.dumps({"counts": counts}))
    assert sorted(stored.values()) == sorted(json.loads(json.dumps(counts)).values())
    export = "".join(
        json.dumps({"symbol": symbol, "count": count}, ensure_ascii=escaped) + "\n"
        for symbol, count in stored.items()
    )
    assert counted(export) == stored


def test_the_stored_form_never_changes():
    assert stored_form("é" * 128) == "é" * 128
    assert stored_form("a" * 257) == "a" * 221 + "…29e452ed1a672b027a1cd3f5ac4849c6"  # by b2sum


@given(st.sets(st.lists(st.sampled_from(b"a\\x\x81\xa9\xc3\xe9\xed\xb3\xff")).map(bytes)))
def test_different_bytes_are_different_symbols(lines):
    assert len(counted(b"".join(b"s" + line + b"\n" for line in lines))) == len(lines)


@given(
    st.lists(st.lists(st.text('xé ,;\t"\n', max_size=5), min_size=2, max_size=2)),
    st.sampled_from(",;\t"),
)
def test_tables_agree_with_the_csv_module(rows, separator):
    file = io.StringIO()
    rows = [[f"<{cell}>" for cell in row] for row in rows]
    # In TSV, lines that are each a whole row are read so, whatever quotes they hold.
    assume(
        separator != "\t" or not any("\n" in "".join(row) and "\t" in "".join(row) for row in rows)
    )
    csv.writer(file, delimiter=separator).writerows([["a", "b"], *rows])
    assert counted(file.getvalue(), fields=("b",)) == Counter(row[1] for row in rows)


@given(
    st.binary(max_size=60),
    st.sampled_from(OPTIONS),
    st.sampled_from([None, *sorted(MAKERS)]),
    st.sampled_from([None, None, "utf-16", "utf-32", "shift_jis", "iso2022_jp"]),
    st.sampled_from([None, None, None, "gzip", "deflate", "zstd"]),
)
def test_any_bytes_give_events_or_a_clear_error(body, options, format, encoding, compression):
    choices = Options(**options, format=format, encoding=encoding)
    assert outcome(read_body, body, choices, compression)
