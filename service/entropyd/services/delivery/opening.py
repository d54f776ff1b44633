"""From the operator's URLs to targets."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from entropyd.core.errors import StartupError
from entropyd.services.delivery.target import ANSWER_WITHIN_S, Target


def open_targets(urls: Sequence[str], answer_within_s: float = ANSWER_WITHIN_S) -> list[Target]:
    """Raises StartupError for a URL that cannot be used."""
    numbered = enumerate(dict.fromkeys(urls), 1)
    return [_open_target(number, url, answer_within_s) for number, url in numbered]


def _open_target(number: int, url: str, answer_within_s: float) -> Target:
    # These take a third of a second to import, and most services have no target.
    import httpx

    from entropyd.services.delivery.apprise_target import apprise_target
    from entropyd.services.delivery.webhook import Webhook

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
