"""Vendors' logs, envelopes, and users' own patterns."""

import json
from datetime import UTC

import pytest

from entropyd.core.errors import Code
from entropyd.formats import Options, survey
from tests.formats.helpers import T0, counted, error_lines, read, refusal, totals
from tests.formats.samples import ENVELOPES, OTLP, OTLP_LINE, RECORDS, STAMP

NOW = {"local_zone": UTC, "clock": lambda: T0 + 86_400 * 40}
each_record = pytest.mark.parametrize(
    ("format", "line", "values"), RECORDS, ids=[f"{at} {it[0]}" for at, it in enumerate(RECORDS)]
)


def found(text, fields, **options):
    batch = read(text, prefix="w", fields=tuple(fields), **options)
    return batch, {name[2:]: next(iter(totals(batch, name))) for name in batch.streams}


@each_record
def test_a_layout_is_detected_with_its_fields_and_its_time(format, line, values):
    batch, fields = found(f"{line}\n{line}\n", values, **NOW)
    assert (batch.format, batch.errors, fields) == (format, [], values)
    times = {second for tally in batch.streams.values() for second in tally}
    assert times == {None if format == "cef" else T0 + 7}
    for name, value in values.items():
        assert counted(line, fields=(name,), format=format) == {value: 1}
    assert values.keys() <= survey(line.encode(), Options()).fields.keys()


@each_record
def test_a_line_cut_short_gives_no_wrong_client_or_path(format, line, values):
    whole = {name: values[name] for name in ("client", "path", "srcaddr") if name in values}
    if "forwarded_for" in values:
        del whole["client"]  # Until Istio's own value is there, it is Envoy's.
    for end in range(1, len(line)) if whole else ():
        assert found(line[:end], whole, format=format)[1].items() <= whole.items(), line[:end]


@each_record
@pytest.mark.parametrize("envelope", ENVELOPES)
def test_any_record_in_any_envelope(envelope, format, line, values):
    wrap, own = ENVELOPES[envelope]
    batch, fields = found(f"{wrap(line)}\n" * 2, own | values, **NOW)
    assert (batch.errors, fields) == ([], own | values)


@pytest.mark.parametrize("envelope", ENVELOPES)
@pytest.mark.parametrize("inner", ['{"user": {"id": "ann"}, "time": "x"}', "user.id=ann time=x"])
def test_the_records_fields_win_over_its_envelopes(envelope, inner):
    line = ENVELOPES[envelope][0](inner)
    assert found(line, ["user.id", "time"])[1] == {"user.id": "ann", "time": "x"}


def test_syslog_has_its_own_fields():
    line = "<34>Dec 31 23:59:59 gw su[7]: 'su root' failed"
    wanted = {"host": "gw", "program": "su", "pid": "7", "severity": "crit", "facility": "auth"}
    wanted["message"] = "'su root' failed"
    batch, fields = found(line, wanted, **NOW)
    assert (batch.format, fields, list(batch.streams["w.host"])) == ("syslog", wanted, [T0 - 1])


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("[1.5] IN=a OUT= SRC=192.0.2.7", {}),
        ("IN=a SRC=192.0.2.7", {"format": "logfmt"}),
        ('{"SRC": "192.0.2.7"}', {}),
        ("CEF:0|a|b|c|d|e|7|SRC=192.0.2.7", {}),
        ("from 192.0.2.7", {"pattern": r"from (?P<SRC>\S+)"}),
    ],
)
def test_whatever_a_syslog_message_holds_counts_at_the_lines_time(message, options):
    log = f"Jan  1 00:00:07 gw kernel: {message}\nJan  1 00:00:08 gw a: b\n"
    batch = read(log, fields=("SRC",), **options, **NOW)
    assert batch.streams == {"": {T0 + 7: {"192.0.2.7": 1}}}


def test_an_applications_level_is_no_host():
    assert read("2026-01-01T00:00:07Z INFO main: started", fields=("host",)).streams == {}


def test_a_line_that_the_runtime_cut_is_joined():
    pieces = [("stdout P", '{"user": "a'), ("stderr F", '{"user": "b"}'), ("stdout F", 'nn"}')]
    log = "".join(f"{STAMP} {mark} {piece}\n" for mark, piece in pieces)
    assert counted(log, fields=("user",)) == {"ann": 1, "b": 1}
    line = json.dumps({"pad": "x" * 20_000, "user": "ann"}) + "\n"
    docker = (json.dumps({"log": it, "stream": "stdout"}) for it in (line[:16_384], line[16_384:]))
    assert counted("\n".join(docker), fields=("user",)) == {"ann": 1}


@pytest.mark.parametrize("indent", [None, 2])
def test_otlp_files(indent):
    text = json.dumps(OTLP, indent=indent)
    batch = read(
        f"{text}\n{OTLP_LINE[:50]}\n{text}", fields=("client.0", "severity"), local_zone=UTC
    )
    assert (batch.format, batch.skipped) == ("otlp", 1)
    assert batch.streams == {"": {T0 + 7: {'["::1","WARN"]': 2}}}


@pytest.mark.parametrize("order", [(0, 1, 0), (1, 0, 0), (0, 0, 1)])
def test_a_record_that_lacks_the_field_is_not_unwrapped(order):
    lines = ['{"name": "a"}', '{"answers": [{"name": "b"}, {"name": "b"}]}']
    batch = read("\n".join(lines[at] for at in order), fields=("name",))
    assert (totals(batch), error_lines(batch)) == ({"a": 2}, [order.index(1) + 1])


def test_places_in_an_array():
    record = '{"ips": ["a", "b"], "hops": [{"ip": "c"}]}\n'
    for field, value in ("ips.0", "a"), ("ips.1", "b"), ("hops.0.ip", "c"):
        assert counted(record * 9, fields=(field,)) == {value: 9}
    assert "is an array" in read(record, fields=("hops",)).errors[0].detail


def test_a_pattern_is_searched_and_the_envelope_still_gives_the_time():
    log = b"Jan  1 00:00:07 dnsmasq[7]: query[A] \xc3\xa9\xff from ::1\nJan  1 00:00:08 a: b\n"
    options = {"pattern": r"\] (?P<name>\S+) from (?P<client>\S+)", "time_field": "time"}
    batch = read(log, fields=("client",), **options, **NOW)
    assert (batch.streams, error_lines(batch)) == ({"": {T0 + 7: {"::1": 1}}}, [2])


def test_a_pattern_that_would_backtrack_for_ever_ends():
    assert read("a" * 100_000 + "!", fields=("x",), pattern="^(?P<x>(a+)+)$").skipped == 1


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("(?P<a>x", "missing )"),
        ("(?P<a>x)(?=y)", "lookaround"),
        (r"(?P<a>x)\1", "backreference"),
        (r"\w+", "named group"),
        ("", "named group"),
        (r"(?P<a>\pL{900})", "too large"),
        ("x" * 3_000, "longer than"),
    ],
    ids=range(7),
)
def test_a_bad_pattern_names_its_cause(pattern, cause):
    error = refusal("x", fields=("a",), pattern=pattern)
    assert (error.code, cause in error.detail) == (Code.INVALID_PARAMETER, True), error.detail
