"""Pausing the work in the background while a long request runs."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager


class BackgroundPause:
    """The background gets at least half of the time, however many such requests come."""

    def __init__(self) -> None:
        self._may_run = asyncio.Event()
        self._may_run.set()
        self._may_pause_from = 0.0

    @contextmanager
    def requested(self) -> Iterator[None]:
        began = time.monotonic()
        if began < self._may_pause_from or not self._may_run.is_set():
            yield
            return
        self._may_run.clear()
        try:
            yield
        finally:
            ended = time.monotonic()
            self._may_pause_from = ended + (ended - began)
            self._may_run.set()

    async def wait(self) -> None:
        """Return once no request has the background paused."""
        await self._may_run.wait()
