"""Whether a step broke from the steps before it, and why. See docs/methods/scoring.md.

steps.py      quiet steps pooled, so that each has enough events to be scored
records.py    the most that each symbol has had in ordinary traffic
run.py        each symbol through a run of steps: its shares, its records and its baseline
measures.py   a step against those records, and against the steps just before it
tails.py      how far out a measure is among its own earlier values
detector.py   from those to one score for each step
causes.py     the kind of a change, and the symbols behind it
silences.py   gaps between steps that are far longer than usual
rhythm.py     the volume that is usual at each time of day
habits.py     incidents, and which of them keep coming
review.py     which of the steps that stood out are changes
lasting.py    how long a change's cause goes on
whole_log.py  all of that at once, for steps that are in memory
results.py    what is stored of a step and of a change
wording.py    a change as a sentence
"""

from entropyd.core.stream_settings import Kind
from entropyd.estimation.changes.habits import CALM_STEPS, Reason, StreamIncident
from entropyd.estimation.changes.records import Records
from entropyd.estimation.changes.results import (
    MEMORY,
    THRESHOLD,
    Cause,
    Change,
    Scored,
)
from entropyd.estimation.changes.steps import MIN_EVENTS
from entropyd.estimation.changes.wording import described, sentences_of

__all__ = [
    "CALM_STEPS",
    "MEMORY",
    "MIN_EVENTS",
    "THRESHOLD",
    "Cause",
    "Change",
    "Kind",
    "Reason",
    "Records",
    "Scored",
    "StreamIncident",
    "described",
    "sentences_of",
]
