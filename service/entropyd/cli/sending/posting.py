"""Talking to the service for a run, and keeping the score of what it has counted."""

import math
import os
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from random import Random
from threading import Thread
from typing import Any

import msgspec

from entropyd.cli.inputs.planner import Planner
from entropyd.cli.inputs.sources import Part, ReadReport
from entropyd.cli.terminal import counted, warn
from entropyd.core.config import Limits
from entropyd.core.settings import Given
from entropyd.core.tallies import events_in
from entropyd.formats import DateOrder, Options
from entropyd.protocol import (
    BookmarksWanted,
    FollowerReport,
    MemoriesWanted,
    Piece,
    PieceReceipt,
    Pieces,
    SampleShape,
    SampleWanted,
)
from entropyd.samples.sample import Rows, Sample, samples_of
from entropyd_client import (
    Client,
    EntropydError,
    RefusedError,
    StreamDescription,
    UnknownStreamError,
)
from entropyd_client._exchange import Patience, Request

_LONGEST_PAUSE_S = 5
_REASONS_KEPT = 5
_STREAMS_A_REQUEST = 1_000


class Span:
    """The first and last event times, which show at a glance when dates were misread."""

    def __init__(self) -> None:
        self.ends: list[int] = []

    def widen(self, part: Part) -> None:
        tallies = part.batch.streams.values()
        seconds = [second for tally in tallies for second in tally if second is not None]
        if seconds := seconds + self.ends:
            self.ends = [min(seconds), max(seconds)]


