"""What log stores and Windows export, and lines that a shipper has put inside JSON."""

import json
from datetime import UTC

import pytest

from entropyd.core.config import Limits
from entropyd.core.errors import Code
from entropyd.formats import Options, survey
from tests.formats.helpers import T0, counted, error_lines, read, refusal, totals

ACCESS = '{} - - [01/Jan/2026:00:00:07 +0000] "GET /a HTTP/1.1" 200 5'
CLIENTS = {"::1": 2, "::2": 1}
LINES = [ACCESS.format(client) for client in ("::1", "::2", "::1")]
HITS = [
    {"_id": str(at), "_source": {"@timestamp": T0, "who": {"ip": line[:3]}, "message": line}}
    for at, line in enumerate(LINES)
]
SEARCH = {"took": 2, "_shards": {"total": 1}, "hits": {"total": {"value": 3}, "hits": HITS}}
STREAMS = [
    {"stream": {"app": app}, "values": [[f"{T0}000000000", line, {"trace": "t"}] for line in lines]}
    for app, lines in (("web", LINES[:2]), ("db", LINES[2:]))
]
QUERY = {"status": "success", "data": {"resultType": "streams", "result": STREAMS, "stats": {}}}
each_indent = pytest.mark.parametrize("indent", [None, 2])


@each_indent
@pytest.mark.parametrize("field", ["_source.who.ip", "who.ip", "client"])
def test_each_hit_of_elasticsearch_is_a_record(field, indent):
    pages = f"{json.dumps(SEARCH, indent=indent)}\n" * 2
    batch = read(pages, fields=(field,), local_zone=UTC, limits=Limits(max_line_bytes=200))
    assert batch.streams == {"": {T0: {"::1": 4, "::2": 2}}}


def test_a_wrong_field_of_a_reply_lists_those_of_its_records():
    available = read(json.dumps(SEARCH), fields=("ip",)).available_fields
    assert "who.ip" in available
    assert not any(name.startswith("hits") for name in available)
    assert counted(json.dumps(SEARCH), fields=("hits.total.value",)) == {"3": 1}


@each_indent
@pytest.mark.parametrize("document", [QUERY, {"streams": STREAMS}])
def test_each_entry_of_loki_is_a_record(document, indent):
    text = json.dumps(document, indent=indent)
    for field in "app", "stream.app":
        assert counted(text, fields=(field,)) == {"web": 2, "db": 1}
    assert counted(text, fields=("status", "trace")) == {'["200","t"]': 3}
    assert read(text, fields=("client",), local_zone=UTC).streams == {"": {T0: CLIENTS}}


@pytest.mark.parametrize("broken", ['["1"]]}]}', "7]}]}", '["1", "a", 2]]}]}', '["1", "a"'])
def test_a_broken_reply_is_reported(broken):
    batch = read('{"streams": [{"stream": {}, "values": [' + broken, fields=("line",))
    assert (batch.streams, error_lines(batch)) == ({}, [1])


def test_records_two_objects_deep_are_found():
    assert counted('{"data": {"items": [{"a": 1}, {"a": 1}]}}', fields=("a",)) == {"1": 2}


@pytest.mark.parametrize("key", ["line", "message", "log", "MESSAGE"])
def test_a_line_inside_a_record_gives_fields(key):
    records = [{"host": "gw", key: line} for line in LINES]
    for text in "\n".join(map(json.dumps, records)), json.dumps({"events": records, "next": "x"}):
        assert read(text, fields=("client",), local_zone=UTC).streams == {"": {T0 + 7: CLIENTS}}
    assert {"host", "client"} <= survey(json.dumps(records).encode(), Options()).fields.keys()


def test_a_message_does_not_stand_in_for_a_key_that_other_records_have():
    batch = read('{"user": "ada"}\n{"message": "no such user=bob"}', fields=("user",))
    assert (totals(batch), error_lines(batch)) == ({"ada": 1}, [2])


@pytest.mark.parametrize("separator", [",", "\t"])
def test_the_event_viewers_last_column_has_no_heading(separator):
    table = (
        "Ebene,Datum und Uhrzeit,Quelle,Ereignis-ID\n"
        'Fehler,13.01.2026 10:00:00,Dienst,7036,"Dienst 4 ist aus.\n\nName: a"\n'
        "Warnung,13.01.2026 10:00:01,Dienst,7040,Dienst 5 ist aus.\n"
    )
    batch = read(table.replace(",", separator), fields=("Quelle", "template"))
    assert totals(batch) == {'["Dienst","Dienst <*> ist aus."]': 2}
    assert "no heading" in batch.notes[0]


@pytest.mark.parametrize("row", ["x,y,Mozilla (KHTML, like Gecko)", "1,x,y,two words", "x,1,5,y"])
def test_any_other_extra_cell_is_still_an_error(row):
    assert error_lines(read(f"a,b,c\n{row}\nx,y,z\n", fields=("c",))) == [2]


@pytest.mark.parametrize(
    "xml", ['<?xml version="1.0"?>\n<Events/>', "<Event xmlns='a'><Data Name='Id'>7</Data></Event>"]
)
def test_xml_is_refused_with_what_to_export(xml):
    assert "XML, which is not read. Export it as CSV" in refusal(xml, fields=("Name",)).detail


def test_a_slow_query_log_is_refused_with_a_pattern_that_reads_it():
    log = "# Time: 2026-01-13T10:00:00Z\n# User@Host: ada[ada] @ []\nselect 1 where user=7;\n"
    error = refusal(log, fields=("user",))
    assert (error.code, "slow query log" in error.detail) == (Code.NO_USABLE_RECORD, True)
    pattern = error.detail.partition("as in ")[2]
    assert totals(read(log, fields=("user",), pattern=pattern)) == {"ada": 1}
