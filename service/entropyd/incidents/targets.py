"""The two kinds of target: a plain webhook, and a service that Apprise knows."""

import logging
import os
import re
import ssl
import sys
import time
from hashlib import sha256
from pathlib import Path
from typing import Any

import apprise
import httpx
from apprise.conversion import convert_between

from entropyd.incidents.delivery import Message, Outcome, Target, fitted, shortened

_CONNECT_WITHIN_S = 4
_MOST_MOVES = 5
_MOVED = 301, 307, 308
"""The message is posted again to the new address. A 302 often leads to a page for signing in."""

_log = logging.getLogger("entropyd")


class Webhook(Target):
    """Apprise would take the query string for options of its own."""

    def __init__(self, number: int, url: str, answer_within_s: float) -> None:
        super().__init__(f"{number} (JSON)", url)
        self._url = url
        self._answer_within_s = answer_within_s

    def send(self, message: Message) -> Outcome:
        as_apprise_writes_it = {
            "version": "1.0",
            "title": message.title,
            "message": message.body,
            "attachments": [],
            "type": message.notify_type,
        }
        document = as_apprise_writes_it | fields_for_programs(message)
        return post(self._url, document, {}, self._answer_within_s)


def fields_for_programs(message: Message) -> dict[str, Any]:
    return {"status": "resolved" if message.is_end else "firing", "incident": message.incident}


def post(
    url: str,
    document: dict[str, Any],
    headers: dict[str, str],
    answer_within_s: float,
    *,
    verify: bool = True,
) -> Outcome:
    address = httpx.URL(url)
    try:
        for _ in range(_MOST_MOVES):
            with httpx.stream(
                "POST",
                address,
                json=document,
                headers={"User-Agent": "entropyd"} | headers,
                timeout=httpx.Timeout(answer_within_s, connect=_CONNECT_WITHIN_S),
                verify=_trusted() if verify else False,
            ) as response:
                if not response.next_request:
                    return Outcome.SENT if response.is_success else Outcome.FAILED
            moved = response.next_request
            is_downgrade = (address.scheme, moved.url.scheme) == ("https", "http")
            if response.status_code not in _MOVED or is_downgrade:
                break
            # httpx keeps credentials only where the new address is the same server's.
            address = moved.url.copy_with(userinfo=b"")
            headers = {
                name: moved.headers[name] for name in ["Authorization"] if name in moved.headers
            }
        _log.warning(
            "A webhook answered with a redirect (%d) that cannot carry a message. "
            "Give --notify the address that takes it.",
            response.status_code,
        )
        return Outcome.FAILED
    except httpx.ReadTimeout:
        return Outcome.UNANSWERED
    except httpx.HTTPError:
        return Outcome.FAILED


def _trusted() -> ssl.SSLContext | bool:
    """The certificates that Apprise trusts too, through requests. True is the usual ones."""
    bundle = os.environ.get("REQUESTS_CA_BUNDLE", os.environ.get("CURL_CA_BUNDLE"))
    if not bundle:
        return True
    if Path(bundle).is_dir():
        return ssl.create_default_context(capath=bundle)
    return ssl.create_default_context(cafile=bundle)


# A service that Apprise knows.
#
# Apprise takes an alert's key and its action from the URL, so they would be the same for every
# message. A message that needs its own is sent by a plugin that is made for it.


# By the name of Apprise's class: its argument for an alert's key, and its action that closes one.
_CLOSABLE = {
    "NotifyFireHydrant": ("dedup", "resolve"),
    "NotifyGoAlert": ("dedup", "close"),
    "NotifyILert": ("dedup", "resolve"),
    "NotifyIncidentIO": ("dedup", "resolve"),
    "NotifyJira": ("alias", "close"),
    "NotifyOpsgenie": ("alias", "close"),
    "NotifyOpsiMate": ("dedup", "resolve"),
    "NotifyPagerDuty": ("dedup", "resolve"),
    "NotifyPagerTree": ("thirdparty", "resolve"),
    "NotifySIGNL4": ("external_id", "resolve"),
    "NotifySplunk": ("entity_id", "recovery"),
    "NotifySquadcast": ("dedup", "resolve"),
}
_UNCLOSABLE = "NotifyBetterStack", "NotifySpike", "NotifyXMatters"
"""There an end would open a second alert, or do nothing."""
_ALERTS_URLS = {"NotifyJira": "JIRA_API_LOOKUP", "NotifyOpsgenie": "OPSGENIE_API_LOOKUP"}
"""These plugins close only an alert that they opened themselves, and name it by the wrong id."""

