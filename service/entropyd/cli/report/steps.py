"""A log's events and a sample of its records, step by step."""

import math
from collections.abc import Iterable, Mapping
from random import Random
from sys import intern
from typing import TypeAlias

from entropyd.core.config import Config
from entropyd.formats import Batch
from entropyd.samples.sample import Sample, by_step, samples_of

_LENGTHS_S = 1, 10, 60
"""The last is the service's. The others are for a log that would have too few steps to score."""
_FEWEST_STEPS = 30

Steps: TypeAlias = Mapping[int, Mapping[str, int]]
"""Each step's counts, by its start, oldest first."""


class Stepper:
    def __init__(self, step_s: int | None, sample_size: int | None, seed: int = 0) -> None:
        self._lengths_s = [step_s] if step_s else list(_LENGTHS_S)
        self._size = Config(redis_url="").sample if sample_size is None else sample_size
        self.untimed = 0
        self._streams: dict[str, dict[int, dict[str, int]]] = {}
        self._samples: dict[int, bytes] = {}
        self._random = Random(seed)  # The same log gives the same report.

    @property
    def step_s(self) -> int:
        return self._lengths_s[0]

    def add(self, batch: Batch) -> None:
        seconds = (
            second for tally in batch.streams.values() for second in tally if second is not None
        )
        self._lengthen(seconds)
        for name, tally in batch.streams.items():
            for second, counts in tally.items():
                if second is None:
                    self.untimed += sum(counts.values())
                else:
                    self._count(name, second, counts)
        # Records with no time are put at a time that no report reads.
        self._sample(samples_of(batch.rows, self.step_s, self._size, 0, math.inf, self._random))

    def absorb(self, other: "Stepper") -> None:
        """It is of no use afterwards."""
        self._lengthen(start for steps in other._streams.values() for start in steps)
        self.untimed += other.untimed
        for name, steps in other._streams.items():
            own = self._streams.setdefault(name, {})
            for start, counts in steps.items():
                if other.step_s == self.step_s and start not in own:
                    own[start] = dict(zip(map(intern, counts), counts.values(), strict=True))
                else:
                    self._count(name, start, counts)
        for start, packed in other._samples.items():
            if other.step_s == self.step_s and start not in self._samples:
                self._samples[start] = packed
            elif packed:
                self._sample([Sample.from_bytes(packed)])

    def streams(self) -> dict[str, Steps]:
        return {name: dict(sorted(steps.items())) for name, steps in self._streams.items()}

    def samples(self, after_s: int, before_s: int) -> list[Sample]:
        starts = range(after_s - after_s % self.step_s, before_s, self.step_s)
        return [Sample.from_bytes(packed) for at in starts if (packed := self._samples.get(at))]

    def _count(self, name: str, second: int, counts: Mapping[str, int]) -> None:
        step = self._streams.setdefault(name, {}).setdefault(second - second % self.step_s, {})
        for symbol, count in counts.items():
            if symbol in step:
                step[symbol] += count
            else:
                step[intern(symbol)] = count  # So that all steps share one copy of it.

    def _sample(self, new: list[Sample]) -> None:
        old = [it for each in new for it in self.samples(each.start, each.end)]
        for sample in by_step(old + new, self.step_s, self._size, self._random):
            self._samples[sample.start] = sample.to_bytes(self._size)

    def _lengthen(self, new_seconds: Iterable[int]) -> None:
        if not self._lengths_s[1:]:
            return
        seconds = {*new_seconds, *(start for steps in self._streams.values() for start in steps)}
        step_s = self.step_s
        while (
            self._lengths_s[1:]
            and len({it // self._lengths_s[1] for it in seconds}) >= _FEWEST_STEPS
        ):
            del self._lengths_s[0]
        if self.step_s == step_s:
            return
        streams, samples = dict(self._streams), list(filter(None, self._samples.values()))
        self._streams.clear()
        self._samples.clear()
        for name, steps in streams.items():
            for start, counts in steps.items():
                self._count(name, start, counts)
        self._sample(list(map(Sample.from_bytes, samples)))
