"""What scoring gives, as it is stored."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.changes.causes import Cause

MEMORY = 360
"""A score needs the measures of this many earlier steps."""


class Scored(NamedTuple):
    """What later scores need of a step."""

    pooled_from: int
    start: int
    end: int
    n: int
    score: float | None
    """None while there is too little history."""
    stood_out: bool
    """It is a change, or would be but for a habit."""
    is_usual: bool
    measures: NDArray[np.float16]
    """Those of MEASURES, and last the size of the entropy's score."""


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
