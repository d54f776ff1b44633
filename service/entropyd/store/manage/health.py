"""How the store stands."""

import asyncio
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from entropyd.core.errors import Code, EntropydError
from entropyd.store.embedded.disk import FULL_MARK
from entropyd.store.link import Link, Usage
from entropyd.store.manage.registry import Refusals, Registry


@dataclass(frozen=True, slots=True)
class Status:
    unwritable: str | None
    """Why writes are refused, if they are."""
    nodes: list[Usage]
    disk_free: int | None
    streams: int
    max_streams: int
    refusals: Refusals | None


class Health:
    def __init__(self, link: Link, registry: Registry, data_dir: str | None) -> None:
        self.check_ready = link.check_ready
        self.check_readable = link.check_readable
        self._link = link
        self._registry = registry
        self._data_dir = Path(data_dir) if data_dir else None

    async def status(self) -> Status:
        """Of the nodes that answer. Raises only if the list of streams cannot be read."""
        streams = await self._registry.size()
        unwritable, nodes, refusals = await asyncio.gather(
            self._why_unwritable(), self._link.usage(), self._refusals()
        )
        if self._is_disk_full():
            nodes = [node._replace(memory_limit=None) for node in nodes]
        return Status(unwritable, nodes, self._disk_free(), streams, self._registry.limit, refusals)

    def explained(self, error: EntropydError) -> EntropydError:
        """Redis itself knows only that it is past a limit on memory."""
        if error.code not in (Code.STORE_FULL, Code.STORE_UNAVAILABLE) or not self._is_disk_full():
            return error
        return EntropydError(
            Code.STORE_FULL,
            "the disk of the data directory is nearly full. Delete streams or free some space, "
            "and writes are taken again",
        )

    async def _why_unwritable(self) -> str | None:
        try:
            await self._link.check_writable()
        except EntropydError as error:
            return self.explained(error).detail
        return None

    async def _refusals(self) -> Refusals | None:
        with suppress(EntropydError):
            return await self._registry.refusals()
        return None

    def _disk_free(self) -> int | None:
        if self._data_dir:
            with suppress(OSError):
                return shutil.disk_usage(self._data_dir).free
        return None

    def _is_disk_full(self) -> bool:
        return self._data_dir is not None and (self._data_dir / FULL_MARK).exists()
