"""A stream's scores, records, changes and incidents. They are derived from its history."""

from collections.abc import Sequence

import msgspec
from msgspec import msgpack

from entropyd.estimation.changes import MEMORY, Change, Records, Scored, StreamIncident
from entropyd.store.caches import decode_cached
from entropyd.store.read.snapshot import Snapshot
from entropyd.store.scripts.calls import Calls

_CHANGES_KEPT = 500
_SCORED = msgpack.Decoder(list[Scored])
_INCIDENTS = msgspec.json.Decoder(list[StreamIncident])


class Scores:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    async def scored_before(self, name: str, start: int, limit: int) -> list[Scored]:
        """The newest, oldest first."""
        key = f"{self._calls.keys.base(name)}scores"
        command = ("ZREVRANGEBYSCORE", key, f"({start}", "-inf", "LIMIT", 0, limit)
        members = await self._calls.link.command(*command)
        # As one array, they decode several times faster than one by one.
        try:
            return _SCORED.decode(msgpack.encode(list(map(msgspec.Raw, reversed(members)))))
        except msgspec.DecodeError:
            return []  # A worker of an earlier release has just replaced them, and the trend.

    async def records(self, name: str) -> Records | None:
        stored = await self._calls.link.command("HGET", self._calls.keys.state(name), "records")
        return Records.from_bytes(stored) if stored else None

    async def incidents(self, name: str) -> list[StreamIncident]:
        stored = await self._calls.link.command("HGET", self._calls.keys.state(name), "incidents")
        return decode_cached(stored, _INCIDENTS) or []

    async def changes(self, name: str, after_s: int, before_s: int) -> list[Change]:
        """Those that start in this time, oldest first."""
        key = f"{self._calls.keys.base(name)}changes"
        stored = await self._calls.link.command("ZRANGEBYSCORE", key, after_s, f"({before_s}")
        return [msgpack.decode(member, type=Change) for member in stored]

    async def change_before(self, name: str, start: int) -> Change | None:
        """The newest that starts earlier."""
        key = f"{self._calls.keys.base(name)}changes"
        command = ("ZREVRANGEBYSCORE", key, f"({start}", "-inf", "LIMIT", 0, 1)
        stored = await self._calls.link.command(*command)
        return msgpack.decode(stored[0], type=Change) if stored else None

    async def put(
        self,
        snapshot: Snapshot,
        *,
        scores_from: int,
        scored: Sequence[Scored],
        changes_from: int,
        changes: Sequence[Change],
        incidents: Sequence[StreamIncident] | None,
        records: Records | None,
        trend: bytes,
    ) -> None:
        """Nothing is replaced if the snapshot's trend is no longer the stream's.

        None leaves the incidents or the records as they are.
        """
        request = {
            "created_ms": snapshot.created_ms,
            "expected": snapshot.view.trend,
            "revision": snapshot.view.past[0],
            "scores_from": scores_from,
            "changes_from": changes_from,
            "scores": [each.start for each in scored],
            "changes": [change.start for change in changes],
            "kept": (max(snapshot.settings.history, MEMORY), _CHANGES_KEPT),
        }
        values = [
            trend,
            b"" if incidents is None else msgspec.json.encode(incidents),
            b"" if records is None else records.to_bytes(),
            *map(msgpack.encode, [*scored, *changes]),
        ]
        reply = await self._calls.put_scores(snapshot.name, request, values)
        if reply.status != "outdated":
            reply.checked(snapshot.name)
