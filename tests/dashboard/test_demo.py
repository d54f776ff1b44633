import re
import signal
import subprocess
import tempfile
from collections import Counter
from pathlib import Path

import httpx
import pytest

from entropyd.cli.serving.demo_traffic import FLOODING_CLIENT, NEW_ERROR, Traffic
from tests.support import wait_until
from tests.support.process import ENTROPYD, clean_environment


def test_the_flood_comes_round_again_while_the_demo_runs():
    traffic = Traffic(began_s=0)

    def flooding_share(minute):
        parts = traffic.parts(minute * 60, minute * 60 + 60)
        clients = sum((part.get("client", Counter()) for part in parts), Counter())
        return clients[FLOODING_CLIENT] / clients.total()

    assert flooding_share(297) == flooding_share(306) == 0
    assert flooding_share(298) > 0.4


@pytest.fixture
def scratch():
    # Short, unlike tmp_path: a Unix socket will be made in it.
    with tempfile.TemporaryDirectory() as directory:
        yield Path(directory)


def check_traffic(http):
    def get(stream, route):
        return http.get(f"/v1/streams/{stream}/{route}").raise_for_status().json()

    assert len(get("web.client", "history")["points"]) == 480
    hours = get("web.client", "history?step=1h")["points"][:-1]
    assert len(hours) >= 8 * 24
    assert max(hour["n"] for hour in hours) > 3 * min(hour["n"] for hour in hours)
    assert "bursty" in str(get("web.client", "entropy?from=-4h&to=-1h&method=adjusted")["warnings"])
    flood = get("web.client", "changes")["changes"][-1]
    assert (flood["direction"], flood["symbols"][0]["symbol"]) == ("down", FLOODING_CLIENT)
    assert "up" in {change["direction"] for change in get("web.path", "changes")["changes"]}
    countries = [it for it in get("web.country", "changes")["changes"] if it["kind"] != "volume"]
    assert len([it for it in countries if it["symbols"][0]["symbol"] != "BR"]) < 5
    assert NEW_ERROR in str(get("web.template", "changes")["changes"])
    major = http.get("/v1/incidents?severity=major").json()["incidents"]
    for cause in FLOODING_CLIENT, 'status "404"', NEW_ERROR:
        assert any(cause in incident["description"] for incident in major), cause
    assert http.get("/v1/feeds/web/records").json()["sampled"] > 0
    loaded = get("web.client", "entropy")["n"]
    wait_until(lambda: get("web.client", "entropy")["n"] > loaded, "more traffic")


def test_the_demo_has_a_flood_and_a_scan_keeps_flowing_and_leaves_nothing(tmp_path, scratch):
    output = tmp_path / "output"

    def printed_url():
        assert demo.poll() is None, output.read_text()
        return re.search(r"http://\S+", output.read_text())

    with output.open("w") as log:
        demo = subprocess.Popen(
            [ENTROPYD, "demo", "--port", "0"],
            cwd=scratch,
            env=clean_environment({"TMPDIR": str(scratch), "ENTROPYD_ADMIN_TOKEN": "secret"}),
            stdout=log,
            stderr=log,
        )
    try:
        greeting = wait_until(printed_url, "the history to load", 120)
        assert any(scratch.iterdir())
        with httpx.Client(
            base_url=greeting[0], auth=("", "secret"), trust_env=False, timeout=120
        ) as http:
            check_traffic(http)
    finally:
        # As a closed terminal does, unless the tests themselves run under nohup.
        ignored = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
        demo.send_signal(signal.SIGTERM if ignored else signal.SIGHUP)
        status = demo.wait(60)
    assert status == 0
    assert output.read_text().endswith("deletes the data.\n")
    assert list(scratch.iterdir()) == []
