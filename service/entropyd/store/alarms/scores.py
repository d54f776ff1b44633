"""A stream's scores, changes and incidents. They are derived from its history."""

import math
import struct
from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec import msgpack

from entropyd.estimation.changes import MEMORY, Change, Incident, Scored
from entropyd.store.caches import decode_cached
from entropyd.store.read.snapshot import Snapshot
from entropyd.store.scripts.calls import Calls

_CHANGES_KEPT = 500
_SCORED = struct.Struct("<qqiqd??")
"""Its measures follow, as 16-bit floats."""
_INCIDENTS = msgspec.json.Decoder(list[Incident])


class Scores:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    async def scored_before(self, name: str, start: int, limit: int) -> list[Scored]:
        """The newest, oldest first."""
        key = f"{self._calls.keys.base(name)}scores"
        command = ("ZREVRANGEBYSCORE", key, f"({start}", "-inf", "LIMIT", 0, limit)
        return list(map(_unpacked, reversed(await self._calls.link.command(*command))))

    async def incidents(self, name: str) -> list[Incident]:
        stored = await self._calls.link.command("HGET", self._calls.keys.state(name), "incidents")
        return decode_cached(stored, _INCIDENTS) or []

    async def changes(self, name: str, after_s: int, before_s: int) -> list[Change]:
        """Those that start in this time, oldest first."""
        key = f"{self._calls.keys.base(name)}changes"
        stored = await self._calls.link.command("ZRANGEBYSCORE", key, after_s, f"({before_s}")
        return [msgpack.decode(member, type=Change) for member in stored]

    async def put(
        self,
        snapshot: Snapshot,
        *,
        first: int,
        scored: Sequence[Scored],
        changes: Sequence[Change],
        incidents: Sequence[Incident],
        trend: bytes,
    ) -> None:
        """Replace all from `first` on, unless the snapshot's trend is no longer the stream's."""
        request = {
            "created_ms": snapshot.created_ms,
            "expected": snapshot.view.trend,
            "revision": snapshot.view.past[0],
            "from": first,
            "scores": [each.start for each in scored],
            "changes": [change.start for change in changes],
            "kept": (max(snapshot.settings.history, MEMORY), _CHANGES_KEPT),
        }
        values = [trend, msgspec.json.encode(incidents), *map(_packed, scored)]
        values += map(msgpack.encode, changes)
        reply = await self._calls.put_scores(snapshot.name, request, values)
        if reply.status != "outdated":
            reply.checked(snapshot.name)


def _packed(each: Scored) -> bytes:
    score = math.nan if each.score is None else each.score
    fields = each.pooled_from, each.start, each.end - each.start, each.n, score
    return (
        _SCORED.pack(*fields, each.stood_out, each.is_usual) + each.measures.astype("<f2").tobytes()
    )


def _unpacked(member: bytes) -> Scored:
    pooled_from, start, length, n, score, stood_out, is_usual = _SCORED.unpack_from(member)
    measures = np.frombuffer(member, "<f2", offset=_SCORED.size)
    score = None if math.isnan(score) else score
    return Scored(pooled_from, start, start + length, n, score, stood_out, is_usual, measures)
