"""The dashboard and the API's description page, from installed files."""

import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

from fastapi import APIRouter, Request, Response

from entropyd.core.errors import Code, EntropydError

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {
    "html": "text/html",
    "js": "text/javascript",
    "css": "text/css",
    "svg": "image/svg+xml",
}
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
}
# Swagger UI's style sheet holds its icons.
_SWAGGER_HEADERS = _HEADERS | {
    "content-security-policy": _HEADERS["content-security-policy"].replace(
        "img-src 'self'", "img-src 'self' data:"
    )
}


@router.get("/")
async def dashboard(request: Request) -> Response:
    return _file(request, "index.html")


@router.get("/docs")
async def api_description(request: Request) -> Response:
    return _file(request, "api-docs/docs.html", _SWAGGER_HEADERS)


@router.get("/static/{name:path}")
async def asset(request: Request, name: str) -> Response:
    return _file(request, name)


@cache
def _files() -> dict[str, Traversable]:
    swagger = files("fastapi_offline").joinpath("static")
    found = {f"swagger/{n}": swagger / n for n in ("swagger-ui-bundle.js", "swagger-ui.css")}
    return found | dict(_below(files("entropyd").joinpath("dashboard"), ""))


def _below(folder: Traversable, path: str) -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _below(entry, f"{path}{entry.name}/")
        elif entry.name.rpartition(".")[2] in _MEDIA_TYPES:
            yield path + entry.name, entry


@cache
def _content(name: str) -> tuple[bytes, str]:
    content = _files()[name].read_bytes()
    return content, f'"{hashlib.sha256(content).hexdigest()[:20]}"'


def _file(request: Request, name: str, headers: dict[str, str] = _HEADERS) -> Response:
    if name not in _files():
        raise EntropydError(Code.NOT_FOUND, "there is no such file")
    content, tag = _content(name)
    headers = headers | {"etag": tag}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[name.rpartition(".")[2]])
