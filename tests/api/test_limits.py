import gzip
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import patch

import pytest

from entropyd.api import connections
from entropyd.core.config import Limits
from entropyd.formats import reader
from entropyd.ingest import parsing as body_parsing
from entropyd.store import Writer
from tests.api.helpers import EVENTS, code, read, unfinished_post
from tests.support import wait_until


@pytest.mark.parametrize(
    ("body", "status", "expected"),
    [
        (lambda: b"a\n" * 200_000, 413, "body_too_large"),
        (lambda: iter([b"a\n" * 20_000] * 10), 413, "body_too_large"),
        (lambda: gzip.compress(b"a\n" * 200_000), 413, "body_too_large"),
        (lambda: b"a" * 250_000, 413, "line_too_long"),
        (lambda: b"[" * 100_000, 422, "nesting_too_deep"),
        (lambda: gzip.compress(b"a\n" * 100)[:-12], 422, "unreadable_body"),
    ],
    ids=["declared", "chunked", "compressed", "endless line", "brackets", "cut short"],
)
def test_a_body_past_a_limit_is_refused(start_service, body, status, expected):
    http = start_service(limits=Limits(max_body_bytes=300_000, max_line_bytes=200_000)).http
    assert code(http.post(EVENTS, content=body()), status) == expected
    assert http.get("/v1/streams").json()["streams"] == []


def test_a_body_of_little_but_broken_records_is_given_up(http):
    with patch.object(reader, "MAX_UNPARSED", 100):
        within = http.post(EVENTS, content=b'{"symbol": "a"}\n' + b"{oops\n" * 100)
        past = http.post(EVENTS, content=b'{"symbol": "a"}\n' + b"{oops\n" * 50_000)
    assert (within.json()["accepted"], within.json()["skipped"]) == (1, 100)
    assert code(past, 422) == "unreadable_body"
    assert "line 2" in past.json()["detail"]
    assert read(http)["n"] == 1


def test_too_many_fields(start_service):
    http = start_service(limits=Limits(max_fields=2)).http
    assert code(http.post("/v1/ingest/p?fields=a,b,c", json={"a": 1}), 422) == "invalid_parameter"


@pytest.mark.parametrize(
    "limits", [Limits(max_requests_in_flight=1), Limits(max_bytes_in_flight=1000)]
)
def test_overload_is_a_503_that_passes(start_service, limits):
    http = start_service(limits=limits).http

    def post():
        return http.post(EVENTS + "?dry_run=true", content=b"a\n" * 600)

    with unfinished_post(http, 5000, b"lost\n" * 100):
        wait_until(lambda: post().status_code == 503, "the upload to count")
        assert code(post(), 503) == "overloaded"
        assert http.get("/readyz").status_code == 200
    wait_until(lambda: post().status_code == 200, "the upload to be let go")
    assert http.get("/v1/streams").json()["streams"] == []


def test_a_slow_upload_is_cut_off(start_service):
    http = start_service(limits=Limits(upload_timeout_s=0.5)).http
    with unfinished_post(http, 100, b"a\n") as connection, connection.makefile("rb") as reply:
        answer = reply.read()
    assert answer.startswith(b"HTTP/1.1 503")
    assert b"slow_upload" in answer


def test_an_idle_connection_is_closed_after_its_last_reply(start_service):
    request = f"POST {EVENTS} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\na".encode()
    with patch.object(connections, "KEEP_ALIVE_S", 0.05):
        port = start_service().http.base_url.port
    with socket.create_connection(("127.0.0.1", port), timeout=5) as connection:
        connection.sendall(3 * request)
        with connection.makefile("rb") as replies:
            assert replies.read().count(b'{"accepted":1,') == 3


def test_a_large_body_holds_up_no_other_request(http):
    parsing, release, real = threading.Event(), threading.Event(), body_parsing._read

    def held(parser, body, *rest):
        if len(body.content) > 10**6:
            parsing.set()
            assert release.wait(30)
        return real(parser, body, *rest)

    with patch.object(body_parsing, "_read", held), ThreadPoolExecutor() as pool:
        large = pool.submit(http.post, EVENTS, content=b"symbol\n" * 500_000)
        assert parsing.wait(30)
        assert http.get("/healthz").status_code == 200
        for small in b"a", gzip.compress(b"a"):
            assert http.post(EVENTS, content=small).json()["accepted"] == 1
        release.set()
        assert large.result().json()["accepted"] == 500_000
    assert read(http)["n"] == 500_002


def test_a_fault_of_ours_is_a_problem_document_and_is_logged(http, caplog):
    with patch.object(Writer, "write", side_effect=ZeroDivisionError("inner detail")):
        for _ in "routed", "thin":
            reply = http.post(EVENTS, content="a")
            assert code(reply, 500) == "internal_error"
            assert "inner detail" not in reply.text
    assert "inner detail" in caplog.text
