"""Scripts and commands, sent to the right server and repeated where that can help.

Anything sent here may run twice, since a lost reply looks like a lost request.
"""

import asyncio
import hashlib
from collections.abc import Awaitable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeVar

from redis import exceptions as redis
from redis.asyncio import Redis

from entropyd.core.errors import StartupError
from entropyd.store.link.faults import Fault, Refusal, Remedy, reply_fault, too_slow
from entropyd.store.link.node import Argument, Node, pack
from entropyd.store.link.probing import (
    READ_PROBE,
    WRITE_PROBE,
    Usage,
    info_of,
    usage_of,
    warnings_in,
)
from entropyd.store.link.router import Route, Router
from entropyd.store.link.url import Endpoint, parse_url

Keys = Sequence[bytes | str]
Call = tuple[Keys, Sequence[Argument]]

_Result = TypeVar("_Result")

_RESENDS = 3
_CALLS_AT_ONCE = 100  # other clients of Redis get their turn between these
_LONGEST_PAUSE_S = 0.1


@dataclass(frozen=True, slots=True)
class Script:
    name: str
    source: str = field(repr=False)
    sha: bytes = field(init=False, repr=False)

    def __post_init__(self) -> None:
        digest = hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()
        object.__setattr__(self, "sha", digest.encode())


def open_link(
    url: str, *, timeout_s: float, wait_replicas: int, key_prefix: str = "entropyd"
) -> "Link":
    """Raise StartupError for a bad URL. Connections are made on first use."""
    return Link(
        parse_url(url), timeout_s=timeout_s, wait_replicas=wait_replicas, key_prefix=key_prefix
    )


