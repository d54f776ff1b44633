"""Requests and addresses, in lines of any layout."""

from datetime import UTC

import pytest

from entropyd.formats import Opening, Options, choose
from tests.formats.helpers import T0, counted, read, totals

TIME, ISO, AGENT = "01/Jan/2026:00:00:07 +0000", "2026-01-01T00:00:07+00:00", '"Chrome/120.0.0.0"'
WHOLE = {"client": "192.0.2.7", "method": "POST", "path": "/a", "status": "404"}
LINES = {
    f'{ISO} shop.example 192.0.2.7 "POST /a?b HTTP/2.0" 404 200 {AGENT}': WHOLE,
    f'[{TIME}] 404 200 {AGENT} 192.0.2.7 "POST /a HTTP/1.1"': WHOLE,
    f"192.0.2.7|{TIME}|POST|/a|404|200": WHOLE,
    f"192.0.2.7\t{ISO}\tPOST /a HTTP/1.1\t404\t200": WHOLE,
    f'192.0.2.7 - - [{TIME}] shop.example "POST /a HTTP/1.1" 404 200 "-" {AGENT}': WHOLE,
    f'192.0.2.7:50100 [{TIME}] "POST /a HTTP/1.0" 404 200': WHOLE,
    f'[{TIME}] - 404 404 - POST https shop.example "/a" [Client 192.0.2.7] [Length 200]': WHOLE,
    '[GIN] 2026/01/01 - 00:00:07 | 404 |  200.5µs |  192.0.2.7 | POST     "/a"': WHOLE,
    '2026/01/01 00:00:07 "POST http://h/a HTTP/1.1" from 192.0.2.7:80 - 404 5B in 200ms': WHOLE,
    '2026-01-01 00:00:07,200 INFO [200] web: 192.0.2.7 "POST /a HTTP/1.1" 404': WHOLE,
    f'old.log.1:12:192.0.2.7 - - [{TIME}] "POST /a HTTP/1.1" 404 200': WHOLE,
    '[01/Jan/2026 00:00:07] "POST /a HTTP/1.1" 404 200': WHOLE | {"client": None},
    'Started POST "/a?b" for 192.0.2.7 at 2026-01-01 01:00:07 +0100': WHOLE | {"status": None},
    'Jan  1 00:00:07 gw web[200]: INFO:     ::1:50100 - "POST /a HTTP/1.1" 404 Not Found': WHOLE
    | {"client": "::1"},
}


@pytest.mark.parametrize(("line", "fields"), LINES.items(), ids=range(len(LINES)))
def test_a_request_in_any_layout(line, fields):
    options = {"local_zone": UTC, "clock": lambda: T0}
    batch = read(f"{line}\n" * 3, fields=tuple(fields), prefix="w", **options)
    expected = {f"w.{name}": {T0 + 7: {value: 3}} for name, value in fields.items() if value}
    assert batch.streams == expected
    chosen = choose([Opening(f"{line}\n".encode() * 30)], Options(**options)).fields
    assert {name for name in ("client", "path", "status") if fields[name]} <= set(chosen)


def test_the_rest_of_a_rails_request_is_no_error():
    story = 'Started GET "/a" for ::1\nProcessing by A#show\n  Rendered a\nCompleted 200 OK\n\n'
    assert counted(story * 9, fields=("path",)) == {"/a": 9}


def test_a_request_that_is_cut_short_gives_no_path():
    batch = read('::1 x "GET /whole HTTP/1.1" 200\n::1 x "GET /wh', fields=("path",))
    assert totals(batch) == {"/whole": 1}


@pytest.mark.parametrize(
    ("rest", "forwarded"),
    [
        ('"192.0.2.1:5000, [2001:db8::1]:443"', "192.0.2.1, 2001:db8::1"),
        ('"NZ" 0.5 "10.0.0.9:80" "192.0.2.1, 10.0.0.1"', "192.0.2.1, 10.0.0.1"),
    ],
)
def test_the_forwarded_address_after_other_values_and_with_no_port(rest, forwarded):
    line = f'10.0.0.5 - - [{TIME}] "GET /a HTTP/1.1" 200 5 "-" "x" {rest}'
    assert counted(line, fields=("forwarded_for",)) == {forwarded: 1}


def test_a_client_has_no_port_in_any_format():
    for body in '{"client": "192.0.2.1:5000"}', "client,n\n192.0.2.1:5000,1", "client=192.0.2.1:5":
        assert counted(body, fields=("client",)) == {"192.0.2.1": 1}


@pytest.mark.parametrize(
    ("message", "address"),
    [
        ("Failed password for root from 192.0.2.1 port 22", "192.0.2.1"),
        ("connect from unknown[192.0.2.1]:25", "192.0.2.1"),
        ("Received block from /192.0.2.1:50010.", "192.0.2.1"),
        ("at 10:00:01 by Chrome/120.0.0.0 from 2001:db8::7: refused", "2001:db8::7"),
        ("Closed by ::ffff:192.0.2.1 [preauth]", "192.0.2.1"),
        ("MAC 52:54:00:aa:bb:cc in Net::Base, 1.2.3.4.5 and 300.1.1.1", None),
    ],
)
def test_the_first_address_in_a_message(message, address):
    for line in f"Jan  1 00:00:07 10.0.0.9 sshd[1]: {message}", f'{{"msg": "{message}"}}':
        assert totals(read(line, fields=("address",))) == ({address: 1} if address else {})


def test_an_address_is_chosen_unless_a_field_has_it():
    def chosen(message):
        lines = (f"Jan  1 00:00:07 gw k: {message(n)}\n" for n in range(200))
        return choose([Opening("".join(lines).encode())], Options(clock=lambda: T0)).fields

    def packet(n):
        rare = "0x08" if n % 50 == 0 else "0x00"
        return f"BLOCK SRC=192.0.2.{n % 40} TOS={rare} PREC={rare}1 SPT={n}00 DPT={n % 70 + 20}"

    assert chosen(lambda n: f"from 192.0.2.{n}" if n % 4 == 0 else "ok") == ("template", "address")
    assert chosen(packet) == ("template", "SRC", "DPT")
