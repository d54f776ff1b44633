"""The template of the route that answered a request, such as /api/users/{id}.

Starlette and FastAPI leave only the innermost route in the ASGI scope. Its template lacks the
prefixes of mounts and, in newer releases, those of included routers. So the prefix is taken from
the request's own path.
"""

import re
from collections.abc import Mapping
from typing import Any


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
