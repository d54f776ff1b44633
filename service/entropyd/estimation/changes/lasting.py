"""Following a change's cause, so that an episode lasts as long as the cause does.

The baseline gets used to a long flood. Its later steps then no longer stand out, and its end does.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from entropyd.estimation.changes.habits import CALM_STEPS
from entropyd.estimation.changes.results import Cause, Change, Figure, Lasting, Mover, Scored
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
        lasting = previous.lasting if previous else None
        going_on, ended = _prolonged(lasting, step, earlier), _lately_ended(lasting, step, earlier)
        if change and ended:
            change = _beyond_its_end(change, step, ended)
            if change is None:
                scored[at].score = 0.0
        if change:
            if previous is None or going_on is None or start >= previous.usual_at:
                going_on = _next_to_follow(change, step, ended)
            episode_start = _episode_start(previous, change, earlier)
            found.append(replace(change, lasting=going_on, incident_start=episode_start))
        elif previous and going_on:
            found[-1] = replace(previous, lasting=going_on)
    return found


def _episode_start(previous: Change | None, change: Change, earlier: Sequence[Scored]) -> int:
    if previous is None or previous.cause.kind == "silence":
        return change.start
    return previous.incident_start if _is_recent(previous.end, earlier) else change.start


def _is_recent(end: int, earlier: Sequence[Scored]) -> bool:
    """Too few calm steps have passed since then to end an episode."""
    return end > earlier[-CALM_STEPS:][0].start


def _next_to_follow(change: Change, step: Step, ended: Lasting | None) -> Lasting | None:
    """While the baseline expects a cause that has ended, only a new symbol is its own cause."""
    if ended is None:
        return _what_to_follow(change, step)
    its_own = _what_to_follow(change, step) if _newcomer(change.cause, ended) else None
    if its_own is None:
        return ended
    return replace(
        its_own,
        usual_entropy=ended.usual_entropy,
        usual_symbols=ended.usual_symbols,
        after=replace(ended, after=None),
    )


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


def _lately_ended(lasting: Lasting | None, step: Step, earlier: Sequence[Scored]) -> Lasting | None:
    """A cause that has stopped, but that the baseline still expects."""
    usual = [each.start for each in earlier if each.is_usual]
    while lasting:
        learnt = [start for start in usual if lasting.since <= start < lasting.until]
        if len(learnt) > _LEARNT * len(usual) and not _prolonged(lasting, step, earlier):
            return lasting
        lasting = lasting.after
    return None


def _beyond_its_end(change: Change, step: Step, ended: Lasting) -> Change | None:
    """None if the end of a cause explains the change. But it must not hide the next flood."""
    cause = change.cause
    if cause.volume and (newcomer := _newcomer(cause, ended)):
        volume = replace(cause.volume, usual=ended.usual_rate)
        return replace(change, cause=Cause("surge", cause.is_up, (newcomer,), volume=volume))
    return None if _is_as_before(change, step, ended) else change


def _newcomer(cause: Cause, ended: Lasting) -> Mover | None:
    for mover in cause.symbols:
        is_new = mover.baseline_share == 0 and mover.symbol not in ended.usual_symbols
        if is_new and mover.share >= _NEWCOMER:
            return mover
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
