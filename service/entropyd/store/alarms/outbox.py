"""Notices that wait for their targets. Every worker of every instance shares them."""

import secrets
from typing import NamedTuple

from entropyd.store.scripts import loading
from entropyd.store.scripts.calls import Calls


class Lease(NamedTuple):
    failures: int
    unanswered: int
    """Those of the failures in which the target may have got the message."""
    notices: list[tuple[int, str]]
    """Each with its number."""


class Outbox:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._holder = secrets.token_urlsafe(12)

    async def take(self, target: str, *, for_s: float, most: int = 1) -> Lease:
        """No other worker gets these until they are given back, or that time has passed.

        Taking them again renews the lease.
        """
        for_ms = round(1_000 * for_s)
        request = {"target": target, "holder": self._holder, "for_ms": for_ms, "most": most}
        failures, unanswered, stored = await self._calls.on_notices(loading.TAKE_NOTICES, request)
        numbered = (notice.decode().split(" ", 1) for notice in stored)
        return Lease(failures, unanswered, [(int(number), notice) for number, notice in numbered])

    async def give_back(
        self, target: str, *, delivered: int | None, rest_s: float = 0, is_unanswered: bool = False
    ) -> None:
        """`delivered` is the number of the last notice that was, or None if sending failed."""
        request = {
            "target": target,
            "holder": self._holder,
            "delivered": delivered,
            "is_unanswered": is_unanswered,
            "for_ms": round(1_000 * rest_s),
        }
        await self._calls.on_notices(loading.RETURN_NOTICES, request)
