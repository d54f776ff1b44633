"""Posting chunks so that each counts once, and keeping the score."""

import math
import os
import uuid
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from entropyd.cli.sending.spool import Chunk
from entropyd.cli.terminal import counted, warn
from entropyd.core.settings import Given
from entropyd_client import (
    Client,
    EntropydError,
    RefusedError,
    StreamDescription,
    UnknownStreamError,
)
from entropyd_client._exchange import Patience

_LONGEST_PAUSE_S = 5
_REASONS_KEPT = 5


class Poster:
    def __init__(self, client: Client, *, key: str | None, patience_s: int, strict: bool) -> None:
        self._client = client
        self._patience_s = patience_s
        self._strict = strict
        self._has_noted = False
        self._prepared: set[str] = set()
        self._chunks: Counter[str] = Counter()
        self.key = key or uuid.uuid4().hex
        self.accepted: Counter[str] = Counter()
        self.late = self.too_old = self.duplicate = self.refused = 0
        self.refusals: list[str] = []

    @property
    def begun(self) -> bool:
        return bool(self._chunks)

    def check_access(self, stream: str, patience_s: int) -> None:
        """A wrong address or token should show before a long read, not after it."""
        _persist(self._client, patience_s)
        try:
            self._client.add(stream, "probe", dry_run=True)
        except RefusedError as error:
            if error.status not in (409, 422):
                raise
        _persist(self._client, self._patience_s)

    def prepare(self, stream: str, settings: Given) -> None:
        """Create a stream with a feed's settings, as the service would."""
        if not settings or stream in self._prepared:
            return
        self._prepared.add(stream)
        _persist(self._client, self._patience_s)
        try:
            self._client.describe(stream)
        except UnknownStreamError:
            try:
                self._client.configure(stream, **settings)
            except RefusedError as error:
                if error.code != "too_many_streams":  # Its events are refused in their turn.
                    raise

    def post(self, chunk: Chunk, key: str | None = None) -> None:
        self._chunks[chunk.stream] += 1
        _persist(self._client, self._patience_s)
        try:
            receipt = self._client.send(
                chunk.stream,
                chunk.body,
                format="json",
                strict=self._strict,
                idempotency_key=key or f"{self.key}:{self._chunks[chunk.stream]}",
            )
        except RefusedError as error:
            # These concern one stream or one chunk, and must not cost the others their events.
            if self._strict or error.code not in ("too_many_streams", "no_usable_record"):
                raise
            first, *_ = error.problem.get("errors") or [{"detail": error.detail}]
            self._refuse(chunk.events, first["detail"])
            return
        if receipt.notes and not self._has_noted:
            self._has_noted = True
            warn(*receipt.notes)
        self.accepted[chunk.stream] += receipt.accepted
        self.duplicate += receipt.accepted * receipt.duplicate
        if receipt.too_old and not self.too_old:
            warn(
                f"Some events of {chunk.stream} are older than all the history that it keeps, and "
                "are in none. Load them into another stream, or raise daily_history beforehand."
            )
        self.late += receipt.late
        self.too_old += receipt.too_old
        if lost := chunk.events - receipt.accepted:
            self._refuse(lost, "; ".join(error.detail for error in receipt.errors[:1]))

    def describe(self, stream: str) -> StreamDescription | None:
        """None if it cannot be read, as with a token that only writes."""
        _persist(self._client, 0)
        try:
            return self._client.describe(stream)
        except EntropydError:
            return None

    def incidents(self, first: str | None, last: str | None) -> list[Mapping[str, Any]] | None:
        """In the streams that took events, at those times. None if they cannot be read."""
        if not (self.accepted and first and last):
            return None
        _persist(self._client, 0)
        end = datetime.fromisoformat(last) + timedelta(seconds=1)
        prefix = os.path.commonprefix(list(self.accepted))  # noqa: RUF071 (these are no paths)
        with suppress(EntropydError):
            found = self._client.incidents(
                prefix=prefix, start=first, end=end, limit=10_000, episodes=True
            )
            if found.pending:
                warn("Scoring goes on. `entropyd changes` will list any further incidents.")
            return [it.raw for it in found.incidents if self.accepted.keys() & set(it.streams)]
        return None

    def as_json(self) -> dict[str, object]:
        figures = {"late": self.late, "duplicate": self.duplicate, "refused": self.refused}
        figures["too_old"] = self.too_old
        return {"accepted": self.accepted.total(), **figures, "refusals": self.refusals}

    def remarks(self) -> list[str]:
        figures = {
            "Late": self.late,
            "Too old for history": self.too_old,
            "Counted by an earlier try": self.duplicate,
            "Refused by the service": self.refused,
        }
        return [f"{name}: {counted(n, 'event')}." for name, n in figures.items() if n]

    def _refuse(self, events: int, reason: str) -> None:
        self.refused += events
        if reason not in self.refusals and len(self.refusals) < _REASONS_KEPT:
            self.refusals.append(reason)
            warn(f"refused: {reason}")


def _persist(client: Client, seconds: int) -> None:
    """Have the client retry for a time, where it would count its tries."""
    client._patience = Patience(
        math.inf, seconds, _LONGEST_PAUSE_S, lambda error: warn(f"retrying: {error}")
    )
