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
    calls: Calls, shard: str, window_s: int | None
) -> AsyncIterator[dict[str, int]]:
    """All time or a window, as readers see it. A symbol can come more than once."""
    if window_s is None:
        async for stored in scan_counts(calls.link, calls.keys.table(shard, None)):
            yield {symbol.decode(): int(count) for symbol, count in stored.items()}
        return
    cursor = None
    while True:
        page = (await calls.scan_window(shard, window_s, cursor)).checked(shard)
        yield dict(zip(page.symbols, page.counts, strict=True))
        if (cursor := page.cursor) is None:
            return