class Link:
    """Every passing failure is an EntropydError, STORE_UNAVAILABLE or STORE_FULL."""

    def __init__(
        self, endpoint: Endpoint, *, timeout_s: float, wait_replicas: int, key_prefix: str
    ) -> None:
        self.location = str(endpoint)  # without credentials
        self._timeout_s = timeout_s
        self._key_prefix = key_prefix
        self._router = Router(endpoint, timeout_s=timeout_s, wait_replicas=wait_replicas)
        self._hides_slots = False
        self._reply_shapes: Any = Redis(protocol=2).response_callbacks

    async def call(
        self, script: Script, keys: Keys, args: Sequence[Argument], *, durable: bool = False
    ) -> Any:
        """Run a script. If `durable`, succeed only once enough replicas have its writes."""
        route = keys[0] if keys else 0
        try:
            try:
                command = pack("EVALSHA", script.sha, len(keys), *keys, *args)
                return await self._send(route, command, durable)
            except redis.NoScriptError:
                command = pack("EVAL", script.source, len(keys), *keys, *args)
                return await self._send(route, command, durable)
        except redis.ResponseError as error:
            error.add_note(f"in the script {script.name}")
            raise

    @property
    def joins_calls(self) -> bool:
        """One call can have any keys. On a Cluster they would have to share a slot."""
        return self._router.has_one_primary and not self._hides_slots

    async def call_many(
        self, script: Script, calls: Sequence[Call], *, durable: bool = False
    ) -> list[Any]:
        """Run a script that takes any number of calls, one after another, and lists the replies."""
        groups = [calls[at : at + _CALLS_AT_ONCE] for at in range(0, len(calls), _CALLS_AT_ONCE)]
        if self.joins_calls:
            try:
                joined = [self.call(script, *_joined(g), durable=durable) for g in groups]
                return list(chain.from_iterable(await all_of(joined)))
            except redis.ResponseError as error:
                if "slot" not in str(error):
                    raise
                self._hides_slots = True  # Some services put a Cluster behind one address.
        found = [reply for g in groups for reply in await self._pipeline(script, g, durable)]
        return list(chain.from_iterable(found))

    async def command(self, *args: Any) -> Any:
        """Run a command whose first argument is its only key."""
        reply = await self._send(args[1], pack(*args), False)
        shape = self._reply_shapes.get(args[0])
        return shape(reply) if shape else reply

    async def scan_keys(self, pattern: bytes | str) -> list[bytes]:
        keys: set[bytes] = set()
        for node in await self._primaries():
            cursor = None
            while cursor != b"0":
                cursor, page = await node.ask("SCAN", cursor or 0, "MATCH", pattern, "COUNT", 1000)
                keys.update(page)
        return sorted(keys)

    async def check_ready(self, *, writes: bool = True) -> None:
        """Raise unless every primary would take a write now, or else a read."""
        source, keys = WRITE_PROBE if writes else READ_PROBE, await self._probe_keys()
        await all_of(
            [self._send(key, pack("EVAL", source, 1, key), writes) for key in keys.values()]
        )

    async def usage(self) -> list[Usage]:
        found = [(node, await info_of(node)) for node in await self._primaries()]
        return sorted(usage_of(node, info) for node, info in found if info)

    async def time_s(self, route: Route = 0) -> float:
        """By the clock of the primary that holds a key or slot."""
        seconds, microseconds = await self._send(route, pack("TIME"), False)
        return int(seconds) + int(microseconds) / 1e6

    async def check_server(self) -> list[str]:
        """Return warnings about the servers' settings.

        Raises StartupError where waiting cannot help, and EntropydError where it may.
        """
        warnings = []
        try:
            for node, key in (await self._probe_keys()).items():
                await node.ask("EVAL", READ_PROBE, 1, key)
                warnings += warnings_in(await info_of(node))
        except (Refusal, redis.ResponseError) as error:
            raise StartupError(f"Cannot use Redis at {self.location}: {error}.") from None
        return list(dict.fromkeys(warnings))

    async def close(self) -> None:
        await self._router.close()

    async def _probe_keys(self) -> dict[Node, str]:
        """Some services refuse a script that declares no key."""
        tags = await self._primaries()
        return {node: f"{self._key_prefix}:{{{tag}}}:probe" for node, tag in tags.items()}

    async def _primaries(self) -> dict[Node, str]:
        try:
            async with asyncio.timeout(self._timeout_s):
                return await self._router.primaries()
        except TimeoutError:
            raise too_slow(self._timeout_s) from None

    async def _pipeline(self, script: Script, calls: Sequence[Call], durable: bool) -> list[Any]:
        replies: list[Any] = [None] * len(calls)
        sent, failed = [], []
        for index, (keys, args) in enumerate(calls):
            if node := self._router.known_holder(keys[0] if keys else 0):
                command = pack("EVALSHA", script.sha, len(keys), *keys, *args)
                sent.append((index, node.submit(command, durable=durable)))
            else:
                failed.append(index)
        try:
            async with asyncio.timeout(self._timeout_s):
                for index, outcome in sent:
                    replies[index] = await outcome
                    if isinstance(replies[index], Exception):
                        failed.append(index)
        except TimeoutError:
            self._router.refresh_soon()
            raise too_slow(self._timeout_s) from None
        # One goes ahead alone: it reloads the script, or finds that nothing can work.
        for group in failed[:1], failed[1:]:
            repeats = await all_of([self.call(script, *calls[at], durable=durable) for at in group])
            for index, reply in zip(group, repeats, strict=True):
                replies[index] = reply
        return replies

    async def _send(self, route: Route, command: bytes, durable: bool) -> Any:
        router = self._router
        fault, asking, resends, pause_s = None, False, 0, 0.0
        try:
            async with asyncio.timeout(self._timeout_s):
                node = router.known_holder(route) or await router.find_holder(route)
                while True:
                    reply = await node.submit(command, durable=durable, asking=asking)
                    if not isinstance(reply, Exception):
                        return reply
                    fault, asking = reply_fault(reply), False
                    if fault is None:
                        raise reply
                    if isinstance(reply, redis.AskError):
                        node = router.peer(node, reply.host, reply.port)
                        asking = not isinstance(reply, redis.MovedError)
                        if not asking:
                            router.note_move(reply.slot_id, node)
                    else:
                        resends += fault.remedy is not Remedy.WAIT
                        node = await self._next_node(route, node, fault, resends)
                    await asyncio.sleep(pause_s)
                    pause_s = min(2 * pause_s + 0.002, _LONGEST_PAUSE_S)
        except TimeoutError:
            router.refresh_soon()
            raise fault or too_slow(self._timeout_s) from None

    async def _next_node(self, route: Route, failed: Node, fault: Fault, resends: int) -> Node:
        if fault.remedy is Remedy.WAIT:
            return self._router.known_holder(route) or failed
        if fault.remedy is Remedy.NONE or resends > _RESENDS:
            raise fault
        if fault.remedy is Remedy.RESEND:
            await failed.disconnect()
        try:
            node = await self._router.find_holder(route)
        except Fault:
            node = failed  # the sentinels may be away while the primary is not
        if node is failed and fault.remedy is Remedy.REROUTE:
            raise fault
        return node


def _joined(calls: Sequence[Call]) -> Call:
    return [key for keys, _ in calls for key in keys], [arg for _, args in calls for arg in args]


async def all_of(calls: Sequence[Awaitable[_Result]]) -> list[_Result]:
    """Like gather, but leave nothing running when one call fails."""
    results = []
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results
