"""From a summary to everything that is reported about it, warnings included."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from entropyd.estimation import intervals
from entropyd.estimation.blocks import Block, BlockCounts, profiles_of
from entropyd.estimation.intervals import estimate_shortfall
from entropyd.estimation.rarefaction import Rarefied, Spectrum, checked_size, of_spectrum, rarefied
from entropyd.estimation.robust import Borrowed, Spread, spread_of
from entropyd.estimation.summary import (
    Counts,
    Summary,
    harmonic,
    plugin,
    point_estimate,
    summary_of,
    symbols_with_each_count,
)

WarningCode: TypeAlias = Literal[
    "few_events",
    "undersampled",
    "no_upper_bound",
    "wald_biased",
    "saturated",
    "bursty",
    "few_steps",
    "borrowed_band",
]

_ENOUGH_EVENTS = 100
"""The smallest sample on which the intervals have been measured."""

_MUCH_UNSEEN_MASS = 0.05

_TOLERABLE_BIAS = 0.5
"""In standard errors. It takes a 95% Wald interval down to 92%."""

Unit: TypeAlias = Literal["nats", "bits"]
Method: TypeAlias = Literal["adjusted", "wald", "robust"]

_METHODS = get_args(Method)
NATS_PER_UNIT: dict[Unit, float] = {"nats": 1.0, "bits": math.log(2)}


@dataclass(frozen=True, slots=True)
class EstimateWarning:
    """A stable `code` for programs, and a `detail` with advice for people."""

    code: WarningCode
    detail: str


_FEW_EVENTS = EstimateWarning(
    "few_events",
    f"With fewer than {_ENOUGH_EVENTS} events, the estimate and its interval are rough. "
    "Wait for more events, or use a longer window.",
)
_UNDERSAMPLED = EstimateWarning(
    "undersampled",
    f"Over {_MUCH_UNSEEN_MASS:.0%} of events are symbols seen only once, so many symbols are still "
    "unseen and the true entropy is probably higher. Go by the interval, and compare only "
    "readings of equal n.",
)
_NO_UPPER_BOUND = EstimateWarning(
    "no_upper_bound",
    "No symbol is known to have repeated, so the true entropy could be any amount higher. "
    "If the symbols are unique identifiers, count a coarser field.",
)
_WALD_BIASED = EstimateWarning(
    "wald_biased",
    "The Wald interval ignores unseen symbols, and here they add enough that it is likely to lie "
    "too low. The other methods allow for them.",
)
_SATURATED = EstimateWarning(
    "saturated",
    "Some events came after the limit on symbols was reached, so the figures are estimated from a "
    "sketch, and sketch_error says how closely. For exact ones, raise max_symbols or count a "
    "coarser field.",
)
_SYMBOLS_UNKNOWN = EstimateWarning(
    "saturated",
    "The symbols of some events were not kept. The estimates treat each as a new symbol, and the "
    "interval is widened to hold whatever they were.",
)
BURSTY = EstimateWarning(
    "bursty",
    "The steps differ more than independent events would, so this interval is too narrow. The "
    "robust one allows for that.",
)
FEW_STEPS = EstimateWarning(
    "few_steps",
    "A robust interval needs 4 steps with events, so this is the adjusted one. It is too narrow if "
    "events come in bursts.",
)
BORROWED = EstimateWarning(
    "borrowed_band", "With under 4 steps of its own, this interval is from the steps around it."
)


def warnings_for(
    summary: Summary, *, ignored_bias: float, standard_error: float
) -> tuple[EstimateWarning, ...]:
    """`ignored_bias` is the estimated bias that the chosen interval makes no room for."""
    warnings = []
    if summary.unstored or summary.overflow:
        warnings.append(_SYMBOLS_UNKNOWN if summary.unstored else _SATURATED)
    if summary.n < _ENOUGH_EVENTS:
        warnings.append(_FEW_EVENTS)
    if summary.f1 > _MUCH_UNSEEN_MASS * summary.n:
        warnings.append(_UNDERSAMPLED)
    if summary.f1 + summary.unstored == summary.n:
        warnings.append(_NO_UPPER_BOUND)
    if ignored_bias > _TOLERABLE_BIAS * standard_error:
        warnings.append(_WALD_BIASED)
    return tuple(warnings)


@dataclass(frozen=True, slots=True)
class Interval:
    """A confidence interval for the entropy of the source of the events."""

    method: Method
    level: float
    lower: float
    upper: float | None
    """None where the data sets no upper bound."""


@dataclass(frozen=True, slots=True)
class AtN:
    """A figure as `n` of the events would give it on average, with its confidence interval.

    Unlike `entropy`, it does not grow with the volume, so it can be compared at the same `n`.
    """

    n: int
    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True, slots=True)
class Estimate:
    """A reading. With no events, every estimate is None.

    Events whose symbols are unknown count as symbols seen once, everywhere but in `distinct` and
    `interval`.
    """

    unit: Unit
    n: int
    """Events."""
    distinct: int
    """Different symbols."""
    unstored: int
    """Events, included in n, that no count table holds."""
    entropy: float | None = None
    """The harmonic estimator. On average it is never too high."""
    sigma2: float | None = None
    """The estimated variance of log p(X), in the unit squared."""
    standard_error: float | None = None
    """sqrt(sigma2 / n)."""
    interval: Interval | None = None
    corrected: float | None = None
    """Chao-Wang-Jost: `entropy` plus an estimate of what unseen symbols add."""
    plugin: float | None = None
    """The entropy of the observed shares."""
    effective_symbols: float | None = None
    """How many equally likely symbols would have this `entropy`."""
    unseen_mass: float | None = None
    """The estimated chance that the next event is a new symbol."""
    warnings: tuple[EstimateWarning, ...] = ()
    sketch_error: float = 0.0
    """The standard error that sketches add to `entropy`. It is 0 where counts are exact."""
    at_n: AtN | None = None
    """The entropy at the `at_n` that was asked for. None if there are fewer events."""


def estimate(
    data: Summary | Counts,
    /,
    *,
    unit: Unit = "nats",
    level: float = 0.95,
    method: Method = "adjusted",
    at_n: int | None = None,
) -> Estimate:
    """Estimate the entropy of the source of independent events.

    `data` is a `Summary`, or counts as `summarize` takes them. The `adjusted` interval
    allows for symbols not yet seen; `wald` is entropy +- z standard errors. `at_n` adds the entropy
    at that many events, which needs counts. Raises ValueError for a bad count or option.

    >>> reading = estimate([900, 60, 30, 10], unit="bits", level=0.99)
    >>> [round(x, 3) for x in (reading.interval.lower, reading.entropy, reading.interval.upper)]
    [0.484, 0.601, 0.743]
    >>> round(estimate([900, 60, 30, 10], unit="bits", at_n=20).at_n.estimate, 3)
    0.549
    """
    if isinstance(data, Summary):
        if at_n is not None:
            raise ValueError("at_n needs counts; for a Sketch, use estimate_blocks([sketch])")
        return reading(data, None, unit, level, method)
    symbols_with, at_size = symbols_with_each_count(data), None
    if at_n is not None:
        at_size = of_spectrum(Spectrum.exact(symbols_with), checked_size(at_n))
    return reading(summary_of(symbols_with), None, unit, level, method, at_size)


def estimate_blocks(
    blocks: Iterable[Block],
    /,
    *,
    unit: Unit = "nats",
    level: float = 0.95,
    method: Method = "robust",
    at_n: int | None = None,
) -> Estimate:
    """Estimate the entropy of a source whose events come in bursts.

    `blocks` are consecutive stretches of its events, such as minutes, oldest first. Each is a
    mapping of symbols to counts, a `Sketch`, or a sequence with a count for each symbol. The
    `robust` interval takes these, not the events, to be independent. It needs four.
    `at_n` adds the entropy at that many events.

    >>> minutes = [{"200": 1000, "500": errors} for errors in (0, 0, 90, 0, 1, 0, 0, 60, 0, 0)]
    >>> round(estimate_blocks(minutes).interval.upper, 2)
    0.23
    >>> round(estimate_blocks(minutes, method="adjusted").interval.upper, 2)
    0.09
    """
    counts = BlockCounts.in_order(profiles_of(blocks))
    at_size = None if at_n is None else rarefied(counts, checked_size(at_n))
    return reading(counts.summary, spread_of(counts), unit, level, method, at_size)


def _robust_ends(
    entropy: float, adjusted: intervals.Ends, spread: Spread | Borrowed, level: float
) -> intervals.Ends:
    """In nats. They hold the adjusted interval."""
    (below, above), (lower, upper) = spread.margins(level), adjusted
    upper = None if upper is None or math.isinf(above) else max(upper, entropy + above)
    return max(min(lower, entropy - below), 0.0), upper


def reading(
    summary: Summary,
    spread: Spread | Borrowed | None,
    unit: Unit,
    level: float,
    method: Method,
    at_size: Rarefied | None = None,
) -> Estimate:
    if unit not in NATS_PER_UNIT:
        raise ValueError(f"unit must be 'nats' or 'bits', not {unit!r}")
    if method not in _METHODS:
        raise ValueError(f"method must be 'adjusted', 'robust' or 'wald', not {method!r}")
    confidence = intervals.confidence(level)
    n = summary.n
    if n == 0:
        return Estimate(unit, 0, 0, 0)

    point, shortfall = point_estimate(summary), estimate_shortfall(summary)
    if summary.unstored:
        widened = intervals.saturated_wald if method == "wald" else intervals.saturated_adjusted
        lower, upper = widened(summary, point, confidence)
    elif method == "wald":
        lower, upper = intervals.wald(n, point, confidence)
    else:
        lower, upper = intervals.adjusted(summary, point, shortfall, confidence)
    sketch_error = math.sqrt(summary.s1_variance) / n
    if sketch_error:
        ends = lower, upper
        lower, upper = intervals.with_noise(ends, point.entropy, confidence.z * sketch_error)
        lower = lower if method == "wald" else max(lower, 0.0)

    of_blocks: tuple[EstimateWarning, ...] = ()
    if method == "robust" and spread:
        lower, upper = _robust_ends(point.entropy, (lower, upper), spread, level)
        of_blocks = (BORROWED,) if isinstance(spread, Borrowed) else ()
    elif method == "robust":
        method, of_blocks = "adjusted", (FEW_STEPS,)
    elif spread and spread.is_bursty:
        of_blocks = (BURSTY,)

    nats = NATS_PER_UNIT[unit]
    standard_error = math.sqrt(point.sigma2 / n)
    at_n = None
    if at_size:
        margins = at_size.margins(level, spread if method == "robust" else None)
        at_n = _at_n(at_size, summary, margins, nats)
    ignored_bias = shortfall.high if method == "wald" else 0.0
    return Estimate(
        unit,
        n,
        summary.distinct,
        summary.unstored + summary.overflow,
        point.entropy / nats,
        point.sigma2 / (nats * nats),
        standard_error / nats,
        Interval(method, float(level), lower / nats, None if upper is None else upper / nats),
        (point.entropy + shortfall.low) / nats,
        plugin(summary) / nats,
        math.exp(point.entropy),
        (summary.f1 + summary.unstored) / n,
        warnings_for(summary, ignored_bias=ignored_bias, standard_error=standard_error) + of_blocks,
        sketch_error / nats,
        at_n,
    )


def _at_n(found: Rarefied, summary: Summary, margins: tuple[float, float], nats: float) -> AtN:
    point, (below, above) = point_estimate(summary), margins
    # A summary can be exact where its sketch is not. Rounding must not part the two figures either.
    is_whole = found.m == summary.n or point.entropy == 0
    entropy = point.entropy if is_whole else found.entropy
    if summary.unstored:
        below += intervals.largest_drop(summary)
    lower, upper = max(entropy - below, 0.0), min(entropy + above, harmonic(found.m - 1))
    return AtN(found.m, entropy / nats, lower / nats, max(upper, entropy) / nats)
