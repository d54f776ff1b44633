"""The production set-up of docs/operations.md, with its folders moved under a temporary one."""

import re
import shlex
import subprocess
from pathlib import Path

import httpx

from tests.cli.logs import access_log, requests
from tests.support import require_program, wait_until
from tests.support.process import ENTROPYD, running_service

ROOT = Path(__file__).parents[2]


def relocated(name, folder):
    text = (ROOT / name).read_text().replace("/opt/entropyd/bin/entropyd", ENTROPYD)
    return re.sub(r"/(etc|var)/", rf"{folder}/\1/", text)


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "entropyd.service"
    unit.write_text(relocated("deploy/systemd/entropyd.service", tmp_path))
    command = [require_program("systemd-analyze"), "verify", unit]
    checked = subprocess.run(command, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stderr
    assert "entropyd.service" not in checked.stderr  # An unknown key is only warned of.


def test_the_units_command_runs_with_the_manuals_settings(tmp_path):
    unit = relocated("deploy/systemd/entropyd.service", tmp_path)
    [steps] = re.findall(
        r"^mkdir .*?^EOF\n", relocated("docs/operations.md", tmp_path), re.M | re.S
    )
    subprocess.run(["bash", "-e", "-c", steps], check=True)
    settings_file = Path(re.search(r"^EnvironmentFile=(.*)", unit, re.M)[1])
    assert settings_file.stat().st_mode & 0o777 == 0o600
    settings = dict(line.split("=", 1) for line in settings_file.read_text().splitlines())

    log = Path(settings["ENTROPYD_FOLLOW"])
    log.parent.mkdir(parents=True)
    log.write_bytes(access_log(requests(200)))

    program, command, *flags = shlex.split(re.search(r"^ExecStart=(.*)", unit, re.M)[1])
    assert (program, command) == (ENTROPYD, "serve")
    with (
        running_service(*flags, env=settings, new_python=True) as service,
        httpx.Client(base_url=service.url, trust_env=False, timeout=60) as http,
    ):
        writer, reader = (("", settings[f"ENTROPYD_{role}_TOKEN"]) for role in ("WRITE", "READ"))
        http.post("/v1/streams/s/events", json=["a"], auth=writer).raise_for_status()
        assert http.get("/v1/streams/s/entropy", auth=reader).json()["n"] == 1
        assert http.get("/v1/streams/s/entropy").status_code == 401
        wait_until(
            lambda: http.get("/v1/streams/access.path/entropy", auth=reader).json().get("n") == 200,
            "the log to be counted",
        )
        assert service.stop() == 0
