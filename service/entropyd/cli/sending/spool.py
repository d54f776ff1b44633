"""Events waiting on disk, so that they can be sent oldest first whatever order they were read in.

The service closes a step once newer events have passed it, and logs often come newest first:
`access.log*` expands that way, and exports are sorted that way.
"""

import re
import sqlite3
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise, repeat
from typing import NamedTuple

import msgspec

from entropyd.cli.inputs import sources
from entropyd.cli.terminal import CommandError
from entropyd.core.settings import Settings
from entropyd.formats import Tally
from entropyd_client import StreamDescription

_ROW_RECORDS = 1_000
_CHUNK_BYTES = 2**19
# Events without a time go last: they count as now, which would close every older step.
_ON_ARRIVAL = 2**62
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_DEFAULTS = Settings()


class Chunk(NamedTuple):
    """The body of one request: native records as JSON lines."""

    stream: str
    body: bytes
    events: int


class _Record(msgspec.Struct, omit_defaults=True, gc=False):
    symbol: str
    count: int = 1
    time: str | None = None


@lru_cache(maxsize=2**14)  # The streams of a log have the same seconds.
def time_text(second: int) -> str:
    return (_EPOCH + timedelta(seconds=second)).isoformat().replace("+00:00", "Z")


class Spool:
    def __init__(self) -> None:
        # With no name, SQLite keeps 2 MB in memory and the rest in a file that it has unlinked.
        self._database = sqlite3.connect("", isolation_level=None)
        self._database.executescript(
            "PRAGMA journal_mode = OFF;"
            "CREATE TABLE rows (stream TEXT, second INTEGER, events TEXT, lines BLOB);"
            "CREATE INDEX by_time ON rows (stream, second);"
        )
        self.size = 0

    def put(self, streams: Mapping[str, Tally]) -> None:
        self._database.execute("BEGIN")
        self._database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?)", self._rows(streams))
        self._database.execute("COMMIT")

    def drain(self) -> Iterator[Chunk]:
        """The same input always gives the same chunks, so a second run can reuse their keys."""
        query = "SELECT stream, events, lines FROM rows ORDER BY stream, second, rowid"
        current, body, events = "", bytearray(), 0
        for stream, row_events, lines in self._database.execute(query):
            if body and (stream != current or len(body) + len(lines) > _CHUNK_BYTES):
                yield Chunk(current, bytes(body), events)
                body, events = bytearray(), 0
            current = stream
            body += lines
            events += int(row_events)
        if body:
            yield Chunk(current, bytes(body), events)
        self._database.execute("DELETE FROM rows")
        self.size = 0

    def close(self) -> None:
        self._database.close()

    def _rows(self, streams: Mapping[str, Tally]) -> Iterator[tuple[str, int, str, bytes]]:
        encode = msgspec.json.Encoder().encode_lines
        for stream, tally in streams.items():
            for second, counts in tally.items():
                order, time = (_ON_ARRIVAL, None) if second is None else (second, time_text(second))
                amounts = list(counts.values())
                records = list(map(_Record, counts, amounts, repeat(time)))
                for at in range(0, len(records), _ROW_RECORDS):
                    lines = encode(records[at : at + _ROW_RECORDS])
                    self.size += len(lines)
                    # As text, since counts from a file can add up past 64 bits.
                    yield stream, order, str(sum(amounts[at : at + _ROW_RECORDS])), lines


class Span:
    """The first and last event times, which show at a glance when dates were misread."""

    def __init__(self) -> None:
        self._ends: list[int] = []

    def widen(self, part: sources.Part) -> None:
        tallies = part.batch.streams.values()
        seconds = [second for tally in tallies for second in tally if second is not None]
        if seconds := seconds + self._ends:
            self._ends = [min(seconds), max(seconds)]

    def as_json(self) -> dict[str, str | None]:
        first, last = map(time_text, self._ends) if self._ends else (None, None)
        return {"first_time": first, "last_time": last}

    def lines(self, stream: StreamDescription | None) -> list[str]:
        """`stream` is one that the load went to, if it can be read."""
        if not self._ends:
            return []
        times = f"Event times: {' to '.join(map(time_text, self._ends))}."
        if stream and stream.kept_from:
            return [times, self._as_kept(stream)]
        if self._ends[1] - self._ends[0] < _DEFAULTS.history * _DEFAULTS.lengths_s[0]:
            return [times]
        return [
            times,
            f"With default settings, history keeps the newest {_DEFAULTS.history:,} minutes, "
            f"{_DEFAULTS.hourly_history} hours and {_DEFAULTS.daily_history} days with events.",
        ]

    def _as_kept(self, stream: StreamDescription) -> str:
        kept, step, (first, last) = stream.kept_from, stream.settings.step, self._ends
        if kept is None or step is None:
            return f"{stream.stream} has no step, so it keeps no history."
        tiers = {f"in {step} steps": kept.steps, "by the hour": kept.hours, "by the day": kept.days}
        phrases: list[str] = []
        for how, floor in tiers.items():
            since = int(floor.timestamp()) if floor else 0
            if since <= first:
                rest = f"{'the rest' if phrases else 'them all'} {how}"
                return f"History keeps {', and '.join([*phrases, rest])}."
            if since <= last:
                phrases.append(f"those from {time_text(since)} {how}")
                last = since - 1
        return f"History keeps only {', and '.join(phrases) or 'newer events'}."


# Finishing a run that stopped, though its files have grown since.
#
# A rerun must make the very same requests, for their keys to hold. So the key that a failed run
# prints carries the sizes of its files. The rerun reads that much first, and then what was added.


_SIZES = re.compile(r"_at(?:_\d+)+_end$")


def split_key(key: str) -> tuple[str, list[list[int]]]:
    """The key itself, and the sizes at each earlier run."""
    runs: list[list[int]] = []
    while sizes := _SIZES.search(key):
        runs.insert(0, list(map(int, re.findall(r"\d+", sizes[0]))))
        key = key[: sizes.start()]
    return key, runs


def joined_key(key: str, runs: list[list[int]]) -> str:
    return key + "".join(f"_at_{'_'.join(map(str, sizes))}_end" for sizes in runs)


def passes(runs: list[list[int]], sizes: list[int]) -> list[tuple[list[int], list[int]]]:
    """For each pass over the files, where it starts and ends in each."""
    if runs and (len(runs[-1]) != len(sizes) or any(map(int.__lt__, sizes, runs[-1]))):
        raise CommandError(
            "these are not the files of the run that stopped: they were rotated, or are others. "
            "Name the same contents, in the same order"
        )
    ends = runs if runs[-1:] == [sizes] else [*runs, sizes]
    return list(pairwise([[0] * len(sizes), *ends]))
