"""From a summary to everything that is reported about it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from entropyd.estimation import intervals, saturation
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.cutting import Block, profiles_of
from entropyd.estimation.blocks.neighbours import Borrowed
from entropyd.estimation.blocks.spread import Spread, spread_of
from entropyd.estimation.cautions import BORROWED, BURSTY, FEW_STEPS, EstimateWarning, warnings_for
from entropyd.estimation.point import plugin, point_estimate
from entropyd.estimation.summary import Counts, Summary, summarize
from entropyd.estimation.unseen import estimate_shortfall

Unit: TypeAlias = Literal["nats", "bits"]
Method: TypeAlias = Literal["adjusted", "wald", "robust"]

_METHODS = get_args(Method)
NATS_PER_UNIT: dict[Unit, float] = {"nats": 1.0, "bits": math.log(2)}


@dataclass(frozen=True, slots=True)
class Interval:
    """A confidence interval for the entropy of the source of the events."""

    method: Method
    level: float
    lower: float
    upper: float | None
    """None where the data sets no upper bound."""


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


def estimate(
    data: Summary | Counts,
    /,
    *,
    unit: Unit = "nats",
    level: float = 0.95,
    method: Method = "adjusted",
) -> Estimate:
    """Estimate the entropy of the source of independent events.

    `data` is a `Summary`, or counts as `summarize` takes them. The `adjusted` interval
    allows for symbols not yet seen; `wald` is entropy +- z standard errors. Raises ValueError for
    a bad count or option.

    >>> reading = estimate([900, 60, 30, 10], unit="bits", level=0.99)
    >>> [round(x, 3) for x in (reading.interval.lower, reading.entropy, reading.interval.upper)]
    [0.484, 0.601, 0.743]
    """
    return reading(
        data if isinstance(data, Summary) else summarize(data), None, unit, level, method
    )


def estimate_blocks(
    blocks: Iterable[Block],
    /,
    *,
    unit: Unit = "nats",
    level: float = 0.95,
    method: Method = "robust",
) -> Estimate:
    """Estimate the entropy of a source whose events come in bursts.

    `blocks` are consecutive stretches of its events, such as minutes, oldest first. Each is a
    mapping of symbols to counts, a `Sketch`, or a sequence with a count for each symbol. The
    `robust` interval takes these, not the events, to be independent. It needs four.

    >>> minutes = [{"200": 1000, "500": errors} for errors in (0, 0, 90, 0, 1, 0, 0, 60, 0, 0)]
    >>> round(estimate_blocks(minutes).interval.upper, 2)
    0.23
    >>> round(estimate_blocks(minutes, method="adjusted").interval.upper, 2)
    0.09
    """
    counts = BlockCounts(profiles_of(blocks))
    return reading(counts.summary, spread_of(counts), unit, level, method)


def robust_ends(
    entropy: float, adjusted: intervals.Ends, spread: Spread | Borrowed, level: float
) -> intervals.Ends:
    """In nats. They hold the adjusted interval."""
    (below, above), (lower, upper) = spread.margins(level), adjusted
    upper = None if upper is None or math.isinf(above) else max(upper, entropy + above)
    return max(min(lower, entropy - below), 0.0), upper


def reading(
    summary: Summary, spread: Spread | Borrowed | None, unit: Unit, level: float, method: Method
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
        widened = saturation.wald if method == "wald" else saturation.adjusted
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
        lower, upper = robust_ends(point.entropy, (lower, upper), spread, level)
        of_blocks = (BORROWED,) if isinstance(spread, Borrowed) else ()
    elif method == "robust":
        method, of_blocks = "adjusted", (FEW_STEPS,)
    elif spread and spread.is_bursty:
        of_blocks = (BURSTY,)

    nats = NATS_PER_UNIT[unit]
    standard_error = math.sqrt(point.sigma2 / n)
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
    )
