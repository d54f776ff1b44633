"""The kind of a change, and the symbols behind it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from entropyd.estimation.sketches.entries import Floats
from entropyd.estimation.sketches.profile import hashes_of, joined
from entropyd.estimation.sketches.sketch import entries_of
from entropyd.formats.shapes import start_of_bucket
from entropyd.incidents.detector.measures import (
    ABOUT_NEW_SYMBOLS,
    MEASURES,
    PLACES,
    Measured,
    What,
    root_deviances,
)
from entropyd.incidents.detector.results import (
    THRESHOLD,
    Cause,
    Change,
    Figure,
    FigureName,
    Followed,
    Lasting,
    Median,
    Mover,
    Scored,
    Volume,
)
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.incidents.detector.run import BASELINE, LAG, Step

_SHOWN = 5
_CLEAR = 0.1
"""A surge counts as down unless the entropy rose by this many nats."""
_NEARLY_ALL = 0.9
_PLAIN_GAIN = 0.2
_SLIGHT = 0.02
"""A move in share that is too small to be any change's cause."""

_ABOUT_NEW = [at for at, (what, _) in enumerate(MEASURES) if what in ABOUT_NEW_SYMBOLS]


class _Named(NamedTuple):
    """A symbol whose name a profile has kept."""

    mover: Mover
    deviation: float
    """From its usual share, in standard deviations."""
    held_gain: float = 0.0
    """In share, over all the steps in which the change showed."""
    evidence: float = 0.0
    """Its own value of the strongest measure, if that is against a record."""
    is_new: bool = False
    is_first_seen: bool = False


def cause_of(found: Measured, at: int, scores: Floats, medians: Floats) -> Cause:
    """`scores` and `medians` are of MEASURES."""
    inquiry = _Inquiry(found, at, scores, medians)
    return replace(inquiry.cause(), median=_median([each.mover for each in inquiry.named]))


def _median(movers: Sequence[Mover]) -> Median | None:
    """One symbol may be no bucket, since it stands for the records that lack the field."""
    starts = {it: start for it in movers if (start := start_of_bucket(it.symbol)) is not None}
    ranked = sorted(starts, key=starts.__getitem__)
    shares = np.cumsum([(it.share, it.baseline_share) for it in ranked], axis=0)
    if len(movers) - len(ranked) > 1 or not any(starts.values()) or not shares[-1].all():
        return None
    now, usual = (shares >= shares[-1] / 2).argmax(axis=0).tolist()
    return Median(ranked[now].symbol, ranked[usual].symbol, now > usual)


