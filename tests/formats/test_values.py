"""Numbers, arrays, nulls and shapes that follow a field's name."""

import json
import math
import random
from collections import Counter

import pytest

from entropyd.core.config import Limits
from entropyd.core.settings import Settings
from entropyd.formats import Opening, Options, choose, feed_of, read_body, survey
from tests.formats.helpers import T0, counted, read, totals


def as_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def test_each_number_is_inside_its_bucket_and_a_decade_has_ten():
    draw, buckets = random.Random(0), set()
    for _ in range(2_000):
        number = draw.choice([1, -1]) * 10 ** draw.uniform(-6, 6)
        [bucket] = counted(as_lines([{"n": number}]), fields=("n:bucket",))
        low, high = map(float, bucket.split(".."))
        assert low <= number <= high
        assert abs(math.log10(high / low)) == pytest.approx(0.1, abs=0.01)
        buckets.add(bucket)
    assert sum(1 <= float(it.split("..")[0]) < 10 for it in buckets) == 10


@pytest.mark.parametrize(
    ("value", "bucket"),
    [
        *(("0", "0"), ("-0.0", "0"), ("100", "100..125"), ("124.999", "100..125")),
        *(("0.315", "0.315..0.4"), ("9e9", "8000000000..10000000000"), ("10,5", "10..12.5")),
        *(("250µs", "0.25..0.315"), ("1.5 s", "1250..1600"), ("1,234", None), ("-", None)),
    ],
)
def test_the_bucket_of_a_cell(value, bucket):
    batch = read(f"id;n\n1;{value}\n", fields=("n:bucket",))
    assert totals(batch) == ({bucket: 1} if bucket else {})
    assert bucket or "a bucket a number" in batch.errors[0].detail


@pytest.mark.parametrize(
    "body",
    ['{"path": "/u/7", "ip": "10.0.0.9"}', "path=/u/7 ip=10.0.0.9", "Path,IP\n/u/7,10.0.0.9"],
)
def test_a_shape_follows_a_name(body):
    batch = read(body, fields=("path:route",), prefix="w", by="ip:subnet")
    assert batch.streams == {"w.path:route:10.0.0.0~2F24": {None: {"/u/:id": 1}}}
    assert batch.missing_fields == ()


def test_a_field_that_has_such_a_name_comes_first():
    for body in '{"a": "X", "a:lower": "OWN"}', "a,a:lower\nX,OWN", '{"a:lower": "OWN"}':
        batch = read(body, fields=("a:lower",))
        assert (totals(batch), batch.missing_fields) == ({"OWN": 1}, ())


def test_each_scalar_of_an_array_is_an_event_of_its_record():
    draw = random.Random(0)
    records = [
        {"t": T0 + n, "m": "ab"[n % 2], "k": draw.choices([1, "x", True, None, ["y"]], k=n % 4)}
        for n in range(500)
    ]
    batch = read(as_lines(records), fields=("k", "m"), prefix="p", by="m", time_field="t")
    texts = {"1": "1", '"x"': "x", "true": "true", '["y"]': "y"}
    for record in records:
        expected = Counter(filter(None, (texts.get(json.dumps(it)) for it in record["k"])))
        assert batch.streams[f"p.k:{record['m']}"].get(record["t"], {}) == expected
    assert (batch.skipped, totals(batch, "p.m:a")) == (0, {"a": 250})
    assert counted('{"k": []}\n{"k": [3, 3.1]}', fields=("k:bucket",)) == {"2.5..3.15": 2}
    assert counted('{"k": [1, 2], "m": "a"}', fields=("m", "k")) == {'["a","1"]': 1, '["a","2"]': 1}


def test_missing_counts_the_records_that_lack_the_field():
    definition = {"streams": {"score": {"shape": "bucket", "missing": "(none)"}}}
    feed = feed_of(definition, "p", key=None, limits=Limits(), defaults=Settings())
    for body in '{"score": 0.5}\n{"score": null}\n{"id": 1}', "id,score\n1,0.5\n2,\n3,":
        batch = read_body(body.encode(), feed.options)
        assert (totals(batch, "p.score"), batch.skipped) == ({"0.5..0.63": 1, "(none)": 2}, 0)


def test_a_whole_number_that_pandas_saved_with_a_point():
    cells = "200", "200.0", "-3.0", "1.10", "007.0", "1.0.0"
    counts = counted("id,v\n" + "".join(f"1,{cell}\n" for cell in cells), fields=("v",))
    assert counts == {"200": 2, "-3": 1, "1.10": 1, "007.0": 1, "1.0.0": 1}


def test_serilog():
    records = [{"@t": "2026-01-01T00:00:07.1234567Z", "@m": f"Order {n} paid"} for n in range(30)]
    body = as_lines([*records, records[0] | {"@l": "Error"}])
    choice = choose([Opening(body.encode())], Options())
    assert (choice.fields, choice.time_field) == (("template", "level"), "@t")
    assert counted(body, fields=("level",)) == {"Information": 30, "Error": 1}


def test_a_duration_is_chosen_as_buckets_and_ids_in_paths_are_noticed():
    records = [
        {"path": f"/u/{n % 50}", "took_ms": n * 1.5, "bytes": n * 7, "timeout_ms": n % 2 + 5}
        for n in range(200)
    ]
    choice = choose([Opening(as_lines(records).encode())], Options())
    assert (choice.fields, choice.has_ids_in_paths) == (("path", "took_ms:bucket"), True)


def test_a_field_fills_each_record_once():
    start = "Jan  1 00:00:07 gw sshd[1]:"
    log = f"{start} no\n{start} message repeated 5 times: [ no]\n"
    for body, name in (log, "template"), ('{"k": [1, 2, 3]}\n{"k": [1]}', "k"):
        found = survey(body.encode(), Options())
        assert found.filled[name] == found.records == 2
