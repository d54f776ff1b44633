"""Applications' logs: their headers, their traces, and files whose lines change shape."""

import json
import random
from datetime import UTC
from itertools import permutations

import pytest

from entropyd.formats import Options, Reader, survey
from tests.formats.application_samples import LAYOUTS, MESSAGE, SECOND, TRACES
from tests.formats.helpers import counted, error_lines, read, read_in_chunks, totals
from tests.formats.samples import ENVELOPES

NOW = {"local_zone": UTC, "clock": lambda: SECOND + 86_400}
START = "2026-01-13 10:00:07,101 INFO shop.web "
SHAPES = {
    "app": START + "served client={}",
    "json": '{{"msg": "served", "client": "{}"}}',
    "logfmt": "msg=served client={}",
    "access": '{} - - [13/Jan/2026:10:00:07 +0000] "GET / HTTP/1.1" 200 5',
    "syslog": "Jan 13 10:00:07 gw shop[7]: served client={}",
}
BANNERS = {
    "prose": "Starting, please wait\n" * 40,
    "art": " | |_| | (_) | |\n" * 40,
    "fields": "Shop 1.2\nclient, server and tools\n",
    "notices": "2026/01/13 09:59:00 [notice] 1#1: start worker process 7\n" * 40,
    "trace": "\tat org.shop.Pool.take(Pool.java:10)\n" * 40 + TRACES["java"],
}


def fields_of(text, *names, **options):
    batch = read(text, prefix="w", fields=names, **options)
    return tuple(next(iter(totals(batch, f"w.{name}")), None) for name in names)


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_frameworks_layout(name):
    start, level, logger = LAYOUTS[name]
    log = f"{start}{MESSAGE}\n" * 3
    assert fields_of(log, "level", "logger", "message") == (level, logger, MESSAGE)
    batch = read(log, fields=("template",), **NOW)
    assert (batch.format, batch.streams) == ("app", {"": {SECOND: {"order <*> paid": 3}}})
    assert {"time", "message", "template"} <= survey(log.encode(), Options()).fields.keys()


@pytest.mark.parametrize(
    "message",
    ["Failed: no route", "error while paying", "7 orders paid", "retry after ERROR 5", "a.b() ok"],
)
@pytest.mark.parametrize("start", ["2026/01/13 10:00:07 ", "2026-01-13 10:00:07 INFO "])
def test_a_messages_first_words_are_no_header(start, message):
    assert fields_of(start + message, "message", "logger") == (message, None)


@pytest.mark.parametrize("start", ["10:00:07.101 [main] INFO  c.s.Web - ", "[10:00:07 INFO] "])
def test_a_time_of_day_alone_counts_on_arrival(start):
    assert read(start + MESSAGE, fields=("level",), **NOW).streams == {"": {None: {"INFO": 1}}}


def test_a_line_with_no_time_may_begin_with_a_level():
    assert fields_of("WARNING:shop.web:late", "level", "logger") == ("WARNING", "shop.web")
    assert fields_of("INFO battery level=5", "level") == ("5",)


@pytest.mark.parametrize(
    "line",
    [
        START + '{"client": "192.0.2.1", "msg": "order 7 paid"}',
        START + 'order 7 paid {"client": "192.0.2.1", "note": "a client=no"} []',
        START + 'msg="order 7 paid" client=192.0.2.1',
        START + "[client 192.0.2.1:5000] order 7 paid",
        'web.1: {"client": "192.0.2.1", "message": "order 7 paid"}',
    ],
)
def test_json_and_pairs_in_a_message_are_fields(line):
    client, template = fields_of(line, "client", "template")
    assert (client, template[:14]) == ("192.0.2.1", "order <*> paid")


@pytest.mark.parametrize("trace", TRACES)
@pytest.mark.parametrize("envelope", [None, "3164", "cri", "compose", "docker"])
@pytest.mark.parametrize("shape", ["app", "json", "logfmt"])
def test_a_trace_is_no_record_and_gives_no_field(shape, envelope, trace):
    lines = [SHAPES[shape].format("a"), *TRACES[trace].split("\n"), SHAPES[shape].format("b")]
    wrap = ENVELOPES[envelope][0] if envelope else str
    batch = read("\n".join(map(wrap, lines)), prefix="w", fields=("client", "template"))
    assert (totals(batch, "w.client"), batch.records) == ({"a": 1, "b": 1}, 2)


