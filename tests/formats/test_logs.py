"""Access logs, logfmt and tables."""

from datetime import UTC

import pytest

from entropyd.core.errors import Code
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

FIELDS = tuple(VALUES)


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
    for choice in ({"local_zone": UTC}, {"time_field": "time"}):
        assert read(LINE, fields=("status",), **choice).streams == {"": {T0: {"200": 1}}}


def test_other_lines_in_an_access_log_are_reported():
    batch = read(
        f"starting up\n{LINE}\n\n[warn] a b c\n{LINE}", prefix="w", fields=("status", "ip")
    )
    assert (batch.format, totals(batch, "w.status")) == ("access", {"200": 2})
    assert error_lines(batch) == [1, 4]
    assert batch.missing_fields == ("ip",)
    assert set(batch.available_fields) == {*FIELDS, "forwarded_for"}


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
        ('1, " x ",3', " x "),
        ('1,"x" ,3', "x"),
        ("1, x ,3", "x"),
        ('1,5" disk,3', '5" disk'),
        ('1,"x" y,3', "x y"),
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


@pytest.mark.parametrize(
    "prefix", ["a b ", "access.log:", "2026-01-01 00:00:00 ", "[info] web ", "1 2 3 ", "web - "]
)
def test_an_unknown_prefix_is_never_taken_for_the_client(prefix):
    batch = read(f"{LINE}\n{prefix}{LINE}\n{LINE}", fields=("client",))
    assert (totals(batch), error_lines(batch)) == ({"192.0.2.7": 3}, [])


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("192.0.2.7", "example.org 192.0.2.7, 10.0.0.1", {"client": "192.0.2.7, 10.0.0.1"}),
        ("192.0.2.7 - ann", "example.org pc.example.net - -", {"client": "pc.example.net"}),
        ("192.0.2.7", "192.0.2.7 (10.0.0.1)", {"user": "ann", "forwarded_for": "10.0.0.1"}),
        (" - ann", " - [192.0.2.7] - ann", {"client": "192.0.2.7", "status": "200"}),
        (" - ann", " - - example.org", {"client": "192.0.2.7", "status": "200"}),
        ('(x)"', '(x)" "10.0.0.1, ::1" rt=0.1', {"forwarded_for": "10.0.0.1, ::1", "rt": "0.1"}),
        ('(x)"', '(x)" "example.org" xff="10.0.0.1"', {"xff": "10.0.0.1"}),
    ],
)
def test_additions_to_the_access_format(old, new, expected):
    assert values_of(LINE.replace(old, new, 1), expected) == expected


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("b=1 a='GET /x' c=2", "GET /x"),
        ("a='it's here' c=2", "it's here"),
        ("a='90s c=2", "'90s"),
        ("b='x a=no' a=1", "1"),
        ("msg='op=login a=\"root\" res=ok'", "root"),
        ("a=1, b=2", "1"),
        ("b=2,a=1,c=3", "1"),
        ("b=2, a=two words, c=3", "two words"),
        ('b=2, a="x, c=1", c=3', "x, c=1"),
        ("b=2 ; a=/bin/ls -l", "/bin/ls -l"),
        ("b=2, a=sent (250 ok)", "sent"),
        ("a=1, b=2 c=3", "1"),
        ("a=x,y b=2", "x,y"),
        ("a=cn=ann,ou=staff", "cn=ann,ou=staff"),
        ("a=/p?x=1,y=2 b=2", "/p?x=1,y=2"),
    ],
)
def test_other_ways_to_write_pairs(line, value):
    assert counted(line, fields=("a",)) == {value: 1}


@pytest.mark.parametrize(
    "table",
    [
        'ip\tq\na\t"red\na\tx\nb\t24"\n',
        'q\tip\tr\n"red\ta\tblue"\nx\ta\tx\nx\tb\tx\n',
        "ip,n\na,1\na,2\nn,ip\n3,b\n",
        "ip,n\na,1\na,2\nN,Extra,IP\n3,x,b\n",
        "ip,n\na,1\na,2\n\ufeffip,n\nb,3\n",
        "ip,n\na,1\na,2\n\ufeffother,ip\n3,b\n",
        "ip\na\na\n\ufeffip\nb\n",
        "#fields\tip\tn\n#types\tx\ty\na\t1\na\t2\n#close\tnow\n#fields\tm\tn\tip\n1\t2\tb\n",
        "#Version: 1\n#Fields: n ip\n1 a\n2 a\n#Date: now\n#Fields: ip m n\nb 1 2\n",
        "#Fields:\tn\tip\n1\ta\n2\ta\n3\tb\n",
        "#Fields: n agent ip\n1\tx y\ta\n2\tx\ta\n3\tx\tb\n",
        "#Fields: n,ip\n1,a\n2,a\n3,b\n",
        "n   ip  action\n1   a   ACCEPT\n22  a   ACCEPT\n333 b   REJECT\n",
        " ip | n\n----+---\n a  | 1\n a  | 2\n b  | 3\n".replace("+", "|"),
    ],
    ids=repr,
)
def test_only_a_tables_rows_are_counted(table):
    assert counted(table, fields=("ip",)) == {"a": 2, "b": 1}


@pytest.mark.parametrize(
    ("rest", "skipped"),
    [
        ("Summary\nflows,bytes\n3,900\n", 3),
        ("Summary,,\nflows,bytes,rate\n3,900,1\n", 3),
        (",,Summary\nrate,bytes,flows\n1,900,3\n", 3),
        ("(2 rows)\n", 1),
    ],
)
@pytest.mark.parametrize("joined", ["", "n,ip,m\n"])
def test_a_summary_is_reported_and_not_counted(rest, skipped, joined):
    more = joined and joined + "3,c,3\n"
    batch = read(f"ip,n,m\na,1,1\nb,2,2\n{rest}{more}", fields=("ip",))
    assert (totals(batch), batch.skipped) == (dict.fromkeys("abc" if more else "ab", 1), skipped)


def test_a_w3c_log_has_the_access_logs_names_and_its_own_time():
    log = "#Fields: date time c-ip cs-uri-stem\n2026-01-01 00:00:07 ::1 /a\n"
    for choice in {"local_zone": UTC}, {"time_field": "time"}, {"time_field": "date,time"}:
        batch = read(log, fields=("client", "path"), **choice)
        assert (batch.format, batch.streams) == ("w3c", {"": {T0 + 7: {'["::1","/a"]': 1}}})


def test_a_tsv_that_quotes_its_cells_can_span_lines():
    assert counted('"ip"\t"q"\n"a"\t"x\ny\tz"\n', fields=("ip",)) == {"a": 1}


def test_prose_is_no_table():
    assert read("it was late\nwe went home\nall was well\n", fields=("ip",)).format == "text"


@pytest.mark.parametrize("zeros", [4, 5_000, 300_000])
def test_zeros_left_by_rotation_join_no_symbol(zeros):
    hole = "\0" * zeros
    assert counted(f"{hole}{LINE}\n{hole}{LINE}\n", fields=("client",)) == {"192.0.2.7": 2}
    assert counted(f"{hole}first line\nfirst line\n{hole}") == {"first line": 2}


def test_a_quoted_word_in_unquoted_tsv_keeps_its_quotes():
    assert counted('id\tq\n1\t"exact" more\n', fields=("q",)) == {'"exact" more': 1}
