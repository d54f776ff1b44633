"""How the store stands."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from entropyd.core.errors import Code, EntropydError
from entropyd.store.embedded.disk import FULL_MARK
from entropyd.store.link import Link
from entropyd.store.link.probing import Usage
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
        self.time_s = link.time_s
        self._link = link
        self._registry = registry
        self._data_dir = Path(data_dir) if data_dir else None

    async def status(self) -> Status:
        registry, unwritable, disk_free = self._registry, None, None
        streams, nodes = await registry.size(), await self._link.usage()
        try:
            await self.check_ready()
        except EntropydError as error:
            unwritable = self.explained(error).detail
        if self._data_dir:
            with suppress(OSError):
                disk_free = shutil.disk_usage(self._data_dir).free
        if self._is_disk_full():
            nodes = [node._replace(memory_limit=None) for node in nodes]
        return Status(
            unwritable, nodes, disk_free, streams, registry.limit, await registry.refusals()
        )

    def explained(self, error: EntropydError) -> EntropydError:
        """Redis itself knows only that it is past a limit on memory."""
        if error.code not in (Code.STORE_FULL, Code.STORE_UNAVAILABLE) or not self._is_disk_full():
            return error
        return EntropydError(
            Code.STORE_FULL,
            "the disk of the data directory is nearly full. Delete streams or free some space, "
            "and writes are taken again",
        )

    def _is_disk_full(self) -> bool:
        return self._data_dir is not None and (self._data_dir / FULL_MARK).exists()
