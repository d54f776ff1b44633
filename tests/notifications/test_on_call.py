"""An end closes the alert that its beginning opened, and no other."""

import re
import subprocess
import sys

import pytest

from entropyd.cli import flags
from tests.notifications.notices import began, ended, left_by_1_1_0

# The field that names the alert, the field that says what to do, and its value for an end.
FIELDS = {
    "firehydrant": ("idempotency_key", "status", "CLOSED"),
    "goalert": ("dedup", "action", "close"),
    "ilert": ("alertKey", "eventType", "RESOLVE"),
    "incidentio": ("deduplication_key", "status", "resolved"),
    "opsimate": ("id", "status", "resolved"),
    "pagerduty": ("dedup_key", "event_action", "resolve"),
    "pagertree": ("id", "event_type", "resolve"),
    "signl4": ("X-S4-ExternalID", "X-S4-Status", "resolved"),
    "splunk": ("entity_id", "message_type", "RECOVERY"),
    "squadcast": ("event_id", "status", "resolve"),
}
CLOSABLE = [*FIELDS, "opsgenie", "jira"]


def events(service, requests):
    """What each request does, to which alert. Alerts are numbered as they first appear."""
    keys, found = [], []
    for request in requests:
        if service not in FIELDS:
            closing = re.fullmatch(r"/\w+/\w+/(.+)/close\?identifierType=alias", request.path)
            key, closes = closing[1] if closing else request.json["alias"], bool(closing)
        else:
            key_field, action_field, closing_action = FIELDS[service]
            key, closes = request.json[key_field], request.json.get(action_field) == closing_action
        if key not in keys:
            keys.append(key)
        found.append(f"{'close' if closes else 'open'} {keys.index(key)}")
    return found


@pytest.mark.parametrize("service", CLOSABLE)
def test_another_worker_closes_the_right_alert(service, services, web, start_worker):
    first = start_worker(services[service][0])
    first.log(*map(began, "abcd"))
    first.deliver()
    second = start_worker(services[service][0])
    second.log(ended("c"), began("a", title="a: a scatter"), began("c", key="later"), ended("a"))
    second.deliver()
    opened = ["open 0", "open 1", "open 2", "open 3"]
    assert events(service, web.requests) == [*opened, "close 2", "open 0", "open 4", "close 0"]
    assert first.counted + second.counted == [True] * 8


@pytest.mark.parametrize("service", CLOSABLE)
def test_the_test_opens_an_alert_of_its_own_and_closes_it(service, services, web, start_worker):
    worker = start_worker(services[service][0])
    for _ in range(2):
        assert worker.run(worker.delivery.test()) == {worker.target.label: True}
    assert events(service, web.requests) == ["open 0", "close 0", "open 1", "close 1"]


def test_notices_of_1_1_0_are_paired_by_stream_and_start(services, web, start_worker):
    worker = start_worker(services["pagerduty"][0])
    notices = (began(), "a"), (began(), "b"), (began(start=60), "b"), (ended(), "b")
    worker.log(*(left_by_1_1_0(*notice) for notice in notices))
    worker.run(worker.store.migrate())
    worker.deliver()
    assert events("pagerduty", web.requests) == ["open 0", "open 1", "open 2", "close 1"]


@pytest.mark.parametrize(
    ("url", "urgency"),
    [
        ("pagerduty://routing@apikey", "critical"),
        ("pagerduty://routing@apikey?severity=warning", "warning"),
        ("splunk://routing@apikey", "CRITICAL"),
        ("splunk://routing@apikey/entity?action=warning", "WARNING"),
    ],
)
def test_an_incident_pages_unless_the_url_says_otherwise(web, start_worker, url, urgency):
    worker = start_worker(url)
    worker.log(began("a"), ended("a"), began("b"))
    worker.deliver()
    for opening in web.requests[0].json, web.requests[2].json:
        assert (opening.get("message_type") or opening["payload"]["severity"]) == urgency


def test_other_targets_open_when_apprise_has_no_opsgenie():
    program = (
        "import sys; sys.modules['apprise.plugins.opsgenie'] = None\n"
        "from entropyd.incidents.delivery import open_targets\n"
        "print(*(each.closes_alerts for each in open_targets(['jira://key', 'json://localhost'])))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True False\n"


def test_opsgenie_gets_all_responders_at_once_in_its_region(web, start_worker):
    worker = start_worker("opsgenie://apikey/@ann/@bob?region=eu")
    worker.log(began(), ended())
    worker.deliver()
    opening, closing = web.requests
    assert [responder["username"] for responder in opening.json["responders"]] == ["ann", "bob"]
    assert closing.path.startswith("/opsgenie/eu/")


@pytest.mark.parametrize("service", ["betterstack", "spike", "xmatters"])
def test_a_service_that_cannot_close_gets_no_ends(service, services, web, start_worker, capsys):
    url = services[service][0]
    flags.targets([services["pagerduty"][0], services["slack"][0], url], None)
    [warning] = capsys.readouterr().err.splitlines()
    assert "cannot close alerts at target 3 (" in warning
    worker = start_worker(url)
    worker.log(began("a"), ended("a"), *map(began, "bcd"))
    worker.deliver()
    assert worker.run(worker.delivery.test()) == {worker.target.label: True}
    titles = [re.search("\\w: a surge|A test", str(request.json))[0] for request in web.requests]
    assert titles == ["a: a surge", "b: a surge", "c: a surge", "d: a surge", "A test"]
    assert worker.counted == [True] * 4
