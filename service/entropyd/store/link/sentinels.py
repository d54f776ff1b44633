"""Which server the Sentinels say is the primary.

One that missed a failover names the old primary, which may still call itself one and take writes.
Each failover raises the configuration epoch, so all are asked, and the highest epoch is believed.
"""

import asyncio
from typing import NamedTuple

from redis.exceptions import ResponseError

from entropyd.store.link.faults import Fault, Refusal, discovery_fault, most_telling
from entropyd.store.link.node import Node, parsed
from entropyd.store.link.url import Address, Endpoint

_SHARE_OF_TIMEOUT = 0.25
"""Once one has answered, the others are waited for this long, which leaves a call time to run."""


class _Answer(NamedTuple):
    epoch: int
    primary: Address


class Sentinels:
    def __init__(self, endpoint: Endpoint, *, timeout_s: float) -> None:
        self._service = endpoint.service
        self._patience_s = timeout_s * _SHARE_OF_TIMEOUT
        self._nodes = [
            Node(seed, endpoint.sentinel_options, timeout_s=timeout_s, wait_replicas=0)
            for seed in endpoint.seeds
        ]
        # A Sentinel's last answer stands while it is away, so a stale one cannot win by being left.
        self._answers: dict[Node, _Answer] = {}

    async def newest_primaries(self) -> list[Address]:
        """Those with the highest epoch. Only Sentinels that were set up apart name several."""
        await self._ask_all()
        answers = [self._answers[node] for node in self._nodes if node in self._answers]
        newest = max(answer.epoch for answer in answers)
        return list(dict.fromkeys(answer.primary for answer in answers if answer.epoch == newest))

    async def close(self) -> None:
        for node in self._nodes:
            await node.close()

    async def _ask_all(self) -> None:
        """Raises unless at least one answers."""
        asking, faults = [asyncio.create_task(self._ask(node)) for node in self._nodes], []
        try:
            for next_to_end in asyncio.as_completed(asking):
                if fault := await next_to_end:
                    faults.append(fault)
                else:
                    await asyncio.wait(asking, timeout=self._patience_s)
                    return
            raise most_telling(faults)
        finally:
            for task in asking:
                task.cancel()

    async def _ask(self, sentinel: Node) -> Fault | None:
        try:
            # In this order, so that a new epoch never goes with the address from before it.
            epoch = await self._epoch(sentinel)
            address = await sentinel.ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._service)
        except Refusal as refusal:
            return Refusal(
                f"at Sentinel, {refusal.detail} (see sentinel_password in the Redis URL)"
            )
        except Fault:
            return Fault("no Sentinel can be reached")
        except ResponseError as error:
            return discovery_fault(error)
        if address is None:
            self._answers.pop(sentinel, None)
            return Refusal(f"Sentinel knows no service named {self._service!r}")
        host, port = address
        self._answers[sentinel] = _Answer(epoch, (host.decode(), int(port)))
        return None

    async def _epoch(self, sentinel: Node) -> int:
        """0 if it will not say, as for a user who may ask only for the address."""
        try:
            state = await sentinel.ask("SENTINEL", "MASTER", self._service)
        except (Refusal, ResponseError):
            return 0
        return int(parsed("SENTINEL MASTER", state)["config-epoch"])
