"""From the changes of a feed's streams to its incidents, and which of those are major."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal, TypeAlias

from entropyd.core.names import feed_part, group_of, incident_id, is_group
from entropyd.incidents.detector.results import THRESHOLD, Change
from entropyd.incidents.detector.routine import CALM_STEPS
from entropyd.incidents.findings import Episode, Finding

Severity: TypeAlias = Literal["minor", "major"]

# These were chosen on weeks of production logs. benchmarks/accuracy/alarms.py measures them.
MAJOR = 30
"""The root of the sum of squares, of each field's largest score in each step."""
_EVIDENCE_STEPS = 20
"""So that a trickle of slight changes never adds up."""
_MOST_A_ROOT_EVENT = 3
"""A step of ten events proves little, however odd it is. It is often one visitor."""
_LIMITS_OF_SILENCE, _MOST_PATIENCE_S = 4, 3_600
"""A silence is major at this many times the length that made it a change, or this much later."""

_FAR_WORSE = 2
"""What scores this many times as much as all that is going on is an incident of its own."""
_WEIGHTY = 20
"""An episode with less evidence than this does not keep a larger incident open."""


@dataclass(frozen=True, slots=True)
class Incident:
    id: str
    start: int
    end: int
    """So far."""
    major_since: int | None
    episodes: tuple[Episode, ...]
    """Oldest first. A group's are among them."""
    streams: tuple[str, ...]
    findings: tuple[Finding, ...] = ()
    """The most telling first."""
    is_over: bool = True

    @property
    def feed(self) -> str:
        return feed_part(self.streams[0])

    @property
    def severity(self) -> Severity:
        return "minor" if self.major_since is None else "major"

    @property
    def step_s(self) -> int:
        return self.episodes[0].step_s

    @property
    def calm_at(self) -> int:
        return self.end + CALM_STEPS * self.step_s

    @property
    def last_episodes(self) -> list[Episode]:
        """Those that it ends with."""
        return [each for each in self.episodes if each.end == self.end]

    @property
    def is_new_usual(self) -> bool:
        """It is closed although its cause may go on."""
        return any(each.is_new_usual for each in self.last_episodes)


def episodes_in(stream: str, changes: Sequence[Change], step_s: int) -> list[Episode]:
    """Both are oldest first."""
    runs = {start: list(run) for start, run in groupby(changes, lambda it: it.incident_start)}
    # A later run of changes may carry on following the cause of an earlier one.
    ends: dict[int, Change] = {}
    for change in changes:
        lasting = change.lasting
        if lasting and lasting.since in runs and lasting.since != change.incident_start:
            ends[lasting.since] = replace(change, end=lasting.until)
            change = replace(change, lasting=None)
        ends[change.incident_start] = change
    pieces = ((piece, ends[start]) for start, run in runs.items() for piece in _split(run, step_s))
    return [_episode(stream, piece, last, step_s) for piece, last in pieces]


def _split(run: Sequence[Change], step_s: int) -> list[Sequence[Change]]:
    """Where something else begins that is far worse, such as a flood while errors go on."""
    largest: dict[object, float] = defaultdict(float)
    for change in run:
        largest[change.cause.subject] = max(largest[change.cause.subject], abs(change.score))
    so_far = 0.0
    for at, change in enumerate(run):
        is_later = change.start >= run[0].start + CALM_STEPS * step_s
        if is_later and largest[change.cause.subject] > _FAR_WORSE * so_far:
            return [run[:at], *_split(run[at:], step_s)]
        so_far = max(so_far, largest[change.cause.subject])
    return [run]


def _episode(stream: str, run: Sequence[Change], last: Change, step_s: int) -> Episode:
    first, strongest = run[0], max(run, key=lambda change: abs(change.score))
    return Episode(
        stream=stream,
        began=first.began or first.start,
        start=first.start,
        changed_until=min(run[-1].end, run[-1].until),
        end=max(last.until, min(run[-1].end, run[-1].until)),
        step_s=step_s,
        peak=_peak(run, strongest),
        score=strongest.score,
        is_new_usual=last.until >= last.usual_at,
        evidence=tuple(each for change in run for each in _evidence(change, step_s)),
    )


def _peak(run: Sequence[Change], strongest: Change) -> Change:
    """The step in which the strongest one's cause went furthest, against what was usual at first.

    That is seldom the strongest itself, because a score stops growing long before a flood does.
    """
    alike = [change for change in run if change.cause.subject == strongest.cause.subject]
    peak = max(alike, key=lambda change: (change.cause.extent, abs(change.score)))
    cause, first = peak.cause, alike[0].cause
    if cause.mover:
        leader = replace(cause.mover, baseline_share=first.symbols[0].baseline_share)
        cause = replace(cause, symbols=(leader, *cause.symbols[1:]))
    if cause.volume and first.volume:
        cause = replace(cause, volume=replace(cause.volume, usual=first.volume.usual))
    return replace(peak, cause=cause)


