"""Readings and points as the API's JSON."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

from entropyd.core.durations import timestamp
from entropyd.estimation import Estimate, Summary, Unit
from entropyd.estimation.groups import Between
from entropyd.estimation.history import Period, Usual, main_stretch
from entropyd.estimation.rarefaction import Rarefied
from entropyd.estimation.reading import NATS_PER_UNIT
from entropyd.estimation.robust import Borrowed, Spread

Json: TypeAlias = dict[str, Any]


class Estimator(Protocol):
    """It knows the unit, the level and the method that were asked for."""

    def __call__(
        self, summary: Summary, spread: Spread | Borrowed | None, *, at_size: Rarefied | None
    ) -> Estimate: ...


UNSKETCHED = {
    "code": "partial_history",
    "detail": "Part of this range was stored by release 1.0, which kept only each step's 100 most "
    "frequent symbols, and no late events. The interval allows for the other symbols.",
}


def estimate(found: Estimate, *, with_at_n: bool = False) -> Json:
    document: Json = {
        "unit": found.unit,
        "n": found.n,
        "distinct": found.distinct,
        "unstored": found.unstored,
        "entropy": found.entropy,
        "sigma2": found.sigma2,
        "standard_error": found.standard_error,
        "sketch_error": found.sketch_error,
        "interval": found.interval,
        "corrected": found.corrected,
        "plugin": found.plugin,
        "effective_symbols": found.effective_symbols,
        "unseen_mass": found.unseen_mass,
        "warnings": list(found.warnings),
    }
    if with_at_n:
        document["at_n"] = found.at_n
    return document


def points(
    periods: Sequence[Period], estimator: Estimator, unit: Unit, *, with_at_n: bool = False
) -> list[Json]:
    if not periods:
        return []
    length_s = max(period.end - period.start for period in periods)
    start, end = main_stretch({period.start: period.summary.n for period in periods}, length_s)
    found = []
    for period in periods:
        point: Json = {
            "start": timestamp(period.start),
            "end": timestamp(period.end),
            "open": period.open,
            "stray": not start <= period.start < end,
        }
        estimated = estimator(period.summary, period.spread, at_size=period.rarefied)
        point |= estimate(estimated, with_at_n=with_at_n)
        point["usual"] = in_unit(period.usual, unit)
        if with_at_n:
            point["usual_at_n"] = in_unit(period.usual_at_n, unit)
        if period.reaches_unsketched:
            point["warnings"].append(UNSKETCHED)
        found.append(point)
    return found


def in_unit(nats: Usual | Between | None, unit: Unit) -> Json | None:
    if nats is None:
        return None
    return {name: value / NATS_PER_UNIT[unit] for name, value in nats._asdict().items()}
