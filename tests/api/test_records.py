"""A feed's sample of records, and the causes that it explains."""

import math
from collections import Counter

import pytest

from tests.api.helpers import code
from tests.api.test_incidents import incidents
from tests.support import shop
from tests.support.shop import FLOODER, post


def records(http, feed="web", **params):
    return http.get(f"/v1/feeds/{feed}/records", params=params).raise_for_status().json()


def shares(found, field):
    return {each["symbol"]: each["share"] for each in found["fields"][field]}


def test_the_sample_is_uniform_across_unequal_batches_and_two_workers(start_service, clock):
    first = start_service(clock)
    workers = first.http, start_service(clock, key_prefix=first.config.key_prefix).http
    sizes, steps = {"a": 3, "b": 700, "c": 40, "d": 1, "e": 256}, 100
    for number, (batch, size) in enumerate(sizes.items()):
        times = [clock.now - 60 * (step + 1) for step in range(steps)]
        rows = [
            {"time": t, "batch": batch, "half": 2 * n // size} for t in times for n in range(size)
        ]
        post(workers[number % 2], rows, query="fields=batch,half")
    found = records(first.http)
    assert (found["sampled"], found["events"]) == (128 * steps, 1000 * steps)
    exact = {batch: size / 1000 for batch, size in sizes.items()}
    for field, symbol, share in [("half", "1", 0.499), *(("batch", *it) for it in exact.items())]:
        deviation = math.sqrt(share * (1 - share) / found["sampled"])
        assert shares(found, field).get(symbol, 0) == pytest.approx(share, abs=5.5 * deviation)


def test_filters_add_up_and_follow_the_range(http, clock):
    sent = list(shop.requests(clock.now, per_minute=100))  # So few that all are sampled.
    post(http, sent)
    found = records(http, where=["status=404", "path=/"], limit=3, **{"from": "-10m"})
    wanted = [
        it
        for it in sent
        if (it["status"], it["path"]) == ("404", "/") and it["time"] >= clock.now - 600
    ]
    assert found["sampled"] == found["events"] == len(wanted) > 3
    clients = Counter(it["client"] for it in wanted)
    for client, share in shares(found, "client").items():
        assert share == pytest.approx(clients[client] / len(wanted))
    assert found["records"][0]["values"] | {"time": wanted[-1]["time"]} == wanted[-1]
    assert code(http.get("/v1/feeds/web/records?where=status"), 422) == "invalid_parameter"


def test_a_retry_adds_no_record(http, clock):
    for _ in range(2):
        post(http, [{"path": "/"}] * 5, query="fields=path", headers={"Idempotency-Key": "k"})
        post(http, shop.requests(clock.now, per_minute=2), "shop")
    assert (records(http)["sampled"], records(http, "shop")["sampled"]) == (5, 2 * shop.MINUTES)


def test_only_what_is_counted_is_kept(start_service, clock):
    http = start_service(clock, pseudonym_key=b"k" * 32).http
    streams = {
        "user": {"fields": ["user"], "shape": "pseudonym"},
        "route": {"fields": ["path"], "shape": "route"},
    }
    http.put("/v1/feeds/web", json={"streams": streams, "by": "host"}).raise_for_status()
    record = {"user": "alice", "path": "/orders/17", "host": "a", "password": "hunter2"}
    post(http, [record], query="")
    [counted] = http.get("/v1/streams/web.user:a/top").json()["symbols"]
    [kept] = records(http)["records"]
    assert kept["values"] == {"user": counted["symbol"], "route": "/orders/:id", "host": "a"}
    assert counted["symbol"] != "alice"


def test_a_feed_or_a_service_can_keep_none(start_service, clock):
    for default, own in (128, 0), (0, 128):
        http = start_service(clock, sample=default).http
        http.put("/v1/feeds/web", json={"streams": {"p": {"fields": ["p"]}}, "sample": own})
        assert post(http, [{"p": "/"}], query="")["records"] == 1
        assert records(http)["all_sampled"] == 0


def test_values_go_with_the_streams_that_counted_them(http, clock):
    post(http, shop.requests(clock.now, shop.flood_and_outage))
    assert incidents(http, severity="major")
    http.delete("/v1/streams/web.client").raise_for_status()
    assert list(records(http)["fields"]) == ["path", "status"]
    assert FLOODER not in http.get("/v1/incidents").text
    for field in "path", "status":
        http.delete(f"/v1/streams/web.{field}").raise_for_status()
    post(http, [{"path": "/new"}], query="fields=path")
    assert records(http)["all_sampled"] == 1


def test_a_sample_is_of_otlp_too(http):
    attributes = [{"key": key, "value": {"stringValue": key * 2}} for key in "ab"]
    body = {"resourceLogs": [{"scopeLogs": [{"logRecords": [{"attributes": attributes}]}]}]}
    http.post("/v1/ingest/web/otlp?fields=a,b", json=body).raise_for_status()
    assert [each["values"] for each in records(http)["records"]] == [{"a": "aa", "b": "bb"}]


def causes(http, clock, spoil):
    post(http, shop.requests(clock.now, spoil))
    [incident] = incidents(http, severity="major")
    own = [each for each in incident["causes"] if not each["side_effect"]]
    found = {
        (it["field"], it["symbol"]): {(each["field"], each["symbol"]) for each in it["with"]}
        for it in own
    }
    return found, incident["description"]


def test_a_flood_and_an_outage_are_two_causes(http, clock):
    found, words = causes(http, clock, shop.flood_and_outage)
    assert found["status", "500"] == {("path", "/checkout")}
    assert not found["client", FLOODER] & {("path", "/checkout"), ("status", "500")}
    [sentence] = [each for each in words.split(". ") if FLOODER in each]
    assert ("/search" in sentence, "500" in sentence, "/checkout" in words) == (True, False, True)


def test_a_bad_deployment_names_its_paths(http, clock):
    found, words = causes(http, clock, shop.bad_deployment)
    assert (list(found), "/blog/" in words) == ([("status", "500")], True)


def test_a_scan_names_its_client(http, clock):
    _, words = causes(http, clock, shop.scan)
    assert FLOODER in words
    assert set(shares(records(http, where=f"client={FLOODER}"), "status")) == {"404"}
