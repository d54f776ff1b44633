"""Scripts and commands, each with one deadline that covers its retries.

Anything sent here may run twice, since a lost reply looks like a lost request.
"""

import asyncio
import hashlib
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib.resources import files
from typing import Any, NamedTuple, TypeVar

from redis import exceptions as redis
from redis.asyncio import Redis

from entropyd.core.config import Config
from entropyd.core.errors import Code, EntropydError, StartupError
from entropyd.store.link.faults import FAILURES, Fault, Refusal, Remedy, fault_of
from entropyd.store.link.servers import Servers
from entropyd.store.link.url import Address, parse_url

Argument = bytes | str | int | float
Call = tuple[Sequence[str], Sequence[Argument]]
"""A script's keys and arguments."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_RESENDS = 3
_PAUSE_S = 0.02
_CONNECTIONS = 16
"""To each server. redis-py opens one for each call in flight."""
_CALLS_AT_ONCE = 100  # other clients of Redis get their turn between these
_WRITE_PROBE = files("entropyd.store").joinpath("lua/probe.lua").read_text(encoding="utf-8")
_READ_PROBE = _WRITE_PROBE.replace("#!lua", "#!lua flags=no-writes", 1)


@dataclass(frozen=True)
class Script:
    name: str
    source: str = field(repr=False)

    @cached_property
    def sha(self) -> str:
        return hashlib.sha1(self.source.encode(), usedforsecurity=False).hexdigest()


class Usage(NamedTuple):
    """Of one primary, in bytes. None where it has no such limit or file."""

    node: str
    memory: int
    memory_limit: int | None
    disk: int | None


class Link:
    """Every passing failure is an EntropydError, STORE_UNAVAILABLE or STORE_FULL."""

    def __init__(self, config: Config) -> None:
        """Raises StartupError for a bad URL. Connections are made on first use."""
        endpoint = parse_url(config.redis_url)
        self.location = str(endpoint)  # without credentials
        self._config = config
        self._servers = Servers(endpoint, config.redis_timeout_s)
        self._hides_slots = False
        # WAIT blocks its connection, so no reading may have to queue behind it.
        self._connections: dict[tuple[Address, bool], asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(_CONNECTIONS)
        )
        self._silent_until: dict[Address | None, float] = {}

    @property
    def joins_calls(self) -> bool:
        """One call can have any keys. On a Cluster they would have to share a slot."""
        return self._servers.has_one_primary and not self._hides_slots

    async def call(
        self,
        script: Script,
        keys: Sequence[str],
        args: Sequence[Argument],
        *,
        durable: bool = False,
    ) -> Any:
        """Run a script. If `durable`, succeed only once enough replicas have its writes."""
        rest = len(keys), *keys, *args
        try:
            try:
                return await self._send(keys[0], "EVALSHA", script.sha, *rest, durable=durable)
            except redis.NoScriptError:
                return await self._send(keys[0], "EVAL", script.source, *rest, durable=durable)
        except redis.ResponseError as error:
            error.add_note(f"in the script {script.name}")
            raise

    async def call_many(
        self, script: Script, calls: Sequence[Call], *, durable: bool = False
    ) -> list[Any]:
        """Run a script that takes any number of calls, and gives a list of their replies.

        Where a failure may concern only some calls, each of those has it in place of its reply.
        """
        groups = [calls[at : at + _CALLS_AT_ONCE] for at in range(0, len(calls), _CALLS_AT_ONCE)]
        return [
            reply for group in groups for reply in await self._call_group(script, group, durable)
        ]

    async def command(self, *args: Any) -> Any:
        """Run a command whose first argument is its only key."""
        with _expecting_own_types():
            return await self._send(args[1], *args)

    async def commands(self, commands: Sequence[Sequence[Any]]) -> list[Any]:
        """The same for several whose keys have one hash tag, in one round trip."""
        if not commands:
            return []
        with _expecting_own_types():
            replies: list[Any] = await self._tried(commands[0][1], partial(_pipelined, commands))
            return replies

    async def scan_keys(self, pattern: str) -> list[bytes]:
        keys: set[bytes] = set()
        for probe in await self._probe_keys():
            cursor = None
            while cursor != 0:
                cursor, page = await self._ask(
                    probe, "SCAN", cursor or 0, "MATCH", pattern, "COUNT", 1000
                )
                keys.update(page)
        return sorted(keys)

    async def time_s(self, key: str) -> float:
        """By the clock of the primary that holds a key."""
        seconds, microseconds = await self._ask(key, "TIME")
        return float(seconds + microseconds / 1e6)

    async def check_writable(self) -> None:
        """Raise unless every primary would take a write now."""
        await all_of(await self._probes(_WRITE_PROBE))

    async def check_ready(self) -> None:
        """Raise unless some primary would take a write now. Its streams can then be served."""
        await _any_of(await self._probes(_WRITE_PROBE))

    async def check_readable(self) -> None:
        await _any_of(await self._probes(_READ_PROBE))

    async def usage(self) -> list[Usage]:
        """Of each primary that answers, and allows INFO."""

        async def of(probe: str) -> Usage | None:
            with suppress(Fault):
                if info := await self._info(probe):
                    address = self._servers.holder(probe)
                    name = "local" if isinstance(address, str) else "{}:{}".format(*address)
                    limit, disk = info.get("maxmemory"), info.get("aof_current_size")
                    return Usage(name, info.get("used_memory", 0), limit or None, disk or None)
            return None

        return sorted(filter(None, await all_of(list(map(of, await self._probe_keys())))))

    async def check_server(self) -> list[str]:
        """Return warnings about the servers' settings.

        Raises StartupError where waiting cannot help, and EntropydError where it may.
        """
        try:
            await all_of(await self._probes(_READ_PROBE))
            infos = [await self._info(probe) for probe in await self._probe_keys()]
        except (Refusal, redis.ResponseError) as error:
            raise StartupError(f"Cannot use Redis at {self.location}: {error}.") from None
        return list(dict.fromkeys(warning for info in infos for warning in _warnings_in(info)))

    async def close(self) -> None:
        await self._servers.close()

    async def _info(self, probe: str) -> dict[str, Any] | None:
        """INFO, because managed services forbid CONFIG. Some forbid both."""
        with suppress(Refusal, redis.ResponseError):
            return dict(await self._ask(probe, "INFO", "memory", "persistence"))
        return None

    async def _probes(self, script: str) -> list[Awaitable[Any]]:
        return [
            self._send(key, "EVAL", script, 1, key, durable=script is _WRITE_PROBE)
            for key in await self._probe_keys()
        ]

    async def _probe_keys(self) -> list[str]:
        """A key on each primary. Some services refuse a script that declares none."""
        try:
            await asyncio.wait_for(self._servers.find(), self._config.redis_timeout_s)
        except TimeoutError:
            raise self._too_slow() from None
        return [f"{self._config.key_prefix}:{{{tag}}}:probe" for tag in self._servers.tags()]

    async def _call_group(self, script: Script, calls: Sequence[Call], durable: bool) -> list[Any]:
        if self.joins_calls:
            keys = [key for own_keys, _ in calls for key in own_keys]
            args = [arg for _, own_args in calls for arg in own_args]
            try:
                return list(await self.call(script, keys, args, durable=durable))
            except redis.ResponseError as error:
                # Otherwise one call has made the script fail, and the others can succeed alone.
                if "slot" in str(error):
                    self._hides_slots = True  # Some services put a Cluster behind one address.

        async def alone(keys: Sequence[str], args: Sequence[Argument]) -> Any:
            # Or each page of a listing would wait for a node that hangs.
            if self._silent_until and time.monotonic() < self._silent_until.get(
                self._servers.holder(keys[0]), 0
            ):
                raise self._too_slow()
            return (await self.call(script, keys, args, durable=durable))[0]

        return await asyncio.gather(*(alone(*call) for call in calls), return_exceptions=True)

    async def _send(self, key: str, *command: Argument, durable: bool = False) -> Any:
        if durable and self._config.wait_replicas:
            return await self._tried(key, lambda node: self._confirmed(node, command), waits=True)
        return await self._tried(key, lambda _: self._servers.client.execute_command(*command))

    async def _ask(self, key: str, *command: Argument) -> Any:
        """Run a command that has no key, on the primary that holds one."""
        return await self._tried(key, lambda node: node.execute_command(*command))

    async def _confirmed(self, node: Redis, command: Sequence[Argument]) -> Any:
        """WAIT speaks of its own connection's writes, which a pipeline shares with it."""
        wanted = self._config.wait_replicas
        wait = "WAIT", wanted, max(1, int(self._config.redis_timeout_s * 500))
        reply, confirmed = await _pipelined([command, wait], node)
        if confirmed < wanted:
            raise Fault(f"{confirmed} of the {wanted} required Redis replicas confirmed in time")
        return reply

    async def _tried(
        self, key: str, attempt: Callable[[Redis], Awaitable[Any]], *, waits: bool = False
    ) -> Any:
        servers, resends, address = self._servers, 0, None
        try:
            async with asyncio.timeout(self._config.redis_timeout_s):
                while True:
                    try:
                        await servers.find()
                        address = servers.holder(key)
                        async with self._connections[address, waits]:
                            reply = await attempt(servers.node(address))
                        self._silent_until.pop(address, None)
                        return reply
                    except FAILURES as error:
                        if (fault := fault_of(error)) is None:
                            raise
                    resends += fault.remedy is Remedy.RESEND
                    if fault.remedy is Remedy.NONE or resends > _RESENDS:
                        raise fault
                    await asyncio.sleep(_PAUSE_S * (fault.remedy is Remedy.WAIT))
                    await servers.find_anew(key)
        except TimeoutError:
            if address:
                self._silent_until[address] = time.monotonic() + self._config.redis_timeout_s
            servers.look_again_soon()
            raise self._too_slow() from None

    def _too_slow(self) -> Fault:
        return Fault(f"Redis did not answer within {self._config.redis_timeout_s:g} s")


