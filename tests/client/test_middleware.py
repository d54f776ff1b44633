import subprocess
import sys

import httpx
import pytest

from entropyd_client import Client, InvalidArgumentError, RecorderMiddleware
from tests.support import free_port, wait_until

APPS = """
from fastapi import FastAPI
from entropyd_client import Recorder, RecorderMiddleware

own = Recorder("own", flush_interval=600)
routed = FastAPI()
routed.add_middleware(RecorderMiddleware, prefix="api", flush_interval=600)

@routed.get("/users/{id}")
def user(id: int):
    own.record(id)
    return 1 / id

async def with_no_lifespan(scope, receive, send):
    assert scope["type"] == "http"
    await send({"type": "http.response.start", "status": 204})
    await send({"type": "http.response.body"})

bare = RecorderMiddleware(with_no_lifespan, "api", flush_interval=600)
"""
PATHS = ["/users/0", "/.env", *(f"/users/{number}" for number in range(1, 199))]


def serve_and_stop(app, service, tmp_path, monkeypatch):
    (tmp_path / "apps.py").write_text(APPS)
    monkeypatch.setenv("ENTROPYD_URL", service.url)
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", f"apps:{app}", "--port", str(port)]
    with (
        subprocess.Popen([*command, "--log-level", "critical"], cwd=tmp_path) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http,
    ):
        try:
            for path in PATHS:
                wait_until(lambda path=path: http.get(path), "the app", ignoring=httpx.HTTPError)
        finally:
            server.terminate()
    with Client() as client:
        return {each.stream: dict(client.counts(each.stream)) for each in client.streams()}


def test_sigterm_loses_no_request(service, tmp_path, monkeypatch):
    assert serve_and_stop("routed", service, tmp_path, monkeypatch) == {
        "api.route": {"/users/{id}": 199, "/.env": 1},
        "api.status": {"200": 198, "404": 1, "500": 1},
        "api.client": {"127.0.0.1": 200},
        "own": dict.fromkeys(map(str, range(199)), 1),
    }


def test_an_application_with_no_lifespan(service, tmp_path, monkeypatch):
    counted = serve_and_stop("bare", service, tmp_path, monkeypatch)
    assert (counted["api.status"], len(counted["api.route"])) == ({"204": 200}, 200)


def test_an_unknown_field_is_refused():
    with pytest.raises(InvalidArgumentError, match="'host' is not one of route"):
        RecorderMiddleware(None, "api", fields=["route", "host"])
