"""What an incident's episodes come to, and what a sample of the records says of each finding."""

import math
import posixpath
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, islice
from typing import Literal, NamedTuple

import numpy as np

from entropyd.core.names import feed_part, feed_stream_name, field_part, group_of, is_group
from entropyd.incidents.detector.measures import root_deviances
from entropyd.incidents.detector.results import Cause, Change, Mover
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.samples.sample import Sample, Value
from entropyd.samples.selection import Filter, Selection

STEPS_BEFORE, STEPS_EXPLAINED = 30, 60
"""The samples that are wanted: of so many steps before an incident, and of its first so many."""

_MOST_FINDINGS = 10
_RARE = 0.01
"""A symbol that was never seen counts as having had this part of a typical symbol's share."""
_STRONG = 7.5
"""A finding with this score, or with half of the largest, may lead."""

_FEWEST_RECORDS = 5
_MOST, _NEARLY_ALL, _FEW = 0.5, 0.8, 0.2
_LISTED = 3
_SENDERS = "client", "address"

_FEW_VALUES = 20
"""In a field with more, such as clients, some value is always having a burst."""
_HIDDEN_RISE, _HIDDEN_DEVIATIONS = 3, 5
_LEAST_GAIN = 0.03
"""In share, for a symbol to be named beside the first cause."""


@dataclass(frozen=True, slots=True)
class Episode:
    """A run of one stream's changes, for as long as their cause goes on."""

    stream: str
    began: int
    """Earlier than `start` if it took a few steps to stand out."""
    start: int
    changed_until: int
    end: int
    """Of the last step so far in which its cause showed."""
    step_s: int
    peak: Change
    score: float
    """The largest of any of its steps."""
    is_new_usual: bool
    evidence: tuple[tuple[int, float], ...]
    """What each step adds towards a major incident."""

    @property
    def calm_at(self) -> int:
        """A change from this time on is something else."""
        return self.end + CALM_STEPS * self.step_s

    @property
    def is_silence(self) -> bool:
        return self.peak.cause.kind == "silence"


class Companion(NamedTuple):
    """A value that most of a finding's records have, and other records do not."""

    field: str
    symbol: str
    share: float


class Spread(NamedTuple):
    """Where a finding's records lie in a field that has no companion."""

    field: str
    how: Literal["among", "under", "many"]
    symbols: tuple[str, ...] = ()
    """For `under`, a folder and then an example."""


@dataclass(frozen=True, slots=True)
class Finding:
    """The episodes that say the same of one field, whatever their hosts."""

    leader: Episode
    """That of the group, or else the one that went furthest."""
    streams: int
    is_one_of_many: bool
    """It shows in just one of a group's streams."""
    filters: tuple[Filter, ...] = ()
    """They select its records in the sample."""
    companions: tuple[Companion, ...] = ()
    spreads: tuple[Spread, ...] = ()
    is_side_effect: bool = False
    """An earlier finding accounts for it."""
    is_among_others: bool = False
    """Its shares are of the sampled records that the first finding leaves."""

    @property
    def field(self) -> str | None:
        return field_part(self.leader.stream)

    @property
    def cause(self) -> Cause:
        return self.leader.peak.cause


def findings_of(
    episodes: Sequence[Episode], streams: Iterable[str], samples: Sequence[Sample]
) -> tuple[Finding, ...]:
    """The most telling first. `streams` are all of the feed's."""
    ranked = _ranked(episodes, Counter(map(group_of, streams)))[:_MOST_FINDINGS]
    began = min(each.began for each in episodes)
    before = Selection.of(each for each in samples if each.end <= began)
    found: list[Finding] = []
    earlier: list[_Records] = []
    for finding in ranked:
        records = _records_of(finding, samples, before)
        if found and not _is_news(finding, found):
            finding = replace(finding, is_side_effect=True)
        if records:
            is_side_effect = finding.is_side_effect or any(map(records.is_due_to, earlier))
            finding = replace(records.explained(finding, ranked), is_side_effect=is_side_effect)
            earlier += [] if is_side_effect else [records]
        found.append(finding)
    if earlier and found[0].cause.kind == "surge" and found[0].filters:
        told = {each.field for each in found if not each.is_side_effect}
        for finding, records in earlier[0].hidden(found[0], told):
            if not any(map(records.is_due_to, earlier)):
                found.insert(1, records.explained(finding, ranked))
    return tuple(found)


