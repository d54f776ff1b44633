"""Inputs that are easy to count wrongly without any error."""

from datetime import UTC

import pytest

from entropyd.formats import parse_time
from tests.formats.helpers import T0, counted, read, refusal, totals
from tests.formats.samples import ENVELOPES

NOW = {"local_zone": UTC, "clock": lambda: T0 + 86_400}


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("[b=2 a=1] served", "1"),
        ("[a=1][b=2]: served", "1"),
        ("done (b=2, a=1), next", "1"),
        ("Cart{b=[1, 2], a=x}", "x"),
        ("(b=2 (late) a=1)", "1"),
        ("[b=2 a=f(x)]", "f(x)"),
        ("[b=2] a=[1,2]", "[1,2]"),
        ("b=2 a=:)", ":)"),
        ('[b=2 a="x] y"]', "x] y"),
        ("b=2,a=psql LOG:  statement: select 1", "psql"),
        ("b=2,a=[local] LOG:  statement: update t set c=1, d=2", "[local]"),
        ("b=2, a=192.0.2.1 connection closed", "192.0.2.1"),
        ("b=2, a=192.0.2.1, TLS, c=3", "192.0.2.1"),
        ("b=2, a=2001:db8::1, TLS: Disconnected", "2001:db8::1"),
        ("b=2, a=<ada>, secured", "<ada>"),
        ("a=192.0.2.1, TLS", "192.0.2.1"),
        ("dial a=192.0.2.1:80: refused", "192.0.2.1:80"),
        ("closed a=192.0.2.1.", "192.0.2.1"),
        ("b=2, a=192.0.2.1, 10.0.0.1, c=3", "192.0.2.1, 10.0.0.1"),
        ("b=2, a=::1, fe80::1, c=3", "::1, fe80::1"),
        ("b=2, a=Smith, John, c=3", "Smith, John"),
        ("b=2 a=example.org.", "example.org."),
    ],
)
def test_where_a_value_ends(line, value):
    assert counted(line, fields=("a",)) == {value: 1}


@pytest.mark.parametrize("envelope", [None, "3164", "docker"])
def test_colours_hide_no_field(envelope):
    line = "\x1b[2m2026-01-13 10:00:07\x1b[0m \x1b[1;32mINFO\x1b[m \x1b[36ma\x1b[0m=\x1b[K1"
    wrapped = ENVELOPES[envelope][0](line) if envelope else line
    assert counted(wrapped, fields=("level", "a")) == {'["INFO","1"]': 1}


def test_colours_split_no_symbol_unless_the_input_is_said_to_be_text():
    assert counted("\x1b[31ma\x1b[0m\n#033[31ma\na") == {"a": 3}
    assert counted("x,y\n\x1b[31ma\x1b[0m,1\n", fields=("x",)) == {"a": 1}
    assert counted('\x1b[1m{\x1b[34m"x"\x1b[0m:"a"}\n{"x":"a"}', fields=("x",)) == {"a": 2}
    assert counted("\x1b[31ma", format="text") == {"\x1b[31ma": 1}


@pytest.mark.parametrize(
    "note",
    [
        "gw sshd[1]: message repeated 5 times: [ refused ip=::1]",
        "gw last message repeated 5 times",
        "gw syslogd: last message repeated 5 times",
        "--- last message repeated 5 times ---",
    ],
)
def test_a_repeated_message_counts_each_time(note):
    log = f"Jan  1 00:00:01 gw sshd[1]: refused ip=::1\nJan  1 00:00:09 {note}\n"
    symbol = '["sshd","::1","refused ip=<*>"]'
    batch = read(log, fields=("program", "ip", "template"), **NOW)
    assert batch.streams == {"": {T0 + 1: {symbol: 1}, T0 + 9: {symbol: 5}}}


def test_the_last_message_is_that_of_the_same_host():
    lines = [
        "a x: hi",
        "b y: hi",
        "a last message repeated 2 times",
        "a last message repeated 1 time",
    ]
    log = "".join(f"Jan  1 00:00:01 {line}\n" for line in lines)
    assert counted(log, fields=("program",)) == {"x": 4, "y": 1}


@pytest.mark.parametrize("time", ["Jan  1 00:00:07", "2026-01-01T00:00:07+00:00"])
def test_a_programs_name_may_hold_spaces(time):
    log = f"{time} desk Google Chrome Helper[12]: opened: it\n"
    assert counted(log, fields=("program", "message")) == {
        '["Google Chrome Helper","opened: it"]': 1
    }


def test_syslog_parameters_have_their_own_escapes():
    line = r'<34>1 - gw a - - [x@1 path="C:\temp\new" said="\"a\\b\]"][y@1 n="1"] hi'
    for name, value in ("path", r"C:\temp\new"), ("said", r'"a\b]'), ("n", "1"):
        assert counted(line, fields=(name,)) == {value: 1}


@pytest.mark.parametrize(
    "table",
    [
        "ip Id\n-- --\na  1\n",
        "ip   n\n==== =\na    1\n",
        "| ip | n |\n|:---|--:|\n| a | 1 |\n",
        " ip | n\n----+---\n a  | 1\n",
        "+----+---+\n| ip | n |\n+----+---+\n| a  | 1 |\n+----+---+\n",
        "ip  n\n─────\na   1\n",
        "ip,n\n--,-\na,1\n",
    ],
)
def test_a_rule_is_no_row(table):
    assert counted(table, fields=("ip",)) == {"a": 1}


def test_dashes_for_missing_values_are_a_row():
    assert counted("ip,n\n-,-\n--,--\n", fields=("ip",)) == {"-": 1, "--": 1}


@pytest.mark.parametrize("row", ['2026-01-13 10:00:00 UTC,"ada","a\nb",LOG', "ada;192.0.2.1;GET"])
def test_a_table_with_no_header_is_refused(row):
    assert "no header" in refusal(f"{row}\n" * 3, fields=("user",)).detail


@pytest.mark.parametrize("options", [{}, {"format": "csv"}])
def test_rows_like_the_first_are_not_taken_for_further_headers(options):
    batch = read("ada,shop,login\n" * 3, fields=("user",), **options)
    assert (batch.records, batch.skipped, batch.missing_fields) == (2, 2, ("user",))


@pytest.mark.parametrize("date", ["17/06/09", "17-06-09", "17.06.09"])
def test_a_year_that_could_come_first(date):
    log = f"{date} 20:10:40 INFO started\n"
    assumed = read(log, fields=("level",), local_zone=UTC)
    assert list(assumed.streams[""]) == [parse_time("2009-06-17T20:10:40Z")]
    assert f"{date} were read with the day first" in assumed.notes[0]
    told = read(log, fields=("level",), local_zone=UTC, date_order="ymd")
    assert (list(told.streams[""]), told.notes) == ([parse_time("2017-06-09T20:10:40Z")], ())


def test_nothing_is_assumed_of_a_whole_year():
    batch = read("17/06/2009 20:10:40 INFO started", fields=("level",), local_zone=UTC)
    assert (totals(batch), batch.notes) == ({"INFO": 1}, ())
    with pytest.raises(ValueError, match="dmy or mdy"):
        parse_time("01/02/2026", "ymd")


@pytest.mark.parametrize("text", ["/Date({}500)/", r"\/Date({}500)\/", "/Date({}500-0800)/"])
def test_dot_nets_dates(text):
    assert parse_time(text.format(T0)) == T0 + 0.5