class _Inquiry:
    """Into one step that stood out."""

    def __init__(self, found: Measured, at: int, scores: Floats, medians: Floats) -> None:
        self._found, self._at, self._scores = found, at, scores
        self._medians = np.nan_to_num(medians)
        self._step = step = found.run.steps[at]
        self._strongest = MEASURES[scores.argmax()]
        self._growth = float(found.growths[at])
        self._volume = Volume(step.rate, float(found.usual_rates[at]), step.end - step.start)
        new = PLACES[What.NEW_SHARE, 1]
        usual_new = math.sin(self._medians[new]) ** 2
        is_known = not np.isnan(found.values[at, new])
        self._new = Mover(
            "", math.sin(found.values[at, new]) ** 2 if is_known else usual_new, usual_new
        )
        self.named = self._named()
        self._moved = sorted(
            (each.mover for each in self.named if each.mover.share != each.mover.baseline_share),
            key=lambda mover: (-abs(mover.share - mover.baseline_share), mover.symbol),
        )

    def cause(self) -> Cause:
        if self._is_volume():
            return Cause("volume", self._growth > 1, self._led_by(None), volume=self._volume)
        what, usual_entropy = self._strongest.what, self._found.usual_entropies[self._at]
        riser, faller = self._riser(), min(self.named, key=lambda it: it.deviation, default=None)
        gain = max(riser.held_gain, 0) if riser else 0
        loss = max((it.baseline_share - it.share for it in self._moved), default=0)
        if self._scores[_ABOUT_NEW].any() and self._is_about_new_symbols(max(2 * gain, loss / 2)):
            return self._new_symbols()

        is_higher = bool(self._step.entropy > usual_entropy)
        fall = -faller.deviation if faller else 0
        # A share also rises when others stop.
        is_only_left = self._growth < 1 / 2 or not riser or riser.deviation < fall / 2
        has_more_events = what in (What.COUNT, What.NEW_SHARE, What.RISE)
        is_one_symbol = what is not What.ENTROPY or gain >= max(loss / 2, _SLIGHT)
        if riser and gain > 0 and is_one_symbol and (has_more_events or not is_only_left):
            is_up = bool(self._step.entropy > usual_entropy + _CLEAR)
            return Cause("surge", is_up, self._led_by(riser), volume=self._volume)
        figure = None
        if fall <= 0 or (what is What.ENTROPY and not is_only_left):
            figure = Figure("variety", math.exp(self._step.entropy), math.exp(usual_entropy))
        symbols = self._led_by(None if figure else faller)
        return Cause("shift", is_higher, symbols, volume=self._volume, figure=figure)

    def _named(self) -> list[_Named]:
        """The examples come first, and are a fair sample of the rare symbols."""
        found, at, seen, profile = self._found, self._at, self._found.seen, joined(self._step.parts)
        baseline = np.flatnonzero(found.baselines[at])
        earlier = joined([part for it in baseline[-3:] for part in found.run.steps[it].parts]).top
        names = list(dict.fromkeys([*profile.examples, *profile.top, *earlier]))
        hashes, columns = np.unique(hashes_of(names), return_inverse=True)
        counts = found.run.counts_of(hashes)[:, columns]
        usual = counts[baseline].sum(axis=0) / found.n[baseline].sum()
        movers = map(Mover, names, (counts[at] / profile.n).tolist(), usual.tolist())
        deviations = root_deviances(counts[at], usual * profile.n).tolist()
        [own] = ((seen.at == at) & (seen.weights > 0)).nonzero()
        places = dict(zip(seen.hashes[own].tolist(), own.tolist(), strict=True))
        held_gains = seen.held(seen.shares, self._strongest.span) - seen.usual_shares
        evidence = found.gains.get(self._strongest, np.zeros(len(held_gains))).clip(min=0)
        facts: tuple[Any, ...] = held_gains, evidence, seen.is_new, seen.is_first_seen
        return [
            _Named(mover, deviation, *(fact[places[its]].item() for fact in facts if its in places))
            for mover, deviation, its in zip(
                movers, deviations, hashes[columns].tolist(), strict=True
            )
        ]

    def _riser(self) -> _Named | None:
        what = self._strongest.what
        if what in (What.GAIN, What.LOSS):
            risen = (each for each in self.named if each.held_gain > 0)
            return max(risen, key=lambda each: each.deviation, default=None)
        suspects = [each for each in self.named if each.is_new or what is not What.NEW_SHARE]
        return max(suspects, key=lambda each: (each.evidence, each.held_gain), default=None)

    def _led_by(self, leader: _Named | None) -> tuple[Mover, ...]:
        return tuple(dict.fromkeys([*([leader.mover] if leader else []), *self._moved]))[:_SHOWN]

    def _is_volume(self) -> bool:
        """The events rose or fell, and no one symbol accounts for half of that, nor do new ones."""
        far_out = {MEASURES[at].what for at in np.flatnonzero(self._scores >= THRESHOLD)}
        growth = self._growth
        if far_out & {What.SHARE, What.NEW_SHARE, What.ONE_OFFS} and growth > 1:
            return False
        # A volume that does not stand out itself may still be what made another measure do so.
        is_to_blame = What.NEW_SYMBOLS not in far_out and max(growth, 1 / growth) >= 2
        if not (far_out & {What.RISE, What.FALL} or is_to_blame):
            return False
        if growth > 1:
            pairs = [(it.share, it.baseline_share) for it in (*self._moved, self._new)]
        else:
            pairs = [(it.baseline_share, it.share) for it in self._moved]
        # Of the busier side's events, the part that a symbol has beyond keeping pace with the rest.
        parts = ((busy - quiet) / (1 - quiet) for busy, quiet in pairs if busy - quiet > _SLIGHT)
        return max(parts, default=0) < (1 - min(growth, 1 / growth)) / 2

    def _is_about_new_symbols(self, least_gain: float) -> bool:
        step, new = self._step, self._new
        # Every name is new and the traffic is otherwise the same, as after a deployment.
        is_as_varied = step.entropy >= self._found.usual_entropies[self._at] / 2
        is_as_before = is_as_varied and step.rate < 2 * self._volume.usual
        is_renamed = is_as_before and new.share >= _NEARLY_ALL > new.baseline_share
        is_about_many = self._strongest.what in (What.NEW_SYMBOLS, What.ONE_OFFS)
        return is_renamed or is_about_many or new.share - new.baseline_share > least_gain

    def _new_symbols(self) -> Cause:
        seen, figure = self._found.seen, self._figure_of_new_symbols()
        is_few = figure.name == "first_seen" and figure.now <= _SHOWN
        examples = [each for each in self.named if (each.is_first_seen if is_few else each.is_new)]
        # Bots come back in later steps, even if each has only one event in a step.
        is_one_off = (seen.counts == 1) & (seen.held(seen.shares, 3) == 0)
        one_offs = float(seen.weights[(seen.at == self._at) & seen.is_new & is_one_off].sum())
        is_scatter = one_offs >= _SHOWN and one_offs > self._step.profile.n * self._new.share / 2
        if is_scatter:
            examples.sort(key=lambda each: each.mover.share)
        else:
            examples.sort(key=lambda each: (-each.held_gain, -each.mover.share))
        return Cause(
            "scatter" if is_scatter else "new_symbols",
            True,
            tuple(each.mover for each in examples[:_SHOWN]),
            self._new.share,
            self._new.baseline_share,
            first_seen=round(figure.now) if is_few else 0,
            volume=self._volume,
            figure=figure,
        )

    def _figure_of_new_symbols(self) -> Figure:
        """The plainest, where that shows it."""
        new = self._new
        if new.share >= max(2 * new.baseline_share, new.baseline_share + _PLAIN_GAIN):
            return Figure("new_share", new.share, new.baseline_share)
        place = _ABOUT_NEW[self._scores[_ABOUT_NEW].argmax()]
        (what, span), median = MEASURES[place], float(self._medians[place])
        now = float(self._found.figures[what, span][self._at])
        if what is What.NEW_SYMBOLS:
            usual = median**2 * float(self._found.events_counted[self._at])
            return Figure("first_seen" if span == 1 else "returning", now, usual, span)
        name: FigureName = "new_share" if what is What.NEW_SHARE else "one_offs"
        return Figure(name, now, math.sin(median) ** 2, span)