def _ranked(episodes: Sequence[Episode], hosts: Mapping[str | None, int]) -> list[Finding]:
    alike: dict[object, list[Episode]] = defaultdict(list)
    for episode in episodes:
        alike[field_part(episode.stream), episode.peak.cause.subject].append(episode)
    strong = min(_STRONG, max(abs(each.score) for each in episodes) / 2)
    ranks = {}
    for group in alike.values():
        leader = max(
            group, key=lambda it: (is_group(it.stream), it.peak.cause.extent, abs(it.score))
        )
        names = {each.stream for each in group if not is_group(each.stream)}
        is_one_of_many = len(names) == 1 and ":" in leader.stream and not is_group(leader.stream)
        is_one_of_many = is_one_of_many and hosts[group_of(leader.stream)] > 1
        score, is_silence = max(abs(each.score) for each in group), leader.is_silence
        # A host that stops is the cause of any fall in its group's sum.
        is_rise = leader.peak.cause.kind in ("surge", "scatter", "new_symbols")
        order = is_rise and score >= strong, is_silence, score >= strong, is_group(leader.stream)
        ranks[Finding(leader, len(names) or 1, is_one_of_many)] = (
            *order,
            _weight(leader.peak),
            score,
        )
    return sorted(ranks, key=ranks.__getitem__, reverse=True)


def _weight(peak: Change) -> float:
    """The share that moved, times how surprising an event of those symbols had been.

    So an address comes before a user agent that is just as new, since addresses are more varied.
    """
    cause = peak.cause
    share, usual = cause.new_share, cause.usual_new_share
    if mover := cause.mover:
        share, usual = mover.share, mover.baseline_share
    surprise = -math.log(usual + _RARE * math.exp(-peak.baseline))
    return (abs(share - usual) if mover else max(share - usual, 0)) * max(surprise, 0)


def _is_news(finding: Finding, earlier: Sequence[Finding]) -> bool:
    """A flood moves every share a little, and raises the volume of every field."""
    cause, mover = finding.cause, finding.cause.mover
    if cause.kind == "silence":
        return not any(each.leader.is_silence for each in earlier)
    # Among many hosts, one often has a slight change of its own.
    if is_group(earlier[0].leader.stream) and not is_group(finding.leader.stream):
        is_same_field = any(each.field == finding.field for each in earlier)
        if is_same_field or abs(finding.leader.score) < 2 * _STRONG:
            return False
    if mover and cause.kind == "shift":
        growth = cause.volume.now / cause.volume.usual if cause.volume else 1
        return mover.share * max(growth, 1) <= mover.baseline_share / 2
    if mover:
        return mover.share >= max(2 * mover.baseline_share, mover.baseline_share + _LEAST_GAIN)
    return cause.kind in ("scatter", "new_symbols")


def _records_of(
    finding: Finding, samples: Sequence[Sample], before: Selection
) -> "_Records | None":
    """None for a finding that no records are the cause of, or whose records were not sampled."""
    leader, cause = finding.leader, finding.cause
    during = Selection.of(it for it in samples if leader.began < it.end and it.start < leader.end)
    field = _column_of(leader.stream, during.fields)
    if field and cause.kind == "surge":
        mover = cause.symbols[0]
        own = Filter(field, mover.symbol)
        records = _Records(field, own.holds, during, before, mover.baseline_share / mover.share)
    elif field and cause.kind in ("scatter", "new_symbols") and before.sampled:
        known = {None, *before.shares(field)}
        records = _Records(field, lambda value: value not in known, during, before, 0)
    else:
        return None
    return records if records.own.sampled >= _FEWEST_RECORDS else None


def _column_of(stream: str, fields: Sequence[str]) -> str | None:
    """`path:route` of `web.path:route:eu`."""
    feed = feed_part(stream)
    fitting = (it for it in fields if f"{stream}:".startswith(feed_stream_name(feed, it, "")))
    return max(fitting, key=len, default=None)


