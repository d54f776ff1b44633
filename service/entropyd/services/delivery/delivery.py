"""Taking notices from the log, and trying again until each target has had them."""

import asyncio
import logging
import secrets
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future

from entropyd.services.delivery.messages import Message, first_message, without_users_text
from entropyd.services.delivery.opening import open_targets
from entropyd.services.delivery.target import ANSWER_WITHIN_S, Outcome, Target
from entropyd.services.isolation import isolated
from entropyd.store import Store

_LEASE_S = 15
"""How long a killed sender holds up the rest. A live one renews its lease."""
_RENEW_EVERY_S = 3
_POLL_S = 1
_FIRST_REST_S, _LONGEST_REST_S = 2, 300
_NOTICES_A_DIGEST = 1_000
_TRIES = 3
"""Of a message that gets no answer, and of one that is refused before a plainer one is tried."""

_log = logging.getLogger("entropyd")


class Delivery:
    def __init__(
        self,
        store: Store,
        urls: Sequence[str],
        public_url: str,
        count: Callable[[str, bool], None],
        answer_within_s: float = ANSWER_WITHIN_S,
        renew_every_s: float = _RENEW_EVERY_S,
    ) -> None:
        """`count` is given a target's label, and whether a message reached it."""
        self.targets = open_targets(urls, answer_within_s)
        self._locks = {target: threading.Lock() for target in self.targets}
        self._outbox = store.outbox
        self._public_url = public_url
        self._count = count
        self._renew_every_s = renew_every_s

    async def run(self, target: Target) -> None:
        while True:
            with isolated("sending notices"):
                while await self.deliver(target):
                    pass
            await asyncio.sleep(_POLL_S)

    async def deliver(self, target: Target) -> bool:
        """Send one message, if one is waiting and no other worker is at it. True if it is done."""
        most = _NOTICES_A_DIGEST if target.takes_digests else 1
        lease = await self._outbox.take(target.key, for_s=_LEASE_S, most=most)
        if not lease.notices:
            return False
        message = first_message([notice for _, notice in lease.notices], self._public_url)
        if message.is_end and not target.takes_ends:
            is_done = True
        else:
            outcome = await self._try(target, message, lease.failures)
            is_done = outcome is Outcome.SENT or _gives_up(target, outcome, lease.unanswered)
        if is_done:
            last, _ = lease.notices[message.notices - 1]
            await self._outbox.give_back(target.key, delivered=last)
            return True
        rest_s = min(_FIRST_REST_S * 2 ** min(lease.failures, 10), _LONGEST_REST_S)
        _log.warning(
            "Notification target %s did not take a message; the next try is in %d s.",
            target.label,
            rest_s,
        )
        await self._outbox.give_back(
            target.key, delivered=None, rest_s=rest_s, is_unanswered=outcome is Outcome.UNANSWERED
        )
        return False

    async def test(self) -> dict[str, bool]:
        """These are not counted, or they would hide that real messages fail."""
        outcomes = await asyncio.gather(*map(self._test, self.targets))
        return {target.label: sent for target, sent in zip(self.targets, outcomes, strict=True)}

    async def _try(self, target: Target, message: Message, failures: int) -> Outcome:
        """A target that is down takes the plainer message no more than the full one."""
        outcome = await self._send_holding_the_lease(target, message)
        if outcome is Outcome.FAILED and failures >= _TRIES:
            plainer = without_users_text(message, self._public_url)
            outcome = await self._send_holding_the_lease(target, plainer)
            if outcome is Outcome.SENT:
                _log.warning(
                    "Notification target %s kept refusing a message, and took a plainer one.",
                    target.label,
                )
        self._count(target.label, outcome is Outcome.SENT)
        return outcome

    async def _test(self, target: Target) -> bool:
        title, text = "A test of entropyd's notifications", "Incidents will be told here."
        end = Message(title, text, f"{self._public_url}/", is_end=True, key=secrets.token_hex())
        beginning = end._replace(is_end=False)
        if target.closes_alerts:
            messages = [beginning, end]
        elif target.takes_ends:
            messages = [end]
        else:
            messages = [beginning]
        outcomes = [await self._send(target, message) for message in messages]
        return all(outcome is Outcome.SENT for outcome in outcomes)

    async def _send_holding_the_lease(self, target: Target, message: Message) -> Outcome:
        sending = self._send(target, message)
        while True:
            await asyncio.wait([sending], timeout=self._renew_every_s)
            if sending.done():
                return sending.result()
            with isolated("renewing the lease on a notification target"):
                await self._outbox.take(target.key, for_s=_LEASE_S)

    def _send(self, target: Target, message: Message) -> asyncio.Future[Outcome]:
        sending: Future[Outcome] = Future()
        sending.set_running_or_notify_cancel()

        def send() -> None:
            try:
                with self._locks[target]:
                    outcome = target.send(message)
            except Exception as error:
                # Its text and its traceback could quote the URL.
                _log.warning("Sending to %s raised %s.", target.label, type(error).__name__)
                outcome = Outcome.FAILED
            sending.set_result(outcome)

        # A pool's thread would keep the service from stopping until a silent target timed out.
        threading.Thread(target=send, name="entropyd-notify", daemon=True).start()
        return asyncio.wrap_future(sending)


def _gives_up(target: Target, outcome: Outcome, unanswered_before: int) -> bool:
    """Each try with no answer may have shown the message again, unless repeats are dropped."""
    if outcome is not Outcome.UNANSWERED or target.closes_alerts or unanswered_before + 1 < _TRIES:
        return False
    _log.warning(
        "Notification target %s has not answered a message %d times. It is not sent again.",
        target.label,
        _TRIES,
    )
    return True
