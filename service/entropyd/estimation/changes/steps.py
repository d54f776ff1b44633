"""Steps as they are scored: the quiet ones are pooled until they have enough events."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

from entropyd.estimation.point import point_estimate
from entropyd.estimation.sketches.profile import Profile, joined

MIN_EVENTS = 10

Timed: TypeAlias = tuple[int, int, Profile]
"""The start, end and profile of a step with events."""


class Step(NamedTuple):
    """A step, with any before it that had too few events to be scored alone."""

    pooled_from: int
    start: int
    end: int
    profile: Profile
    rate: float
    """In events a step."""
    gap_s: int
    """The longest time without events since the Step before."""
    entropy: float
    unseen_mass: float


def pooled_steps(steps: Iterable[Timed], last_end: int | None = None) -> Iterator[Step]:
    """`last_end` is that of the step before these. A last few events wait for more."""
    waiting: list[Timed] = []
    gap_s = 0
    for start, end, profile in steps:
        waiting.append((start, end, profile))
        if last_end is not None:
            gap_s = max(gap_s, start - last_end)
        last_end = end
        if sum(part.n for _, _, part in waiting) >= MIN_EVENTS:
            yield _pooled(waiting, gap_s)
            waiting, gap_s = [], 0


def _pooled(parts: list[Timed], gap_s: int) -> Step:
    (pooled_from, _, _), (start, end, last) = parts[0], parts[-1]
    whole = joined([profile for _, _, profile in parts])
    summary = whole.summary
    # A flood's rate is its own step's, however long the few events before it had waited.
    rate = last.n if last.n >= MIN_EVENTS else whole.n * (end - start) / (end - pooled_from)
    # Half an event keeps a step with no singleton from having no unseen mass at all.
    unseen_mass = max(summary.f1 + summary.unstored, 0.5) / summary.n
    entropy = point_estimate(summary).entropy
    return Step(pooled_from, start, end, whole, float(rate), gap_s, entropy, unseen_mass)
