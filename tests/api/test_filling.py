"""What a service that is left running does as it fills up."""

import logging
import re

import pytest

from entropyd.core.config import Limits
from tests.api.helpers import EVENTS, code, counts
from tests.support.servers import full, single_server


def names(http):
    return [each["stream"] for each in http.get("/v1/streams").json()["streams"]]


def metric(http, name):
    return float(re.search(rf"^{re.escape(name)} (\S+)$", http.get("/metrics").text, re.M)[1])


def by_pod(http, *pods, **params):
    records = [{"pod": pod, "path": "/"} for pod in pods]
    return http.post("/v1/ingest/k", params={"fields": "path", "by": "pod", **params}, json=records)


def test_deleting_by_prefix(http):
    by_pod(http, *map(str, range(70)), "x").raise_for_status()
    http.post("/v1/streams/k/events", json=["a"])
    assert http.delete("/v1/streams?prefix=k.path:").json()["deleted"] == 71
    assert http.delete("/v1/streams?prefix=k.path:").json()["deleted"] == 0
    for query in "", "?prefix=":
        assert code(http.delete(f"/v1/streams{query}"), 422) == "invalid_parameter"
    assert names(http) == ["k"]


def test_refusals_are_counted_logged_and_shown(start_service, caplog):
    http = start_service(limits=Limits(max_streams=2)).http
    assert http.get("/v1/status").json()["refused"] is None
    logging.getLogger("entropyd").addHandler(caplog.handler)
    try:
        assert by_pod(http, "a", "b", "c", "c").json()["refused"] == 2
        assert code(http.post(EVENTS, json=["a"] * 3), 422) == "too_many_streams"
    finally:
        logging.getLogger("entropyd").removeHandler(caplog.handler)

    assert len({r.message for r in caplog.records if "being refused" in r.message}) == 1
    assert metric(http, "entropyd_refused_events_total") == 5
    assert metric(http, "entropyd_streams") == metric(http, "entropyd_streams_limit") == 2
    refused = http.get("/v1/status").json()["refused"]
    assert (refused["events"], refused["last_stream"]) == (5, "s")


def test_a_strict_refusal_takes_no_place(start_service):
    http = start_service(limits=Limits(max_streams=2)).http
    assert code(by_pod(http, "a", "b", "c", strict="true"), 422) == "too_many_streams"
    assert http.get("/v1/status").json()["streams"] == 0
    assert by_pod(http, "x", "y").json()["streams"] == 2


@pytest.mark.parametrize("other", ["a", "z"])
def test_a_reused_key_writes_to_no_stream(http, other):
    http.headers["Idempotency-Key"] = "once"
    by_pod(http, "m").raise_for_status()
    assert code(by_pod(http, "m", other), 422) == "idempotency_key_reused"
    assert (names(http), counts(http, "k.path:m")) == (["k.path:m"], {"/": 1})
    assert http.get("/v1/status").json()["streams"] == 1


def test_a_streams_bytes_are_near_what_redis_gives_back(start_service):
    with single_server() as server:
        http = start_service(redis_url=server.url).http
        http.post("/v1/streams/first/events", json=["loads the scripts"])
        before = server.info("memory")["used_memory_dataset"]
        http.post(EVENTS, json=[f"/page/{n}" for n in range(60_000)]).raise_for_status()
        taken = server.info("memory")["used_memory_dataset"] - before
        assert http.get("/v1/streams/s").json()["bytes"] == pytest.approx(taken, rel=0.3)
        assert metric(http, 'entropyd_stream_bytes{stream="s"}') == pytest.approx(taken, rel=0.3)
        [node] = http.get("/v1/status").json()["nodes"]
        assert node["memory_bytes"] > taken


@pytest.fixture
def warnings(caplog):
    logging.getLogger("entropyd").addHandler(caplog.handler)
    yield lambda about: {r.created for r in caplog.records if about in r.message}
    logging.getLogger("entropyd").removeHandler(caplog.handler)


@pytest.mark.parametrize("route", [EVENTS, "/v1/ingest/k?fields=path"])
def test_reaching_the_limit_on_memory_is_logged_once(start_service, warnings, route):
    with single_server() as server:
        http = start_service(redis_url=server.url).http
        body = ["a"] if route == EVENTS else [{"path": "/"}]
        with full(server):
            assert [code(http.post(route, json=body), 503) for _ in range(3)] == ["store_full"] * 3
    assert len(warnings("Redis is out of memory")) == 1


def test_a_feed_that_redis_has_lost_is_logged_and_counted(start_service, warnings):
    with single_server() as server:
        http = start_service(redis_url=server.url).http
        http.put(
            "/v1/feeds/web", json={"streams": {"path": {"fields": ["path"]}}}
        ).raise_for_status()
        server.kill()
        server.restart()
        assert metric(http, "entropyd_missing_feed_requests_total") == 0
        for query in "", "", "?dry_run=true":
            assert http.post(f"/v1/ingest/web{query}", json=[{"path": "/"}]).status_code == 422
        assert metric(http, "entropyd_missing_feed_requests_total") == 2
    assert len(warnings("/v1/ingest/web")) == 1


def test_a_mistyped_prefix_is_no_lost_feed(http):
    http.post("/v1/ingest/web?fields=path", json=[{"path": "/"}]).raise_for_status()
    for prefix, lost in ("wbe", 0), ("we", 0), ("web", 1):
        assert http.post(f"/v1/ingest/{prefix}", json=[{"path": "/"}]).status_code == 422
        assert metric(http, "entropyd_missing_feed_requests_total") == lost
