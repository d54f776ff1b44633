"""Asking the servers what they allow, and how they stand."""

from contextlib import suppress
from importlib.resources import files
from typing import NamedTuple

from redis import exceptions as redis

from entropyd.store.link.faults import Refusal
from entropyd.store.link.node import Node

WRITE_PROBE = files("entropyd.store.link").joinpath("probe.lua").read_text(encoding="utf-8")
READ_PROBE = WRITE_PROBE.replace("#!lua", "#!lua flags=no-writes", 1)


class Usage(NamedTuple):
    """Of one primary, in bytes. None where it has no such limit or file."""

    node: str
    memory: int
    memory_limit: int | None
    disk: int | None


async def info_of(node: Node) -> dict[str, str] | None:
    """INFO, because managed services forbid CONFIG. Some forbid both."""
    with suppress(Refusal, redis.ResponseError):
        lines = (await node.ask("INFO", "memory", "persistence")).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)
    return None


def usage_of(node: Node, info: dict[str, str]) -> Usage:
    name = "local" if isinstance(node.address, str) else "{}:{}".format(*node.address)
    memory, limit, disk = (
        int(info.get(it, 0)) for it in ("used_memory", "maxmemory", "aof_current_size")
    )
    return Usage(name, memory, limit or None, disk or None)


def warnings_in(info: dict[str, str] | None) -> list[str]:
    if info is None:
        return ["Redis forbids INFO, so its eviction policy and persistence were not checked."]
    warnings = []
    # The volatile-* policies drop only keys that have a TTL, and none of entropyd's has.
    if (policy := info.get("maxmemory_policy", "")).startswith("allkeys"):
        warnings.append(
            f"Redis has maxmemory-policy {policy}, so it can drop entropyd's keys when it is "
            "full. Set it to noeviction."
        )
    if info.get("aof_enabled") == "0":
        warnings.append(
            "Redis has no append-only file, so a crash loses acknowledged events. "
            "Set appendonly yes and appendfsync always."
        )
    return warnings
