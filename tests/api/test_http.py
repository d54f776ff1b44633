"""HTTP itself: the thin path, old versions, proxies and kept-alive connections."""

import gzip
import json
import socket
import threading
from unittest.mock import patch

import pytest

from entropyd.api.routes import events
from entropyd.core.config import Access, Limits
from entropyd.ingest import parsing
from tests.api.helpers import EVENTS
from tests.support.process import running_service

SITE = "https://grafana.example"


def until_closed(http, request):
    with socket.create_connection(("127.0.0.1", http.base_url.port), timeout=5) as connection:
        connection.sendall(request.encode())
        with connection.makefile("rb") as reply:
            head, _, body = reply.read().partition(b"\r\n\r\n")
    return head.decode().lower(), body


@pytest.mark.parametrize(
    ("query", "body", "headers", "status"),
    [
        ("", b'["a"]', {}, 200),
        ("", gzip.compress(b"a\nb\n", mtime=0), {"content-encoding": "gzip"}, 200),
        ("", b"a", {"expect": "100-continue"}, 200),
        ("?field=a&dry_run=true", b'{"a": 1}\n{"b": 2}', {}, 200),
        ("?field=a", b'{"b": 2}', {}, 422),
        ("", b"a", {"idempotency-key": "k" * 300}, 422),
        ("", b"a\n" * 1000, {}, 413),
    ],
)
def test_the_thin_path_answers_as_the_full_one(start_service, query, body, headers, status):
    http = start_service(access=Access(cors_origins=(SITE,)), limits=Limits(1000)).http
    replies = []
    with patch.object(events, "worker_of", wraps=events.worker_of) as routed:
        for _ in range(3):
            reply = http.post(EVENTS + query, content=body, headers=headers | {"origin": SITE})
            del reply.headers["date"]
            replies.append((reply.status_code, reply.headers.multi_items(), reply.content))
    assert routed.call_count == 1
    assert replies == [replies[0]] * 3
    assert (reply.status_code, reply.headers["access-control-allow-origin"]) == (status, SITE)


@pytest.mark.parametrize(
    ("line", "status"),
    [(f"POST {EVENTS}", 413), (f"POST {EVENTS}?typo=1", 422), ("POST /v2", 404), ("PUT /", 405)],
)
def test_a_body_that_is_never_asked_for_ends_the_connection(http, line, status):
    headers = f"Host: localhost\r\nExpect: 100-continue\r\nContent-Length: {10**9}"
    head, _ = until_closed(http, f"{line} HTTP/1.1\r\n{headers}\r\n\r\n")
    assert head.startswith(f"http/1.1 {status}")
    assert "connection: close" in head


def test_a_body_that_is_asked_for_keeps_the_connection(http):
    reply = http.post(EVENTS, content="a", headers={"expect": "100-continue"})
    assert "connection" not in reply.headers


@pytest.mark.parametrize("path", ["/healthz", "/openapi.json", "/", "/static/icon.svg"])
def test_allow_names_head(http, path):
    assert http.post(path).headers["allow"] == "GET, HEAD"
    assert http.get(EVENTS).headers["allow"] == "POST"


def test_http_1_0_gets_no_chunks(http):
    http.post(EVENTS, json=["a", "a"])
    head, body = until_closed(http, "GET /v1/streams/s/counts HTTP/1.0\r\n\r\n")
    assert "chunked" not in head
    assert f"content-length: {len(body)}" in head
    assert json.loads(body) == {"symbol": "a", "count": 2}


@pytest.mark.parametrize(
    ("prefix", "expected"),
    [("/tools/entropy/", "/tools/entropy"), ("//other.example", ""), ("/<b>", ""), ("x:y", "")],
)
def test_a_problems_type_follows_a_proxys_sub_path(http, prefix, expected):
    problem = http.get("/v2", headers={"x-forwarded-prefix": prefix}).json()
    assert problem["type"] == f"{expected}/docs#not_found"


@pytest.mark.parametrize("piece", [b"{}", b"{\n", b"a=\n"])
def test_only_a_tiny_body_of_records_is_parsed_on_the_event_loop(http, piece):
    threads, real = [], parsing._read

    def noting(*arguments):
        threads.append(threading.current_thread().name)
        return real(*arguments)

    with patch.object(parsing, "_read", noting):
        for repeats in 100, 1000:
            http.post(EVENTS, content=piece * repeats)
    assert [name.startswith("entropyd-") for name in threads] == [False, True]


def test_a_receipt_comes_in_one_piece():
    request = f'POST {EVENTS} HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5\r\n\r\n["a"]'
    # In this process, the server would have sent both pieces before the test could look.
    with (
        running_service() as service,
        socket.create_connection(("127.0.0.1", service.port), 30) as connection,
    ):
        for _ in range(200):
            connection.sendall(request.encode())
            _, _, body = connection.recv(4096).partition(b"\r\n\r\n")
            assert json.loads(body)["accepted"] == 1
