"""An episode is a run of one stream's changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from entropyd.estimation.changes import CALM_STEPS, Change


@dataclass(frozen=True, slots=True)
class Episode:
    stream: str
    start: int
    end: int
    """Of the last step so far in which its cause showed."""
    step_s: int
    peak: Change
    score: float
    """The largest of any of its steps."""
    is_new_usual: bool

    @property
    def calm_at(self) -> int:
        """A change from this time on is something else."""
        return self.end + CALM_STEPS * self.step_s


def episodes_in(stream: str, changes: Sequence[Change], step_s: int) -> list[Episode]:
    """Both are oldest first."""
    episodes = []
    for start, group in groupby(changes, key=lambda change: change.incident_start):
        run = list(group)
        strongest = max(run, key=lambda change: abs(change.score))
        last, peak = run[-1], _peak(run, strongest)
        is_new_usual = last.until >= last.usual_at
        episodes.append(
            Episode(stream, start, last.until, step_s, peak, strongest.score, is_new_usual)
        )
    return episodes


def _peak(run: Sequence[Change], strongest: Change) -> Change:
    """The step in which the strongest one's cause went furthest, against what was usual at first.

    That is seldom the strongest itself, because a score stops growing long before a flood does.
    """
    alike = [change for change in run if change.cause.subject == strongest.cause.subject]
    peak = max(alike, key=lambda change: (change.cause.extent, abs(change.score)))
    cause, first = peak.cause, alike[0].cause
    if cause.kind == "surge":
        leader = replace(cause.symbols[0], baseline_share=first.symbols[0].baseline_share)
        cause = replace(cause, symbols=(leader, *cause.symbols[1:]))
    if cause.volume and first.volume:
        cause = replace(cause, volume=replace(cause.volume, usual=first.volume.usual))
    return replace(peak, cause=cause)
