"""Counts by step, in steps that suit however long the log turns out to be."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from entropyd.analysis.in_memory import Steps
from entropyd.core.tallies import Tally

_LADDER = (1, 10, 60, 300, 900, 3_600, 21_600, 86_400)
"""Each is a multiple of the one before."""
_USUAL_STEP_S, _FEWEST_STEPS, _MOST_STEPS = 60, 60, 3_000


class Stepper:
    def __init__(self, step_s: int | None) -> None:
        self.step_s = step_s or _LADDER[0]
        self.untimed = 0
        self._is_fixed = step_s is not None
        self._streams: dict[str, dict[int, Counter[str]]] = defaultdict(
            lambda: defaultdict(Counter)
        )
        self._starts: set[int] = set()

    def add(self, streams: Mapping[str, Tally]) -> None:
        for name, tally in streams.items():
            for second, counts in tally.items():
                if second is None:
                    self.untimed += sum(counts.values())
                    continue
                self._starts.add(start := second - second % self.step_s)
                self._streams[name][start].update(counts)
        while len(self._starts) > _MOST_STEPS and self._can_lengthen(_LADDER[-1]):
            self._lengthen()

    def finish(self) -> dict[str, Steps]:
        """A minute, as in the service, unless that leaves too few steps to score."""
        while self._can_lengthen(_USUAL_STEP_S):
            if len({start // self._next() for start in self._starts}) < _FEWEST_STEPS:
                break
            self._lengthen()
        return {name: dict(sorted(steps.items())) for name, steps in self._streams.items()}

    def _can_lengthen(self, longest_s: int) -> bool:
        return not self._is_fixed and self.step_s < longest_s

    def _next(self) -> int:
        return _LADDER[_LADDER.index(self.step_s) + 1]

    def _lengthen(self) -> None:
        self.step_s, streams = self._next(), dict(self._streams)
        self._streams.clear()
        self._starts = set()
        for name, steps in streams.items():
            for start, counts in steps.items():
                self._starts.add(longer := start - start % self.step_s)
                self._streams[name][longer].update(counts)
