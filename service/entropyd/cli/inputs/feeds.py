"""Feeds and fields as a command gets them: from its flags, from a file or from the service."""

import json
import secrets
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from entropyd.cli.inputs.sources import LocalZone
from entropyd.cli.terminal import CommandError, ExitCode, warn
from entropyd.core.config import Config, Limits
from entropyd.core.errors import EntropydError
from entropyd.core.settings import Settings
from entropyd.formats import Feed, Options, feed_of, parse_feed
from entropyd_client import AccessDeniedError, Client, RefusedError, UnavailableError
from entropyd_client._exchange import Request

_USUAL_CONFIG = Config(redis_url="")

_TEXTS_A_REQUEST, _CHARS_A_REQUEST = 5_000, 2**17
_PSEUDONYMS_KEPT = 100_000


def checked_options(base: Options | None = None, **choices: Any) -> Options:
    """Those that were given replace the base's."""
    given = {name: value for name, value in choices.items() if value is not None}
    try:
        return replace(base or Options(), clock=time.time, local_zone=LocalZone(), **given)
    except EntropydError as error:
        raise CommandError(error.detail, ExitCode.USAGE) from error


def listed_fields(fields: str | None) -> tuple[str, ...]:
    listed = tuple(dict.fromkeys(filter(None, map(str.strip, (fields or "").split(",")))))
    if fields and not listed:
        raise CommandError("--fields: name a field, or leave it out", ExitCode.USAGE)
    return listed


def definition_in(file: Path) -> Any:
    with _blaming(file):
        return parse_feed(file.read_bytes())


def feed_in(file: Path, prefix: str | None, key: bytes | None) -> Feed:
    """Its prefix is the one given, or else its own."""
    definition = definition_in(file)
    return feed_from(file, definition, prefix or own_prefix(definition) or "feed", key)


def own_prefix(definition: Any) -> str | None:
    own = definition.get("prefix") if isinstance(definition, dict) else None
    return own if isinstance(own, str) and own else None


def feed_from(
    file: Path, definition: Any, prefix: str, key: bytes | None, config: Config = _USUAL_CONFIG
) -> Feed:
    checked_options(fields=("any",), prefix=prefix)
    with _blaming(file):
        return feed_of(definition, prefix, key=key, limits=config.limits, defaults=config.defaults)


@contextmanager
def _blaming(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CommandError(f"{file}: {error.strerror}", ExitCode.USAGE) from error
    except EntropydError as error:
        raise CommandError(f"{file}: {error.detail}", ExitCode.USAGE) from error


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
