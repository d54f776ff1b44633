"""Sending notices to the operator's targets, through Apprise.

A target's URL holds its secret. So it is named by its place and its service, and Apprise's own log,
which can quote a URL or a reply, is turned off.
"""

import asyncio
import logging
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from hashlib import scrypt

from entropyd.core.errors import StartupError
from entropyd.services.delivery.messages import Message, first_message
from entropyd.services.isolation import isolated
from entropyd.store import Store

_LEASE_S = 30
"""Longer than Apprise waits for a target. It is also how long a killed sender holds up the rest."""
_POLL_S = 1
_FIRST_REST_S, _LONGEST_REST_S = 2, 300

_log = logging.getLogger("entropyd")


class Target:
    def __init__(self, number: int, url: str) -> None:
        """Raises StartupError for a URL that Apprise cannot use."""
        import apprise  # It takes a third of a second, and most services have no target.

        for name in "apprise", "urllib3":
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        self._sender = apprise.Apprise(
            asset=apprise.AppriseAsset(app_id="entropyd", async_mode=False)
        )
        # Apprise knows the addresses of Slack, Discord and the like. Any other is a plain webhook.
        for spelling in url, re.sub(r"^http(s?)://", r"json\1://", url):
            with suppress(Exception):
                if service := apprise.Apprise.instantiate(spelling, asset=self._sender.asset):
                    self._sender.add(service)
                    break
        else:
            raise StartupError(
                f"--notify: target {number} is not a URL that Apprise can use. Write it as in "
                "slack://TOKEN_A/TOKEN_B/TOKEN_C or https://example.com/hook."
            )
        self.label = f"{number} ({service.service_name})"
        # Slow to compute, so that Redis's copy of it gives away no password.
        self.key = scrypt(
            url.encode(errors="surrogatepass"), salt=b"entropyd", n=2**14, r=8, p=1
        ).hex()[:24]
        self._thread = ThreadPoolExecutor(1, "entropyd-notify")

    async def send(self, message: Message) -> bool:
        def send() -> bool:
            kind = "success" if message.is_end else "warning"
            with suppress(Exception):
                return bool(
                    self._sender.notify(message.body, message.title, kind, body_format="text")
                )
            return False

        return await asyncio.get_running_loop().run_in_executor(self._thread, send)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


class Delivery:
    def __init__(
        self, store: Store, urls: Sequence[str], public_url: str, count: Callable[[str, bool], None]
    ) -> None:
        """`count` is given a target's label, and whether a message reached it."""
        self.targets = [Target(number, url) for number, url in enumerate(dict.fromkeys(urls), 1)]
        self._outbox = store.outbox
        self._public_url = public_url
        self._count = count

    async def run(self, target: Target) -> None:
        while True:
            with isolated("sending notices"):
                while await self.deliver(target):
                    pass
            await asyncio.sleep(_POLL_S)

    async def deliver(self, target: Target) -> bool:
        """Send one message, if one is waiting and no other worker is at it."""
        lease = await self._outbox.take(target.key, for_s=_LEASE_S)
        if not lease.notices:
            return False
        message = first_message([notice for _, notice in lease.notices], self._public_url)
        if await self._send(target, message):
            last, _ = lease.notices[message.notices - 1]
            await self._outbox.give_back(target.key, delivered=last, rest_s=0)
            return True
        rest_s = min(_FIRST_REST_S * 2 ** min(lease.failures, 10), _LONGEST_REST_S)
        _log.warning(
            "Notification target %s did not take a message; the next try is in %d s.",
            target.label,
            rest_s,
        )
        await self._outbox.give_back(target.key, delivered=None, rest_s=rest_s)
        return False

    async def test(self) -> dict[str, bool]:
        text = f"Incidents will be told here.\n{self._public_url}/"
        message = Message("A test of entropyd's notifications", text, True, 0)
        outcomes = await asyncio.gather(*(self._send(target, message) for target in self.targets))
        return {target.label: sent for target, sent in zip(self.targets, outcomes, strict=True)}

    def close(self) -> None:
        for target in self.targets:
            target.close()

    async def _send(self, target: Target, message: Message) -> bool:
        is_sent = await target.send(message)
        self._count(target.label, is_sent)
        return is_sent
