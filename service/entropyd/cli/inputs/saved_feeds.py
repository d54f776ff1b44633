"""The service's saved feeds, as a sender uses them with nothing but a write token."""

import json
import secrets
from collections.abc import Iterable
from typing import Any

from entropyd.cli.exits import CommandError
from entropyd.cli.output.terminal import warn
from entropyd.core.errors import EntropydError
from entropyd.core.service_config import Limits
from entropyd.core.stream_settings import Settings
from entropyd.formats import Feed, feed_of
from entropyd_client import AccessDeniedError, Client, RefusedError, UnavailableError
from entropyd_client._exchange import Request

_TEXTS_A_REQUEST, _CHARS_A_REQUEST = 5_000, 2**17
_PSEUDONYMS_KEPT = 100_000


class SavedFeeds:
    def __init__(
        self, client: Client, pseudonym_key: bytes | None, *, may_be_absent: bool = False
    ) -> None:
        """`may_be_absent` is for a dry run, which needs no service."""
        self._client = client
        self._may_be_absent = may_be_absent
        self._key = pseudonym_key
        self._feeds: dict[str, Feed | None] = {}
        self._created: set[str] = set()

    def named(self, prefix: str) -> Feed | None:
        """As it was when it was first asked for."""
        if prefix not in self._feeds:
            try:
                self._feeds[prefix] = self._fetch(prefix)
            except (UnavailableError, AccessDeniedError) as error:
                if not self._may_be_absent:
                    raise
                warn(f"Could not look for a feed that is saved as {prefix}: {error}")
                self._feeds[prefix] = None
        return self._feeds[prefix]

    def create(self, prefix: str, stream: str, key: str) -> None:
        """Have the service create a stream with the settings of that key of the feed."""
        feed = self.named(prefix)
        if feed and feed.settings[key] and stream not in self._created:
            self._created.add(stream)
            try:
                _ask(self._client, prefix, streams={stream: key})
            except RefusedError as error:
                if error.code != "too_many_streams":  # Its events are refused in their turn.
                    raise

    def _fetch(self, prefix: str) -> Feed | None:
        try:
            definition = _ask(self._client, prefix)["feed"]
        except RefusedError as error:
            if error.code != "unknown_feed":
                raise
            if error.problem.get("has_pseudonym_key"):
                # The feed may have been lost, and chosen fields would store what it used to hide.
                raise CommandError(
                    f"no feed is saved as {prefix}, and a service with a pseudonym key chooses no "
                    "fields. Save the feed, or name fields to store as they are with --fields A,B"
                ) from None
            return None
        limits = Limits(max_fields=len(definition["streams"]) * Limits().max_fields)
        key = self._key or secrets.token_bytes()
        pseudonyms = None if self._key else _ServicesPseudonyms(self._client, prefix)
        try:
            return feed_of(
                definition,
                prefix,
                key=key,
                limits=limits,
                defaults=Settings(),
                pseudonyms=pseudonyms,
            )
        except EntropydError as error:
            raise CommandError(f"the feed that is saved as {prefix}: {error.detail}") from None


class _ServicesPseudonyms:
    """For a sender that lacks the key. The service sees the values, as it would any shipper's."""

    def __init__(self, client: Client, prefix: str) -> None:
        self._client = client
        self._prefix = prefix
        self._known: dict[str, str] = {}

    def fetch(self, texts: Iterable[str]) -> None:
        if len(self._known) > _PSEUDONYMS_KEPT:
            self._known.clear()
        wanted: list[str] = []
        chars = 0
        for text in set(texts) - self._known.keys():
            if len(wanted) == _TEXTS_A_REQUEST or chars + len(text) > _CHARS_A_REQUEST:
                self._learn(wanted)
                wanted, chars = [], 0
            wanted.append(text)
            chars += len(text)
        self._learn(wanted)

    def of(self, text: str) -> str:
        if text not in self._known:
            self._learn([text])
        return self._known[text]

    def _learn(self, texts: list[str]) -> None:
        if texts:
            reply = _ask(self._client, self._prefix, texts=texts)
            self._known.update(zip(texts, reply["pseudonyms"], strict=True))


def _ask(client: Client, prefix: str, **wanted: object) -> Any:
    body, headers = json.dumps(wanted).encode(), {"Content-Type": "application/json"}
    request = Request("POST", f"/v1/ingest/{prefix}/sender", body=body, headers=headers)
    return client._run(client._exchange(request)).json()
