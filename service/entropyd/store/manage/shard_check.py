"""Verifying each shard of a stream."""

from msgspec import Struct, msgpack, structs

from entropyd.core.stream_settings import Settings
from entropyd.store.manage.verification import Verdict, Verification
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.replies import Spreading
from entropyd.store.scripts.shards import MARK, other_shards


async def verify(calls: Calls, name: str, defaults: Settings, *, repair: bool) -> Verdict:
    sibling = await _any_shard(calls, name)
    others = other_shards(name, sibling.settings) if sibling else ()
    whole = Verdict()
    for number, shard in enumerate((name, *others), 1):
        verdict = await Verification(calls, shard, repair=repair).run(defaults, sibling)
        whole.problems += (f"shard {number}: {it}" if others else it for it in verdict.problems)
        whole.repaired |= verdict.repaired
    return whole


async def _any_shard(calls: Calls, name: str) -> Spreading | None:
    """The settings and age of a sharded stream, from whichever shard still has them."""

    async def stored(state_key: bytes | str) -> Spreading | None:
        settings, live = await calls.link.command("HMGET", state_key, "settings", "live")
        if not (settings and live):
            return None
        fields = structs.asdict(msgpack.decode(live, type=_Live))
        return Spreading(status="ok", settings=settings.decode(), **fields)

    if (await calls.read(name)).status == "unknown_format":
        return None
    found = await stored(calls.keys.declared(name)[0])
    pattern, _ = calls.keys.declared(f"{name}{MARK}*")
    for state_key in [] if found else await calls.link.scan_keys(pattern):
        found = found or await stored(state_key)
    return found if found and other_shards(name, found.settings) else None


class _Live(Struct):
    created_ms: int
    version: int = 1