# Following a change's cause, so that an episode lasts as long as the cause does.
#
# The baseline gets used to a long flood. Its later steps then no longer stand out, and its end
# does.


_TELLING = 2
"""A figure that has moved by less than this factor could not be followed through the noise."""

_MOST_RATIO = 16
"""A symbol that had no share at all still needs a level between then and now."""

_LEARNT = 1 / 4
"""While a cause has this part of the baseline's steps or events, its end stands out."""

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
            change = replace(change, incident_start=_episode_start(previous, change, earlier))
            if previous is None or going_on is None or start >= previous.usual_at:
                going_on = _next_to_follow(change, step, ended)
            elif abs(change.score) > going_on.score:
                going_on = _next_to_follow(change, step, ended) or going_on
            found.append(replace(change, lasting=going_on))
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
    usual: dict[Followed, float] = {
        "rate": cause.volume.usual,
        "variety": math.exp(change.baseline),
    }
    symbol = ""
    if mover := cause.mover:
        symbol, usual = mover.symbol, {"share": mover.baseline_share, **usual}
    for figure, before in usual.items():
        now = _value(figure, symbol, step) or before / _MOST_RATIO
        before = min(max(before, now / _MOST_RATIO), now * _MOST_RATIO)
        if now > 0 and _distance(now, before) >= math.log(_TELLING):
            return Lasting(
                figure=figure,
                symbol=symbol,
                halfway=math.sqrt(now * before),
                is_up=now > before,
                usual_rate=cause.volume.usual,
                usual_entropy=change.baseline - change.baseline_correction,
                usual_symbols=tuple(it.symbol for it in cause.symbols if it.baseline_share),
                since=change.incident_start,
                until=step.end,
                score=abs(change.score),
            )
    return None


def _value(figure: Followed, symbol: str, step: Step) -> float:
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
    usual = [each for each in earlier if each.is_usual]
    while lasting:
        own = [each.rate for each in usual if lasting.since <= each.start < lasting.until]
        events = sum(each.rate for each in usual)
        is_learnt = len(own) > _LEARNT * len(usual) or sum(own) > _LEARNT * events
        if is_learnt and not _prolonged(lasting, step, earlier):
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
    return _distance(step.rate, lasting.usual_rate) <= rate_limit and (
        change.cause.kind == "volume" or abs(step.entropy - lasting.usual_entropy) <= entropy_limit
    )


def _distance(one: float, other: float) -> float:
    return abs(math.log(one / other))
