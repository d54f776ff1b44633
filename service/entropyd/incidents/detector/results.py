"""What scoring gives, as it is stored."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import msgspec

from entropyd.core.settings import Kind

THRESHOLD = 5.0
"""The size of score from which a step stands out."""

MEMORY = 1_000
"""A score needs the measures of this many earlier steps."""

_LONGEST_S, _LONGEST_STEPS = 86_400, 10
"""What has lasted for both is the new usual."""

Followed: TypeAlias = Literal["share", "rate", "variety"]
"""A symbol's share, the events in a step, or the effective number of symbols."""


class Gaps(msgspec.Struct, array_like=True, gc=False):
    """Times without events, in seconds."""

    own_s: int
    """The longest since the step before."""
    is_own_usual: bool
    usual_s: int | None
    """The longest that is ordinary for the stream. None while there is too little history."""


class Scored(msgspec.Struct, array_like=True, gc=False):
    """What later scores need of a step."""

    pooled_from: int
    start: int
    end: int
    rate: float
    """In events a step."""
    gaps: Gaps
    measures: bytes
    """Those of MEASURES, as 16-bit floats."""
    score: float | None = None
    """None while there is too little history."""
    stood_out: bool = False
    """It is a change, unless it is routine or of a kind that the stream leaves out."""
    is_usual: bool = True
    """Later steps are compared with it."""
    is_first_sighting: bool = False
    """It stood out for a few symbols that had never been seen."""


@dataclass(frozen=True, slots=True)
class Mover:
    symbol: str
    share: float
    baseline_share: float


@dataclass(frozen=True, slots=True)
class Volume:
    """In events a step."""

    now: float
    usual: float
    step_s: int


@dataclass(frozen=True, slots=True)
class Median:
    now: str
    usual: str
    is_up: bool


FigureName: TypeAlias = Literal["new_share", "one_offs", "first_seen", "returning", "variety"]


@dataclass(frozen=True, slots=True)
class Figure:
    """What raised the alarm, where that is no one symbol's share. It held for `steps` in a row."""

    name: FigureName
    now: float
    usual: float
    steps: int = 1


@dataclass(frozen=True, slots=True)
class Cause:
    kind: Kind
    is_up: bool
    symbols: tuple[Mover, ...]
    """The one that surged and others that moved, or examples of the new ones."""
    new_share: float = 0.0
    usual_new_share: float = 0.0
    first_seen: int = 0
    """How many symbols had never been seen, if the change rests on just a few such."""
    volume: Volume | None = None
    """Release 1.1 stored none."""
    median: Median | None = None
    """Only where the symbols are buckets of numbers."""
    figure: Figure | None = None

    @property
    def mover(self) -> Mover | None:
        """The one symbol that it is about, if there is one."""
        is_about_one = self.kind == "surge" or (self.kind == "shift" and not self.figure)
        return self.symbols[0] if is_about_one and self.symbols else None

    @property
    def subject(self) -> tuple[Kind, str | bool]:
        """Causes with the same subject say the same thing."""
        return self.kind, self.mover.symbol if self.mover else self.is_up

    @property
    def extent(self) -> float:
        """How far it went, beside others of its subject."""
        if mover := self.mover:
            return mover.share if self.kind == "surge" else -mover.share
        if self.kind == "volume" and self.volume:
            return abs(math.log(self.volume.now / self.volume.usual))
        return self.new_share


@dataclass(frozen=True, slots=True)
class Lasting:
    """A cause goes on while one figure of the steps stays beyond `halfway`."""

    figure: Followed
    symbol: str
    halfway: float
    is_up: bool
    usual_rate: float
    usual_entropy: float
    usual_symbols: tuple[str, ...]
    """Those that the cause pushed aside, and that will return."""
    since: int
    """The start of the episode that it is the cause of."""
    until: int
    after: "Lasting | None" = None
    """An earlier cause, which had only just ended."""
    score: float = 0.0
    """The largest in size so far."""


@dataclass(frozen=True, slots=True)
class Change:
    start: int
    end: int
    pooled_from: int
    incident_start: int
    score: float
    entropy: float
    baseline: float
    n: int
    cause: Cause
    lasting: Lasting | None = None
    caution: float = 1.0
    """About how many times as much it would score, were its stream's history long."""
    began: int | None = None
    """Earlier than `start` if it took several steps in a row to stand out."""
    baseline_correction: float = 0.0
    """The part of `baseline` that is due to the step's unusual number of events."""

    @property
    def until(self) -> int:
        """Its end, or that of the last later step in which its cause went on, up to a day."""
        until = max(self.end, self.lasting.until) if self.lasting else self.end
        return min(until, max(self.usual_at, self.start + self._step_s))

    @property
    def usual_at(self) -> int:
        """When its cause, if it goes on, is the new usual."""
        since = self.incident_start
        if self.lasting:
            since = min(since, self.lasting.since)
        return since + max(_LONGEST_S, _LONGEST_STEPS * self._step_s)

    @property
    def _step_s(self) -> int:
        """A silence is many steps long."""
        return self.cause.volume.step_s if self.cause.volume else self.end - self.start