def _evidence(change: Change, step_s: int) -> list[tuple[int, float]]:
    """Each with the start of its step."""
    if change.cause.kind != "silence":
        most = _MOST_A_ROOT_EVENT * change.n**0.5
        return [(change.start, min(abs(change.score) * change.caution, most))]
    limit_s = round((change.end - change.start) * (THRESHOLD / change.score) ** 2)
    steps = math.ceil(min(_LIMITS_OF_SILENCE * limit_s, limit_s + _MOST_PATIENCE_S) / step_s)
    major_at = change.start + steps * step_s
    return [(major_at - step_s, MAJOR)] if major_at <= change.end else []


def incidents_among(episodes: Iterable[Episode], streams: Collection[str]) -> list[Incident]:
    """Of one feed, which has these streams. Oldest first, and with no findings yet."""
    hosts = Counter(map(group_of, streams))
    drafts: list[_Draft] = []
    open_drafts: list[_Draft] = []
    for episode in sorted(episodes, key=lambda each: (each.start, each.stream)):
        open_drafts = [each for each in open_drafts if episode.start < each.calm_at]
        draft = next((each for each in reversed(open_drafts) if each.takes(episode)), None)
        if draft is None:
            # Its id is made of its start, which must then be its own.
            is_clear = not drafts or episode.began > drafts[-1].episodes[0].start
            drafts.append(draft := _Draft(episode.began if is_clear else episode.start, hosts))
            open_drafts.append(draft)
        draft.add(episode)
    return [draft.finished(streams) for draft in drafts]


class _Draft:
    def __init__(self, start: int, hosts: Mapping[str | None, int]) -> None:
        self.episodes: list[Episode] = []
        self.calm_at = 0
        """Its changes have stopped by then, though their causes may go on."""
        self._start, self._hosts = start, hosts
        self._major_since: int | None = None
        self._largest = 0.0
        """Of its scores, apart from those of silences."""
        self._evidence: dict[int, dict[str, float]] = defaultdict(dict)
        """By step and field."""

    def takes(self, episode: Episode) -> bool:
        """What begins during an incident is part of it, unless it would then go untold."""
        calm_s = CALM_STEPS * episode.step_s
        if episode.start < self.episodes[0].start + calm_s:
            return True
        if not (episode.is_silence or self._largest):
            return False
        # A quiet host's steps are pooled, so its changes drag on when the sum's have stopped.
        sums = [each.changed_until for each in self.episodes if is_group(each.stream)]
        if is_group(episode.stream) and sums and episode.start >= max(sums) + calm_s:
            return False
        is_told = self._major_since is not None and episode.start >= self._major_since + calm_s
        if episode.is_silence:
            return not is_told
        is_just_major = self._major_since is not None and not is_told
        return is_just_major or abs(episode.score) <= _FAR_WORSE * self._largest

    def add(self, episode: Episode) -> None:
        self.episodes.append(episode)
        if not episode.is_silence:
            self._largest = max(self._largest, abs(episode.score))
        if not (episode.is_silence and self._largest):
            self.calm_at = max(self.calm_at, episode.changed_until + CALM_STEPS * episode.step_s)
        field, doubt = episode.stream.partition(":")[0], self._doubt(episode)
        for step, evidence in episode.evidence:
            by_field = self._evidence[step]
            by_field[field] = max(by_field.get(field, 0), evidence / doubt)
        self._major_since = self._first_major_step(_EVIDENCE_STEPS * episode.step_s)

    def finished(self, streams: Collection[str]) -> Incident:
        sizes = [
            math.hypot(*(evidence for _, evidence in each.evidence)) / self._doubt(each)
            for each in self.episodes
        ]
        least = min(_WEIGHTY, max(sizes) / 2)
        end = max(
            each.end for each, size in zip(self.episodes, sizes, strict=True) if size >= least
        )
        episodes = tuple(
            replace(it, end=max(end, it.start + it.step_s), is_new_usual=False)
            if it.end > end
            else it
            for it in self.episodes
        )
        names = {each.stream for each in episodes if not is_group(each.stream)}
        # A change that shows only in the sum of a group is one of all its streams.
        unseen = {it.stream for it in episodes if is_group(it.stream)} - set(map(group_of, names))
        names.update(name for name in streams if unseen and group_of(name) in unseen)
        return Incident(
            id=incident_id(feed_part(episodes[0].stream), self._start),
            start=self._start,
            end=max(each.end for each in episodes),
            major_since=self._major_since,
            episodes=episodes,
            streams=tuple(sorted(names)),
        )

    def _doubt(self, episode: Episode) -> float:
        """Among many hosts, some host often stands out by chance. Their sum is scored too."""
        group = None if episode.is_silence or is_group(episode.stream) else group_of(episode.stream)
        return 1 + math.log(self._hosts[group]) if group else 1

    def _first_major_step(self, within_s: int) -> int | None:
        steps = sorted(self._evidence)
        squares = [sum(each**2 for each in self._evidence[step].values()) for step in steps]
        oldest = 0
        for at, step in enumerate(steps):
            while steps[oldest] <= step - within_s:
                oldest += 1
            if sum(squares[oldest : at + 1]) >= MAJOR**2:
                return step
        return None
