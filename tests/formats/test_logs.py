"""Access logs, logfmt and tables."""

import pytest

from entropyd.core.errors import Code
from entropyd.formats.lines.access_log import FIELDS
from tests.formats.helpers import T0, counted, error_lines, read, refusal, totals

LINE = (
    '192.0.2.7 - ann [01/Jan/2026:01:00:00 +0100] "GET /a?b=c HTTP/1.1" 200 512 '
    '"https://example.org/" "curl/8.5 (x)"'
)
VALUES = {
    "client": "192.0.2.7",
    "user": "ann",
    "time": "01/Jan/2026:01:00:00 +0100",
    "method": "GET",
    "target": "/a?b=c",
    "path": "/a",
    "status": "200",
    "bytes": "512",
    "referer": "https://example.org/",
    "agent": "curl/8.5 (x)",
}


def values_of(line, fields=FIELDS, **options):
    batch = read(line, prefix="w", fields=tuple(fields), **options)
    return {name[2:]: next(iter(totals(batch, name))) for name in batch.streams}


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("", "", {}),
        ("192.0.2.7", "2001:db8::1", {"client": "2001:db8::1"}),
        ("192.0.2.7", "host.example.org", {"client": "host.example.org"}),
        ("192.0.2.7", "example.org:443 192.0.2.7", {}),
        ("192.0.2.7", "192.0.2.7, 10.0.0.1", {"client": "192.0.2.7, 10.0.0.1"}),
        ("ann", "ann lee", {"user": "ann lee"}),
        ("/a?", "/a b?", {"target": "/a b?b=c", "path": "/a b"}),
        (" HTTP/1.1", "", {}),
        (" 512", " -", {"bytes": "-"}),
        ("(x)", r"\"x\" \\ \x22\xC3\xA9", {"agent": 'curl/8.5 "x" \\ "é'}),
        ('(x)"', '(x)" "10.0.0.1" rt=0.1', {}),
        (' "https://example.org/" "curl/8.5 (x)"', "", {"referer": None, "agent": None}),
        ("GET /a?b=c HTTP/1.1", "-", dict.fromkeys(("method", "target", "path"))),
        ("GET /a?b=c HTTP/1.1", r"\x16\x03\x01", dict.fromkeys(("method", "target", "path"))),
    ],
)
def test_access_fields(old, new, changes):
    expected = {name: value for name, value in (VALUES | changes).items() if value}
    line = LINE.replace(old, new, 1)
    assert values_of(line) == expected
    for name, value in expected.items():
        assert values_of(line, [name]) == {name: value}


def test_a_line_cut_anywhere_gives_whole_values_only():
    sizes = []
    for end in range(len("192.0.2.7 -"), len(LINE) + 1):
        found = values_of(LINE[:end], format="access")
        sizes.append(len(found))
        if LINE[:end].endswith((" 5", " 51")):  # no different from a line in the common format
            del found["bytes"]
        assert found.items() <= VALUES.items()
    assert sizes == sorted(sizes)
    assert (sizes[0], sizes[-2], sizes[-1]) == (1, 9, 10)


def test_an_access_logs_own_time_is_used_on_request():
    assert read(LINE, fields=("status",)).streams == {"": {None: {"200": 1}}}
    for choice in ({"log_time": True}, {"time_field": "time"}):
        assert read(LINE, fields=("status",), **choice).streams == {"": {T0: {"200": 1}}}


def test_other_lines_in_an_access_log_are_reported():
    batch = read(
        f"starting up\n{LINE}\n\n[warn] a b c\n{LINE}", prefix="w", fields=("status", "ip")
    )
    assert (batch.format, totals(batch, "w.status")) == ("access", {"200": 2})
    assert error_lines(batch) == [1, 4]
    assert (batch.missing_fields, batch.available_fields) == (("ip",), FIELDS)


