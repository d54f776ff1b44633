"""Change scores, mutes, what has been notified, and the outbox."""

import secrets
import time
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Struct, msgpack

from entropyd.incidents.detector.results import MEMORY, Change, Scored
from entropyd.incidents.detector.routine import StreamIncident
from entropyd.incidents.detector.run import Peaks
from entropyd.store import scripts
from entropyd.store.calls import Calls
from entropyd.store.snapshot import Snapshot

_Value = TypeVar("_Value")

_CHANGES_KEPT = 500
_SCORED = msgpack.Decoder(list[Scored])
_INCIDENTS = msgspec.json.Decoder(list[StreamIncident])

_NOTICES_KEPT = 20_000
_UPDATES_A_CALL = 200


def decode_cached(
    stored: str | bytes | None, decoder: "msgspec.json.Decoder[_Value]"
) -> _Value | None:
    """None if there is none, or if another release stored it in another form."""
    if not stored:
        return None
    try:
        return decoder.decode(stored)
    except msgspec.DecodeError:
        return None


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

    async def records(self, name: str) -> Peaks | None:
        stored = await self._calls.link.command("HGET", self._calls.keys.state(name), "records")
        return Peaks.from_bytes(stored) if stored else None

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
        records: Peaks | None,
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


class Mutes:
    def __init__(self, calls: Calls) -> None:
        self._link = calls.link
        self._key = calls.keys.mutes
        self._clock = calls.clock or time.time

    async def all(self) -> dict[str, int]:
        """The second at which each ends, by prefix."""
        command = ("ZRANGEBYSCORE", self._key, f"({int(self._clock())}", "+inf", "WITHSCORES")
        stored = await self._link.command(*command)
        pairs = zip(stored[::2], stored[1::2], strict=True)
        return dict(sorted((prefix.decode(), int(until)) for prefix, until in pairs))

    async def put(self, prefix: str, for_s: int) -> tuple[int, bool]:
        """When it ends, and whether it is new."""
        now = int(self._clock())
        is_new = await self._link.call(scripts.MUTE, [self._key], [prefix, now + for_s, now])
        return now + for_s, bool(is_new)

    async def delete(self, prefix: str) -> None:
        await self._link.command("ZREM", self._key, prefix)


class Update(Struct):
    subject: str
    expected: str | None
    """The record as it was read. If it has changed since, nothing is done."""
    record: str | None
    notices: Sequence[str] = ()


class Notified:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    async def records(self) -> dict[str, str]:
        stored = await self._calls.link.command("HGETALL", self._calls.keys.told)
        return {subject.decode(): record.decode() for subject, record in stored.items()}

    async def update(self, updates: Sequence[Update], targets: Sequence[str] = ()) -> None:
        """`targets` are the keys of this worker's."""
        for at in range(0, len(updates), _UPDATES_A_CALL):
            part = updates[at : at + _UPDATES_A_CALL]
            request = {"updates": part, "targets": targets, "kept": _NOTICES_KEPT}
            await self._calls.on_notices(scripts.NOTIFY, request)


class Lease(NamedTuple):
    failures: int
    unanswered: int
    """Those of the failures in which the target may have got the message."""
    notices: list[tuple[int, str]]
    """Each with its number."""


class Outbox:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._holder = secrets.token_urlsafe(12)

    async def take(self, target: str, *, for_s: float, most: int = 1) -> Lease:
        """No other worker gets these until they are given back, or that time has passed.

        Taking them again renews the lease.
        """
        for_ms = round(1_000 * for_s)
        request = {"target": target, "holder": self._holder, "for_ms": for_ms, "most": most}
        failures, unanswered, stored = await self._calls.on_notices(scripts.TAKE_NOTICES, request)
        numbered = (notice.decode().split(" ", 1) for notice in stored)
        return Lease(failures, unanswered, [(int(number), notice) for number, notice in numbered])

    async def give_back(
        self, target: str, *, delivered: int | None, rest_s: float = 0, is_unanswered: bool = False
    ) -> None:
        """`delivered` is the number of the last notice that was, or None if sending failed."""
        request = {
            "target": target,
            "holder": self._holder,
            "delivered": delivered,
            "is_unanswered": is_unanswered,
            "for_ms": round(1_000 * rest_s),
        }
        await self._calls.on_notices(scripts.RETURN_NOTICES, request)
