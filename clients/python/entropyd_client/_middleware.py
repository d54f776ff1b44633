"""Recording the requests of a web application."""

import re
from collections.abc import Awaitable, Callable, Iterable, Mapping, MutableMapping
from typing import Any

from entropyd_client._encoding import listed
from entropyd_client._errors import InvalidArgumentError
from entropyd_client._recorder import Recorder, finish_all

_Message = MutableMapping[str, Any]
_Receive = Callable[[], Awaitable[_Message]]
_Send = Callable[[_Message], Awaitable[None]]
_App = Callable[[_Message, _Receive, _Send], Awaitable[None]]

_FIELDS: dict[str, Callable[[_Message, int], str | int | None]] = {
    "route": lambda scope, _: route_template(scope),
    "status": lambda _, status: status,
    "client": lambda scope, _: (scope.get("client") or [None])[0],
    "path": lambda scope, _: scope["path"],
    "method": lambda scope, _: scope["method"],
}


class RecorderMiddleware:
    """ASGI middleware that counts each HTTP request into `{prefix}.{field}`, for each field.

    The fields can be route, status, client, path and method. When the server shuts down, it flushes
    every `Recorder` of the process. Other keyword arguments are those of `Recorder`.
    """

    def __init__(
        self,
        app: _App,
        prefix: str,
        *,
        fields: str | Iterable[str] = ("route", "status", "client"),
        **options: Any,
    ) -> None:
        names = listed(fields)
        if unknown := [name for name in names if name not in _FIELDS]:
            raise InvalidArgumentError(f"{unknown[0]!r} is not one of {', '.join(_FIELDS)}")
        self._app = app
        self._recorders = {name: Recorder(f"{prefix}.{name}", **options) for name in names}

    async def __call__(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        if scope["type"] == "lifespan":
            return await self._live(scope, receive, send)
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        status = 500  # What the server answers if the application does not.

        async def watched_send(message: _Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        try:
            await self._app(scope, receive, watched_send)
        finally:
            for name, recorder in self._recorders.items():
                if (symbol := _FIELDS[name](scope, status)) is not None:
                    recorder.record(symbol)

    async def _live(self, scope: _Message, receive: _Receive, send: _Send) -> None:
        """uvicorn ends by the signal that it was sent, so nothing runs at exit."""
        has_listened = False

        async def noting_receive() -> _Message:
            nonlocal has_listened
            has_listened = True
            return await receive()

        async def flushing_send(message: _Message) -> None:
            if message["type"].startswith("lifespan.shutdown"):
                finish_all(Recorder.flush)
            await send(message)

        try:
            await self._app(scope, noting_receive, flushing_send)
        except Exception:
            if has_listened:
                raise
        # An application with no lifespan, such as Django, raises or returns at once.
        if not has_listened:
            for _ in "startup", "shutdown":
                await flushing_send({"type": f"{(await receive())['type']}.complete"})


# The template of the route that answered a request, such as /api/users/{id}.
#
# Starlette and FastAPI leave only the innermost route in the ASGI scope. Its template lacks the
# prefixes of mounts and, in newer releases, those of included routers. So the prefix is taken from
# the request's own path.


def route_template(scope: Mapping[str, Any]) -> str:
    """What matched no route stays as it is, since it shows a scan."""
    path: str = scope["path"].partition(";")[0]  # What follows may be a session's id.
    parameters = scope.get("path_params", {})
    route: Any = scope.get("route")
    is_mount = hasattr(route, "routes")
    if is_mount or not hasattr(route, "path"):
        return _with_names(path, parameters)

    template: str = route.path
    prefix = _prefix_before(route, path, parameters)
    if prefix is None:
        return f"{scope.get('root_path', '')}{template}"
    own_names = route.path_regex.groupindex
    of_prefix = {name: value for name, value in parameters.items() if name not in own_names}
    return _stripped_root(scope) + _with_names(prefix, of_prefix) + template


def _prefix_before(route: Any, path: str, parameters: Mapping[str, Any]) -> str | None:
    """The part of the path before that which the route matched. None for an unknown framework."""
    if not hasattr(route, "path_regex"):
        return None
    for boundary in re.finditer(r"/|\Z", path):
        match = route.path_regex.match(path[boundary.start() :])
        if match and _gives_same_text(match, parameters):
            return path[: boundary.start()]
    return None


def _gives_same_text(match: re.Match[str], parameters: Mapping[str, Any]) -> bool:
    """A parameter that takes slashes, such as {file:path}, would match the prefix too."""
    return all(
        text == parameters[name]
        for name, text in match.groupdict().items()
        if isinstance(parameters.get(name), str)
    )


def _stripped_root(scope: Mapping[str, Any]) -> str:
    """The application's root path, if a proxy has taken it off the request's path."""
    root: str = scope.get("app_root_path", scope.get("root_path", "")).rstrip("/")
    return "" if f"{scope['path']}/".startswith(f"{root}/") else root


def _with_names(path: str, parameters: Mapping[str, Any]) -> str:
    """Put each parameter's name in the place of its value.

    >>> _with_names("/v1/teams/1/keys", {"version": "1", "team": 1})
    '/v{version}/teams/{team}/keys'
    """
    named_end = ""
    for name, value in reversed(list(parameters.items())):
        text = str(value)
        start = f"{path}/".rfind(f"/{text}/")
        if start >= 0:
            start += len("/")
        else:
            start = path.rfind(text)  # It is only a part of its segment.
        if start >= 0:
            path, named_end = path[:start], f"{{{name}}}{path[start + len(text) :]}{named_end}"
    return path + named_end
