"""Notifications from real processes.

HOSTS, FLOOD_STEPS and STEP_S in the environment make the flood larger and longer.
"""

import os
import subprocess
import time

from tests.api.test_incidents import ADDRESS, requests_of
from tests.operations.senders import connect, insist, send
from tests.support import wait_until
from tests.support.process import ENTROPYD, clean_environment, running_service
from tests.support.webhook import SECRET, receiving

HOSTS = int(os.environ.get("HOSTS", 2))
FLOOD_STEPS = int(os.environ.get("FLOOD_STEPS", 5))
STEP_S = int(os.environ.get("STEP_S", 1))


class Hosts:
    """Each sends four fields for every step, and catches up after an outage."""

    def __init__(self, http):
        self._http = http
        self._first = self._next = int(time.time()) // STEP_S - 40
        self.flooded = 0

    def keep_up(self, *, flooding=False):
        for step in range(self._next, int(time.time()) // STEP_S + 1):
            for field, counts in requests_of((step - self._first) % 200, flooding).items():
                for host in range(HOSTS):
                    request = f"web.{field}:h{host}", counts, str(step), step * STEP_S
                    insist(lambda request=request: send(self._http, *request))
            self._next = step + 1
            self.flooded += flooding


def test_two_workers_and_a_kill_in_mid_incident_tell_each_target_once():
    with (
        receiving() as steady,
        receiving() as shaky,
        running_service(
            *("--workers", 2, "--notify", shaky.url, "--notify", steady.url),
            # On a busy machine the test itself can pause for a few steps.
            *("--default-kinds", "surge,scatter,new_symbols,shift,volume"),
            *("--default-step", f"{STEP_S}s", "--default-lateness", "30s", "--log-level", "debug"),
        ) as service,
        connect(service) as http,
    ):
        hosts, patience_s = Hosts(http), 60 + 2 * FLOOD_STEPS * STEP_S
        hosts.keep_up()

        def go_on(until, what, *, flooding):
            wait_until(lambda: hosts.keep_up(flooding=flooding) or until(), what, patience_s)

        def has_tried_both():
            metrics = http.get("/metrics").text
            return shaky.refusals and 'outcome="sent",target="2 (JSON)"} 1' in metrics

        shaky.is_down = True
        go_on(has_tried_both, "the first tries", flooding=True)
        go_on(lambda: shaky.refusals > 1, "another try", flooding=True)
        service.kill()
        shaky.is_down = False
        service.start()
        go_on(lambda: shaky.messages and hosts.flooded >= FLOOD_STEPS, "more flood", flooding=True)
        assert (len(shaky.messages), len(steady.messages)) == (1, 1)
        go_on(lambda: shaky.messages[1:] and steady.messages[1:], "the end", flooding=False)

        [incident] = http.get("/v1/incidents").json()["incidents"]
        assert [each["sent"] for each in http.post("/v1/notifications/test").json()["targets"]] == [
            True,
            True,
        ]
        service.stop()
        for hook in shaky, steady:
            assert hook.titles == [
                "web: a surge",
                "web: the incident has ended",
                "A test of entropyd's notifications",
            ]
            began, ended, _ = hook.messages
            # A first message does not wait long for streams that a pause of this test held back.
            assert ended["message"].splitlines()[1].startswith(f'client "{ADDRESS}"')
            assert f"{service.url}/#group=web.client&at=" in ended["message"]
            assert (began["incident"]["id"], ended["incident"]) == (incident["id"], incident)
        assert len(incident["streams"]) == 4 * HOSTS
        assert SECRET not in service.output
        assert "Traceback" not in service.output


def test_a_bad_target_is_refused_without_being_shown(tmp_path):
    command = [ENTROPYD, "serve", "--notify", "json://127.0.0.1:9", "--notify", f"slak://{SECRET}"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=tmp_path, env=clean_environment()
    )
    assert (done.returncode, "target 2" in done.stderr) == (1, True)
    assert SECRET not in done.stdout + done.stderr
