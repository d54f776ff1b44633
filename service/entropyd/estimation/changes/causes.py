"""The kind of a change, and the symbols behind it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from entropyd.estimation.changes.measures import Measure, Measured, What
from entropyd.estimation.changes.results import THRESHOLD, Cause, Mover, Volume
from entropyd.estimation.changes.run import Run
from entropyd.estimation.sketches.profile import hashes_of
from entropyd.estimation.sketches.sketch import entries_of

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
    step, strongest = run.steps[at], max(scores, key=scores.__getitem__)
    volume = Volume(step.rate, found.usual_rate, step.end - step.start)
    named = _named(run, at, found, strongest)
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
