"""What scoring gives, as it is stored."""

from dataclasses import dataclass

import msgspec

from entropyd.core.stream_settings import Kind

THRESHOLD = 5.0
"""The size of score from which a step stands out."""

MEMORY = 1_000
"""A score needs the measures of this many earlier steps."""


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
