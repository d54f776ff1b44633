"""What has been told of each subject. Its record and its notices are opaque here."""

from collections.abc import Sequence

from msgspec import Struct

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


class Told:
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
            await self._calls.on_notices(loading.TELL, request)
