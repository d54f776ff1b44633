"""The kind of a change, and the symbols behind it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from entropyd.estimation.sketches.profile import hashes_of
from entropyd.estimation.sketches.sketch import entries_of
from entropyd.formats.shapes import start_of_bucket
from entropyd.incidents.detector.measures import Measure, Measured, What
from entropyd.incidents.detector.results import (
    THRESHOLD,
    Cause,
    Change,
    Figure,
    Lasting,
    Median,
    Mover,
    Scored,
    Volume,
)
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.incidents.detector.run import BASELINE, LAG, Run, Step

_SHOWN = 5
_CLEAR = 1.0
"""An entropy score of this size shows which way the entropy went."""
_NEARLY_ALL = 0.9
_SLIGHT = 0.02
"""A move in share that is too small to be any change's cause."""


class _Named(NamedTuple):
    """A symbol whose name a profile has kept."""

    mover: Mover
    held_gain: float = 0.0
    """In share, over all the steps in which the change showed."""
    evidence: float = 0.0
    """Its own value of the strongest measure, if that has one for each symbol."""
    is_new: bool = False
    is_first_seen: bool = False


def cause_of(
    run: Run, at: int, found: Measured, scores: Mapping[Measure, float], *, usual_new: float
) -> Cause:
    """`usual_new` is the share of events that new symbols usually have."""
    strongest = max(scores, key=scores.__getitem__)
    named = _named(run, at, found, strongest)
    cause = _cause(run.steps[at], found, scores, strongest, named, usual_new)
    return replace(cause, median=_median([each.mover for each in named]))


def _median(movers: Sequence[Mover]) -> Median | None:
    """One symbol may be no bucket, since it stands for the records that lack the field."""
    starts = {it: start for it in movers if (start := start_of_bucket(it.symbol)) is not None}
    ranked = sorted(starts, key=starts.__getitem__)
    shares = np.cumsum([(it.share, it.baseline_share) for it in ranked], axis=0)
    if len(movers) - len(ranked) > 1 or not any(starts.values()) or not shares[-1].all():
        return None
    now, usual = (shares >= shares[-1] / 2).argmax(axis=0).tolist()
    return Median(ranked[now].symbol, ranked[usual].symbol, now > usual)


def _cause(
    step: Step,
    found: Measured,
    scores: Mapping[Measure, float],
    strongest: Measure,
    named: list[_Named],
    usual_new: float,
) -> Cause:
    volume = Volume(step.rate, found.usual_rate, step.end - step.start)
    moved = [each.mover for each in named if each.mover.share != each.mover.baseline_share]
    moved.sort(key=lambda mover: (-abs(mover.share - mover.baseline_share), mover.symbol))
    new = min(found.newest.new_shares[0], 1) if found.newest.tells_new_symbols else usual_new
    if _is_volume(found.growth, scores, moved, Mover("", new, usual_new)):
        return Cause("volume", found.growth > 1, tuple(moved[:_SHOWN]), volume=volume)

    is_higher = step.entropy > found.usual_entropy
    is_entropy_clear = scores[Measure(What.ENTROPY, 1)] > _CLEAR
    suspects = [each for each in named if each.is_new or strongest.what is not What.NEW_SHARE]
    leader = max(suspects, key=lambda each: (each.evidence, each.held_gain), default=None)
    gain = max(leader.held_gain, 0) if leader else 0
    loss = max((mover.baseline_share - mover.share for mover in moved), default=0)

    # Every name is new and the traffic is otherwise the same, as after a deployment.
    is_as_before = step.rate < 2 * found.usual_rate and step.entropy >= found.usual_entropy / 2
    is_renamed = is_as_before and new >= _NEARLY_ALL and usual_new < _NEARLY_ALL
    is_about_many = strongest.what in (What.NEW_SYMBOLS, What.ONE_OFFS)
    if is_renamed or is_about_many or new - usual_new > max(2 * gain, loss / 2):
        return _new_symbols(found, named, strongest, (new, usual_new), step.profile.n, volume)

    has_more_events = strongest.what in (What.COUNT, What.NEW_SHARE, What.RISE)
    is_only_left = found.growth < 1 / 2  # Its share rose because others stopped.
    if leader and gain > 0 and (has_more_events or (gain >= loss / 2 and not is_only_left)):
        others = (mover for mover in moved if mover is not leader.mover)
        symbols = (leader.mover, *others)[:_SHOWN]
        return Cause("surge", is_entropy_clear and is_higher, symbols, volume=volume)
    if is_only_left:
        moved.sort(key=lambda mover: mover.share - mover.baseline_share)
    return Cause("shift", is_higher, tuple(moved[:_SHOWN]), volume=volume)


