"""From changes to episodes, which are runs in one stream, and to incidents, which span a feed."""

import calendar
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from entropyd.core.names import feed_part, field_part, incident_id, is_stream_name
from entropyd.core.settings import Kind
from entropyd.incidents.detector.results import Change
from entropyd.incidents.detector.routine import CALM_STEPS

_ID_TIME = "%Y%m%dT%H%M%SZ"

_WORSE = 2
"""An episode that scores this many times as much as those that were going on is news."""

_RARE = 0.01
"""A symbol that was never seen counts as having had this part of a typical symbol's share."""


@dataclass(frozen=True, slots=True)
class Episode:
    stream: str
    start: int
    end: int
    """Of the last step so far in which its cause showed."""
    step_s: int
    peak: Change
    score: float
    """The largest of any of its steps."""
    is_new_usual: bool

    @property
    def calm_at(self) -> int:
        """A change from this time on is something else."""
        return self.end + CALM_STEPS * self.step_s


def episodes_in(stream: str, changes: Sequence[Change], step_s: int) -> list[Episode]:
    """Both are oldest first."""
    episodes = []
    for start, group in groupby(changes, key=lambda change: change.incident_start):
        run = list(group)
        strongest = max(run, key=lambda change: abs(change.score))
        last, peak = run[-1], _peak(run, strongest)
        is_new_usual = last.until >= last.usual_at
        episodes.append(
            Episode(stream, start, last.until, step_s, peak, strongest.score, is_new_usual)
        )
    return episodes


def _peak(run: Sequence[Change], strongest: Change) -> Change:
    """The step in which the strongest one's cause went furthest, against what was usual at first.

    That is seldom the strongest itself, because a score stops growing long before a flood does.
    """
    alike = [change for change in run if change.cause.subject == strongest.cause.subject]
    peak = max(alike, key=lambda change: (change.cause.extent, abs(change.score)))
    cause, first = peak.cause, alike[0].cause
    if cause.kind == "surge":
        leader = replace(cause.symbols[0], baseline_share=first.symbols[0].baseline_share)
        cause = replace(cause, symbols=(leader, *cause.symbols[1:]))
    if cause.volume and first.volume:
        cause = replace(cause, volume=replace(cause.volume, usual=first.volume.usual))
    return replace(peak, cause=cause)


class Finding(NamedTuple):
    """The episodes that say the same of one field, whatever their group."""

    field: str | None
    kind: Kind
    leader: Episode
    """The one that went furthest."""
    streams: int
    weight: float


@dataclass(frozen=True, slots=True)
class Incident:
    id: str
    episodes: tuple[Episode, ...]
    """Oldest first."""
    is_over: bool = True
    is_muted: bool = False

    @property
    def feed(self) -> str:
        return feed_part(self.episodes[0].stream)

    @property
    def start(self) -> int:
        return self.episodes[0].start

    @property
    def end(self) -> int:
        """So far."""
        return max(episode.end for episode in self.episodes)

    @property
    def calm_at(self) -> int:
        return max(episode.calm_at for episode in self.episodes)

    @property
    def kind(self) -> Kind:
        return findings_of(self.episodes)[0].kind

    @property
    def is_new_usual(self) -> bool:
        """It is closed although its cause may go on."""
        return max(self.episodes, key=lambda each: each.end).is_new_usual

    @property
    def streams(self) -> list[str]:
        return sorted({episode.stream for episode in self.episodes})

    def worsened_at(self) -> int:
        """When it last became something far worse than it had been, or else its start.

        In a large feed, a flood often begins while a slight change or a silence goes on.
        """
        worsened_at, going_on = self.start, list[Episode]()
        for episode in self.episodes:
            if episode.peak.cause.kind == "silence":
                continue
            going_on = [each for each in going_on if each.calm_at > episode.start]
            largest = max((abs(each.score) for each in going_on), default=0)
            calm_s = episode.calm_at - episode.end
            if episode.start >= worsened_at + calm_s and abs(episode.score) > _WORSE * largest:
                worsened_at = episode.start
            going_on.append(episode)
        return worsened_at


def incidents_among(episodes: Iterable[Episode]) -> list[Incident]:
    """Oldest first."""
    groups: list[list[Episode]] = []
    newest: dict[str, tuple[list[Episode], int]] = {}
    for episode in sorted(episodes, key=lambda each: (each.start, each.stream)):
        feed = feed_part(episode.stream)
        group, calm_at = newest.get(feed, ([], episode.start))
        if episode.start >= calm_at:
            groups.append(group := [])
        group.append(episode)
        newest[feed] = group, max(calm_at, episode.calm_at)
    return [Incident(incident_id(feed_part(g[0].stream), g[0].start), tuple(g)) for g in groups]


def parts_of_id(incident_id: str) -> tuple[str, int] | None:
    """Its feed and its time, unless it is no id."""
    feed, _, start = incident_id.rpartition("-")
    try:
        second = calendar.timegm(time.strptime(start, _ID_TIME))
    except ValueError:
        return None
    return (feed, second) if is_stream_name(feed) and second > 0 else None


def findings_of(episodes: Sequence[Episode]) -> list[Finding]:
    """The most telling first."""
    alike: dict[tuple[str | None, Kind, str | bool], list[Episode]] = defaultdict(list)
    for episode in episodes:
        alike[field_part(episode.stream), *episode.peak.cause.subject].append(episode)
    findings = []
    for (field, kind, _), group in alike.items():
        by_stream = {each.stream: _weight(each) for each in sorted(group, key=_weight)}
        leader = max(group, key=lambda each: (each.peak.cause.extent, abs(each.score)))
        # By the root, so that a stream or two that are scored late do not change the order.
        weight = sum(by_stream.values()) / math.sqrt(len(by_stream))
        findings.append(Finding(field, kind, leader, len(by_stream), weight))
    return sorted(findings, key=_rank, reverse=True)


def _rank(finding: Finding) -> tuple[float, bool, float]:
    return finding.weight, finding.kind != "silence", finding.streams * abs(finding.leader.score)


def _weight(episode: Episode) -> float:
    """The share that symbols gained, times how surprising an event of theirs had been.

    So an address comes before a user agent that is just as new, since addresses are more varied.
    """
    cause = episode.peak.cause
    if cause.kind == "surge":
        share, usual = cause.symbols[0].share, cause.symbols[0].baseline_share
    else:
        share, usual = cause.new_share, cause.usual_new_share
    surprise = -math.log(usual + _RARE * math.exp(-episode.peak.baseline))
    return max(share - usual, 0) * max(surprise, 0)
