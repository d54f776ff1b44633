"""A stream's shards. Each is stored as a stream of its own, and the first has the stream's name."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import count
from zlib import crc32

from redis.crc import REDIS_CLUSTER_HASH_SLOTS as SLOTS
from redis.crc import key_slot

from entropyd.store.scripts.encoding import decode_settings

_MARK = "#"
"""No stream's name has it."""


@lru_cache(maxsize=4_096)
def shard_names(stream: str, shards: int) -> tuple[str, ...]:
    """Their Cluster slots are evenly spaced, so primaries with equal ranges get equal shares."""
    first = key_slot(stream.encode())
    slots = [(first + at * SLOTS // shards) % SLOTS for at in range(shards)]
    names, wanted = {first: stream}, set(slots[1:])
    for number in count():
        if not wanted:
            break
        name = f"{stream}{_MARK}{number}"
        if (slot := key_slot(name.encode())) in wanted:
            names[slot] = name
            wanted.remove(slot)
    return tuple(names[slot] for slot in slots)


def other_shards(name: str, stored_settings: str) -> tuple[str, ...]:
    """Those that a first shard stands for. There are none for any other, or with no settings."""
    if not stored_settings or is_other_shard(name):
        return ()
    shards = decode_settings(stored_settings).shards
    return shard_names(name, shards)[1:] if shards > 1 else ()


def is_other_shard(name: str) -> bool:
    return _MARK in name


def any_other_shard(stream: str) -> str:
    """A pattern for SCAN."""
    return f"{stream}{_MARK}*"


def stream_of(name: str) -> str:
    return name.partition(_MARK)[0]


def by_shard(counts: Mapping[str, int], shards: int) -> list[dict[str, int]]:
    """To change the hash would part a stored symbol from its next events."""
    shares: list[dict[str, int]] = [{} for _ in range(shards)]
    for symbol, events in counts.items():
        shares[crc32(symbol.encode()) % shards][symbol] = events
    return shares
