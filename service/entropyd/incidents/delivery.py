"""From a notice in the outbox to a message at each target, tried again until it is taken."""

import asyncio
import logging
import re
import secrets
import threading
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from enum import Enum, auto
from hashlib import scrypt
from typing import Any, NamedTuple

import msgspec

from entropyd.core.errors import StartupError, printable
from entropyd.store import Store
from entropyd.store.tasks import isolated

_SEPARATELY, _DIGEST_LINES = 3, 20
_FEWEST_CHARS_BESIDE_A_LINK = 60
# Mentions, links, entities, code and emphasis in Slack, Discord, Teams, Telegram and mail.
# None of them acts on a single underscore inside a word.
_MARKUP = re.compile(r"[<>@&`\[\]\\*~|]|(?<=:)/(?=/)|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")
_WILDCARD = "<*>"
_WILDCARD_LOOKALIKE = "\u2039\u2217\u203a"

_LEASE_S = 15
"""How long a killed sender holds up the rest. A live one renews its lease."""
_RENEW_EVERY_S = 3
_POLL_S = 1
_FIRST_REST_S, _LONGEST_REST_S = 2, 300
_NOTICES_A_DIGEST = 1_000
_TRIES = 3
"""Of a message that gets no answer, and of one that is refused before a plainer one is tried."""

_log = logging.getLogger("entropyd")


class Notice(msgspec.Struct, kw_only=True):
    """The log holds these as JSON. Users' words in its title and text have passed as_text."""

    title: str
    text: str
    """Its first line matters most, because the end is cut for a service that takes little."""
    is_end: bool
    start: int
    key: str = ""
    """The same in every notice of one incident."""
    page: str = ""
    """The dashboard's fragment, with its #."""
    incident: dict[str, Any] | None = None
    """As the API gives it. None for the service's own troubles."""


class Message(NamedTuple):
    title: str
    text: str
    link: str
    is_end: bool
    key: str = ""
    incident: dict[str, Any] | None = None
    notices: int = 1
    """How many it tells of. More than one make a digest."""

    @property
    def body(self) -> str:
        return f"{self.text}\n{self.link}".strip()

    @property
    def notify_type(self) -> str:
        return "success" if self.is_end else "warning"


def as_text(text: str) -> str:
    """Markup is percent-encoded, which is how paths, the likeliest symbols, spell it anyway."""
    shown = printable(text).replace(_WILDCARD, _WILDCARD_LOOKALIKE)
    return _MARKUP.sub(lambda match: f"%{ord(match[0]):02X}", shown)


def first_message(waiting: Sequence[str], public_url: str) -> Message:
    """The oldest notice, or a digest of all if they are many."""
    notices = [msgspec.json.decode(notice, type=Notice) for notice in waiting]
    if len(notices) > _SEPARATELY:
        return _digest(notices, public_url)
    first = notices[0]
    link = f"{public_url}/{first.page}"
    return Message(first.title, first.text, link, first.is_end, first.key, first.incident)


def _digest(notices: Sequence[Notice], public_url: str) -> Message:
    began = [notice for notice in notices if not notice.is_end]
    ended = [notice for notice in notices if notice.is_end]
    figures = {"began": len(began), "ended": len(ended)}
    title = "Incidents: " + ", ".join(
        f"{count:,} {what}" for what, count in figures.items() if count
    )
    listed = [*began, *ended][:_DIGEST_LINES]
    lines = [f"{notice.title}. {notice.text}".partition("\n")[0] for notice in listed]
    if more := len(notices) - len(lines):
        lines.append(f"And {more:,} more.")
    return Message(title, "\n".join(lines), f"{public_url}/", not began, notices=len(notices))


def without_users_text(message: Message, public_url: str) -> Message:
    """What is sent in place of a message that a target keeps refusing."""
    title = message.title
    if message.notices == 1:
        title = "An incident has ended" if message.is_end else "An incident has begun"
    text = "This target refused the full message. The dashboard has the details."
    return message._replace(title=title, text=text, link=f"{public_url}/", incident=None)


def fitted(message: Message, fits: Callable[[Message], bool]) -> Message:
    """Cut the end of the text. The link goes too, if it would leave the text almost no room."""
    if fits(message):
        return message
    if not fits(message._replace(text=message.text[:_FEWEST_CHARS_BESIDE_A_LINK])):
        message = message._replace(link="")
    text = shortened(message.text, lambda text: fits(message._replace(text=text)))
    return message._replace(text=text)


def shortened(text: str, fits: Callable[[str], bool]) -> str:
    """The longest start of a text that fits, with an ellipsis if that is not all of it."""
    if fits(text):
        return text
    too_many = bisect_left(range(len(text)), True, key=lambda chars: not fits(text[:chars] + "…"))
    return text[: max(too_many - 1, 0)] + "…"


# What every kind of target has.
#
# A target's URL holds its secret. So it is named by its place and its service.


ANSWER_WITHIN_S = 30


class Outcome(Enum):
    SENT = auto()
    FAILED = auto()
    UNANSWERED = auto()
    """The target may have got the message."""


class Target(ABC):
    takes_digests = False
    takes_ends = True
    closes_alerts = False
    """An end closes the alert that its beginning opened, and a repeated message changes nothing."""

    def __init__(self, label: str, url: str) -> None:
        self.label = label
        # Slow to compute, so that Redis's copy of it gives away no password.
        self.key = scrypt(
            url.encode(errors="surrogatepass"), salt=b"entropyd", n=2**14, r=8, p=1
        ).hex()[:24]

    @abstractmethod
    def send(self, message: Message) -> Outcome:
        """This blocks, and only one thread may be in it."""


def open_targets(urls: Sequence[str], answer_within_s: float = ANSWER_WITHIN_S) -> list[Target]:
    """Raises StartupError for a URL that cannot be used."""
    numbered = enumerate(dict.fromkeys(urls), 1)
    return [_open_target(number, url, answer_within_s) for number, url in numbered]


def _open_target(number: int, url: str, answer_within_s: float) -> Target:
    # These take a third of a second to import, and most services have no target.
    import httpx

    from entropyd.incidents.targets import Webhook, apprise_target

    _hide_libraries_logs()
    # Apprise knows the addresses of Slack, Discord and the like. Any other is a plain webhook.
    with suppress(Exception):
        if target := apprise_target(number, url, answer_within_s):
            return target
    with suppress(httpx.InvalidURL, ValueError):
        address = httpx.URL(url)
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return Webhook(number, url, answer_within_s)
    raise StartupError(
        f"--notify: target {number} is not a URL that Apprise can use. Write it as in "
        "slack://TOKEN_A/TOKEN_B/TOKEN_C or https://example.com/hook."
    )


def _hide_libraries_logs() -> None:
    """They can quote a URL or a reply."""
    for name in "urllib3", "httpx", "httpcore":
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    # Apprise says why it failed only in its debug log, which AppriseTarget reads.
    log = logging.getLogger("apprise")
    log.setLevel(logging.DEBUG)
    log.handlers, log.propagate = [logging.NullHandler()], False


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
