"""Warnings: the reasons to take care with an estimate."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from entropyd.estimation.summary import Summary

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
    "unseen and the true entropy is probably higher. Go by the interval. To compare readings "
    "of different volume, use the entropy at equal n (at_n in the API, --at-n in a command).",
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
