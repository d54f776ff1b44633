"""A service that Apprise knows."""

import logging
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import apprise
from apprise.conversion import convert_between

from entropyd.services.delivery import on_call
from entropyd.services.delivery.messages import Message, fitted, shortened
from entropyd.services.delivery.target import Outcome, Target
from entropyd.services.delivery.webhook import fields_for_programs, post

# How requests and smtplib say that they had a connection, and waited on it in vain.
_NO_ANSWER = re.compile(r"Read timed out|unexpectedly closed: .*timed out")


class AppriseTarget(Target):
    def __init__(self, number: int, url: str, plugin: Any, answer_within_s: float) -> None:
        super().__init__(f"{number} ({plugin.service_name})", url)
        self._plugin = plugin
        self._sender = apprise.Apprise(plugin, asset=plugin.asset)
        self._is_json = type(plugin).__name__ == "NotifyJSON"
        self.closes_alerts = on_call.is_closable(plugin)
        self.takes_ends = not on_call.is_unclosable(plugin)
        self.takes_digests = self.takes_ends and not self.closes_alerts and not self._is_json
        if "rto=" not in url:
            plugin.socket_read_timeout = answer_within_s
        if type(plugin).__name__ == "NotifyEmail" and "cto=" not in url:
            plugin.socket_connect_timeout = plugin.socket_read_timeout  # It uses this for all.

    def send(self, message: Message) -> Outcome:
        plugin = self._plugin
        message = self._fitted(message)
        if message.is_end and on_call.is_opsgenie(plugin):
            return post(
                on_call.opsgenie_closing_url(plugin, message),
                {"source": "entropyd", "note": message.body},
                {"Authorization": f"GenieKey {plugin.apikey}"},
                plugin.socket_read_timeout,
                verify=plugin.verify_certificate,
            )
        attributes = {}
        if self.closes_alerts:
            attributes = on_call.attributes_for(plugin, message)
        elif self._is_json:
            attributes = {"payload_extras": fields_for_programs(message) | plugin.payload_extras}
        with _setting(plugin, attributes):
            return self._notify(message)

    def _notify(self, message: Message) -> Outcome:
        logged: list[str] = []
        began = time.monotonic()
        if self._sender.notify(
            message.body,
            message.title,
            message.notify_type,
            body_format="text",
            log_callback=lambda entry, _: logged.append(entry.message),
            log_level=logging.DEBUG,
        ):
            return Outcome.SENT
        # A TLS handshake that times out is logged in the same words, but sooner.
        has_waited = time.monotonic() - began >= self._plugin.socket_read_timeout
        if has_waited and any(map(_NO_ANSWER.search, logged)):
            return Outcome.UNANSWERED
        return Outcome.FAILED

    def _fitted(self, message: Message) -> Message:
        """Apprise knows each service's limits, but its own cut would take the link."""
        plugin = self._plugin
        if plugin.overflow_mode == "split":
            return message
        markup = plugin.resolve_format("text")
        # The rest is for what a plugin adds, such as tags around the title or Discord's pings.
        room = plugin.body_maxlen - max(16, plugin.body_maxlen // 20)
        body_holds_title = plugin.title_maxlen <= 0 or plugin.overflow_amalgamate_title

        def size(text: str) -> int:
            """In bytes once it is escaped. No way of counting characters gives more."""
            marked_up = convert_between("text", markup, text)  # type: ignore[no-untyped-call]
            return len(plugin.dialect_convert(marked_up, markup).encode())

        def title_fits(title: str) -> bool:
            if body_holds_title and size(title) > room // 2:
                return False
            return bool(plugin.title_maxlen <= 0 or len(title.encode()) <= plugin.title_maxlen)

        def fits(message: Message) -> bool:
            text = f"{message.title}\n{message.body}" if body_holds_title else message.body
            return bool(size(text) <= room)

        return fitted(message._replace(title=shortened(message.title, title_fits)), fits)


@contextmanager
def _setting(plugin: Any, attributes: dict[str, Any]) -> Iterator[None]:
    """A copy of the plugin would forget the service's rate limit."""
    before = {name: getattr(plugin, name) for name in attributes}
    vars(plugin).update(attributes)
    try:
        yield
    finally:
        vars(plugin).update(before)