def test_any_line_with_no_time_belongs_to_an_applications_record():
    rest = 'select *\nfrom carts where client=7\n{\n  "client": 7\n}\nERROR: it failed\n'
    batch = read(f"{START}client=a\n{rest}" * 2, fields=("client",))
    assert (batch.format, batch.records, totals(batch)) == ("app", 2, {"a": 2})


def test_endless_lines_with_no_time_are_reported():
    batch = read(f"{START}a\n" + "something else\n" * 203, fields=("message",))
    assert (totals(batch), error_lines(batch)) == ({"a": 1}, [202, 203, 204])


def test_an_indented_syslog_message_is_a_record():
    log = "Jan 13 10:00:07 gw kernel: Memory:\nJan 13 10:00:07 gw kernel:   DMA zone\n"
    assert counted(log, fields=("program",)) == {"kernel": 2}


@pytest.mark.parametrize("envelope", ["3164", "cri", "docker"])
def test_an_envelope_keeps_its_time_round_an_applications_line(envelope):
    line = ENVELOPES[envelope][0]("01/02/2026 10:00:07 WARN order 7 paid")
    batch = read(line, fields=("level", "template"), **NOW)
    assert batch.streams == {"": {1_767_225_607: {'["WARN","order <*> paid"]': 1}}}


@pytest.mark.parametrize("banner", BANNERS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_followed", [False, True])
def test_a_banner_does_not_decide_the_format(shape, banner, is_followed):
    reader = Reader(Options(("client",)))
    lines = [*BANNERS[banner].splitlines(), *[SHAPES[shape].format("192.0.2.1")] * 3]
    for line in lines:
        reader.feed(f"{line}\n".encode())
        if is_followed:
            reader.settle()
    assert totals(reader.finish()) == {"192.0.2.1": 3}


@pytest.mark.parametrize(("first", "second"), list(permutations(SHAPES, 2)))
def test_lines_that_change_shape(first, second):
    log = f"{SHAPES[first].format('::1')}\n" * 40 + f"{SHAPES[second].format('::2')}\n" * 2
    assert counted(log, fields=("client",)) == {"::1": 40, "::2": 2}


def test_a_named_format_reads_only_its_own_lines():
    log = "\n".join(shape.format("::1") for shape in SHAPES.values())
    for format in "access", "json":
        assert totals(read(log, fields=("client",), format=format)) == {"::1": 1}


@pytest.mark.parametrize("separator", ["\t", "|", ", ", ","])
def test_a_table_whose_rows_start_with_a_time_is_a_table(separator):
    table = "at,who,what\n" + "2026-01-13 10:00:07,ada,INFO\n" * 3
    assert list(survey(table.replace(",", separator).encode(), Options()).fields) == [
        *("at", "who", "what")
    ]


def mixed_log(rng):
    lines = []
    for _ in range(rng.randrange(1, 30)):
        start = rng.choice(list(LAYOUTS.values()))[0]
        lines += rng.choice(
            [
                [start + rng.choice([MESSAGE, "[client=a] \x1b[31mb\x1b[0m", '{"client": 1} x'])],
                [rng.choice(list(SHAPES.values())).format("::1")],
                [json.dumps({rng.choice(["line", "message"]): start + "client=b"})],
                ["Jan 13 10:00:09 gw last message repeated 3 times"],
                rng.choice(list(TRACES.values())).split("\n"),
            ]
        )
    if rng.random() < 0.3:
        lines = list(map(rng.choice(list(ENVELOPES.values()))[0], lines))
    text = "\n".join(lines)
    for _ in range(rng.choice([0, 0, 3])):
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice('[]{}"\n \t=\x1b') + text[at + rng.choice([0, 1, 9]) :]
    return text.encode()


def test_chunks_change_nothing_in_a_mixed_log(monkeypatch):
    monkeypatch.setattr("entropyd.formats.reader._HEAD_CHARS", 200)
    for seed in range(150):
        rng = random.Random(seed)
        data = mixed_log(rng)
        fields = tuple(rng.sample(["template", "client", "level", "message"], rng.randint(1, 3)))
        timing = rng.choice([NOW, {"in_order": True}])
        options = Options(fields, "w", date_order="mdy", **timing)
        whole = read_in_chunks(data, options, len(data))
        for size in 7, 150:
            assert read_in_chunks(data, options, size) == whole, seed
