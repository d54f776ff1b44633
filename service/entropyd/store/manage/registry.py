"""The list of streams. It lives in its own Cluster slot, so it can hold a name with no stream."""

from collections.abc import AsyncIterator, Sequence

from entropyd.core.errors import Code, EntropydError
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.encoding import CHUNK


class Registry:
    def __init__(self, calls: Calls, max_streams: int) -> None:
        self._calls = calls
        self._max_streams = max_streams

    async def admit(self, names: Sequence[str]) -> set[str]:
        """List the names that fit under the limit, and return the others."""
        refused: set[str] = set()
        for at in range(0, len(names), CHUNK):
            chunk = names[at : at + CHUNK]
            refused.update(await self._calls.register(chunk, limit=self._max_streams))
        return refused

    def full(self, name: str) -> EntropydError:
        return EntropydError(
            Code.TOO_MANY_STREAMS,
            f"stream {name} would pass the limit of {self._max_streams} streams. Delete some, "
            "group by a field with fewer values, or raise --max-streams",
        )

    async def confirm(self, name: str) -> None:
        """List a stream that exists, whatever the limit."""
        await self._calls.register([name], limit=None)

    async def forget(self, name: str) -> None:
        await self._calls.link.command("ZREM", self._calls.keys.registry, name)
        # A writer may have made the stream again. It lists the name after that and we look after
        # unlisting it, so one of us always leaves it listed.
        if not (await self._calls.read(name)).is_gone:
            await self.confirm(name)

    async def pages(self, prefix: str, after: str | None, size: int) -> AsyncIterator[list[str]]:
        start = f"({after}" if after is not None and after >= prefix else f"[{prefix}"
        end = b"(" + prefix.encode() + b"\xff"
        while True:
            found = await self._calls.link.command(
                "ZRANGEBYLEX", self._calls.keys.registry, start, end, "LIMIT", 0, size
            )
            names = [name.decode() for name in found]
            if names:
                yield names
            if len(names) < size:
                return
            start = f"({names[-1]}"
