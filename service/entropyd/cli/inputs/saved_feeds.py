"""The service's saved feeds, as a sender uses them with nothing but a write token."""

from typing import Any

import msgspec

from entropyd.cli.exits import CommandError
from entropyd.cli.output.terminal import warn
from entropyd.core.errors import EntropydError
from entropyd.core.service_config import Limits
from entropyd.core.stream_settings import Settings
from entropyd.formats import Feed, feed_of
from entropyd_client import AccessDeniedError, Client, RefusedError, UnavailableError
from entropyd_client._exchange import Request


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
                self._ask(prefix, streams={stream: key})
            except RefusedError as error:
                if error.code != "too_many_streams":  # Its events are refused in their turn.
                    raise

    def _fetch(self, prefix: str) -> Feed | None:
        try:
            definition = self._ask(prefix)["feed"]
        except RefusedError as error:
            if error.code == "unknown_feed":
                return None
            if error.code == "not_found":
                message = "the service is too old to tell of its saved feeds. Give --fields A,B"
                raise CommandError(message) from None
            raise
        limits = Limits(max_fields=len(definition["streams"]) * Limits().max_fields)
        try:
            return feed_of(definition, prefix, key=self._key, limits=limits, defaults=Settings())
        except EntropydError as error:
            raise CommandError(f"the feed that is saved as {prefix}: {error.detail}") from None

    def _ask(self, prefix: str, **wanted: object) -> Any:
        body, headers = msgspec.json.encode(wanted), {"Content-Type": "application/json"}
        request = Request("POST", f"/v1/ingest/{prefix}/sender", body=body, headers=headers)
        return self._client._run(self._client._exchange(request)).json()
