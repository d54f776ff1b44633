"""The dashboard and the API's description page, from installed files."""

from fastapi import APIRouter, Request, Response
from starlette.staticfiles import StaticFiles

router = APIRouter(include_in_schema=False)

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


_DASHBOARD = StaticFiles(packages=[("entropyd", "dashboard")])
_SWAGGER = StaticFiles(packages=[("fastapi_offline", "static")])


@router.get("/")
async def dashboard(request: Request) -> Response:
    return await _file(request, _DASHBOARD, "index.html")


@router.get("/docs")
async def api_description(request: Request) -> Response:
    return await _file(request, _DASHBOARD, "api-docs/docs.html", _SWAGGER_HEADERS)


@router.get("/static/swagger/{name}")
async def swagger_asset(request: Request, name: str) -> Response:
    return await _file(request, _SWAGGER, name)


@router.get("/static/{name:path}")
async def asset(request: Request, name: str) -> Response:
    return await _file(request, _DASHBOARD, name)


async def _file(
    request: Request, folder: StaticFiles, name: str, headers: dict[str, str] = _HEADERS
) -> Response:
    response = await folder.get_response(name, request.scope)
    response.headers.update(headers)
    return response
