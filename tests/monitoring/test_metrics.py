import math
import subprocess
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from entropyd.api.metrics import ServiceMetrics, StreamRow, render_streams, window_lines
from tests.dashboard.scenes import OLD, add, add_flood
from tests.support import require_program
from tests.support.process import running_service
from tests.support.servers import single_server

EVENTS_ROUTE = "/v1/streams/{stream}/events"


class Scrape:
    def __init__(self, text):
        self.families = list(text_string_to_metric_families(text))
        self.samples = [sample for family in self.families for sample in family.samples]

    def values(self, name, **labels):
        return [
            sample.value
            for sample in self.samples
            if sample.name == f"entropyd_{name}" and labels.items() <= sample.labels.items()
        ]


def scrape(http, query=""):
    reply = http.get(f"/metrics{query}").raise_for_status()
    assert reply.headers["content-type"].startswith("text/plain; version=0.0.4")
    return Scrape(reply.text)


def test_gauges_agree_with_the_api(service):
    add_flood(service.http, "web")
    add(service.http, "web", {"counts": {"a": 5, "b": 5}})
    found = scrape(service.http)
    for window, query in ("all", ""), ("5m", "?window=5m"):
        reading = service.http.get(f"/v1/streams/web/entropy{query}").json()
        for name, value in {
            "entropy_nats": reading["entropy"],
            "entropy_lower_nats": reading["interval"]["lower"],
            "entropy_upper_nats": reading["interval"]["upper"],
            "sigma2": reading["sigma2"],
            "events": reading["n"],
            "distinct_symbols": reading["distinct"],
        }.items():
            assert found.values(f"stream_{name}", stream="web", window=window) == [value]
    assert found.values("stream_entropy_nats", window="5m") == [pytest.approx(0.745635, abs=1e-6)]


def test_the_change_score_comes_with_its_steps_end_and_the_threshold(service):
    add_flood(service.http, "web")
    changes = service.http.get("/v1/streams/web/changes").json()
    found = scrape(service.http)
    assert found.values("stream_change_score") == [pytest.approx(changes["latest"]["score"])]
    assert found.values("stream_change_step_end_timestamp_seconds") == [OLD + 50 * 60]
    assert found.values("change_threshold") == [changes["threshold"]]


def test_odd_streams_and_a_prefix(service):
    service.http.put("/v1/streams/odd.empty", json={}).raise_for_status()
    add(service.http, "odd.unbounded", list("abcdef"), step=None)
    add(service.http, "odd.full", list("abcdef"), step=None, max_symbols=4)
    add(service.http, "other", ["a"])
    found = scrape(service.http, "?prefix=odd.")
    assert found.values("stream_events", stream="odd.empty") == [0, 0]
    for name in "entropy_nats", "entropy_lower_nats", "entropy_upper_nats", "sigma2":
        assert found.values(f"stream_{name}", stream="odd.empty") == []
    assert found.values("stream_change_score") == []
    assert found.values("stream_entropy_upper_nats", stream="odd.unbounded") == [math.inf]
    assert found.values("stream_unstored_events", stream="odd.full") == [2]
    assert found.values("stream_readable") == [1, 1, 1]


def test_promtool_finds_no_fault_and_the_manual_lists_every_metric(service):
    add_flood(service.http, "web")
    add(service.http, "unbounded", list("abcdef"))
    text = service.http.get("/metrics").text
    command = [require_program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=text, capture_output=True, text=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
    manual = (Path(__file__).parents[2] / "docs/reference.md").read_text()
    assert [each.name for each in Scrape(text).families if f"`{each.name}" not in manual] == []


def test_label_values_stay_text():
    name = 'a"} 1\nb\\'
    row = StreamRow(name, window_lines(name, {}), None, None, readable=False)
    found = Scrape(render_streams([row]).decode())
    assert found.values("stream_readable", stream=name) == [0]


def test_callers_cannot_make_series_without_end(service):
    for number in range(3):
        service.http.get(f"/made-up-{number}")
        service.http.get(f"/v1/streams/made-up-{number}/entropy")
    assert "made-up" not in service.http.get("/metrics").text

    metrics = ServiceMetrics()
    for method in "PROPFIND", "PURGE":
        metrics.observe_request("/", method, 405, 0.1)
    assert Scrape(metrics.render().decode()).values("http_requests_total", method="other") == [2]


def test_counters_add_up_over_workers_and_outlive_redis():
    requests = 40
    with (
        single_server() as redis,
        running_service("--workers", 2, "--redis-url", redis.url) as service,
        # A new connection each time, so that both workers get some.
        httpx.Client(
            base_url=service.url, headers={"Connection": "close"}, trust_env=False
        ) as http,
    ):
        add(http, "web", ["a"])
        for _ in range(requests - 1):
            add(http, "web", [{"symbol": "a", "count": 3}, {"symbol": "b", "time": OLD}, {}])
        for _ in range(10):
            found = scrape(http)
            assert found.values("accepted_events_total") == [1 + 4 * (requests - 1)]
            assert found.values("skipped_records_total") == [requests - 1]
            assert found.values("late_events_total") == [requests - 1]
            for name in "http_requests_total", "http_request_duration_seconds_count":
                assert found.values(name, route=EVENTS_ROUTE, method="POST") == [requests]
            assert found.values("store_up") == [1]

        redis.kill()
        found = scrape(http)
        assert found.values("store_up") == [0]
        assert found.values("stream_events") == []
        assert found.values("late_events_total") == [requests - 1]
