"""What the service would say of a stream's steps, in the API's JSON."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import msgspec

from entropyd.api.requests.queries import EstimateQuery
from entropyd.api.responses import render
from entropyd.cli.reporting.steps import Steps, in_longer
from entropyd.core.stream_settings import SENSITIVITIES, Settings
from entropyd.core.tallies import added
from entropyd.estimation import summarize
from entropyd.estimation.blocks.counts import BlockCounts
from entropyd.estimation.blocks.periods import Period
from entropyd.estimation.blocks.spread import spread_of
from entropyd.estimation.changes.detector import Detector, pooled_steps
from entropyd.estimation.sketches.profile import Profile, profile_of
from entropyd.estimation.sketches.room import STEP_ROOM
from entropyd.services.series import lend_bands

_TOP = 8


def analysed(steps: Steps, step_s: int, scale: EstimateQuery, sensitivity: str) -> dict[str, Any]:
    profiles = [_profile(counts) for counts in steps.values()]
    points = _periods(steps, step_s)
    longer = (length for length in Settings(step_s).lengths_s if length > step_s)
    lend_bands(points, [_periods(in_longer(steps, length), length) for length in longer])

    gain = SENSITIVITIES[sensitivity]
    timed = [(point.start, point.end, each) for point, each in zip(points, profiles, strict=True)]
    scores = list(Detector(gain=gain).score([], list(pooled_steps(timed)))) if gain else []
    total = Counter(added(list(steps.values())))
    spread = spread_of(BlockCounts(profiles, [step_s] * len(profiles)))
    n = total.total()
    document = asdict(scale.estimate(summarize(total), spread)) | {
        "top": [{"symbol": s, "count": c, "share": c / n} for s, c in total.most_common(_TOP)],
        "points": [render.point(point, scale) for point in points],
        "changes": [render.change(change, scale.unit) for _, change in scores if change],
        "scored_steps": sum(scored.score is not None for scored, _ in scores),
    }
    return dict(msgspec.to_builtins(document))


def _profile(counts: Mapping[str, int]) -> Profile:
    whole = profile_of(
        [symbol.encode() for symbol in counts], list(counts.values()), overflow=False
    )
    return whole if len(counts) <= STEP_ROOM[0] else whole.packed(*STEP_ROOM)


def _periods(steps: Steps, length_s: int) -> list[Period]:
    return [Period(at, at + length_s, summarize(counts), False) for at, counts in steps.items()]
