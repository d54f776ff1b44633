"""Which server holds a key: asked of the server, the Cluster or the sentinels, and remembered."""

import asyncio
import time
from itertools import count
from typing import Any

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.exceptions import ResponseError

from entropyd.store.link.faults import Fault, Refusal, discovery_fault, most_telling
from entropyd.store.link.node import Node
from entropyd.store.link.sentinels import Sentinels
from entropyd.store.link.url import Address, Endpoint

Route = bytes | str | int  # a key, or a Cluster slot

_OLDEST_VERSION = (7, 0)
# A replaced primary takes writes until Sentinel demotes it, and those writes are then lost.
_SENTINEL_POLL_S = 1


class Router:
    def __init__(self, endpoint: Endpoint, *, timeout_s: float, wait_replicas: int) -> None:
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._wait_replicas = wait_replicas
        self._nodes: dict[Address, Node] = {}
        self._sentinels = None
        self._seeds: list[Node] = []
        if endpoint.kind == "sentinel":
            self._sentinels = Sentinels(endpoint, timeout_s=timeout_s)
        else:
            self._seeds = [self.node_at(seed) for seed in endpoint.seeds]
        self._nodes_to_ask = list(self._seeds)
        self._primary: Node | None = None  # without a Cluster
        self._slots: list[Node | None] = []  # with one
        self._discovery: asyncio.Task[Fault | None] | None = None
        self._poll_at = 0.0

    @property
    def has_one_primary(self) -> bool:
        """False on a Cluster, and until that is known."""
        return self._primary is not None

    def known_holder(self, route: Route) -> Node | None:
        if self._slots:
            if isinstance(route, str):
                route = route.encode()
            return self._slots[route if isinstance(route, int) else key_slot(route)]
        if self._sentinels and time.monotonic() > self._poll_at:
            self.refresh_soon()
        return self._primary

    async def find_holder(self, route: Route) -> Node:
        await self.refresh()
        if node := self.known_holder(route):
            return node
        raise Fault("no node of the Redis Cluster serves this data")

    async def primaries(self) -> dict[Node, str]:
        """Return every primary, each with a hash tag that routes to it."""
        await self.refresh()
        if self._primary:
            return {self._primary: "!0"}
        if None in self._slots:
            raise Fault("some slots of the Redis Cluster have no node")
        tags: dict[Node, str] = {}
        wanted = set(self._slots)
        for tag in (f"!{number}" for number in count()):
            if node := self._slots[key_slot(tag.encode())]:
                tags.setdefault(node, tag)
            if len(tags) == len(wanted):
                break
        return tags

    def node_at(self, address: Address) -> Node:
        if address not in self._nodes:
            self._nodes[address] = Node(
                address,
                self._endpoint.options,
                timeout_s=self._timeout_s,
                wait_replicas=self._wait_replicas,
            )
        return self._nodes[address]

    def peer(self, of: Node, host: str, port: int) -> Node:
        """Return the node that another one named. With no host, it shares that one's."""
        if host in ("", "?"):
            host = "localhost" if isinstance(of.address, str) else of.address[0]
        return self.node_at((host, port))

    def note_move(self, slot: int, node: Node) -> None:
        if self._slots:
            self._slots[slot] = node
        self.refresh_soon()

    def refresh_soon(self) -> asyncio.Task[Fault | None]:
        if self._discovery is None or self._discovery.done():
            self._poll_at = time.monotonic() + _SENTINEL_POLL_S
            self._discovery = asyncio.create_task(self._discover())
        return self._discovery

    async def refresh(self) -> None:
        # Shielded: the search is shared, and must outlive a caller who gives up on a dead seed.
        if fault := await asyncio.shield(self.refresh_soon()):
            raise fault

    async def close(self) -> None:
        if self._discovery:
            self._discovery.cancel()
            await asyncio.wait([self._discovery])
        if self._sentinels:
            await self._sentinels.close()
        for node in self._nodes.values():
            await node.close()

    async def _discover(self) -> Fault | None:
        try:
            if self._sentinels:
                await self._follow_sentinels(self._sentinels)
            else:
                await self._ask_servers()
        except Fault as fault:
            return fault
        return None

    async def _ask_servers(self) -> None:
        faults = []
        for node in list(self._nodes_to_ask):
            try:
                await self._ask_server(node)
                return
            except (Fault, ResponseError) as error:
                faults.append(discovery_fault(error))
            self._nodes_to_ask.remove(node)
            self._nodes_to_ask.append(node)  # Next time it is asked last.
        raise most_telling(faults)

    async def _ask_server(self, node: Node) -> None:
        mode = (await _greet(node)).get(b"mode")
        if mode == b"sentinel":
            raise Refusal("this is a Sentinel; write redis+sentinel://HOST:PORT/SERVICE")
        if mode == b"cluster":
            self._learn_slots(node, await node.ask("CLUSTER", "SLOTS"))
        elif self._endpoint.kind == "cluster":
            raise Refusal("this server is not part of a Cluster; write redis://HOST:PORT")
        else:
            self._primary, self._slots = node, []

    def _learn_slots(self, asked: Node, ranges: list[Any]) -> None:
        if not ranges:
            raise Fault("the Redis Cluster has no slots assigned")
        slots: list[Node | None] = [None] * REDIS_CLUSTER_HASH_SLOTS
        members = []
        for first, last, *servers in ranges:
            nodes = [self.peer(asked, (s[0] or b"").decode(), s[1]) for s in servers]
            slots[first : last + 1] = [nodes[0]] * (last + 1 - first)  # The primary comes first.
            members += nodes
        self._primary, self._slots = None, slots
        self._nodes_to_ask = list(dict.fromkeys([asked, *members, *self._seeds]))

    async def _follow_sentinels(self, sentinels: Sentinels) -> None:
        faults = []
        named = [self.node_at(address) for address in await sentinels.newest_primaries()]
        if self._primary not in named:
            self._primary = None  # It has been replaced, whether or not its successor answers.
        for node in named:
            try:
                if (await _greet(node)).get(b"role") == b"master":
                    self._primary = node
                    return
                faults.append(Fault("Sentinel names a server that is not a primary"))
                if self._primary is node:
                    self._primary = None
            except Fault as fault:
                faults.append(fault)
        raise most_telling(faults)


async def _greet(node: Node) -> dict[bytes, bytes]:
    """Return what the server says of itself. HELLO is used because no ACL can forbid it."""
    oldest = ".".join(map(str, _OLDEST_VERSION))
    try:
        reply = await node.ask("HELLO", 2)
    except ResponseError:
        raise Refusal(f"the server lacks HELLO; Redis {oldest}+ or Valkey is needed") from None
    facts: dict[bytes, bytes] = dict(zip(reply[::2], reply[1::2], strict=True))
    version = facts[b"version"].decode()
    if tuple(int(part) for part in version.split(".")[:2]) < _OLDEST_VERSION:
        raise Refusal(f"Redis {version} is too old; Redis {oldest}+ or Valkey is needed")
    return facts
