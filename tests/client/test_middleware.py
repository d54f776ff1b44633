import subprocess
import sys
from collections import Counter

import httpx
import pytest

from entropyd_client import Client, InvalidArgumentError, RecorderMiddleware
from tests.support import free_port, wait_until

APPS = """
from fastapi import APIRouter, FastAPI
from starlette.responses import Response
from starlette.routing import Route, Router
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

def router_of(*paths, prefix=""):
    router = APIRouter(prefix=prefix)
    for path in paths:
        router.get(path)(lambda: None)
    return router

def nested_app(**options):
    api, inner, outer, app = APIRouter(), FastAPI(), FastAPI(), FastAPI(**options)
    items = router_of("/{id}", "")
    api.include_router(items, prefix="/users")
    api.include_router(items, prefix="/orders")
    api.include_router(router_of("/{id:int}", prefix="/keys"), prefix="/teams/{team}")
    api.include_router(router_of("/{name:path}"), prefix="/files")
    app.include_router(api, prefix="/api")
    inner.include_router(items, prefix="/jobs")
    outer.mount("/inner", inner)
    app.mount("/outer", outer)
    app.mount("/sites/{site}", inner)
    app.mount("/plain", Router([Route("/pages/{page}", lambda _: Response())]))
    app.mount("/static", with_no_lifespan)
    app.add_middleware(RecorderMiddleware, prefix="api", flush_interval=600)
    return app

nested = nested_app()
rooted = nested_app(root_path="/shop")
"""
PATHS = ["/users/0", "/.env", *(f"/users/{number}" for number in range(1, 199))]
ROUTES = {
    "/api/users/1": "/api/users/{id}",
    "/api/users/users": "/api/users/{id}",
    "/api/orders/2": "/api/orders/{id}",
    "/api/orders": "/api/orders",
    "/api/teams/7/keys/007": "/api/teams/{team}/keys/{id:int}",
    "/api/teams/teams/keys/1": "/api/teams/{team}/keys/{id:int}",
    "/api/files/api/files/a.txt": "/api/files/{name:path}",
    "/api/files/": "/api/files/{name:path}",
}
MOUNTED_ROUTES = {
    "/outer/inner/jobs/3": "/outer/inner/jobs/{id}",
    "/sites/paris/jobs/4": "/sites/{site}/jobs/{id}",
    "/plain/pages/5": "/plain/pages/{page}",
    "/static/site.css": "/static/site.css",
    "/.env": "/.env",
    "/api/.env": "/api/.env",
    "/outer/.env": "/outer/.env",
    "/outer/inner/.env": "/outer/inner/.env",
    "/sites/paris/.env": "/sites/{site}/.env",
}


def serve_and_stop(app, service, tmp_path, monkeypatch, paths=PATHS, flags=()):
    (tmp_path / "apps.py").write_text(APPS)
    monkeypatch.setenv("ENTROPYD_URL", service.url)
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", f"apps:{app}", "--port", str(port), *flags]
    with (
        subprocess.Popen([*command, "--log-level", "critical"], cwd=tmp_path) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http,
    ):
        try:
            for path in paths:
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


@pytest.mark.parametrize(
    ("app", "flags", "root", "routes"),
    [
        ("nested", [], "", ROUTES | MOUNTED_ROUTES),
        ("nested", ["--root-path", "/shop"], "/shop", ROUTES | MOUNTED_ROUTES),
        ("rooted", [], "/shop", ROUTES),  # Starlette finds no mounted route in this case.
    ],
    ids=["no root", "the server's root", "the application's root"],
)
def test_a_route_has_all_its_prefixes(service, tmp_path, monkeypatch, app, flags, root, routes):
    counted = serve_and_stop(app, service, tmp_path, monkeypatch, routes, flags)
    assert counted["api.route"] == Counter(root + route for route in routes.values())


def test_an_unknown_field_is_refused():
    with pytest.raises(InvalidArgumentError, match="'host' is not one of route"):
        RecorderMiddleware(None, "api", fields=["route", "host"])