def test_with_no_field_a_log_is_text_unless_declared():
    assert counted(LINE) == {LINE: 1}
    assert "client, user" in refusal(LINE, format="access").detail
    assert refusal("a=1", format="logfmt").code == Code.INVALID_PARAMETER


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("a=1 b=2", "1"),
        ('b="x a=no" a="y \\"z\\"\\n"', 'y "z"\n'),
        ("a= b=2", ""),
        ("a=/p?q=r", "/p?q=r"),
        ('[2026-01-01] INFO "said a=no" a=1', "1"),
        ('a="C:\\dir"', "C:\\dir"),
        ('a=1 b="cut sh', "1"),
        ('b=1 a="cut sh', None),
        ("ba=1 a", None),
    ],
)
def test_logfmt_values(line, value):
    batch = read(line, fields=("a",))
    assert (batch.format, totals(batch)) == ("logfmt", {} if value is None else {value: 1})


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ('1,"x, ""y""",3', 'x, "y"'),
        ('1,"two\r\n\r\nlines",3', "two\n\nlines"),
        ('"a\nb","c\nd",3', "c\nd"),
        ('1, " x " ,3', " x "),
        ("1, x ,3", "x"),
        ('1,5" disk,3', '5" disk'),
        ('1,"x" y,3', '"x" y'),
        ("1,x", "x"),
        ("1,x,3,,", "x"),
        ("1," + "x" * 200_000 + ",3", None),
    ],
    ids=lambda text: repr(text)[:30],
)
def test_csv_cells(row, value):
    counts = counted(f"a,b,c\n{row}\n1,last,3\n", fields=("b",))
    assert (counts.pop("last"), len(counts)) == (1, 1)
    assert value is None or counts == {value: 1}


@pytest.mark.parametrize(
    ("row", "cause"),
    [('1,"x,3', "never closed"), ("1,x,y,3", "4 cells"), ("1,,3", "missing"), ("1", "missing")],
)
@pytest.mark.parametrize("later", ["1,ok,3\n", '1,"ok",3\n'])
def test_a_broken_row_costs_only_itself(row, cause, later):
    batch = read(f"a,b,c\n1,ok,3\n{row}\n1,ok,3\n{later}", fields=("b",))
    assert (totals(batch), error_lines(batch)) == ({"ok": 3}, [3])
    assert cause in batch.errors[0].detail


@pytest.mark.parametrize(
    "table",
    [
        "client\na,b\n",
        "client\n\nx,client\n1,\"a,b\"\n",
        "sep=;\nx;client\n1;a,b\n",
        "x|client\n1|a,b\n",
        'x\tclient\n"1\ta,b\n',
        'client,"wrapped\nname"\n"a,b",1\n',
        "Client;client\nno;a,b\n",
        "x;client\n1;a,b\nx;client\n",
        "x;client\nlevel=info k=v;a,b\n",
        "#separator \\x09\n#fields\tx\tclient\n#types\ttime\taddr\n1\ta,b\n#close\t2026\n",
    ],
)  # fmt: skip
def test_table_layouts(table):
    assert counted(table, fields=("client",)) == {"a,b": 1}


def test_a_column_is_found_by_its_letters():
    assert counted("Client IP,x\na,1\n", fields=("client_ip",)) == {"a": 1}


def test_a_missing_column_lists_the_others():
    batch = read("Report\nclient;path\na;/\nb;/\n", fields=("ip",))
    assert (batch.format, batch.skipped) == ("csv", 2)
    assert (batch.missing_fields, batch.available_fields) == (("ip",), ("client", "path"))


@pytest.mark.parametrize("said", [{"format": "csv"}, {"content_type": "text/csv; header=present"}])
def test_a_table_needs_a_field(said):
    error = refusal("client,path\na,/\n", **said)
    assert error.code == Code.INVALID_PARAMETER
    assert "client, path" in error.detail


def test_a_declared_table_of_one_column_needs_none():
    assert counted('client\n"a"\nb\n', format="csv") == {"a": 1, "b": 1}