async def _pipelined(commands: Sequence[Sequence[Argument]], node: Redis) -> list[Any]:
    pipeline = node.pipeline(transaction=False)
    for command in commands:
        pipeline.execute_command(*command)
    # Were it to raise a failure itself, it would reword it.
    replies: list[Any] = await pipeline.execute(raise_on_error=False)
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


@contextmanager
def _expecting_own_types() -> Iterator[None]:
    try:
        yield
    except redis.ResponseError as error:
        if not str(error).startswith("WRONGTYPE"):
            raise
        detail = "a key in Redis has a type that entropyd did not give it"
        raise EntropydError(Code.STREAM_DAMAGED, detail) from None


def _warnings_in(info: dict[str, Any] | None) -> list[str]:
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


async def all_of(calls: Sequence[Awaitable[_Result]]) -> list[_Result]:
    """Like gather, but leave nothing running when one call fails."""
    results = []
    for outcome in await asyncio.gather(*calls, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome
        results.append(outcome)
    return results


async def for_each(
    items: Iterable[_Item], work: Callable[[_Item], Awaitable[None]], at_once: int
) -> None:
    """Each of `at_once` turns takes the next item when it is free."""
    left = iter(items)

    async def take_turns() -> None:
        for item in left:
            await work(item)

    await all_of([take_turns() for _ in range(at_once)])


async def _any_of(calls: Sequence[Awaitable[Any]]) -> None:
    """Return at the first success, since a node that is away may take long to fail."""
    tasks = list(map(asyncio.ensure_future, calls))
    try:
        for next_to_end in asyncio.as_completed(tasks):
            with suppress(EntropydError):
                await next_to_end
                return
        tasks[0].result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
