"""A plain webhook: a POST of JSON to exactly the URL that was given."""

import logging
import os
import ssl
from pathlib import Path
from typing import Any

import httpx

from entropyd.services.delivery.messages import Message
from entropyd.services.delivery.target import Outcome, Target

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
