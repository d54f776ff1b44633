"""Events waiting on disk, so that they can be sent oldest first whatever order they were read in.

The service closes a step once newer events have passed it, and logs often come newest first:
`access.log*` expands that way, and exports are sorted that way.
"""

import sqlite3
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import repeat
from typing import NamedTuple

import msgspec

from entropyd.formats import Tally

_ROW_RECORDS = 1_000
_CHUNK_BYTES = 2**19
# Events without a time go last: they count as now, which would close every older step.
_ON_ARRIVAL = 2**62
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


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