# How requests and smtplib say that they had a connection, and waited on it in vain.
_NO_ANSWER = re.compile(r"Read timed out|unexpectedly closed: .*timed out")

# With a timeout of its own, Apprise sends from a pool that would hold up stopping. After a 301 or
# 302 it would send a GET with no message, and take the answer for success.
_ASSET = apprise.AppriseAsset(
    app_id="entropyd", async_mode=False, service_timeout=0, http_redirects=False
)


def apprise_target(number: int, url: str, answer_within_s: float) -> Target | None:
    """None for a URL that Apprise does not know."""
    parsed = apprise.plugins.url_to_dict(url)  # type: ignore[no-untyped-call]
    if not parsed:
        return None
    waits = {"rto": answer_within_s}
    if parsed["schema"] in ("mailto", "mailtos"):
        waits["cto"] = parsed.get("rto", answer_within_s)  # Mail uses this one for everything.
    arguments = waits | parsed
    plugin = _plugin(arguments)
    return AppriseTarget(number, url, arguments, plugin) if plugin else None


def _plugin(arguments: dict[str, Any]) -> Any:
    return apprise.Apprise.instantiate(dict(arguments), asset=_ASSET)


class AppriseTarget(Target):
    def __init__(self, number: int, url: str, arguments: dict[str, Any], plugin: Any) -> None:
        super().__init__(f"{number} ({plugin.service_name})", url)
        self._arguments, self._plugin, self._kind = arguments, plugin, type(plugin).__name__
        is_a_log = getattr(plugin, "mode", None) == "logs"  # Better Stack's other use
        self.closes_alerts = self._kind in _CLOSABLE
        self.takes_ends = self._kind not in _UNCLOSABLE or is_a_log
        self._is_on_call = self.closes_alerts or not self.takes_ends
        self.takes_digests = not self._is_on_call and self._kind != "NotifyJSON"

    def send(self, message: Message) -> Outcome:
        message = self._fitted(message)
        if message.is_end and self._kind in _ALERTS_URLS:
            return self._close_by_alias(message)
        # The one plugin serves where it can, since it keeps to the service's rate limit.
        own = self._own_arguments(message)
        plugin = _plugin(self._arguments | own) if own else self._plugin
        # On-call services give a warning low urgency, which pages nobody.
        kind = "failure" if self._is_on_call and not message.is_end else message.notify_type
        logged: list[str] = []
        began = time.monotonic()
        if apprise.Apprise(plugin, asset=_ASSET).notify(
            message.body,
            message.title,
            kind,
            body_format="text",
            log_callback=lambda entry, _: logged.append(entry.message),
            log_level=logging.DEBUG,
        ):
            return Outcome.SENT
        # A TLS handshake that times out is logged in the same words, but sooner.
        has_waited = time.monotonic() - began >= plugin.socket_read_timeout
        if has_waited and any(map(_NO_ANSWER.search, logged)):
            return Outcome.UNANSWERED
        return Outcome.FAILED

    def _own_arguments(self, message: Message) -> dict[str, Any]:
        if self._kind == "NotifyJSON":
            return {"payload": fields_for_programs(message) | self._arguments.get("payload", {})}
        if not self.closes_alerts:
            return {}
        key_argument, closing_action = _CLOSABLE[self._kind]
        own: dict[str, Any] = {key_argument: _alert_key(message)}
        if message.is_end:
            own["action"] = closing_action
        if message.is_end and self._kind == "NotifySIGNL4":
            own["status"] = None  # A status in the URL would overrule the action.
        if self._kind in _ALERTS_URLS:
            # With a request for each responder, all but the first would be dropped as duplicates.
            own["batch"] = True
        return own

    def _close_by_alias(self, message: Message) -> Outcome:
        plugin = self._plugin
        by_region = getattr(sys.modules[type(plugin).__module__], _ALERTS_URLS[self._kind])
        return post(
            f"{by_region[plugin.region_name]}/{_alert_key(message)}/close?identifierType=alias",
            {"source": "entropyd", "note": message.body},
            {"Authorization": f"GenieKey {plugin.apikey}"},
            plugin.socket_read_timeout,
            verify=plugin.verify_certificate,
        )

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


def _alert_key(message: Message) -> str:
    """Short and plain enough for every service, whatever a notice's key holds."""
    return "entropyd-" + sha256(message.key.encode()).hexdigest()[:24]
