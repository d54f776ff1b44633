"""A step against its symbols' records, and against a baseline of the steps just before it.

A measure with a span of three or five is of what held in that many steps in a row, since ordinary
bursts are short. Counts are on the square-root scale and shares on the arcsine-root scale, on which
a small one and a large one have the same noise.
"""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from entropyd.estimation.sketches.entries import Floats
from entropyd.incidents.detector.results import THRESHOLD
from entropyd.incidents.detector.run import LAG, Marks, Run, by_step

_Array = TypeVar("_Array", Floats, Marks)

_LEAST_BASELINE = 5

_ENOUGH = 10
"""With fewer earlier values than this, a measure's least noise is raised."""

_TAIL = 0.1
_EXCESSES = 6.5
"""A change is this many mean excesses into the tail. Were the tail exponential, one step in 6,600
would be."""

SETTLING = 20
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
    GAIN = "the root of the largest deviance of a regular symbol that is above its record share"
    LOSS = "the same for one that is below its usual share"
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
    What.GAIN: (1, 3),
    What.LOSS: (1, 3),
    What.NEW_SHARE: (1, LAG),
    What.ONE_OFFS: (3,),
    What.NEW_SYMBOLS: (1, 3, LAG),
    What.RISE: (1, 3),
    What.FALL: (3,),  # A sender that restarts leaves a thin step or two.
    What.ENTROPY: (1, 3),
}
MEASURES = [Measure(what, span) for what, spans in _SPANS.items() for span in spans]
PLACES: dict[tuple[What, int], int] = {measure: at for at, measure in enumerate(MEASURES)}

_NEED_EVERY_SYMBOL = [what in (*ABOUT_NEW_SYMBOLS, What.GAIN) for what, _ in MEASURES]

_RECORD_MULTIPLE = 3
"""Common symbols often pass their records by a little, which would hide a rare one's rise."""

_COMMON = 0.02
"""The deviance is of symbols that have this share, now or usually."""

_CROWDED = 1.5
"""A step with more than this many times the usual events has more new symbols for that alone."""

_FAR_BUSIER = 3
"""After steps with this many times as many events, a symbol is in several in a row by chance."""

# The least noise that each measure is taken to have, however steady the stream has been.
_SHARE_NOISE = 0.0225
"""It makes the smallest change a new symbol with about 2% of events."""
_DEVIANCE_NOISE, _DEVIANCE_NOISE_AN_EVENT = 0.5, 0.025
"""The second keeps a slight move from standing out only because events are many."""
_FIRST_SEEN_NOISE, _CROWD_NOISE = 0.2, 0.305
"""One symbol is just enough where none has been new for long. A crowd takes three."""
_VOLUME_NOISE = 0.11
"""It makes the smallest change a doubling or a halving."""
_ENTROPY_NOISE = 0.02
"""In nats."""


_Found = Iterator[tuple[What, int, Floats, Floats]]
"""A measure, and its value and least noise in each step."""


