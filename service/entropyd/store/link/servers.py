"""Finding out what a Redis URL leads to, and redis-py's clients for that."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from itertools import count
from typing import Any

from redis import exceptions as redis
from redis.asyncio import Redis
from redis.asyncio.cluster import ClusterNode, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from entropyd.store.link.faults import FAILURES, Fault, Refusal, fault_of
from entropyd.store.link.url import Address, Endpoint
from entropyd.store.tasks import SharedTasks

_OLDEST_VERSION = (7, 0)
_SENTINEL_POLL_S = 1
"""A replaced primary takes writes until Sentinel demotes it, and those writes are then lost."""
_SHARE_OF_TIMEOUT = 0.25
"""How long one Sentinel or seed is waited for once another has answered."""


class Servers:
    def __init__(self, endpoint: Endpoint, timeout_s: float) -> None:
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._nodes: dict[Address, Redis] = {}
        self._primary: Address | None = None
        self._cluster: RedisCluster | None = None
        self._searches: SharedTasks[None] = SharedTasks()
        self._poll_at = 0.0
        # A Sentinel's last answer stands while it is away, so a stale one cannot win by being left.
        self._epochs_and_primaries: dict[Address, tuple[int, Address]] = {}

    @property
    def has_one_primary(self) -> bool:
        """False on a Cluster, and until that is known."""
        return self._primary is not None

    @property
    def client(self) -> Redis | RedisCluster:
        """It takes a command for any key."""
        return self._cluster or self.node(self.holder(""))

    def holder(self, key: str) -> Address:
        if self._cluster:
            with suppress(redis.SlotNotCoveredError):
                if node := self._cluster.get_node_from_key(key):
                    return (node.host, int(node.port))
        if self._primary is None:
            raise Fault("no Redis primary serves this data just now")
        return self._primary

    def tags(self) -> list[str]:
        """For each primary, a hash tag that it holds."""
        primaries = len(self._cluster.get_primaries()) if self._cluster else 1
        by_holder: dict[Address, str] = {}
        for number in count():
            by_holder.setdefault(self.holder(f"!{number}"), f"!{number}")
            if len(by_holder) == primaries:
                break
        return list(by_holder.values())

    def node(self, address: Address) -> Redis:
        if address not in self._nodes:
            endpoint = self._endpoint
            is_sentinel = endpoint.kind == "sentinel" and address in endpoint.seeds
            login = endpoint.sentinel_options if is_sentinel else endpoint.options
            place: dict[str, Any] = {"unix_socket_path": address}
            if not isinstance(address, str):
                place = {"host": address[0], "port": address[1]}
            self._nodes[address] = Redis(**place, **login, **_client_options(None))
        return self._nodes[address]

    async def find(self) -> None:
        """Before any other use."""
        if not (self._primary or self._cluster):
            await self._searches.join(None, self._search)
        elif self._endpoint.kind == "sentinel" and time.monotonic() > self._poll_at:
            self.look_again_soon()

    async def find_anew(self, key: str) -> None:
        """After a failure. A host's name may lead elsewhere now, or another node hold the key."""
        for node in list(self._nodes.values()):
            await node.connection_pool.disconnect(inuse_connections=False)
        with suppress(*FAILURES, Fault):  # The Sentinels may be away while the primary is not.
            if self._cluster:
                await self._cluster.exists(key)  # It learns of moves and failovers by use.
            elif self._primary and self._endpoint.kind == "sentinel":
                await self._searches.join(None, self._search)

    def look_again_soon(self) -> None:
        self._searches.start(None, self._search)

    async def close(self) -> None:
        await self._searches.close()
        clients: list[Redis | RedisCluster | None] = [*self._nodes.values(), self._cluster]
        closing = (client.aclose() for client in clients if client)
        await asyncio.gather(*closing, return_exceptions=True)

    async def _search(self) -> None:
        self._poll_at = time.monotonic() + _SENTINEL_POLL_S
        try:
            async with asyncio.timeout(2 * self._timeout_s):
                if self._cluster:
                    await self._cluster.nodes_manager.initialize()
                elif self._endpoint.kind == "sentinel":
                    await self._follow_sentinels()
                else:
                    await self._greet_seeds()
        except FAILURES as error:
            raise _search_fault(error) from None

    async def _greet_seeds(self) -> None:
        endpoint = self._endpoint
        facts, *_ = await self._of_seeds(self._greet)
        if facts[b"mode"] == b"sentinel":
            raise Refusal("this is a Sentinel; write redis+sentinel://HOST:PORT/SERVICE")
        if facts[b"mode"] == b"cluster":
            await self._join_cluster()
        elif endpoint.kind == "cluster":
            raise Refusal("this server is not part of a Cluster; write redis://HOST:PORT")
        else:
            self._primary = endpoint.seeds[0]

    async def _join_cluster(self) -> None:
        options = dict(self._endpoint.options)
        database = options.pop("db")
        seeds = [ClusterNode(*seed) for seed in self._endpoint.seeds if not isinstance(seed, str)]
        if not seeds:
            raise Refusal("this server is part of a Cluster, so give its host and port")
        options |= _client_options(self._timeout_s)
        cluster = RedisCluster(startup_nodes=seeds, require_full_coverage=False, **options)
        # redis-py refuses a database as an argument, but Valkey 9 has them in a Cluster too.
        cluster.nodes_manager.connection_kwargs["db"] = database
        self._cluster = await cluster.initialize()

    async def _follow_sentinels(self) -> None:
        """redis-py believes the first Sentinel that answers, but one that missed a failover names
        the old primary. Each failover raises the epoch, so all are asked and the highest wins.
        """
        await self._of_seeds(self._ask_sentinel)
        answers = self._epochs_and_primaries.values()
        newest = max(epoch for epoch, _ in answers)
        named = [primary for epoch, primary in answers if epoch == newest]
        if self._primary not in named:
            self._primary = None  # It has been replaced, whether or not its successor answers.
        for primary in named:
            if (await self._greet(primary))[b"role"] == b"master":
                self._primary = primary
                return
        self._primary = None
        raise Fault("Sentinel names a server that is not a primary")

    async def _ask_sentinel(self, address: Address) -> None:
        sentinel, service, epoch = self.node(address), self._endpoint.service, 0
        try:
            # In this order, so that a new epoch never goes with the address from before it.
            with suppress(redis.ResponseError):  # A user may be allowed only the address.
                epoch = (await sentinel.execute_command("SENTINEL MASTER", service))["config-epoch"]
            primary = await sentinel.execute_command("SENTINEL GET-MASTER-ADDR-BY-NAME", service)
        except redis.AuthenticationError:
            raise Refusal("Sentinel refused the login; see sentinel_password in the URL") from None
        if primary is None:
            self._epochs_and_primaries.pop(address, None)
            raise Refusal(f"Sentinel knows no service named {service!r}")
        self._epochs_and_primaries[address] = epoch, (primary[0].decode(), primary[1])

    async def _of_seeds(self, ask: Callable[[Address], Coroutine[None, None, Any]]) -> list[Any]:
        """The answers of those that give one. Raises the most telling failure if none does."""
        asking = [asyncio.create_task(ask(seed)) for seed in self._endpoint.seeds]
        faults = []
        try:
            for next_to_end in asyncio.as_completed(asking):
                try:
                    await next_to_end
                except (*FAILURES, Fault) as error:
                    faults.append(_search_fault(error))
                    continue
                ended, _ = await asyncio.wait(asking, timeout=self._timeout_s * _SHARE_OF_TIMEOUT)
                return [task.result() for task in ended if not task.exception()]
            raise max(faults, key=lambda fault: isinstance(fault, Refusal))
        finally:
            for task in asking:
                task.cancel()
            await asyncio.gather(*asking, return_exceptions=True)

    async def _greet(self, address: Address) -> dict[bytes, bytes]:
        """What a server says of itself. HELLO is used because no ACL can forbid it."""
        reply = await self.node(address).execute_command("HELLO", 2)
        facts: dict[bytes, bytes] = dict(zip(reply[::2], reply[1::2], strict=True))
        version = facts[b"version"].decode()
        if tuple(int(part) for part in version.split(".")[:2]) < _OLDEST_VERSION:
            raise Refusal(f"Redis {version} is too old; Redis 7.0+ or Valkey is needed")
        return facts


def _client_options(timeout_s: float | None) -> dict[str, Any]:
    """The Link does the retrying, within its own deadline, and bounds the connections."""
    return {
        "protocol": 2,
        "driver_info": None,
        "retry": Retry(NoBackoff(), 0),
        "max_connections": 2**20,
        "socket_timeout": timeout_s,
        "socket_connect_timeout": timeout_s,
    }


def _search_fault(error: Exception) -> Fault:
    return fault_of(error) or Refusal(f"the server does not fit the Redis URL ({error})")
