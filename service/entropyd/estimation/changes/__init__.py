"""Whether a step broke from the steps before it, and why. docs/changes.md explains the method.

measures.py        what changed among the symbols
entropy_scores.py  what changed in the entropy
detector.py        from those to one score for each step
habits.py          incidents, and which of them are routine
results.py         what is stored of a step and of a change
causes.py          the kind of change, its symbols, and words for them
"""

from entropyd.estimation.changes.causes import Cause, Kind, Mover, described
from entropyd.estimation.changes.entropy_scores import MIN_EVENTS, THRESHOLD
from entropyd.estimation.changes.habits import CALM_STEPS, Incident, worth_remembering
from entropyd.estimation.changes.results import MEMORY, Change, Scored

__all__ = [
    "CALM_STEPS",
    "MEMORY",
    "MIN_EVENTS",
    "THRESHOLD",
    "Cause",
    "Change",
    "Incident",
    "Kind",
    "Mover",
    "Scored",
    "described",
    "worth_remembering",
]
