"""What has been told of each subject. Its record and its notices are opaque here."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec import Struct, msgpack

from entropyd.store.scripts import loading
from entropyd.store.scripts.calls import Calls

_NOTICES_KEPT = 20_000
_UPDATES_A_CALL = 200


class Update(Struct):
    subject: str
    expected: str | None
    """The record as it was read. If it has changed since, nothing is done."""
    record: str | None
    notices: Sequence[str] = ()
    taken_over: Sequence[str] = ()
    """Streams of `by_release_1_1` that the record now covers."""


class ToldOfStream(NamedTuple):
    start: str
    is_over: bool
    notice_of_end: str


class Told:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    async def records(self) -> dict[str, str]:
        stored = await self._calls.link.command("HGETALL", self._calls.keys.told)
        return {subject.decode(): record.decode() for subject, record in stored.items()}

    async def by_release_1_1(self) -> dict[str, ToldOfStream]:
        stored = await self._calls.link.command("HGETALL", self._calls.keys.told_by_1_1)
        return {name.decode(): msgpack.decode(it, type=ToldOfStream) for name, it in stored.items()}

    async def update(self, updates: Sequence[Update], targets: Sequence[str] = ()) -> None:
        """`targets` are the keys of this worker's."""
        for at in range(0, len(updates), _UPDATES_A_CALL):
            part = updates[at : at + _UPDATES_A_CALL]
            request = {"updates": part, "targets": targets, "kept": _NOTICES_KEPT}
            await self._calls.on_notices(loading.TELL, request)
