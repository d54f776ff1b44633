"""Why cli/serving/workers.py exists. If uvicorn's supervisor learns these, it can go."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest

from tests.operations.processes import is_running
from tests.support import require_program, wait_until
from tests.support.process import running_service

APP = """
async def app(scope, receive, send):
    await send({"type": "http.response.start", "status": 204})
    await send({"type": "http.response.body"})
"""


def listeners_of(port):
    """Linux spreads connections evenly over a port's sockets, but not over one socket's readers."""
    table = subprocess.check_output([require_program("ss"), "-Hltn", f"sport = :{port}"], text=True)
    return len(table.splitlines())


@pytest.fixture
def uvicorn(tmp_path):
    (tmp_path / "bare.py").write_text(APP)
    log = tmp_path / "log"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "uvicorn", "bare:app", "--workers=2", "--lifespan=off"]
    with ExitStack() as stack:
        output = stack.enter_context(log.open("w"))
        parent = subprocess.Popen(
            [*command, f"--port={port}"],
            cwd=tmp_path,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        stack.enter_context(parent)
        stack.callback(os.killpg, parent.pid, signal.SIGKILL)

        def workers():
            found = re.findall(r"server process \[(\d+)", log.read_text())
            return found if len(found) == 2 else None

        yield parent, wait_until(workers, "two workers"), port


def test_uvicorns_workers_share_one_socket_and_outlive_a_kill(uvicorn):
    parent, workers, port = uvicorn
    url = f"http://127.0.0.1:{port}"
    wait_until(lambda: httpx.get(url, trust_env=False), "a reply", ignoring=httpx.TransportError)
    assert listeners_of(port) == 1
    parent.kill()
    parent.wait()
    assert httpx.get(url, trust_env=False).status_code == 204
    assert all(map(is_running, workers))


def test_ours_have_a_socket_each_and_free_the_port():
    with running_service("--workers", 2) as service:
        assert listeners_of(service.port) == 2
        service.kill()
        wait_until(lambda: listeners_of(service.port) == 0, "the port to be free")
