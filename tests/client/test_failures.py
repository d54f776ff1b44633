"""Retries, and what is raised when they do not help."""

import pickle
import time

import httpx
import pytest

from entropyd.core.config import Access
from entropyd_client import (
    AccessDeniedError,
    Client,
    Event,
    InvalidArgumentError,
    RefusedError,
    UnavailableError,
    UnexpectedReplyError,
)
from tests.support import free_port

RECEIPT = {"accepted": 1, "skipped": 0, "late": 0, "duplicate": False}


def replying(*responses):
    """A transport that stands for a gateway, or for something that is not entropyd."""
    left = list(responses)

    def reply(request):
        transport.requests.append(request)
        return left.pop(0)

    transport = httpx.MockTransport(reply)
    transport.requests = []
    return transport


def test_a_write_whose_reply_is_lost_counts_once(connect, proxy):
    client = connect(proxy.url)
    proxy.drop_next_reply(b"POST")
    receipt = client.add("s", iter("aab"))
    assert (proxy.dropped, receipt.accepted, receipt.duplicate) == (1, 3, True)
    assert dict(client.counts("s")) == {"a": 2, "b": 1}


def test_a_write_left_in_doubt_can_be_finished_with_its_key(connect, proxy):
    client = connect(proxy.url, retries=0)
    proxy.drop_next_reply(b"POST")
    with pytest.raises(UnavailableError) as failure:
        client.add("s", "a")
    assert failure.value.in_doubt
    client.add("s", "a", idempotency_key=failure.value.idempotency_key)
    assert client.entropy("s").n == 1
    client.add("s", "a")
    assert client.entropy("s").n == 2


def test_a_delete_whose_reply_is_lost_succeeds(connect, proxy):
    client = connect(proxy.url)
    client.add("s", "a")
    proxy.drop_next_reply(b"DELETE")
    client.delete("s")
    assert (proxy.dropped, client.streams()) == (1, [])


def test_a_silent_service_times_out(connect, proxy):
    proxy.stall()
    with pytest.raises(UnavailableError, match=proxy.url):
        connect(proxy.url, timeout=0.05, retries=0).streams()


def test_an_absent_service_leaves_no_doubt_and_no_password(connect):
    client = connect(f"http://me:secret@127.0.0.1:{free_port()}", retries=0)
    with pytest.raises(UnavailableError) as failure:
        client.add("s", "a")
    assert not failure.value.in_doubt
    assert "secret" not in str(failure.value)
    assert not client.is_healthy()


def test_retries_back_off_obey_retry_after_and_end(monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    busy = httpx.Response(503, headers={"Retry-After": "7"}, json={"detail": "Redis is away"})
    transport = replying(httpx.Response(502), httpx.Response(429), busy, busy)
    with pytest.raises(UnavailableError, match="Redis is away"):
        Client(transport=transport).add("s", "a")
    for pause, least in zip(pauses, [0.25, 0.5, 7], strict=True):
        assert least <= pause <= least * 1.25
    assert len({request.headers["Idempotency-Key"] for request in transport.requests}) == 1


def test_retries_end_before_the_service_forgets_the_key(monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    monkeypatch.setattr(time, "monotonic", lambda: sum(pauses))
    with pytest.raises(UnavailableError):
        Client(retries=999, transport=replying(*[httpx.Response(503)] * 1000)).add("s", "a")
    assert 1_800 < sum(pauses) < 3_600


@pytest.mark.parametrize(
    ("status", "content"),
    [
        (200, {"text": "<html>"}),
        (200, {"json": []}),
        (200, {"json": {"accepted": 1}}),
        (200, {"json": RECEIPT | {"accepted": "one"}}),
        (302, {"headers": {"Location": "/login"}}),
        (500, {}),
    ],
)
def test_a_stranger_answering_is_one_clear_error(connect, status, content):
    with pytest.raises(UnexpectedReplyError):
        connect(transport=replying(httpx.Response(status, **content))).add("s", "a")


def test_fields_from_a_newer_service_are_tolerated_and_kept(connect):
    newer = RECEIPT | {"novel": 1, "errors": [{"line": 1, "detail": "x", "novel": 2}]}
    receipt = connect(transport=replying(httpx.Response(200, json=newer))).add("s", "a")
    assert (receipt.accepted, receipt.raw["novel"], receipt.errors[0].raw["novel"]) == (1, 1, 2)
    assert pickle.loads(pickle.dumps(receipt)) == receipt


def test_errors_cross_process_boundaries():
    with pytest.raises(RefusedError) as refusal:
        Client(transport=replying(httpx.Response(413, text="too big"))).add("s", "a")
    copy = pickle.loads(pickle.dumps(refusal.value))
    assert (copy.status, copy.code, str(copy)) == (413, "http_413", str(refusal.value))


@pytest.mark.parametrize(
    "call",
    [
        lambda client: client.add("a/../b", "x"),
        lambda client: client.entropy(""),
        lambda client: client.entropy("a\n"),
        lambda client: client.ingest("a?b", "x", fields="f"),
        lambda client: client.add("s", [object()]),
        lambda client: client.add("s", b"bytes"),
        lambda client: client.add("s", Event(float("nan"))),
        lambda client: client.add("s", "x", idempotency_key="é"),
        lambda client: client.streams(prefix="\udcff"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(connect, call):
    with pytest.raises(InvalidArgumentError):
        call(connect(transport=replying()))


@pytest.mark.parametrize(
    "options",
    [
        {"url": "redis://127.0.0.1"},
        {"url": "http://"},
        {"url": "http://127.0.0.1:port"},
        {"url": "http://127.0.0.1:70000"},
        {"token": "two\nlines"},
    ],
)
def test_bad_settings_are_refused_at_construction(options):
    with pytest.raises(InvalidArgumentError):
        Client(**options)


def test_the_url_may_lack_a_scheme_and_have_a_path():
    transport = replying(httpx.Response(200))
    assert Client("127.0.0.1:9/entropy/", transport=transport).is_ready()
    assert transport.requests[0].url == "http://127.0.0.1:9/entropy/readyz"


def test_tokens_and_the_environment(start_service, monkeypatch):
    service = start_service(access=Access(write_tokens=("a-token-for-writing",)))
    monkeypatch.setenv("ENTROPYD_URL", service.url)
    monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("NO_PROXY", "")
    monkeypatch.setenv("no_proxy", "")
    with Client() as client, pytest.raises(AccessDeniedError) as refusal:
        client.add("s", "a")
    assert refusal.value.code == "unauthorized"
    monkeypatch.setenv("ENTROPYD_TOKEN", "a-token-for-writing\n")
    with Client() as client:
        assert client.add("s", "a").accepted == 1
        with pytest.raises(AccessDeniedError):
            client.delete("s")
