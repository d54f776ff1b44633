"""A plain webhook: a POST of JSON to exactly the URL that was given."""

import os
import ssl
from pathlib import Path
from typing import Any

import httpx

from entropyd.services.delivery.messages import Message
from entropyd.services.delivery.target import Outcome, Target

_CONNECT_WITHIN_S = 4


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
    try:
        with httpx.stream(
            "POST",
            url,
            json=document,
            headers={"User-Agent": "entropyd"} | headers,
            timeout=httpx.Timeout(answer_within_s, connect=_CONNECT_WITHIN_S),
            verify=_trusted() if verify else False,
            follow_redirects=True,
        ) as response:
            return Outcome.SENT if response.is_success else Outcome.FAILED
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
