"""What waits to be filed, and how soon that should be done."""

from enum import IntEnum, auto
from typing import NamedTuple

# Work is measured in symbols. A filing rewrites a step, an hour and a day, however little it adds.
_WORK_OF_A_PERIOD = 300
_WORTH_FILING, _TOO_MUCH = 20_000, 400_000
_STEPS_A_FILING = 5


class Urgency(IntEnum):
    LATER = auto()
    """A few small steps, which can go together with the next ones."""
    NEXT_SWEEP = auto()
    NOW = auto()
    BEFORE_NEXT_WRITE = auto()
    """A flood is slowed to the pace of filing, so that memory stays bounded."""


class Backlog(NamedTuple):
    inbox_entries: int
    inbox_symbols: int
    closed_steps: int
    first_step_symbols: int

    @property
    def urgency(self) -> Urgency:
        work_of_a_step = self.first_step_symbols + _WORK_OF_A_PERIOD
        work = self.inbox_symbols + self.inbox_entries * _WORK_OF_A_PERIOD
        work += self.closed_steps * work_of_a_step
        # One step, however large, is never worth holding writers for.
        if work - work_of_a_step >= _TOO_MUCH:
            return Urgency.BEFORE_NEXT_WRITE
        if work >= _WORTH_FILING:
            return Urgency.NOW
        if self.inbox_entries or self.closed_steps >= _STEPS_A_FILING:
            return Urgency.NEXT_SWEEP
        return Urgency.LATER
