"""Verifying each shard of a stream."""

from msgspec import Struct, msgpack, structs

from entropyd.core.stream_settings import Settings
from entropyd.store.manage.verification import Verdict, Verification
from entropyd.store.read.whole_streams import across_shards
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.replies import FirstShard
from entropyd.store.scripts.shards import any_other_shard, other_shards


async def verify(calls: Calls, name: str, defaults: Settings, *, repair: bool) -> Verdict:
    sibling = await _any_shard(calls, name)
    others = other_shards(name, sibling.settings) if sibling else ()
    whole = Verdict()

    async def sibling_if_still_there() -> FirstShard | None:
        """A shard that is missing is not lost if the stream has been deleted meanwhile."""
        now = await _any_shard(calls, name)
        return now if now and sibling and now.created_ms == sibling.created_ms else None

    async with across_shards(calls, name):
        for number, shard in enumerate((name, *others), 1):
            verification = Verification(calls, shard, repair=repair)
            verdict = await verification.run(defaults, sibling_if_still_there)
            where = f"shard {number}: " if others else ""
            whole.problems += (where + problem for problem in verdict.problems)
            whole.repaired = whole.repaired or verdict.repaired
    return whole


async def _any_shard(calls: Calls, name: str) -> FirstShard | None:
    """The settings and age of a sharded stream, from whichever shard still has them."""

    async def stored(state_key: bytes | str) -> FirstShard | None:
        settings, live = await calls.link.command("HMGET", state_key, "settings", "live")
        if not (settings and live):
            return None
        fields = structs.asdict(msgpack.decode(live, type=_Live))
        return FirstShard(status="ok", settings=settings.decode(), **fields)

    if (await calls.read(name)).status in ("unknown_format", "foreign_data", "deleting"):
        return None
    found = await stored(calls.keys.state(name))
    if found is None:
        for state_key in await calls.link.scan_keys(calls.keys.state(any_other_shard(name))):
            if found := await stored(state_key):
                break
    return found if found and other_shards(name, found.settings) else None


class _Live(Struct):
    created_ms: int
    version: int = 1
