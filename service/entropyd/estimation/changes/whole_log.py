"""The changes of a stream whose steps are all in memory."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from entropyd.core.stream_settings import SENSITIVITIES, Settings
from entropyd.estimation.changes.detector import Detector
from entropyd.estimation.changes.habits import StreamIncident
from entropyd.estimation.changes.lasting import followed
from entropyd.estimation.changes.results import Change, Scored
from entropyd.estimation.changes.review import Review
from entropyd.estimation.changes.rhythm import Rhythm
from entropyd.estimation.changes.silences import gaps_between, silences
from entropyd.estimation.changes.steps import Timed, pooled_steps


class Findings(NamedTuple):
    scored: list[Scored]
    changes: list[Change]
    incidents: list[StreamIncident]


def findings_in(steps: Sequence[Timed], settings: Settings) -> Findings:
    gain = SENSITIVITIES[settings.sensitivity]
    if not gain:
        return Findings([], [], [])
    detector, pooled = Detector(gain=gain), list(pooled_steps(steps))
    candidates = [change for _, change in detector.score([], pooled) if change]
    gaps = gaps_between(None, ((start, end) for start, end, _ in steps))
    candidates += silences(gaps, detector.scored, gain)

    hour_s, hours = settings.lengths_s[1], Counter[int]()
    for start, _, profile in steps:
        hours[start - start % hour_s] += profile.n
    review = Review(settings, detector.scored, [], Rhythm(hours, hour_s))
    changes = followed(None, review.changes_among(candidates), pooled, detector.scored)
    return Findings(detector.scored, changes, review.incidents)
