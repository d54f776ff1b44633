"""Scripts and commands, sent to the right server and repeated where that can help.

Anything sent here may run twice, since a lost reply looks like a lost request.
"""

import asyncio
import hashlib
from collections.abc import Awaitable, Coroutine, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from redis import exceptions as redis

from entropyd.core.errors import Code, EntropydError, StartupError
from entropyd.store.link.faults import Fault, Refusal, Remedy, reply_fault, too_slow
from entropyd.store.link.node import Argument, Node, pack, parsed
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
        """Run a script that takes any number of calls, and gives a list of their replies.

        Where a failure may concern only some calls, each of those has it in place of its reply.
        """
        groups = [calls[at : at + _CALLS_AT_ONCE] for at in range(0, len(calls), _CALLS_AT_ONCE)]
        outcomes = await all_of([self._call_group(script, group, durable) for group in groups])
        return [outcome for of_group in outcomes for outcome in of_group]

    async def command(self, *args: Any) -> Any:
        """Run a command whose first argument is its only key."""
        try:
            return parsed(args[0], await self._send(args[1], pack(*args), False))
        except redis.ResponseError as error:
            if not str(error).startswith("WRONGTYPE"):
                raise
            detail = "a key in Redis has a type that entropyd did not give it"
            raise EntropydError(Code.STREAM_DAMAGED, detail) from None

    async def scan_keys(self, pattern: bytes | str) -> list[bytes]:
        keys: set[bytes] = set()
        for node in await self._primaries():
            cursor = None
            while cursor != b"0":
                cursor, page = await node.ask("SCAN", cursor or 0, "MATCH", pattern, "COUNT", 1000)
                keys.update(page)
        return sorted(keys)

    async def check_writable(self) -> None:
        """Raise unless every primary would take a write now."""
        await all_of(await self._probes(WRITE_PROBE))

    async def check_ready(self) -> None:
        """Raise unless some primary would take a write now. Its streams can then be served."""
        await _any_of(await self._probes(WRITE_PROBE))

    async def check_readable(self) -> None:
        await _any_of(await self._probes(READ_PROBE))

    async def usage(self) -> list[Usage]:
        """Of each primary that answers, and allows INFO."""
        found = await all_of([usage_of(node) for node in await self._primaries()])
        return sorted(usage for usage in found if usage)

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

    async def _probes(self, script: str) -> list[Coroutine[None, None, Any]]:
        keys = (await self._probe_keys()).values()
        return [
            self._send(key, pack("EVAL", script, 1, key), script is WRITE_PROBE) for key in keys
        ]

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

    async def _call_group(self, script: Script, calls: Sequence[Call], durable: bool) -> list[Any]:
        if self.joins_calls:
            keys = [key for own_keys, _ in calls for key in own_keys]
            args = [arg for _, own_args in calls for arg in own_args]
            try:
                replies: list[Any] = await self.call(script, keys, args, durable=durable)
                return replies
            except redis.ResponseError as error:
                # Otherwise one call has made the script fail, and the others can succeed alone.
                if "slot" in str(error):
                    self._hides_slots = True  # Some services put a Cluster behind one address.
        alone = (self._call_alone(script, call, durable) for call in calls)
        return await asyncio.gather(*alone, return_exceptions=True)

    async def _call_alone(self, script: Script, call: Call, durable: bool) -> Any:
        keys, args = call
        node = self._router.known_holder(keys[0])
        if node and node.has_just_timed_out:
            raise too_slow(self._timeout_s)  # Or each page of a listing would wait for it again.
        [reply] = await self.call(script, keys, args, durable=durable)
        return reply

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
                        if fault.remedy is not Remedy.WAIT:
                            resends += 1
                        node = await self._next_node(route, node, fault, resends)
                    await asyncio.sleep(pause_s)
                    pause_s = min(2 * pause_s + 0.002, _LONGEST_PAUSE_S)
        except TimeoutError:
            router.refresh_soon()
            if fault:
                raise fault from None
            raise too_slow(self._timeout_s) from None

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


async def all_of(calls: Sequence[Awaitable[_Result]]) -> list[_Result]:
    """Like gather, but leave nothing running when one call fails."""
    results = []
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results


async def _any_of(calls: Sequence[Coroutine[None, None, Any]]) -> None:
    """Return at the first success, since a node that is away may take long to fail."""
    tasks = list(map(asyncio.create_task, calls))
    try:
        pending = set(tasks)
        while pending:
            done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
            if not all(task.exception() for task in done):
                return
        tasks[0].result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
