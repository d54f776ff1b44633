"""The points of a history: steps, or longer periods."""

from dataclasses import dataclass

from entropyd.estimation.blocks.neighbours import Borrowed
from entropyd.estimation.blocks.spread import Spread
from entropyd.estimation.summary import Summary


@dataclass(slots=True)
class Period:
    start: int
    end: int
    summary: Summary
    open: bool
    reaches_unsketched: bool = False
    spread: Spread | Borrowed | None = None
