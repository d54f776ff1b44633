import json
import math
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from string import Template

import httpx

from tests.dashboard.scenes import USUAL, add, add_steps, minutes_ago
from tests.operations.senders import connect
from tests.support import free_port, require_program, wait_until
from tests.support.process import running_service
from tests.support.webhook import receiving

DEPLOY = Path(__file__).parents[2] / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/entropyd.json").read_text())
VARIABLES = {"stream": "web.client", "window": "5m", "__rate_interval": "1m", "interval_band": "1"}


def promtool(*arguments):
    done = subprocess.run([require_program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_configuration_is_valid_and_every_alert_is_tested():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", DEPLOY / "prometheus/alerts.test.yml")
    alerts = set(re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text()))
    tests = (DEPLOY / "prometheus/alerts.test.yml").read_text()
    assert set(re.findall(r"alertname: (\w+)\s+exp_alerts", tests)) == alerts


def test_grafana_draws_the_usual_range_without_incidents(tmp_path):
    """Entropy alternates between 2 and 3. It is 0 for half an hour, and again at the end."""
    labels = 'stream="web.client"'
    series = {
        f'entropyd_stream_entropy_nats{{{labels},window="5m"}}': "2 3 " * 50
        + "0 " * 30
        + "2 3 " * 30
        + "0 0 0",
        f'entropyd_stream_incident{{{labels},kind="surge"}}': "_x101 1x25 stale",
    }
    (panel,) = (each for each in DASHBOARD["panels"] if each["title"] == "Entropy")
    checks = [
        {
            "expr": Template(target["expr"]).substitute(VARIABLES, interval_band=0),
            "eval_time": "192m",
            "exp_samples": [{"labels": "{}", "value": value}],
        }
        for target, value in zip(panel["targets"], (0, 2, 3), strict=True)
    ]
    given = [{"series": name, "values": values} for name, values in series.items()]
    test = {"interval": "1m", "input_series": given, "promql_expr_test": checks}
    (tmp_path / "test.yml").write_text(json.dumps({"tests": [test]}))
    promtool("test", "rules", tmp_path / "test.yml")


@contextmanager
def running(*command):
    """Prometheus and Alertmanager take the same flag, and have the same probe."""
    address = f"127.0.0.1:{free_port()}"
    command = [*command, f"--web.listen-address={address}"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            with httpx.Client(base_url=f"http://{address}", trust_env=False) as http:
                wait_until(lambda: http.get("/-/ready").is_success, command[0], 60, httpx.HTTPError)
                yield http
        finally:
            process.kill()


def replace(path, replacements):
    text = path.read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    path.write_text(text)


def prometheus(directory, service, token=None, alertmanager_port=None):
    """Run the shipped configuration, with any token added as its comment says."""
    program = require_program("prometheus")
    shutil.copytree(DEPLOY / "prometheus", directory)
    config = directory / "prometheus.yml"
    alertmanagers = [f"127.0.0.1:{alertmanager_port}"] if alertmanager_port else []
    replace(config, {'["alertmanager:9093"]': json.dumps(alertmanagers)})
    replace(config, {"entropyd:8000": f"127.0.0.1:{service.port}", "15s": "1s"})
    replace(directory / "alerts.yml", {"[2m]": "[4s]"})
    if token:
        replace(config, {"# authorization:": "authorization:", "#   credentials": "  credentials"})
        (directory / "read-token").write_text(f"{token}\n")
    return running(program, f"--config.file={config}", f"--storage.tsdb.path={directory / 'data'}")


def alertmanager(directory, webhook_url):
    program = require_program("prometheus-alertmanager", "alertmanager")
    shutil.copytree(DEPLOY / "alertmanager", directory)
    config = directory / "alertmanager.yml"
    replace(config, {"http://127.0.0.1:5001/": webhook_url, ": 15s": ": 0s", ": 1m": ": 1s"})
    no_cluster = "--cluster.listen-address="
    return running(program, f"--config.file={config}", f"--storage.path={directory}", no_cluster)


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

        for variable in DASHBOARD["templating"]["list"][1:3]:
            selector, label = re.fullmatch(
                r"label_values\((.+), (\w+)\)", variable["query"]
            ).groups()
            assert VARIABLES[label] in {series["metric"][label] for series in answer(selector)}

        def firing():
            found = [each["metric"] for each in answer('ALERTS{alertstate="firing"}')]
            return {(each["alertname"], each.get("stream"), each.get("feed")) for each in found}

        wait_until(firing, "the alert")
        assert firing() == {("EntropydFeedIncident", None, "web")}


def test_a_flood_over_many_streams_is_one_alert_that_fires_and_one_that_resolves(tmp_path):
    hosts, fields = [f"host{number}" for number in range(6)], ("client", "path")
    feed = {"time_field": "time", "count_field": "n", "by": "host"}
    feed["streams"] = {field: {"fields": [field]} for field in fields}
    usual = {"a": 80, "b": 60, "c": 40, "d": 20}
    with (
        receiving() as hook,
        running_service("--default-step", "1s") as service,
        connect(service) as http,
        alertmanager(tmp_path / "alertmanager", hook.url) as manager,
        prometheus(tmp_path / "prometheus", service, None, manager.base_url.port) as server,
    ):
        http.put("/v1/feeds/web", json=feed).raise_for_status()
        last = int(time.time()) - 40

        def send_until(condition, what, counts):
            def keep_up():
                """All the seconds that are due go in one post, so a slow machine catches up."""
                nonlocal last
                seconds = range(last + 1, int(time.time()) + 1)
                if not seconds:
                    return False
                records = [
                    {"time": second, "host": host, "client": symbol, "path": symbol, "n": events}
                    for second, host, (symbol, events) in product(seconds, hosts, counts.items())
                ]
                body = "\n".join(map(json.dumps, records))
                http.post("/v1/ingest/web", content=body).raise_for_status()
                last = seconds[-1]
                return condition()

            wait_until(keep_up, what, 90)

        def is_wired():
            return server.get("/api/v1/alertmanagers").json()["data"]["activeAlertmanagers"]

        def active(name):
            query = {"filter": f'alertname=~"{name}"'}
            return len(manager.get("/api/v2/alerts", params=query).json())

        send_until(is_wired, "Prometheus to find Alertmanager", usual)
        send_until(lambda: hook.messages, "the alerts", usual | {"flooder": 2_000})
        assert len(hook.messages) == 1
        send_until(lambda: hook.messages[1:] and not active(".+"), "their end", usual)

    labels = {"alertname": "EntropydFeedIncident", "feed": "web", "severity": "warning"}
    told = [[(it["status"], it["labels"]) for it in each["alerts"]] for each in hook.messages]
    assert told == [[("firing", labels)], [("resolved", labels)]]


def test_composes_redis_has_a_limit_for_the_memory_alert():
    config = subprocess.check_output(
        [require_program("docker-compose"), "config"], cwd=DEPLOY.parent, text=True
    )
    assert re.search(r"--maxmemory\s+2gb", config)