class Measured:
    """The steps of a run from `first` on. It takes a step as usual if `is_usual` has no word yet.

    A verdict bears on no measure until LAG steps later, so one pass serves many steps.
    """

    def __init__(self, run: Run, is_usual: list[bool], first: int) -> None:
        self.run, self.n = run, run.sizes
        marks = np.array(is_usual + [True] * (len(run.steps) - len(is_usual)))
        self.baselines = run.baselines(marks)
        self.has_baseline = self.baselines.sum(axis=1) >= _LEAST_BASELINE
        self._first = max(first - LAG + 1, 0)
        self.seen = run.sightings(self._first, marks)
        self.usual_n = self._usual(self.n)
        self.usual_rates = self._usual(np.array([step.rate for step in run.steps]))
        # A share among n independent events has a variance of 1/4n, of which this is a third.
        self._share_noise = np.hypot(_SHARE_NOISE, (12 * self.n) ** -0.5)
        self.gains: dict[tuple[What, int], Floats] = {}
        """For each of `seen`, of the measures that take the largest against a record."""
        self.figures: dict[tuple[What, int], Floats] = {}
        """Of the measures of new symbols: each step's share or number of those."""

        self.values, self.noises = np.empty((2, len(run.steps), len(MEASURES)))
        """A row for each step, of MEASURES. A value that cannot be measured is NaN."""
        found = *self._records(), *self._shares(), *self._new(), *self._volume(), *self._entropy()
        for what, span, values, noises in found:
            self.values[:, PLACES[what, span]], self.noises[:, PLACES[what, span]] = values, noises
        # The steps that release 1.0 stored lack their rare symbols.
        is_partial = run.within_reach @ [step.profile.unknown > 0 for step in run.steps]
        self.values[np.outer(is_partial, _NEED_EVERY_SYMBOL)] = np.nan

    def _records(self) -> _Found:
        seen, noise = self.seen, np.hypot(_SHARE_NOISE * self.usual_n**0.5, 12**-0.5)
        # A symbol that only keeps its share of a busy step has gained nothing.
        expected = np.maximum(seen.count_records, seen.usual_shares * self.n[seen.at])
        yield self._largest(What.COUNT, 1, np.sqrt(seen.counts) - np.sqrt(expected), noise)
        expected = _RECORD_MULTIPLE * np.maximum(seen.share_records, seen.usual_shares)
        gains = _scaled(seen.shares) - _scaled(expected)
        for span in _SPANS[What.SHARE]:
            yield self._largest(What.SHARE, span, gains, self._share_noise)

    def _largest(
        self, what: What, span: int, gains: Floats, noise: Floats
    ) -> tuple[What, int, Floats, Floats]:
        held = self.gains[what, span] = self.seen.held(gains, span) * (self.seen.weights > 0)
        largest = np.zeros(len(self.n))
        np.maximum.at(largest, self.seen.at, held)
        return what, span, self._known(largest, span), noise

    def _shares(self) -> _Found:
        seen, hashes, n = self.seen, self.run.symbols_reaching(_COMMON), self.n[:, None]
        counts = self.run.counts_of(hashes)
        # By the median, a visitor who comes and goes has no usual share.
        baselines = self.baselines[self._first :].astype(np.float32)
        is_regular = 2 * baselines @ (counts > 0) >= baselines.sum(axis=1, keepdims=True)
        hashes, counts = hashes[is_regular.any(axis=0)], counts[:, is_regular.any(axis=0)]
        usual = self._usual((counts / n).T[:, None].astype(np.float32)).T
        is_judged = (usual > 0) & (np.maximum(counts / n, usual) >= _COMMON)
        records = by_step(len(n), hashes, seen.at, seen.hashes, seen.share_records)
        gains = root_deviances(counts, n * np.maximum(usual, records))
        noise = np.hypot(_DEVIANCE_NOISE, _DEVIANCE_NOISE_AN_EVENT * self.n**0.5)
        for what, moves in (What.GAIN, gains), (What.LOSS, -root_deviances(counts, n * usual)):
            for span in _SPANS[what]:
                largest = _in_a_row(np.where(is_judged, moves, 0), span).max(axis=1, initial=0)
                yield what, span, self._known(largest, span), noise

    def _new(self) -> _Found:
        seen, n = self.seen, self.n
        new = seen.weights * seen.is_new
        for what, weights in (What.NEW_SHARE, new), (What.ONE_OFFS, new * (seen.counts == 1)):
            shares = np.bincount(seen.at, weights * seen.shares, len(n)).clip(max=1)
            for span in _SPANS[what]:
                held = self.figures[what, span] = _in_a_row(shares, span)
                yield what, span, self._known(_scaled(held), span), self._share_noise
        self.events_counted = np.maximum(self.usual_n, n / _CROWDED)
        """What a number of new symbols is set against."""
        for span in _SPANS[What.NEW_SYMBOLS]:
            if span == 1:
                weights, noise = seen.weights * seen.is_first_seen, _FIRST_SEEN_NOISE
            else:
                weights, noise = new * (seen.held(seen.shares, span) > 0), _CROWD_NOISE
            number = np.bincount(seen.at, weights, len(n)).astype(np.float64)
            self.figures[What.NEW_SYMBOLS, span] = number
            busiest_n = -_in_a_row(-n, span)
            per_event = np.minimum(_FAR_BUSIER * n / busiest_n, 1) / self.events_counted
            values = self._known((number * per_event) ** 0.5, span)
            yield What.NEW_SYMBOLS, span, values, noise / self.events_counted**0.5

    def _volume(self) -> _Found:
        starts, ends = np.array([(step.start, step.end) for step in self.run.steps]).T
        falls = np.log(self.usual_n / self.n)
        # After a gap, a sender's backlog may come all at once.
        rises = -falls - np.log(np.diff(ends, prepend=starts[0]) / (ends - starts))
        self.growths = np.exp(np.where(falls < 0, np.maximum(rises, 0), -falls))
        """Each step's events over the usual number."""
        noise = np.hypot(_VOLUME_NOISE, (3 * np.minimum(self.n, self.usual_n)) ** -0.5)
        for what, logs in (What.RISE, rises), (What.FALL, falls):
            for span in _SPANS[what]:
                yield what, span, _in_a_row(logs, span), noise

    def _entropy(self) -> _Found:
        """More events show more symbols: it rises with ln n at a slope that is the unseen mass."""
        entropies, masses = np.array([(s.entropy, s.unseen_mass) for s in self.run.steps]).T
        moves = np.log(np.divide.outer(self.n, self.n)) * np.sqrt(np.outer(masses, masses))
        self.usual_entropies = np.maximum(self._usual(entropies + moves), 0)
        """At each step's own number of events."""
        departures = entropies - self.usual_entropies
        self.corrections = correction = self.usual_entropies - self._usual(entropies)
        noise = np.hypot(np.hypot(_ENTROPY_NOISE, self.n**-0.5), correction / 10)
        for span in _SPANS[What.ENTROPY]:
            distance = np.maximum(_in_a_row(departures, span), _in_a_row(-departures, span))
            yield What.ENTROPY, span, np.maximum(distance, 0), noise

    def _usual(self, values: Floats) -> Floats:
        """The median of each step's baseline."""
        baselines = self.baselines[self._first :]
        own_rows = values[..., -len(baselines) :, :] if values.ndim > 1 else values
        ranked, sizes = np.sort(np.where(baselines, own_rows, np.inf)), baselines.sum(axis=1)
        rows, middles = np.arange(len(sizes)), np.full((*ranked.shape[:-2], len(self.n)), np.nan)
        lower, upper = ranked[..., rows, (sizes - 1) // 2], ranked[..., rows, sizes // 2]
        middles[..., self._first :] = (lower + upper) / 2
        return np.where(self.has_baseline, middles, np.nan)

    def _known(self, values: Floats, span: int) -> Floats:
        return np.where(_in_a_row(self.has_baseline, span), values, np.nan)


def _in_a_row(values: _Array, span: int) -> _Array:
    """For each step, the least of the last so many."""
    held = values.copy()
    for back in range(1, span):
        np.minimum(held[back:], values[:-back], out=held[back:])
    return held


def root_deviances(counts: Floats, expected: Floats) -> Floats:
    """How many standard deviations each is from what was expected, were events independent."""
    expected = np.maximum(expected, 1e-3)
    deviances = counts * np.log(np.maximum(counts, 1e-3) / expected) - (counts - expected)
    roots: Floats = np.copysign(np.sqrt(2 * np.abs(deviances)), counts - expected)
    return roots


def _scaled(shares: Floats) -> Floats:
    scaled: Floats = np.arcsin(np.sqrt(np.minimum(shares, 1)))
    return scaled


def _worth(measure: Measure) -> float:
    # Few new visitors stay for LAG steps.
    staying = 1.15 if measure.span == LAG and measure.what in ABOUT_NEW_SYMBOLS else 1.0
    if measure.what is What.NEW_SYMBOLS:
        return 1.4 * staying  # A burst is one symbol however large it is, so this tail is short.
    if measure.span == 1 and measure.what not in (What.GAIN, What.LOSS, What.ENTROPY):
        return 0.7  # Bursts give one step a longer tail than several.
    return staying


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
    doubt = 1 + SETTLING / known
    # That no symbol has been new means little in a short history.
    noises = noises * np.where(
        _IS_FIRST_SEEN, 1 + _UNSEEN / known, np.sqrt(np.maximum(_ENOUGH / known, 1))
    )
    noises = np.where(_IS_NUMBER, np.hypot(noises, _NUMBER_NOISE * edge), noises)
    reach = _EXCESSES / _WORTH * np.hypot(doubt * mean_excess, noises)
    return Tails(median.astype(np.float64), edge.astype(np.float64), reach)
