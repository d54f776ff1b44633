"""Asking the servers what they allow, and how they stand."""

from contextlib import suppress
from importlib.resources import files
from typing import Any, NamedTuple

from redis import exceptions as redis

from entropyd.store.link.faults import Fault, Refusal
from entropyd.store.link.node import Node, parsed

WRITE_PROBE = files("entropyd.store.link").joinpath("probe.lua").read_text(encoding="utf-8")
READ_PROBE = WRITE_PROBE.replace("#!lua", "#!lua flags=no-writes", 1)


class Usage(NamedTuple):
    """Of one primary, in bytes. None where it has no such limit or file."""

    node: str
    memory: int
    memory_limit: int | None
    disk: int | None


async def info_of(node: Node) -> dict[str, Any] | None:
    """INFO, because managed services forbid CONFIG. Some forbid both."""
    with suppress(Refusal, redis.ResponseError):
        return dict(parsed("INFO", await node.ask("INFO", "memory", "persistence")))
    return None


async def usage_of(node: Node) -> Usage | None:
    try:
        info = await info_of(node)
    except Fault:
        return None
    if info is None:
        return None
    name = "local" if isinstance(node.address, str) else "{}:{}".format(*node.address)
    limit, disk = info.get("maxmemory") or None, info.get("aof_current_size") or None
    return Usage(name, info.get("used_memory", 0), limit, disk)


def warnings_in(info: dict[str, Any] | None) -> list[str]:
    if info is None:
        return ["Redis forbids INFO, so its eviction policy and persistence were not checked."]
    warnings = []
    # The volatile-* policies drop only keys that have a TTL, and none of entropyd's has.
    if (policy := info.get("maxmemory_policy", "")).startswith("allkeys"):
        warnings.append(
            f"Redis has maxmemory-policy {policy}, so it can drop entropyd's keys when it is "
            "full. Set it to noeviction."
        )
    if info.get("aof_enabled") == 0:
        warnings.append(
            "Redis has no append-only file, so a crash loses acknowledged events. "
            "Set appendonly yes and appendfsync always."
        )
    if info.get("maxmemory") == 0:
        warnings.append(
            "Redis has no maxmemory, so nothing warns before it runs the machine out of memory. "
            "Set it to half of what the machine has."
        )
    return warnings
