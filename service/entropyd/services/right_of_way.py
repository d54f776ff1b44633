"""Letting a long request go ahead of the work in the background."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager


class RightOfWay:
    """The background gets at least half of the time, however many such requests come."""

    def __init__(self) -> None:
        self._clear = asyncio.Event()
        self._clear.set()
        self._free_from = 0.0

    @contextmanager
    def taken(self) -> Iterator[None]:
        began = time.monotonic()
        if began < self._free_from or not self._clear.is_set():
            yield
            return
        self._clear.clear()
        try:
            yield
        finally:
            self._free_from = 2 * time.monotonic() - began
            self._clear.set()

    async def give(self) -> None:
        await self._clear.wait()
