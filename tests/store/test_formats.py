"""A store of each format, with every kind of key, and the replies that its release gave."""

import re
from unittest.mock import patch

import pytest

from entropyd.store.history import compaction
from tests.support.stores import fixture, put_store


def assert_holds(reply, expected, where):
    """A later release may add fields, and list more streams."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            found = reply[name]
            if name == "streams" and "window=" in where:
                found = [it for it in found if it["stream"] in {row["stream"] for row in value}]
            assert_holds(found, value, f"{where}.{name}")
    elif isinstance(expected, list):
        for index, (found, value) in enumerate(zip(reply, expected, strict=True)):
            assert_holds(found, value, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert reply == pytest.approx(expected, rel=1e-12, abs=1e-12), where
    else:
        assert reply == expected, where


def without_ties(url, reply):
    """Over 1,000 of this stream's symbols have one event, so a Redis set's order picks those."""
    if "/early/top" not in url:
        return reply
    return reply | {"symbols": [it if it["count"] > 1 else {"count": 1} for it in reply["symbols"]]}


@pytest.mark.parametrize("compacted_first", [False, True], ids=["as found", "after compaction"])
@pytest.mark.parametrize("version", [1, 2])
def test_it_gives_its_readings_and_carries_on(
    topology, start_service, open_bench, clock, version, compacted_first
):
    service, exchanges = start_service(clock, redis_url=topology.url), fixture(version)["exchanges"]
    put_store(topology.client(), service.config.key_prefix, version)
    if compacted_first:
        clock.now = exchanges[0]["at"]
        open_bench(service.config.key_prefix).sweep()
    for exchange in exchanges:
        clock.now = exchange["at"]
        reply = service.http.request(**exchange["request"])
        assert reply.is_success, reply.text
        url = exchange["request"]["url"]
        assert_holds(reply.json(), without_ties(url, exchange["reply"]), url)


@pytest.mark.parametrize(
    ("version", "own"),
    [
        (1, "tops"),
        (
            2,
            "hours days profiles inbox step:profile window:leaving pending feeds refusals "
            "scores changes",
        ),
    ],
)
def test_it_holds_every_kind_of_key(version, own):
    keys = (key for _, key, *_ in fixture(version)["commands"])
    kinds = {re.sub(r"^entropyd:(\{.*\}:)?|\d+:", "", key) for key in keys}
    tables = {f"{t}:{part}" for t in ("all", "window", "step") for part in ("counts", "leaders")}
    others = f"streams state points receipts receipts:old step:symbols step:missed {own}"
    assert kinds == tables | set(others.split())


def test_a_migration_may_stop_after_any_slice(bench, clock):
    put_store(bench.redis, bench.prefix, 1)
    clock.now = fixture(1)["exchanges"][0]["at"]

    def figures():
        points = bench.history("web")
        tops = [bench.step_top(point.start, "web") for point in points]
        return points, tops, bench.history("web", length_s=3600), bench.range(name="web")

    before, slices = figures(), 0
    assert before[-1].summary == bench.summary(name="web")
    with patch.object(compaction, "_MAX_STEPS", 4):
        while bench.file("web"):
            slices += 1
            assert figures() == before
            assert bench.verify("web").problems == []
    assert slices == 4
    assert bench.redis.hget(bench.key("state", "web"), "format") == b"2"
    assert not bench.redis.exists(bench.key("tops", "web"))


def test_a_range_says_when_it_reaches_steps_with_no_sketch(topology, start_service, clock):
    service = start_service(clock, redis_url=topology.url)
    put_store(topology.client(), service.config.key_prefix, 1)
    clock.now = fixture(1)["exchanges"][0]["at"]
    http = service.http
    late = {"symbol": "late", "time": clock.START}
    assert http.post("/v1/streams/web/events", json=late).json()["late"] == 1
    http.put("/v1/streams/copy/import", content=http.get("/v1/streams/web/export").content)
    for name in "web", "copy":
        for since, n, is_partial in ("-2h", 2410, True), ("-3m", 999, False):
            reading = http.get(f"/v1/streams/{name}/entropy?from={since}").json()
            codes = [warning["code"] for warning in reading["warnings"]]
            assert (reading["n"], "partial_history" in codes) == (n, is_partial)


@pytest.mark.parametrize("name", ["pending", "early"])
@pytest.mark.parametrize("first", ["summary_of_window", "export", "verify", "delete"])
def test_any_call_takes_up_a_stream_that_was_caught_at_work(bench, clock, name, first):
    """One had events that were stored and not yet counted, and one a window with a head start."""
    put_store(bench.redis, bench.prefix, 2)
    clock.now = fixture(2)["exchanges"][0]["at"]
    if first == "delete":
        bench.delete(name)
        assert not any(f"{{{name}}}" in key for key in bench.stored_keys())
        return
    if first != "summary_of_window":
        getattr(bench, first)(name=name)
    window, n = {"pending": (300, 3), "early": (180, 1_105)}[name]
    assert (bench.summary(window, name).n, bench.verify(name=name).problems) == (n, [])
    assert not any(
        key.endswith((f"{{{name}}}:pending", f"{{{name}}}:window:180:leaving"))
        for key in bench.stored_keys()
    )
