"""A step against its symbols' records, and against a baseline of the steps just before it.

A measure with a span of three or five is of what held in that many steps in a row, since ordinary
bursts are short. Counts are on the square-root scale and shares on the arcsine-root scale, on which
a small one and a large one have the same noise.
"""

import math
from collections.abc import Sequence
from enum import StrEnum
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.sketches.entries import Floats
from entropyd.incidents.detector.results import THRESHOLD
from entropyd.incidents.detector.run import LAG, Newest, Run, Step

_ENOUGH = 10
"""With fewer earlier values than this, a measure's least noise is raised."""

_TAIL = 0.1
_EXCESSES = 6.5
"""A change is this many mean excesses into the tail. Were the tail exponential, one step in 6,600
would be."""

_SETTLING = 20
"""The doubt in a tail known from m values, as 1 + 20/m."""

_UNSEEN = 40
"""The same for the first sighting of a symbol, which is then a change after some 500 steps."""

_FIRST_STEPS = 60
"""A stream's first steps are left out once it can spare them, since much looked new in those."""

_NUMBER_NOISE = 0.05
"""Of the root of the usual number of new symbols. It keeps a crowded step from standing out."""


class What(StrEnum):
    COUNT = "the most by which a symbol's count passes its record"
    SHARE = "the most by which a symbol's share passes a multiple of its record"
    NEW_SHARE = "the share of events whose symbols are new"
    ONE_OFFS = "the share of events that are a new symbol's only one"
    NEW_SYMBOLS = "the number of symbols that are new"
    RISE = "the logarithm of the events over the usual number"
    FALL = "the logarithm of the usual number over the events"
    ENTROPY = "the entropy's distance from the usual"


ABOUT_NEW_SYMBOLS = What.NEW_SHARE, What.ONE_OFFS, What.NEW_SYMBOLS


class Measure(NamedTuple):
    what: What
    span: int


_SPANS = {
    What.COUNT: (1,),
    What.SHARE: (3, LAG),
    What.NEW_SHARE: (1, LAG),
    What.ONE_OFFS: (3,),
    What.NEW_SYMBOLS: (1, 3, LAG),
    What.RISE: (1, 3),
    What.FALL: (3,),  # A sender that restarts leaves a thin step or two.
    What.ENTROPY: (1, 3),
}
MEASURES = [Measure(what, span) for what, spans in _SPANS.items() for span in spans]
PLACES: dict[tuple[What, int], int] = {measure: at for at, measure in enumerate(MEASURES)}

_RECORD_MULTIPLE = 3
"""Common symbols often pass their records by a little, which would hide a rare one's rise."""

_CROWDED = 1.5
"""A step with more than this many times the usual events has more new symbols for that alone."""

_FAR_BUSIER = 3
"""After steps with this many times as many events, a symbol is in several in a row by chance."""

# The least noise that each measure is taken to have, however steady the stream has been.
_SHARE_NOISE = 0.0225
"""It makes the smallest change a new symbol with about 2% of events."""
_FIRST_SEEN_NOISE, _CROWD_NOISE = 0.2, 0.305
"""One symbol is just enough where none has been new for long. A crowd takes three."""
_VOLUME_NOISE = 0.11
"""It makes the smallest change a doubling or a halving."""
_ENTROPY_NOISE = 0.02
"""In nats."""


class Measured(NamedTuple):
    values: Floats
    """Of MEASURES. NaN for one that cannot be measured."""
    noises: Floats
    newest: Newest
    gains: dict[Measure, Floats]
    """For each of the step's symbols, of the measures that take the largest."""
    growth: float
    """The step's events over the usual number."""
    usual_rate: float
    usual_entropy: float
    """At this step's number of events."""


