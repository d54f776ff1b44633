"""One Redis server. Commands submitted at the same moment share a round trip.

Callers never touch a connection: a pipeline does, and it reads every reply or closes the
connection. So a caller can be cancelled at any point.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import hiredis
from redis import exceptions as redis
from redis.asyncio import Redis
from redis.asyncio.connection import (
    AbstractConnection,
    Connection,
    SSLConnection,
    UnixDomainSocketConnection,
)

from entropyd.store.link.faults import Fault, Remedy, connect_fault, reply_fault, too_slow
from entropyd.store.link.url import Address

Argument = bytes | str | int | float

# Redis serves connections in turn, so several let a reading pass a queue of large writes.
_MAX_PIPELINES = 4
_BATCH_BYTES = 256 * 1024

# hiredis declares a tuple of one item, and takes any number.
_pack_command: Callable[[Any], bytes] = hiredis.pack_command


def pack(*args: Argument) -> bytes:
    return _pack_command(args)


def parsed(command: str, reply: Any) -> Any:
    """A reply in the form that redis-py's own clients give it, such as a dict for a hash."""
    parser = _PARSERS.get(command)
    return parser(reply) if parser else reply


_ASKING = pack("ASKING")
_PARSERS: Any = Redis(protocol=2).response_callbacks


class _SecuredConnection(SSLConnection):
    async def disconnect(self, *args: Any, **options: Any) -> None:
        # TLS would hold the socket until the server says goodbye too, perhaps past the loop's end.
        if self._writer:
            self._writer.transport.abort()
        await super().disconnect(*args, **options)


class _Job(NamedTuple):
    command: bytes
    asking: bool
    outcome: asyncio.Future[Any]


class Node:
    def __init__(
        self, address: Address, options: dict[str, Any], *, timeout_s: float, wait_replicas: int
    ) -> None:
        self.address = address
        # WAIT blocks its connection, so it has its own pipelines, and no reading queues behind it.
        self._plain = _Pipelines(address, options, timeout_s, 0)
        self._durable = _Pipelines(address, options, timeout_s, wait_replicas)
        self._waits = wait_replicas > 0

    @property
    def has_just_timed_out(self) -> bool:
        """It has answered nothing since, and less than another timeout has passed."""
        return time.monotonic() < self._plain.silent_until

    def submit(
        self, command: bytes, *, durable: bool = False, asking: bool = False
    ) -> asyncio.Future[Any]:
        """Queue a command. The future's result is the reply, or the exception in its place."""
        pipelines = self._durable if durable and self._waits else self._plain
        return pipelines.submit(command, asking)

    async def ask(self, *args: Argument) -> Any:
        """Run a command, resending it once if an idle connection turns out to be dead."""
        reply = await self.submit(pack(*args))
        if isinstance(reply, Fault) and reply.remedy is Remedy.RESEND:
            await self.disconnect()
            reply = await self.submit(pack(*args))
        if isinstance(reply, Exception):
            raise reply_fault(reply) or reply
        return reply

    async def disconnect(self) -> None:
        """Close the idle connections. The next command looks the host up again."""
        await self._plain.disconnect()
        await self._durable.disconnect()

    async def close(self) -> None:
        await self._plain.close()
        await self._durable.close()


class _Pipelines:
    def __init__(
        self, address: Address, options: dict[str, Any], timeout_s: float, wait_replicas: int
    ) -> None:
        self._address = address
        self._options = options
        self._timeout_s = timeout_s
        self._wait_replicas = wait_replicas
        self._queue: deque[_Job] = deque()
        self._idle: list[AbstractConnection] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._running = 0
        self._starting = False
        self.silent_until = 0.0

    def submit(self, command: bytes, asking: bool) -> asyncio.Future[Any]:
        outcome = asyncio.get_running_loop().create_future()
        self._queue.append(_Job(command, asking, outcome))
        self._start_pipeline()
        return outcome

    async def disconnect(self) -> None:
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def close(self) -> None:
        while self._queue:
            _settle(self._queue.popleft(), Fault("the connection to Redis was closed"))
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._running, self._starting = 0, False
        await self.disconnect()
        await asyncio.sleep(0)  # transports release their sockets on the loop's next turn

    def _start_pipeline(self) -> None:
        if not self._starting and self._running < _MAX_PIPELINES:
            self._starting = True
            self._running += 1
            task = asyncio.create_task(self._run_pipeline())
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _run_pipeline(self) -> None:
        self._starting = False
        connection = self._idle.pop() if self._idle else self._new_connection()
        try:
            while batch := self._take_batch():
                await self._serve(connection, batch)
        finally:
            self._running -= 1
            self._idle.append(connection)

    def _take_batch(self) -> list[_Job]:
        batch, size = [], 0
        while self._queue and size < _BATCH_BYTES:
            job = self._queue.popleft()
            if not job.outcome.cancelled():
                batch.append(job)
                size += len(job.command)
        if self._queue:
            self._start_pipeline()
        return batch

    async def _serve(self, connection: AbstractConnection, batch: list[_Job]) -> None:
        failure: Exception | None = Fault("the connection to Redis was closed")
        connected = connection.is_connected
        try:
            async with asyncio.timeout(self._timeout_s):
                if not connected:
                    await connection.connect()  # type: ignore[no-untyped-call]
                    connected = True
                await self._exchange(connection, batch)
            failure, self.silent_until = None, 0.0
        except TimeoutError:
            failure = too_slow(self._timeout_s)
            self.silent_until = time.monotonic() + self._timeout_s
        except Exception as error:
            failure = (reply_fault(error) or error) if connected else connect_fault(error)
        finally:
            if failure is not None:
                for job in batch:
                    _settle(job, failure)
                await connection.disconnect(nowait=True)

    async def _exchange(self, connection: AbstractConnection, batch: list[_Job]) -> None:
        commands = [_ASKING + job.command if job.asking else job.command for job in batch]
        if self._wait_replicas:
            commands.append(pack("WAIT", self._wait_replicas, max(1, int(self._timeout_s * 500))))
        await connection.send_packed_command(b"".join(commands), check_health=False)
        unconfirmed = []
        for job in batch:
            if job.asking:
                await _read(connection)
            reply = await _read(connection)
            if self._wait_replicas and not isinstance(reply, Exception):
                unconfirmed.append((job, reply))
            else:
                _settle(job, reply)
        if self._wait_replicas:
            confirmed = await connection.read_response()
            for job, reply in unconfirmed:
                _settle(job, reply if confirmed >= self._wait_replicas else self._behind(confirmed))

    def _behind(self, confirmed: int) -> Fault:
        return Fault(
            f"{confirmed} of the {self._wait_replicas} required Redis replicas confirmed in time",
            Remedy.REROUTE,
        )

    def _new_connection(self) -> AbstractConnection:
        options = self._options | {
            "protocol": 2,
            "socket_timeout": None,  # one timeout covers the whole exchange
            "socket_connect_timeout": None,
        }
        if isinstance(self._address, str):
            return UnixDomainSocketConnection(path=self._address, **options)
        options |= {"host": self._address[0], "port": self._address[1], "socket_keepalive": True}
        if (context := options.pop("tls", None)) is None:
            return Connection(**options)
        secured = _SecuredConnection(**options)
        secured.ssl_context.context = context
        return secured


async def _read(connection: AbstractConnection) -> Any:
    try:
        return await connection.read_response()
    except redis.ResponseError as error:
        return error


def _settle(job: _Job, outcome: Any) -> None:
    if not job.outcome.done():
        job.outcome.set_result(outcome)
