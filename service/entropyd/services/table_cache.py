"""Something derived from each of a stream's count tables, and stored with the stream."""

from collections.abc import Mapping
from typing import Generic, Literal, TypeVar

import msgspec

from entropyd.store import Snapshot, Store, Table, decode_cached

SCANNED_A_SECOND = 50_000
"""A large table is scanned no oftener than keeps to this rate, however often it is read."""

_Value = TypeVar("_Value")


def cache_key(table: Table) -> int:
    """A window's length, or 0 for all time."""
    return table.window_s or 0


class TableCache(Generic[_Value]):
    def __init__(
        self, store: Store, field: Literal["derived", "spreads"], stored: type[dict[int, _Value]]
    ) -> None:
        self._store = store
        self._field = field
        self._decoder = msgspec.json.Decoder(stored)

    def get(self, snapshot: Snapshot, table: Table) -> _Value | None:
        return self._all(snapshot).get(cache_key(table))

    async def put(self, snapshot: Snapshot, values: Mapping[int, _Value]) -> None:
        """The snapshot has them from now on, and later ones do if Redis has room."""
        encoded = msgspec.json.encode(self._all(snapshot) | dict(values))
        setattr(snapshot.view, self._field, encoded.decode())
        await self._store.cache(snapshot, self._field, encoded)

    def _all(self, snapshot: Snapshot) -> dict[int, _Value]:
        return decode_cached(getattr(snapshot.view, self._field), self._decoder) or {}
