"""The decorator that makes one plan a plain method of Client and a coroutine of AsyncClient."""

import functools
import inspect
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, overload

from entropyd_client._exchange import Plan

P = ParamSpec("P")
T = TypeVar("T")


class _Blocking(Protocol):
    def __enter__(self) -> Any: ...


class _Awaiting(Protocol):
    async def __aenter__(self) -> Any: ...


class route(Generic[P, T]):
    def __init__(self, plan: Callable[Concatenate[Any, P], Plan[T]]) -> None:
        @functools.wraps(plan)
        def blocking(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return client._run(plan(client, *args, **kwargs))

        @functools.wraps(plan)
        async def awaitable(client: Any, /, *args: P.args, **kwargs: P.kwargs) -> Any:
            return await blocking(client, *args, **kwargs)

        self._blocking = blocking
        self._awaitable = awaitable

    @overload
    def __get__(self, client: _Blocking, owner: Any) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: _Awaiting, owner: Any) -> Callable[P, Coroutine[Any, Any, T]]: ...
    @overload
    def __get__(self, client: None, owner: Any) -> Callable[..., Any]: ...
    def __get__(self, client: Any, owner: Any) -> Any:
        is_async = inspect.iscoroutinefunction(getattr(owner, "_run", None))
        method: Any = self._awaitable if is_async else self._blocking
        return method.__get__(client, owner)
