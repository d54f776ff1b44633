"""Adding the records that have just been counted to their feed's samples."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Sequence
from random import Random
from weakref import WeakValueDictionary

from entropyd.core.config import Config
from entropyd.core.names import feed_part
from entropyd.protocol import SampleShape
from entropyd.samples.sample import Rows, Sample, by_step, samples_of
from entropyd.store import Clock, Store
from entropyd.store.tasks import isolated

_WORTH_A_THREAD = 5_000
"""Records."""


class Sampling:
    def __init__(self, store: Store, config: Config, clock: Clock | None) -> None:
        self._samples, self._config = store.samples, config
        self._clock = clock or time.time
        self._random = Random()
        self._waiting: dict[str, list[Rows | Sample]] = defaultdict(list)
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def shape(self, stream: str, feed_size: int | None) -> SampleShape:
        """For a feed that has this stream, or soon will."""
        settings = await self._samples.settings_of(stream) or self._config.defaults
        return SampleShape(settings.lengths_s[0], self._size(feed_size))

    async def add(self, stream: str, new: Sequence[Rows | Sample], feed_size: int | None) -> None:
        """`stream` has counted them. It never fails, since a retry would find them counted.

        Requests that come while one is storing are stored together.
        """
        feed, size = feed_part(stream), self._size(feed_size)
        if not (new and size):
            return
        self._waiting[feed] += new
        async with self._turns.setdefault(feed, asyncio.Lock()):
            if waiting := self._waiting.pop(feed, None):
                with isolated(f"sampling the records of {feed}"):
                    await self._store(stream, waiting, size)

    async def _store(self, stream: str, waiting: Sequence[Rows | Sample], size: int) -> None:
        settings = await self._samples.settings_of(stream)
        if not (settings and settings.step_s and settings.history):
            return
        step_s, now = settings.step_s, int(self._clock())
        latest = now + self._config.limits.max_future_s

        def draw() -> list[Sample]:
            rows = (each for each in waiting if isinstance(each, Rows))
            drawn = (it for it in waiting if isinstance(it, Sample) and it.start <= latest)
            samples = [*samples_of(rows, step_s, size, now, latest, self._random), *drawn]
            return by_step(samples, step_s, size, self._random)

        is_long = sum(len(each.seconds) for each in waiting) > _WORTH_A_THREAD
        samples = await asyncio.to_thread(draw) if is_long else draw()
        await self._samples.add(feed_part(stream), samples, size, settings.history)

    def _size(self, feed_size: int | None) -> int:
        """An operator who keeps none overrules every feed."""
        return self._config.sample if feed_size is None or not self._config.sample else feed_size