class _Records:
    """Those of one finding, beside the others of that time and those of the time before."""

    def __init__(
        self,
        field: str,
        is_own: Callable[[Value], bool],
        during: Selection,
        before: Selection,
        ordinary: float,
    ) -> None:
        """`ordinary` is the part of them that would have come anyway."""
        self._field, self._is_own, self._ordinary = field, is_own, ordinary
        self.own = during.where(field, is_own)
        self._others, self._before = (
            each.where(field, lambda value: not is_own(value)) for each in (during, before)
        )

    def is_due_to(self, other: "_Records") -> bool:
        shared = self.own.where(other._field, other._is_own)
        return shared.events >= _MOST * (1 - self._ordinary) * self.own.events

    def hidden(
        self, flood: Finding, told: Collection[str | None]
    ) -> Iterator[tuple[Finding, "_Records"]]:
        """A flood dilutes every share, so that errors beside it may show only among the rest."""
        rest, leader = self._others, flood.leader
        for field in (name for name in rest.fields if name.partition(":")[0] not in told):
            usual = self._before.shares(field)
            if not 0 < len(usual) <= _FEW_VALUES:
                continue
            for symbol, share in rest.shares(field).items():
                mover = Mover(symbol, share, usual.get(symbol, 0))
                if _has_clearly_risen(mover, rest.sampled, self._before.sampled):
                    peak = replace(leader.peak, cause=Cause("surge", True, (mover,)))
                    stream = feed_stream_name(feed_part(leader.stream), field, None)
                    episode = replace(leader, stream=stream, peak=peak)
                    is_own, ordinary = Filter(field, symbol).holds, mover.baseline_share / share
                    records = _Records(field, is_own, rest, self._before, ordinary)
                    yield Finding(episode, 1, False, is_among_others=True), records
                    break

    def explained(self, finding: Finding, findings: Sequence[Finding]) -> Finding:
        companions, spreads = [], []
        senders = {*_SENDERS, *(each.field for each in findings if each.cause.kind == "surge")}
        for field in (name for name in self.own.fields if name != self._field):
            shares = self.own.shares(field)
            if not shares:
                continue
            is_telling = self._test_of(field, shares)
            symbol, share = next(iter(shares.items()))
            if share > _MOST and is_telling([symbol]):
                companions.append(Companion(field, symbol, share))
            elif spread := _spread(field, shares, is_telling):
                spreads.append(spread)
            elif share < _FEW and field in senders:
                spreads.append(Spread(field, "many"))
        companions.sort(key=lambda it: self._others.shares(it.field).get(it.symbol, 0) - it.share)
        if mover := finding.cause.mover:
            filters = [Filter(self._field, mover.symbol)]
        else:
            filters = [Filter(each.field, each.symbol) for each in companions[:1]]
        return replace(
            finding, filters=tuple(filters), companions=tuple(companions), spreads=tuple(spreads)
        )

    def _test_of(self, field: str, shares: dict[str, float]) -> Callable[[Sequence[str]], bool]:
        """Beside a flood any ordinary value is rare, so it must have been rare before, too."""
        others, before = self._others.shares(field), self._before.shares(field)

        def is_telling(symbols: Sequence[str]) -> bool:
            own, rest, earlier = (
                sum(of.get(it, 0) for it in symbols) for of in (shares, others, before)
            )
            return bool(others or before) and rest <= own / 3 and earlier <= own / 2

        return is_telling


def _has_clearly_risen(mover: Mover, sampled: int, sampled_before: int) -> bool:
    now, usual = mover.share, mover.baseline_share
    expected = sampled * (usual + 1 / sampled_before)
    deviations = root_deviances(np.array(sampled * now), np.array(expected))
    is_large = now >= max(_HIDDEN_RISE * usual, usual + _LEAST_GAIN)
    return is_large and float(deviations) >= _HIDDEN_DEVIATIONS


def _spread(
    field: str, shares: dict[str, float], is_telling: Callable[[Sequence[str]], bool]
) -> Spread | None:
    """Paths are named even if they are ordinary, since they say what a client did."""
    top, are_paths = tuple(islice(shares, _LISTED)), next(iter(shares)).startswith("/")
    totals = list(accumulate(shares[symbol] for symbol in top))
    few = top[: 1 + len([total for total in totals if total < _NEARLY_ALL])]
    if are_paths and totals[-1] < _NEARLY_ALL and (folder := _folder_of_most(shares)):
        return Spread(field, "under", (folder, next(it for it in shares if it.startswith(folder))))
    if totals[-1] > _MOST and (are_paths or is_telling(few)):
        return Spread(field, "among", few)
    return None


def _folder_of_most(paths: dict[str, float]) -> str | None:
    """The deepest."""
    folders = Counter[str]()
    for path, share in paths.items():
        folders.update(dict.fromkeys(_folders(path), share))
    return max((it for it in folders if folders[it] > _MOST), key=len, default=None)


def _folders(path: str) -> Iterator[str]:
    while (path := posixpath.dirname(path)).strip("/"):
        yield f"{path}/"