def _named(run: Run, at: int, found: Measured, strongest: Measure) -> list[_Named]:
    """The examples come first, and are a fair sample of the rare symbols."""
    profile, newest = run.steps[at].profile, found.newest
    earlier = (name for before in run.baseline[-3:] for name in before.profile.top)
    names = list(dict.fromkeys([*profile.examples, *profile.top, *earlier]))
    hashes = hashes_of(names)
    shares = entries_of(profile.sketch).seen(hashes) / profile.n
    movers = map(Mover, names, shares.tolist(), run.usual_shares(hashes).tolist())
    places = {each: place for place, each in enumerate(newest.hashes.tolist())}
    held_gains = newest.held[strongest.span] - newest.usual_shares
    evidence = found.gains.get(strongest, np.zeros(len(places))).clip(min=0)
    columns = held_gains, evidence, newest.is_new, newest.is_first_seen
    return [
        _Named(mover, *(column[places[its]].item() for column in columns))
        if its in places
        else _Named(mover)
        for mover, its in zip(movers, hashes.tolist(), strict=True)
    ]


def _is_volume(
    growth: float, scores: Mapping[Measure, float], moved: list[Mover], new_symbols: Mover
) -> bool:
    """The events rose or fell, and no one symbol accounts for half of that, nor do the new ones."""
    far_out = {measure.what for measure, score in scores.items() if score >= THRESHOLD}
    if far_out & {What.SHARE, What.NEW_SHARE, What.ONE_OFFS} and growth > 1:
        return False
    # A volume that does not stand out itself may still be what made another measure do so.
    is_to_blame = What.NEW_SYMBOLS not in far_out and max(growth, 1 / growth) >= 2
    if not (far_out & {What.RISE, What.FALL} or is_to_blame):
        return False
    if growth > 1:
        pairs = [(mover.share, mover.baseline_share) for mover in (*moved, new_symbols)]
    else:
        pairs = [(mover.baseline_share, mover.share) for mover in moved]
    # Of the busier side's events, the part that a symbol has beyond keeping pace with the others.
    parts = ((busy - quiet) / (1 - quiet) for busy, quiet in pairs if busy - quiet > _SLIGHT)
    difference = 1 - min(growth, 1 / growth)
    return max(parts, default=0) < difference / 2


def _new_symbols(
    found: Measured,
    named: list[_Named],
    strongest: Measure,
    shares: tuple[float, float],
    n: int,
    volume: Volume,
) -> Cause:
    """`shares` are those of new symbols, now and usually."""
    newest, (new, usual_new) = found.newest, shares
    is_by_number = strongest == Measure(What.NEW_SYMBOLS, 1) and newest.first_seen <= _SHOWN
    examples = [each for each in named if (each.is_first_seen if is_by_number else each.is_new)]
    # Bots come back in later steps, even if each has only one event in a step.
    is_one_off = newest.is_new & (newest.held[1] * n < 1.5) & (newest.held[3] == 0)
    one_offs = float(newest.weights[is_one_off].sum())
    is_scatter = one_offs >= _SHOWN and one_offs > n * new / 2
    if not is_scatter:
        examples.sort(key=lambda each: (-each.held_gain, -each.mover.share))
    else:
        examples.sort(key=lambda each: each.mover.share)
    return Cause(
        "scatter" if is_scatter else "new_symbols",
        True,
        tuple(each.mover for each in examples[:_SHOWN]),
        new,
        usual_new,
        first_seen=round(newest.first_seen) if is_by_number else 0,
        volume=volume,
    )


# Following a change's cause, so that an episode lasts as long as the cause does.
#
# The baseline gets used to a long flood. Its later steps then no longer stand out, and its end
# does.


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
