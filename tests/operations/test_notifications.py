"""Notifications from real processes, with one-second steps."""

import subprocess
import time

from tests.estimation.test_changes import flood, usual
from tests.operations.senders import connect, insist, send
from tests.support import wait_until
from tests.support.process import ENTROPYD, clean_environment, running_service
from tests.support.webhook import SECRET, receiving


def test_two_workers_and_a_kill_in_mid_incident_tell_it_once():
    with (
        receiving() as hook,
        running_service(
            *("--workers", 2, "--notify", hook.url, "--log-level", "debug"),
            *("--default-step", "1s", "--default-lateness", "2s"),
        ) as service,
        connect(service) as http,
    ):
        last = int(time.time())
        for at, step in enumerate(usual()[:40], last - 39):
            send(http, "s", step, at=at).raise_for_status()

        def keep_up(spoil):
            nonlocal last
            for at in range(last + 1, int(time.time()) + 1):
                counts = spoil(usual()[at % 200], at)
                insist(lambda at=at, counts=counts: send(http, "s", counts, str(at), at))
                last = at

        hook.is_down = True
        wait_until(lambda: keep_up(flood) or hook.refusals, "a first try")
        assert 'outcome="failed",target="1 (JSON)"}' in http.get("/metrics").text
        service.kill()
        hook.is_down = False
        service.start()
        wait_until(lambda: keep_up(flood) or hook.messages, "the beginning", 60)
        wait_until(lambda: keep_up(lambda step, _: step) or hook.messages[1:], "the end", 60)
        assert http.post("/v1/notifications/test").json() == {
            "targets": [{"target": "1 (JSON)", "sent": True}]
        }
        service.stop()
        assert hook.titles == [
            "s: a surge",
            "s: the incident has ended",
            "A test of entropyd's notifications",
        ]
        assert f"{service.url}/#stream=s&at=" in hook.messages[0]["message"]
        assert SECRET not in service.output
        assert "Traceback" not in service.output


def test_a_bad_target_is_refused_without_being_shown(tmp_path):
    command = [ENTROPYD, "serve", "--notify", "json://127.0.0.1:9", "--notify", f"slak://{SECRET}"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=tmp_path, env=clean_environment()
    )
    assert (done.returncode, "target 2" in done.stderr) == (1, True)
    assert SECRET not in done.stdout + done.stderr
