"""Assembling the application."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from functools import cache

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Route
from starlette.types import ASGIApp

from entropyd import __version__
from entropyd.api.gate import Gate
from entropyd.api.openapi import describe
from entropyd.api.replies import explain, problem_reply
from entropyd.api.routes import ROUTERS
from entropyd.api.worker import Worker
from entropyd.core.config import Config
from entropyd.core.errors import Code, EntropydError
from entropyd.store import Clock

_DESCRIPTION = (
    "How diverse your logs and traffic are, live, and how sure that figure is. Post events to a "
    "stream, then read its entropy and confidence interval."
)


def create_app(config: Config, clock: Clock | None = None) -> ASGIApp:
    """A `clock` replaces both Redis's and this machine's."""
    worker = Worker(config, clock)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        background = asyncio.create_task(worker.engine.run())
        yield
        background.cancel()
        with suppress(asyncio.CancelledError):
            await background
        await worker.close()

    app = FastAPI(
        title="entropyd",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.worker = worker
    app.openapi = cache(lambda: describe(app))  # type: ignore[method-assign]
    for router in ROUTERS:
        app.include_router(router)
    app.exception_handler(RequestValidationError)(_invalid_parameter)
    app.exception_handler(HTTPException)(_no_such_route)
    app.exception_handler(Exception)(_leave_to_gate)

    gate = Gate(app, worker, config)
    if not config.access.cors_origins:
        return gate
    return CORSMiddleware(
        gate,
        allow_origins=config.access.cors_origins,
        allow_methods=("GET", "HEAD", "POST", "PUT", "DELETE"),
        allow_headers=("Authorization", "Content-Encoding", "Idempotency-Key"),
        expose_headers=("Retry-After",),
    )


async def _invalid_parameter(_: Request, error: RequestValidationError) -> Response:
    raise EntropydError(Code.INVALID_PARAMETER, explain(error.errors()))


async def _no_such_route(request: Request, error: HTTPException) -> Response:
    if error.status_code != 405:
        raise EntropydError(Code.NOT_FOUND, "there is no such route; /docs lists them")
    routes = (route for router in ROUTERS for route in router.routes)
    path = request.scope["path"]
    methods = {
        method
        for route in routes
        if isinstance(route, Route) and route.path_regex.match(path)
        for method in route.methods or ()
    }
    if not methods or "GET" in methods:  # FastAPI's own route for /openapi.json is not among them.
        methods |= {"GET", "HEAD"}
    allowed = ", ".join(sorted(methods))
    refusal = EntropydError(Code.METHOD_NOT_ALLOWED, f"this route takes {allowed}")
    return problem_reply(refusal, request.scope, {"allow": allowed})


async def _leave_to_gate(_: Request, error: Exception) -> Response:
    """Starlette would otherwise send its own plain-text 500 first."""
    raise error
