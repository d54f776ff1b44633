"""Following a change's cause, so that an episode lasts as long as the cause does.

The baseline gets used to a long flood. Its later steps then no longer stand out, and its end does.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from entropyd.estimation.changes.habits import CALM_STEPS
from entropyd.estimation.changes.results import Cause, Change, Figure, Lasting, Scored
from entropyd.estimation.changes.run import BASELINE, LAG
from entropyd.estimation.changes.steps import Step
from entropyd.estimation.sketches.profile import hashes_of
from entropyd.estimation.sketches.sketch import entries_of

_TELLING = 2
"""A figure that has moved by less than this factor could not be followed through the noise."""

_MOST_RATIO = 16
"""A symbol that had no share at all still needs a level between then and now."""

_LEARNT = 1 / 4
"""While a cause has this part of the baseline's steps, its end stands out."""

_NEWCOMER = 0.1
"""The share from which a new symbol is a surge, even while traffic is on its way back."""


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
        at, previous = places[start], found[-1] if found else None
        earlier = scored[max(at - BASELINE - LAG, 0) : at]
        if change is None:
            if previous and (lasting := _prolonged(previous.lasting, step, earlier)):
                found[-1] = replace(previous, lasting=lasting)
        elif kept := _following(previous, change, step, earlier):
            found.append(replace(kept, incident_start=_episode_start(previous, change, earlier)))
        else:
            scored[at].score = 0.0
    return found


def _following(
    previous: Change | None, change: Change, step: Step, earlier: Sequence[Scored]
) -> Change | None:
    """The change with the cause to follow from it on. None if it is only the end of a cause."""
    lasting = previous.lasting if previous else None
    if previous and (prolonged := _prolonged(lasting, step, earlier)):
        if change.start < previous.usual_at:
            return replace(change, lasting=prolonged)
    elif lasting and _is_learnt(lasting, earlier):
        surge = _surge_of_a_newcomer(change, lasting)
        if surge is None:
            return (
                None if _is_as_before(change, step, lasting) else replace(change, lasting=lasting)
            )
        change = replace(change, cause=surge)
    return replace(change, lasting=_what_to_follow(change, step))


def _episode_start(previous: Change | None, change: Change, earlier: Sequence[Scored]) -> int:
    if previous is None or previous.cause.kind == "silence":
        return change.start
    return previous.incident_start if _is_recent(previous.end, earlier) else change.start


def _is_recent(end: int, earlier: Sequence[Scored]) -> bool:
    """Too few calm steps have passed since then to end an episode."""
    return end > earlier[-CALM_STEPS:][0].start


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
                usual_symbols=tuple(it.symbol for it in cause.symbols if it.baseline_share),
                since=step.start,
                until=step.end,
            )
    return None


def _value(figure: Figure, symbol: str, step: Step) -> float:
    if figure == "share":
        return float(entries_of(step.profile.sketch).seen(hashes_of([symbol]))[0]) / step.profile.n
    return step.rate if figure == "rate" else math.exp(step.entropy)


def _prolonged(lasting: Lasting | None, step: Step, earlier: Sequence[Scored]) -> Lasting | None:
    """None unless the cause goes on in this step."""
    if lasting is None or not earlier or not _is_recent(lasting.until, earlier):
        return None
    is_higher = _value(lasting.figure, lasting.symbol, step) > lasting.halfway
    return replace(lasting, until=step.end) if is_higher == lasting.is_up else None


def _is_learnt(lasting: Lasting, earlier: Sequence[Scored]) -> bool:
    usual = [each.start for each in earlier if each.is_usual]
    learnt = [start for start in usual if lasting.since <= start < lasting.until]
    return len(learnt) > _LEARNT * len(usual)


def _surge_of_a_newcomer(change: Change, lasting: Lasting) -> Cause | None:
    """The end of one flood must not hide the next."""
    cause = change.cause
    for mover in cause.symbols:
        is_new = mover.baseline_share == 0 and mover.symbol not in lasting.usual_symbols
        if is_new and mover.share >= _NEWCOMER and cause.volume:
            volume = replace(cause.volume, usual=lasting.usual_rate)
            return Cause("surge", cause.is_up, (mover,), volume=volume)
    return None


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
