"""How often weeks of production logs would wake someone, and whether real trouble would.

A log is a gzipped table of whole numbers under a header: the minute, then who, what, how and any
other fields, and last a count. The logs have no labels, so trouble is staged in them.
"""

import gzip
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import count, cycle
from pathlib import Path
from random import Random
from statistics import mean, quantiles
from typing import NamedTuple

from benchmarks.accuracy.detection import profiled
from benchmarks.accuracy.tables import table
from entropyd.core.settings import Settings
from entropyd.incidents.detector.scores import scores_of
from entropyd.incidents.findings import Episode
from entropyd.incidents.grouping import episodes_in, incidents_among

Record = tuple[int, ...]
Log = dict[int, list[Record]]
"""By minute."""

_FIRST_MINUTE, _EVERY_MINUTES = 25 * 60, 29 * 60
_WHO, _WHAT, _HOW = range(3)
_LEAST_BUSY, _LIVELY = 20, 10
"""Events a minute."""


class Trouble(NamedTuple):
    name: str
    minutes: int
    soon: int
    """Within so many minutes it should be told."""
    spoil: Callable[["_Stage", list[Record]], list[Record]]
    needs_traffic: bool = False


class _Stage:
    """One trouble's made-up values, which are negative, and the ordinary record that it repeats."""

    _numbers = count(-1, -1)

    def __init__(self, usual: Record, busy: int, random: Random) -> None:
        self._usual, self._busy, self._random = usual, busy, random
        self._own = [next(self._numbers) for _ in range(300)]

    def flood(self, records: list[Record]) -> list[Record]:
        return records + [_with(self._usual, _WHO, self._own[0])] * 5 * self._busy

    def scan(self, records: list[Record]) -> list[Record]:
        scanner = _with(self._usual, _WHO, self._own[0])
        return records + [_with(scanner, _WHAT, next(self._numbers)) for _ in range(2 * self._busy)]

    def crowd(self, records: list[Record]) -> list[Record]:
        clients = self._random.choices(self._own, k=2 * self._busy)
        return records + [_with(self._usual, _WHO, client) for client in clients]

    def errors(self, records: list[Record]) -> list[Record]:
        fails = self._random.getrandbits
        return [_with(each, _HOW, self._own[0]) if fails(1) else each for each in records]


def _with(record: Record, field: int, value: int) -> Record:
    return (*record[:field], value, *record[field + 1 :])


TROUBLES = (
    Trouble("flood", 15, 5, _Stage.flood),
    Trouble("scan", 10, 5, _Stage.scan),
    Trouble("crowd", 30, 5, _Stage.crowd),
    Trouble("errors", 30, 10, _Stage.errors, needs_traffic=True),
    Trouble("outage", 45, 20, lambda *_: [], needs_traffic=True),
)


def _read(path: Path) -> Log:
    log: Log = defaultdict(list)
    with gzip.open(path, "rt") as lines:
        next(lines)
        for line in lines:
            minute, *values, events = map(int, line.split())
            log[minute] += [tuple(values)] * events
    return log


def _stage(log: Log, random: Random) -> Iterator[tuple[int, Trouble]]:
    """It changes the log. Errors and outages need a log that is hardly ever quiet."""
    sizes = [len(log[minute]) for minute in range(max(log) + 1)]
    tens = [mean(sizes[at : at + 10]) for at in range(0, len(sizes), 10)]
    busy, is_steady = max(_LEAST_BUSY, round(quantiles(tens, n=20)[-1])), tens.count(0) < 5
    troubles = cycle(TROUBLES)
    for start in range(_FIRST_MINUTE, len(sizes) - 90, _EVERY_MINUTES):
        is_lively = is_steady and mean(sizes[start : start + 30]) >= _LIVELY
        trouble = next(each for each in troubles if is_lively or not each.needs_traffic)
        [minute] = random.choices(range(len(sizes)), sizes)
        stage = _Stage(random.choice(log[minute] or next(filter(None, log.values()))), busy, random)
        for minute in range(start, start + trouble.minutes):
            log[minute] = trouble.spoil(stage, log[minute])
        yield start, trouble


def _episodes(name: str, log: Log, field: int) -> list[Episode]:
    counts = ((minute, Counter(each[field] for each in log[minute])) for minute in sorted(log))
    steps = [(60 * minute, 60 * minute + 60, profiled(own)) for minute, own in counts if own]
    return episodes_in(name, scores_of(steps, Settings()).changes, 60)


def _told_at(log: Log, hosts: int, random: Random) -> list[int]:
    """The minute in which each major incident became so."""
    logs = {":*" if hosts > 1 else "": log}
    for minute, records in log.items() if hosts > 1 else ():
        for record in records:
            logs.setdefault(f":{random.randrange(hosts)}", defaultdict(list))[minute].append(record)
    fields = range(len(next(filter(None, log.values()))[0]))
    parts = {f"log.{field}{host}": (own, field) for host, own in logs.items() for field in fields}
    episodes = [each for name, part in parts.items() for each in _episodes(name, *part)]
    incidents = incidents_among(episodes, [name for name in parts if "*" not in name])
    return [each.major_since // 60 for each in incidents if each.major_since is not None]


class Outcome(NamedTuple):
    days: float
    others: int
    staged: int
    told: int
    soon: int


def outcome(path: Path, hosts: int) -> Outcome:
    log, random = _read(path), Random(0)
    staged = list(_stage(log, random))
    others, told, soon = _told_at(log, hosts, random), 0, 0
    for start, trouble in staged:
        own = [at for at in others if start <= at < start + trouble.minutes]
        others = [at for at in others if at not in own]
        told += bool(own)
        soon += any(at < start + trouble.soon for at in own)
    return Outcome((max(log) + 1) / 1_440, len(others), len(staged), told, soon)


def study(folder: Path, hosts: int) -> str:
    paths = sorted(folder.glob("*.tsv.gz"))
    with ProcessPoolExecutor() as pool:
        found = list(pool.map(outcome, paths, [hosts] * len(paths)))
    names = [path.name.partition(".")[0] for path in paths]
    total = Outcome(*map(sum, zip(*found, strict=True)))
    rows = [
        [name, f"{it.days:.0f}", f"{it.others / it.days:.2f}", *map(str, it[2:])]
        for name, it in zip([*names, "All"], [*found, total], strict=True)
    ]
    return table(["Log", "Days", "Other messages a day", "Staged", "Told", "Told soon"], rows)
