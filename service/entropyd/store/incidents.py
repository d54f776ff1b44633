"""Change scores, each feed's incidents, mutes and the outbox."""

import secrets
import time
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import msgspec
from msgspec import Struct, msgpack

from entropyd.core.names import is_group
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

_NOTICES_KEPT, _INCIDENTS_KEPT = 20_000, 1_000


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

    async def progress(self, name: str) -> str | None:
        stored = await self._calls.link.command("HGET", self._calls.keys.state(name), "scoring")
        return stored.decode() if stored else None

    async def delete_group(self, name: str) -> None:
        for key in "scores", "changes", "state":
            await self._calls.link.command("UNLINK", self._calls.keys.base(name) + key)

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
    ) -> bool:
        """False, with nothing replaced, if the snapshot's trend is no longer the stream's.

        None leaves the incidents or the records as they are.
        """
        request = {
            "created_ms": None if is_group(snapshot.name) else snapshot.created_ms,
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
        return reply.status != "outdated" and bool(reply.checked(snapshot.name))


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
    """A feed, or a trouble of the service."""
    expected: str | None
    """Its state as it was read. If that has changed since, nothing is done."""
    state: str | None
    notices: Sequence[str] = ()
    calm_after: int | None = None
    """The incidents that are calm only after this are replaced."""
    incidents: Sequence[tuple[int, bytes]] = ()
    """Each with the time at which it is calm."""


class Incidents:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._command = calls.link.command

    async def states(self) -> dict[str, str]:
        stored = await self._command("HGETALL", self._calls.keys.states)
        return {subject.decode(): state.decode() for subject, state in stored.items()}

    async def state(self, subject: str) -> str | None:
        stored = await self._command("HGET", self._calls.keys.states, subject)
        return stored.decode() if stored else None

    async def newest(
        self, feed: str, calm_after: int, skip: int = 0, most: int = -1
    ) -> list[bytes]:
        key, span = self._calls.keys.incidents(feed), ("+inf", f"({calm_after}")
        found: list[bytes] = await self._command(
            "ZREVRANGEBYSCORE", key, *span, "LIMIT", skip, most
        )
        return found

    async def update(self, update: Update, targets: Sequence[str] = ()) -> None:
        """`targets` are the keys of this worker's."""
        request = {
            "subject": update.subject,
            "expected": update.expected,
            "state": update.state,
            "notices": update.notices,
            "targets": targets,
            "kept": (_NOTICES_KEPT, _INCIDENTS_KEPT),
            "calm_after": update.calm_after,
            "calm_times": [time for time, _ in update.incidents],
        }
        key, values = self._calls.keys.incidents(update.subject), [it for _, it in update.incidents]
        await self._calls.on_notices(scripts.NOTIFY, request, key, values=values)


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
