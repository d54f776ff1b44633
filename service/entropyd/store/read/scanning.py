"""Walking a count table."""

from collections.abc import AsyncIterator

from entropyd.store.link import Link
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.encoding import CHUNK


async def scan_counts(link: Link, stem: str) -> AsyncIterator[dict[bytes, bytes]]:
    """A count table as stored. A symbol can come more than once."""
    cursor = 0
    while True:
        cursor, page = await link.command("HSCAN", f"{stem}counts", cursor, "COUNT", 2 * CHUNK)
        yield page
        if cursor == 0:
            return


async def scan_table(
    calls: Calls, name: str, window_s: int | None
) -> AsyncIterator[dict[str, int]]:
    """All time or a window. A symbol can come more than once."""
    async for stored in scan_counts(calls.link, calls.keys.table(name, window_s)):
        yield {symbol.decode(): int(count) for symbol, count in stored.items()}
