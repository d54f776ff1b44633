"""Counts by step, in steps that suit however long the log turns out to be."""

from collections import defaultdict
from collections.abc import Mapping
from sys import intern

from entropyd.analysis.in_memory import Steps
from entropyd.core.tallies import Tally

_LADDER = (1, 10, 60, 300, 900, 3_600, 21_600, 86_400)
"""Each is a multiple of the one before."""
_USUAL_STEP_S, _FEWEST_STEPS, _MOST_STEPS = 60, 60, 3_000


class Stepper:
    """A step is a minute, as in the service, unless that gives too few to score or too many."""

    def __init__(self, step_s: int | None) -> None:
        self.step_s = step_s or _LADDER[0]
        self.untimed = 0
        self._is_fixed = step_s is not None
        self._streams: dict[str, dict[int, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
        self._starts: set[int] = set()

    def add(self, streams: Mapping[str, Tally]) -> None:
        for name, tally in streams.items():
            for second, counts in tally.items():
                if second is None:
                    self.untimed += sum(counts.values())
                else:
                    self._count(name, second, counts)
        while self._should_lengthen():
            self._lengthen()

    def finish(self) -> dict[str, Steps]:
        return {name: dict(sorted(steps.items())) for name, steps in self._streams.items()}

    def _count(self, name: str, second: int, counts: Mapping[str, int]) -> None:
        start = second - second % self.step_s
        self._starts.add(start)
        step = self._streams[name][start]
        for symbol, count in counts.items():
            if symbol in step:
                step[symbol] += count
            else:
                step[intern(symbol)] = count  # So that all steps share one copy of it.

    def _should_lengthen(self) -> bool:
        if self._is_fixed or self.step_s == _LADDER[-1]:
            return False
        if self.step_s >= _USUAL_STEP_S:
            return len(self._starts) > _MOST_STEPS
        longer_s = self._next()
        return len({start // longer_s for start in self._starts}) >= _FEWEST_STEPS

    def _next(self) -> int:
        return _LADDER[_LADDER.index(self.step_s) + 1]

    def _lengthen(self) -> None:
        self.step_s, streams = self._next(), dict(self._streams)
        self._streams.clear()
        self._starts = set()
        for name, steps in streams.items():
            for start, counts in steps.items():
                self._count(name, start, counts)