def measured(run: Run, at: int) -> Measured:
    newest, baseline = run.newest(at), run.baseline
    steps = run.steps[at - LAG + 1 : at + 1][::-1]
    n, usual_n = steps[0].profile.n, median([step.profile.n for step in baseline])
    values, noises = [math.nan] * len(MEASURES), [math.nan] * len(MEASURES)
    gains: dict[Measure, Floats] = {}

    def note(what: What, span: int, value: float, *parts_of_noise: float) -> None:
        place = PLACES[what, span]
        values[place], noises[place] = value, math.hypot(*parts_of_noise)

    def note_largest(what: What, span: int, each: Floats, *parts_of_noise: float) -> None:
        gains[Measure(what, span)] = each
        note(what, span, float(each.max(initial=0)), *parts_of_noise)

    # A share among n independent events has a variance of 1/4n, of which this is a third.
    share_noise = math.hypot(_SHARE_NOISE, (12 * n) ** -0.5)
    # A symbol that only keeps its share of a busy step has gained nothing.
    expected = np.maximum(newest.count_records, newest.usual_shares * n)
    gain = np.sqrt(newest.held[1] * n) - np.sqrt(expected)
    note_largest(What.COUNT, 1, gain, _SHARE_NOISE * usual_n**0.5, 12**-0.5)
    expected = _scaled(_RECORD_MULTIPLE * np.maximum(newest.share_records, newest.usual_shares))
    for span in _SPANS[What.SHARE]:
        note_largest(What.SHARE, span, _scaled(newest.held[span]) - expected, share_noise)

    if newest.tells_new_symbols:
        for what, shares in (What.NEW_SHARE, newest.new_shares), (What.ONE_OFFS, newest.one_offs):
            for span in _SPANS[what]:
                note(what, span, math.asin(min(*shares[:span], 1) ** 0.5), share_noise)
        per_event = 1 / max(usual_n, n / _CROWDED)
        for span in _SPANS[What.NEW_SYMBOLS]:
            if span == 1:
                number, noise = newest.first_seen, _FIRST_SEEN_NOISE
            else:
                number, noise = newest.new_throughout(span), _CROWD_NOISE
            busiest_n = max(each.profile.n for each in steps[:span])
            number *= min(_FAR_BUSIER * n / busiest_n, 1)
            note(What.NEW_SYMBOLS, span, (number * per_event) ** 0.5, noise * per_event**0.5)

    falls = [math.log(usual_n / step.profile.n) for step in steps]
    # After a gap, a sender's backlog may come all at once.
    rises = [-fall - math.log(run.steps_taken(at - back)) for back, fall in enumerate(falls[:3])]
    for what, logs in (What.RISE, rises), (What.FALL, falls):
        for span in _SPANS[what]:
            note(what, span, min(logs[:span]), _VOLUME_NOISE, (3 * min(n, usual_n)) ** -0.5)

    usual_entropies = _usual_entropies(baseline, steps[:3])
    departures = [step.entropy - usual for step, usual in zip(steps, usual_entropies, strict=False)]
    correction = usual_entropies[0] - median([step.entropy for step in baseline])
    for span in _SPANS[What.ENTROPY]:
        distance = max(min(departures[:span]), -max(departures[:span]), 0)
        note(What.ENTROPY, span, distance, _ENTROPY_NOISE, n**-0.5, correction / 10)

    growth = math.exp(max(rises[0], 0)) if n > usual_n else n / usual_n
    usual_rate = median([step.rate for step in baseline])
    usual = usual_rate, usual_entropies[0]
    return Measured(np.array(values), np.array(noises), newest, gains, growth, *usual)


def _usual_entropies(baseline: Sequence[Step], steps: Sequence[Step]) -> list[float]:
    """For each step, the median of the baseline's, each first moved to its number of events.

    More events show more symbols: the estimate rises with ln n at a slope that is the unseen mass.
    """
    sizes = np.array([step.profile.n for step in baseline], np.float64)
    entropies = np.array([step.entropy for step in baseline])
    masses = np.array([step.unseen_mass for step in baseline])
    own_sizes = np.array([[step.profile.n] for step in steps])
    own_masses = np.array([[step.unseen_mass] for step in steps])
    moved = entropies + np.log(own_sizes / sizes) * np.sqrt(own_masses * masses)
    return [max(median(row), 0.0) for row in moved.tolist()]


def _scaled(shares: Floats) -> Floats:
    scaled: Floats = np.arcsin(np.sqrt(np.minimum(shares, 1)))
    return scaled


def _worth(measure: Measure) -> float:
    if measure.what is What.NEW_SYMBOLS:
        return 1.4  # A burst is one symbol however large it is, so this tail is short.
    if measure.span == 1 and measure.what is not What.ENTROPY:
        return 0.7  # Bursts give one step a longer tail than several.
    return 1.0


_WORTH = np.array([_worth(measure) for measure in MEASURES])
_IS_NUMBER = np.array([measure.what is What.NEW_SYMBOLS for measure in MEASURES])
_IS_FIRST_SEEN = np.array([measure == (What.NEW_SYMBOLS, 1) for measure in MEASURES])


class Tails(NamedTuple):
    """Each has a value for each of MEASURES."""

    median: Floats
    edge: Floats
    """Where the tail begins."""
    reach: Floats
    """How far past that a value scores the threshold. NaN if it has no earlier value."""

    def scores(self, values: Floats) -> Floats:
        """0 for a value that is short of the tail, or that cannot be judged."""
        return np.fmax(THRESHOLD * (values - self.edge) / self.reach, 0)


def tails_of(earlier: NDArray[np.float32], noises: Floats) -> Tails:
    """`earlier` has a row for each measure, oldest step first. NaN stands for no value."""
    [measured] = (~np.isnan(earlier[PLACES[What.RISE, 1]])).nonzero()
    spared = max(min(len(measured) - _ENOUGH, len(measured) // 2, _FIRST_STEPS), 0)
    ranked = np.sort(earlier[:, measured[spared] if len(measured) else 0 :])
    is_missing = np.isnan(ranked)  # Those are sorted last.
    known = np.maximum(np.where(is_missing[:, -1], is_missing.argmax(axis=1), ranked.shape[1]), 1)
    last, rows = known - 1, np.arange(len(ranked))
    edge_at = (last * (1 - _TAIL)).astype(np.intp)
    edge, median = ranked[rows, edge_at], ranked[rows, last // 2]
    excesses = np.fmax(ranked[:, edge_at.min() :] - edge[:, None], 0).sum(axis=1, dtype=np.float64)
    # A tail of few values can be short by chance, so the way up to it counts as one more.
    mean_excess = (excesses + edge - median) / (last - edge_at + 1)
    doubt = 1 + _SETTLING / known
    # That no symbol has been new means little in a short history.
    noises = noises * np.where(
        _IS_FIRST_SEEN, 1 + _UNSEEN / known, np.sqrt(np.maximum(_ENOUGH / known, 1))
    )
    noises = np.where(_IS_NUMBER, np.hypot(noises, _NUMBER_NOISE * edge), noises)
    reach = _EXCESSES / _WORTH * np.hypot(doubt * mean_excess, noises)
    return Tails(median.astype(np.float64), edge.astype(np.float64), reach)
