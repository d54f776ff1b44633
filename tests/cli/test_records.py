"""Samples by way of the commands and the client, and --where."""

import json
from functools import partial
from pathlib import Path

import pytest

from tests.support import shop
from tests.support.shop import FLOODER

END = 1_431_856_800
FIELDS = "--fields client,path,status"


@pytest.fixture
def log():
    records = list(shop.requests(END, partial(shop.flood_and_outage, size=3)))
    Path("web.log").write_text(shop.lines(records))
    return records


def test_a_log_that_is_sent_twice_has_one_sample_which_a_backup_carries(log, run, client):
    for _ in range(2):
        run(f"send web.log {FIELDS}")
    found = client.records("web")
    assert (found.all_events, found.all_sampled) == (len(log), 128 * shop.MINUTES)
    shown = run(f"records web --where client={FLOODER}").stdout
    assert ("/search" in shown, "/checkout" in shown) == (True, False)
    run("backup all.zip")
    for field in "client", "path", "status":
        client.delete(f"web.{field}")
    run("restore all.zip")
    assert json.loads(run("records web --json").stdout) == found.raw


def test_the_clients_records_are_sampled(client):
    client.ingest("app", [{"user": "a", "page": "/"}], fields=["user", "page"])
    assert client.records("app").records[0].values == {"user": "a", "page": "/"}


def test_where_is_exact(log, run, client):
    where = "--where status=500 --where path=/checkout"
    wanted = sum((it["status"], it["path"]) == ("500", "/checkout") for it in log)
    estimate = json.loads(run(f"estimate web.log --field client {where} --json").stdout)
    report = json.loads(run(f"report web.log {FIELDS} {where} --json").stdout)
    run(f"send web.log {FIELDS} {where}")
    assert estimate["n"] == report["streams"][0]["n"] == client.entropy("web.client").n == wanted
    assert "Did you mean status?" in run("report web.log --where statsu=500", code=1).stderr
    assert "FIELD=VALUE" in run("estimate web.log --where status", code=2).stderr


def test_a_report_has_the_records_of_each_cause(log, run):
    [incident] = json.loads(run(f"report web.log {FIELDS} --json").stdout)["feed_incidents"]
    paths = {
        cause["where"][0]: cause["records"]["fields"]["path"][0]["symbol"]
        for cause in incident["causes"]
        if "records" in cause
    }
    assert paths.pop(f"client={FLOODER}") in ("/", "/search")
    assert paths == {"status=500": "/checkout"}
    assert "The records with status=500" in Path("report.html").read_text()
