"""Recording the requests of a web application."""

from collections.abc import Awaitable, Callable, Iterable, MutableMapping
from typing import Any

from entropyd_client._encoding import listed
from entropyd_client._errors import InvalidArgumentError
from entropyd_client._recorder import Recorder, finish_all
from entropyd_client._templates import route_template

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
