"""Following a change's cause, so that an episode lasts as long as the cause does.

The baseline gets used to a long flood. Its later steps then no longer stand out, and its end does.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from entropyd.estimation.changes.habits import CALM_STEPS
from entropyd.estimation.changes.results import Change, Figure, Lasting, Scored
from entropyd.estimation.changes.run import BASELINE
from entropyd.estimation.changes.steps import Step
from entropyd.estimation.sketches.profile import hashes_of
from entropyd.estimation.sketches.sketch import entries_of

_TELLING = 2
"""A figure that has moved by less than this factor could not be followed through the noise."""

_MOST_RATIO = 16
"""A symbol that had no share at all still needs a level between then and now."""

_LEAST_LEARNT = 10
"""After fewer steps of a cause, the baseline is much as it was, and the end does not stand out."""


def followed(
    last: Change | None, changes: Sequence[Change], steps: Sequence[Step], scored: Sequence[Scored]
) -> list[Change]:
    """`last`, if any, and then the changes of these steps, each with how long its cause lasted.

    A change that is only the end of a cause is left out, and its score in `scored` becomes 0.
    """
    found = [last] if last else []
    by_start = {change.start: change for change in changes}
    steps_by_start = {step.start: step for step in steps}
    places = {each.start: place for place, each in enumerate(scored)}
    for start in sorted(by_start.keys() | steps_by_start.keys()):
        change, step = by_start.get(start), steps_by_start.get(start)
        if step is None:
            found.append(by_start[start])  # A silence has no step.
            continue
        at, lasting = places[start], found[-1].lasting if found else None
        if lasting and _goes_on(lasting, step, scored[max(at - CALM_STEPS, 0)].start):
            lasting = replace(lasting, until=step.end)
            if change and change.start >= found[-1].usual_at:
                lasting = _what_to_follow(change, step)
            found.append(replace(change or found.pop(), lasting=lasting))
        elif change and lasting and _may_be_its_end(change, lasting, scored[:at]):
            if _is_as_before(change, step, lasting):
                scored[at].score = 0.0
            else:
                found.append(replace(change, lasting=lasting))
        elif change:
            found.append(replace(change, lasting=_what_to_follow(change, step)))
    return found


def _what_to_follow(change: Change, step: Step) -> Lasting | None:
    """The most telling figure among those that have moved far enough."""
    cause = change.cause
    if cause.volume is None:
        return None
    usual: dict[Figure, float] = {"rate": cause.volume.usual, "variety": math.exp(change.baseline)}
    symbol = ""
    if cause.kind == "surge":
        symbol = cause.symbols[0].symbol
        usual = {"share": cause.symbols[0].baseline_share, **usual}
    for figure, before in usual.items():
        now = _value(figure, symbol, step)
        before = min(max(before, now / _MOST_RATIO), now * _MOST_RATIO)
        if now > 0 and _distance(now, before) >= math.log(_TELLING):
            return Lasting(
                figure=figure,
                symbol=symbol,
                halfway=math.sqrt(now * before),
                is_up=now > before,
                usual_rate=cause.volume.usual,
                usual_entropy=change.baseline,
                since=step.start,
                until=step.end,
            )
    return None


def _value(figure: Figure, symbol: str, step: Step) -> float:
    if figure == "share":
        return float(entries_of(step.profile.sketch).seen(hashes_of([symbol]))[0]) / step.profile.n
    return step.rate if figure == "rate" else math.exp(step.entropy)


def _goes_on(lasting: Lasting, step: Step, calm_since: int) -> bool:
    if lasting.until <= calm_since:
        return False
    is_higher = _value(lasting.figure, lasting.symbol, step) > lasting.halfway
    return is_higher == lasting.is_up


def _may_be_its_end(change: Change, lasting: Lasting, earlier: Sequence[Scored]) -> bool:
    """The baseline still holds steps of the cause, and the change is not about a new symbol."""
    if change.cause.kind == "surge" and change.cause.symbols[0].baseline_share == 0:
        return False
    recent = earlier[-2 * BASELINE :]
    learnt = [s for s in recent if s.is_usual and lasting.since <= s.start < lasting.until]
    return len(learnt) >= _LEAST_LEARNT


def _is_as_before(change: Change, step: Step, lasting: Lasting) -> bool:
    """The step is close to the traffic before the cause, or closer to it than to the baseline."""
    assert change.cause.volume is not None
    close = math.log(_TELLING)
    rate_limit = max(close, _distance(step.rate, change.cause.volume.usual))
    entropy_limit = max(close, abs(step.entropy - change.baseline))
    return (
        _distance(step.rate, lasting.usual_rate) <= rate_limit
        and abs(step.entropy - lasting.usual_entropy) <= entropy_limit
    )


def _distance(one: float, other: float) -> float:
    return abs(math.log(one / other))