class Poster:
    def __init__(self, client: Client, planner: Planner, stream: str, patience_s: float) -> None:
        """`stream` takes the events for which no field names one."""
        self.client, self.planner, self.stream = client, planner, stream
        self.report, self.span = ReadReport(), Span()
        self.date_orders: dict[str, DateOrder] = {}
        """By prefix, since one file of a log can show what the next leaves open."""
        self.accepted: Counter[str] = Counter()
        self.counted_before: Counter[str] = Counter()
        """The bytes that were left out of each file."""
        self.late = self.too_old = self.refused = 0
        self.refusals: list[str] = []
        self._patience_s = patience_s
        self._has_noted_future = self._has_complained = False
        self._prepared: set[str] = set()

    @property
    def target(self) -> str:
        """The stream or the prefix that was named, if either was."""
        return self.stream or self.planner.prefix or ""

    def check_access(self, patience_s: float) -> None:
        """A wrong address or token should show before a long read, not after it."""
        self._persist(patience_s)
        try:
            self.client.add(self.target or "log", "probe", dry_run=True)
        except RefusedError as error:
            if error.status not in (409, 422):
                raise
        self._persist(self._patience_s)

    def with_date_order(self, options: Options) -> Options:
        return replace(options, earlier_date_order=self.date_orders.get(options.prefix or ""))

    def prepare(self, parts: Iterable[Part]) -> None:
        """Create their streams with their feed's settings, as the service would."""
        for stream, key in (pair for part in parts for pair in part.batch.keys.items()):
            self.planner.prepare(stream, key, self._create)

    def bookmarks(
        self, file: str, streams: Sequence[str], groups: Sequence[str]
    ) -> dict[str, list[dict[str, str]]]:
        """Those of each shard of each stream. A stream that does not exist has no shards."""
        found: dict[str, list[dict[str, str]]] = {}
        for at in range(0, len(streams) or 1, _STREAMS_A_REQUEST):
            wanted = BookmarksWanted(file, [*streams[at : at + _STREAMS_A_REQUEST]], [*groups])
            found |= self._ask("bookmarks", wanted)
        return found

    def post(
        self, pieces: dict[str, Piece], sampled: Iterable[Part] = (), size: int | None = None
    ) -> Future[dict[str, PieceReceipt]]:
        """In the background. Wait for it before posting more. `size` is the feed's `sample`."""
        rows = [rows for part in sampled for rows in part.batch.rows]
        done: Future[dict[str, PieceReceipt]] = Future()

        def work() -> None:
            try:
                samples = self._samples(min(pieces), rows, size) if rows else []
                done.set_result(self._post(Pieces(uuid.uuid4().hex, pieces, samples, size)))
            except Exception as error:
                done.set_exception(error)

        # A pool's thread would hold up Ctrl-C for as long as an outage is waited out.
        Thread(target=work, daemon=True).start()
        return done

    def memories(self, command: str) -> dict[str, str]:
        found: dict[str, str] = self._ask("memories", MemoriesWanted(command))
        return found

    def tell(self, report: FollowerReport) -> None:
        self._ask("report", report)

    def note_read(self, parts: Iterable[Part]) -> None:
        for part in parts:
            self.report.note(part)
            self.span.widen(part)

    def note_counted_before(self, file: str, size: int) -> None:
        if size:
            self.counted_before[file] += size

    def complain_once(self) -> None:
        """A run that may never end cannot keep a mistyped field for its summary."""
        if not self._has_complained and (complaints := self.report.complaints()):
            self._has_complained = True
            warn(*complaints)

    def describe(self, stream: str) -> StreamDescription | None:
        """None if it cannot be read, as with a token that only writes."""
        self._persist(0)
        with suppress(EntropydError):
            return self.client.describe(stream)
        return None

    def incidents(self) -> list[Mapping[str, Any]] | None:
        """In the streams that took events, at those times. None if they cannot be read."""
        if not (self.accepted and self.span.ends):
            return None
        self._persist(0)
        (first, last), prefix = self.span.ends, os.path.commonprefix(list(self.accepted))  # noqa: RUF071 (these are no paths)
        with suppress(EntropydError):
            found = self.client.incidents(
                prefix=prefix, start=first, end=last + 1, limit=10_000, episodes=True
            )
            if found.pending:
                warn("Scoring goes on. `entropyd changes` will list any further incidents.")
            return [it.raw for it in found.incidents if self.accepted.keys() & set(it.streams)]
        return None

    def as_json(self) -> dict[str, object]:
        return {
            "accepted": self.accepted.total(),
            "late": self.late,
            "too_old": self.too_old,
            "refused": self.refused,
            "refusals": self.refusals,
            "bytes_counted_before": self.counted_before.total(),
            "streams": self.accepted,
        }

    def remarks(self) -> list[str]:
        figures = {
            "Late": self.late,
            "Too old for history": self.too_old,
            "Refused by the service": self.refused,
        }
        lines = [f"{name}: {counted(n, 'event')}." for name, n in figures.items() if n]
        if files := list(self.counted_before):
            more = f" and {counted(len(files) - 1, 'more file')}" if files[1:] else ""
            lines.append(
                f"Counted before, and left out: lines of {files[0]}{more}. "
                "`send --again` counts a file anew."
            )
        return lines

    def _samples(self, stream: str, rows: Sequence[Rows], size: int | None) -> list[Sample]:
        shape, now = (
            msgspec.convert(self._ask("sample", SampleWanted(stream, size)), SampleShape),
            int(time.time()),
        )
        latest = now + Limits().max_future_s
        return (
            samples_of(rows, shape.step_s, shape.size, now, latest, Random()) if shape.size else []
        )

    def _post(self, pieces: Pieces) -> dict[str, PieceReceipt]:
        receipts = msgspec.convert(self._ask("pieces", pieces), dict[str, PieceReceipt])
        for stream, receipt in receipts.items():
            if receipt.refusal:
                self._refuse(events_in(pieces.streams[stream].tally), receipt.refusal)
            if receipt.has_future_times and not self._has_noted_future:
                self._has_noted_future = True
                warn("Some events count as they arrive, since their times are in the future.")
            if receipt.too_old and not self.too_old:
                warn(
                    f"Some events of {stream} are older than all the history that it keeps, and "
                    "are in none. Load them into another stream, or raise daily_history beforehand."
                )
            if receipt.accepted:
                self.accepted[stream] += receipt.accepted
            self.late += receipt.late
            self.too_old += receipt.too_old
        return receipts

    def _create(self, stream: str, settings: Given) -> None:
        if not settings or stream in self._prepared:
            return
        self._prepared.add(stream)
        try:
            self.client.describe(stream)
        except UnknownStreamError:
            try:
                self.client.configure(stream, **settings)
            except RefusedError as error:
                if error.code != "too_many_streams":  # Its events are refused in their turn.
                    raise

    def _refuse(self, events: int, reason: str) -> None:
        self.refused += events
        if reason not in self.refusals and len(self.refusals) < _REASONS_KEPT:
            self.refusals.append(reason)
            warn(f"refused: {reason}")

    def _ask(self, route: str, body: msgspec.Struct) -> Any:
        request = Request("POST", f"/v1/sender/{route}", body=msgspec.msgpack.encode(body))
        return msgspec.msgpack.decode(self.client._run(self.client._exchange(request)).content)

    def _persist(self, seconds: float) -> None:
        """Have the client retry for a time, where it would count its tries."""
        self.client._patience = Patience(
            math.inf, seconds, _LONGEST_PAUSE_S, lambda error: warn(f"retrying: {error}")
        )
