import json
import math
import re
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path
from string import Template

import httpx

from tests.dashboard.scenes import USUAL, add, add_steps, minutes_ago
from tests.support import free_port, require_program, wait_until
from tests.support.process import running_service

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/entropyd.json").read_text())
VARIABLES = {"stream": "web.client", "window": "5m", "__rate_interval": "1m"}


def promtool(*arguments):
    done = subprocess.run([require_program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_configuration_is_valid_and_every_alert_is_tested_and_documented():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", DEPLOY / "prometheus/alerts.test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text()))
    tests = (DEPLOY / "prometheus/alerts.test.yml").read_text()
    assert set(re.findall(r"alertname: (\w+)\s+exp_alerts", tests)) == alerts
    manual = (DEPLOY.parent / "docs/monitoring.md").read_text()
    assert set(re.findall(r"`(Entropy\w+)`", manual)) == alerts


@contextmanager
def prometheus(directory, service, token):
    """Run the shipped configuration, with a token added as its comment says."""
    program = require_program("prometheus")
    shutil.copytree(DEPLOY / "prometheus", directory)
    config = directory / "prometheus.yml"
    text = config.read_text().replace("entropyd:8000", f"127.0.0.1:{service.port}")
    text = re.sub(r"# (authorization:|  credentials_file:)", r"\1", text)
    config.write_text(text.replace("15s", "1s"))
    (directory / "read-token").write_text(f"{token}\n")
    address = f"127.0.0.1:{free_port()}"
    command = [
        program,
        f"--config.file={config}",
        f"--storage.tsdb.path={directory / 'data'}",
        f"--web.listen-address={address}",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            with httpx.Client(base_url=f"http://{address}", trust_env=False) as http:
                wait_until(
                    lambda: http.get("/-/ready").is_success, "Prometheus", 60, httpx.HTTPError
                )
                yield http
        finally:
            process.kill()


def test_a_real_scrape_answers_every_grafana_query_and_raises_the_alert(tmp_path):
    require_program("prometheus")
    with (
        running_service("--read-token", "reader", "--write-token", "writer") as service,
        httpx.Client(base_url=service.url, auth=("", "writer"), trust_env=False) as http,
        prometheus(tmp_path / "prometheus", service, "reader") as server,
    ):
        add_steps(http, "web.client", [USUAL] * 49 + [USUAL | {"flood": 5_000}], minutes_ago(50))

        def answer(expression):
            query = Template(expression).substitute(VARIABLES)
            reply = server.get("/api/v1/query", params={"query": query}).json()
            assert reply["status"] == "success", (query, reply)
            return reply["data"]["result"]

        def values(expression):
            add(http, "busy", ["a"])  # rates need traffic
            return [float(series["value"][1]) for series in answer(expression)]

        answers = {}
        for panel in DASHBOARD["panels"]:
            for target in panel.get("targets", []):
                found = wait_until(lambda e=target["expr"]: values(e), target["expr"], 60)
                assert all(map(math.isfinite, found)), target["expr"]
                answers[panel["title"], target["refId"]] = found[0]
        assert (answers["Redis", "A"], answers["Incidents, by kind", "A"]) == (1, 1)
        assert answers["Entropy", "B"] < answers["Entropy", "A"] < answers["Entropy", "C"]

        for variable in DASHBOARD["templating"]["list"][1:]:
            selector, label = re.fullmatch(
                r"label_values\((.+), (\w+)\)", variable["query"]
            ).groups()
            assert VARIABLES[label] in {series["metric"][label] for series in answer(selector)}

        firing = wait_until(lambda: answer('ALERTS{alertstate="firing"}'), "an alert")
        assert {(each["metric"]["alertname"], each["metric"]["stream"]) for each in firing} == {
            ("EntropyCollapsed", "web.client"),
            ("EntropyIncident", "web.client"),
        }
