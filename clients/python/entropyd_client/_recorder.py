"""Counting on a hot path: a dict in the caller's thread, and one request a second from another."""

import atexit
import contextlib
import functools
import json
import logging
import math
import numbers
import operator
import os
import queue
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import httpx

from entropyd_client._client import Client
from entropyd_client._encoding import Symbol, checked_name, scalar
from entropyd_client._errors import EntropydError, InvalidArgumentError, RefusedError
from entropyd_client._exchange import SAFE_RETRY_S

# A number is kept with its type, because True and 1 are one dict key but two symbols.
Key: TypeAlias = str | tuple[Any, type]

MAX_COUNT = 10**15
_BATCH_SYMBOLS = 5_000

_log = logging.getLogger("entropyd_client")
_ENTRY_BYTES = 100  # what a dict entry and its count cost, besides the symbol
_HURRIED_PAUSE_S = 0.1
_REPORT_EVERY_S = 60
_WAIT_S = 5.0


def key_of(symbol: object) -> Key:
    """Raise ValueError for what the service would not take as a symbol."""
    symbol = scalar(symbol)
    if isinstance(symbol, str):
        return str.__str__(symbol)
    if isinstance(symbol, bool):
        return symbol, bool
    if isinstance(symbol, numbers.Integral):
        return str(int(symbol))
    if isinstance(symbol, numbers.Real) and math.isfinite(symbol):
        return float(symbol), float
    raise ValueError(f"a symbol is text, a finite number or a boolean, not {type(symbol).__name__}")


@dataclass
class Batch:
    """Its key and contents never change, so it can be sent again while it is in doubt."""

    counts: list[tuple[Key, int]]
    time: int | None
    """None for that of its arrival."""
    idempotency_key: str = field(default_factory=lambda: uuid.uuid4().hex)
    in_doubt_since: float | None = None

    def total(self) -> int:
        return sum(count for _, count in self.counts)

    def body(self) -> str:
        """Spelled by hand, because time spent here is taken from the application's threads."""
        end = "}\n" if self.time is None else f',"time":{self.time}}}\n'
        return "".join(
            f'{{"symbol":{json.dumps(key if isinstance(key, str) else key[0])},"count":{count}{end}'
            for key, count in self.counts
        )


def take_batch(counts: dict[Key, int], time: int | None) -> Batch:
    """Few enough symbols to be taken quickly, and for the service to write them in one go."""
    return Batch([counts.popitem() for _ in range(min(len(counts), _BATCH_SYMBOLS))], time)


@dataclass(frozen=True)
class RecorderStats:
    """Every event recorded in this process is in one of the three figures."""

    sent: int
    pending: int
    dropped: int
    last_error: str | None


class Recorder:
    """Counts symbols for one stream in memory, and sends them every `flush_interval` seconds.

    It holds about `max_buffer_bytes` at most. When that is full, symbols already held still count
    and new ones are dropped. Drops show in `stats` and on the `entropyd_client` logger. The other
    arguments are those of `Client`.
    """

    def __init__(
        self,
        stream: str,
        *,
        url: str | None = None,
        token: str | None = None,
        flush_interval: float = 1.0,
        max_buffer_bytes: int = 32 * 2**20,
        timeout: float | None = 30.0,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        if not (0 < flush_interval <= threading.TIMEOUT_MAX and max_buffer_bytes > 0):
            raise InvalidArgumentError("flush_interval and max_buffer_bytes must be above 0")
        self.stream = checked_name(stream)
        self._flush_interval = flush_interval
        # One half fills while the other is on its way.
        self._half_bytes = max_buffer_bytes // 2
        self._connect = functools.partial(
            Client, url, token=token, timeout=timeout, retries=0, transport=transport
        )
        self._closed = False
        self._start_afresh()
        self._client: Client | None = self._connect()
        _open_recorders.add(self)

    def _start_afresh(self) -> None:
        """Also runs in a forked child, whose parent keeps the counts and the connection."""
        # Reentrant, because a signal handler or a finalizer may record in the middle of a record.
        self._lock = threading.RLock()
        self._progress = threading.Condition(self._lock)
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None
        self._client = None
        self._counts: dict[Key, int] = {}
        self._bytes = 0
        self._counts_since = time.time()
        self._held: deque[tuple[int, dict[Key, int]]] = deque()
        """The counts of each minute of an outage, with its time."""
        self._sealed: dict[Key, int] = {}
        self._sealed_at: int | None = None
        self._batch: Batch | None = None
        self._sent = self._dropped = self._reported = 0
        self._flushes_asked = self._flushes_done = 0
        self._last_error: str | None = None
        self._next_report = 0.0

    def record(self, symbol: Symbol, count: int = 1) -> None:
        """Count a symbol. This never waits for the network and never raises."""
        key: Key = symbol  # type: ignore[assignment]
        if type(symbol) is not str or type(count) is not int or not 0 < count <= MAX_COUNT:
            events = 1
            try:
                if not 0 <= (count := operator.index(count)) <= MAX_COUNT:
                    raise ValueError("a count is a whole number from 0 to 10^15")
                if not (events := count):
                    return
                key = key_of(symbol)
            except Exception as error:
                self._drop(events, str(error))
                return
        with self._lock:
            if key in self._counts:
                self._counts[key] += count
            else:
                self._admit(key, count)

    @property
    def stats(self) -> RecorderStats:
        with self._lock:
            return RecorderStats(self._sent, self._pending(), self._dropped, self._last_error)

    def flush(self, timeout: float | None = _WAIT_S) -> bool:
        """Wait until nothing recorded so far is pending. False means that time ran out first."""
        with self._lock:
            if self._closed or not self._pending():
                return not self._pending()
            self._flushes_asked += 1
            ticket = self._flushes_asked
            self._ensure_thread()
            self._wake.put(None)
            return self._progress.wait_for(lambda: self._flushes_done >= ticket, timeout)

    def close(self, timeout: float | None = _WAIT_S) -> None:
        """Flush, then stop. What is left counts as dropped. Python's exit does this by itself."""
        self.flush(timeout)
        with self._lock:
            if self._closed:
                return
            self._closed = True
            if left := self._pending():
                self._drop(left, f"closed first ({self._last_error or 'no answer in time'})")
            self._counts, self._sealed, self._batch = {}, {}, None
            self._held.clear()
            self._flushes_done = self._flushes_asked
            self._progress.notify_all()
            self._wake.put(None)
        if self._thread is None:
            self._disconnect()
        elif not left:
            self._thread.join(timeout)
        self._report()
        _open_recorders.discard(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _admit(self, key: Key, count: int) -> None:
        held = self._bytes + key.__sizeof__() + _ENTRY_BYTES
        if self._closed or held > self._half_bytes:
            self._drop(count, "the recorder is closed" if self._closed else "the buffer is full")
            return
        if self._bytes <= self._half_bytes // 4 < held:
            self._wake.put(None)
        self._bytes = held
        self._counts[key] = count
        if self._thread is None:
            self._ensure_thread()

    def _drop(self, events: int, reason: str) -> None:
        with self._lock:
            self._dropped += events
            self._last_error = reason
            self._ensure_thread()

    def _pending(self) -> int:
        in_flight = self._batch.total() if self._batch else 0
        tables = [self._counts, self._sealed, *(counts for _, counts in self._held)]
        return in_flight + sum(sum(counts.values()) for counts in tables)

    def _ensure_thread(self) -> None:
        if self._thread is not None or self._closed:
            return
        self._thread = threading.Thread(target=self._work, name="entropyd-recorder", daemon=True)
        try:
            self._thread.start()
        except RuntimeError as error:
            self._thread, self._last_error = None, str(error)
            return
        # multiprocessing ends its children without running atexit, but with its own finalizers.
        if util := sys.modules.get("multiprocessing.util"):
            util.Finalize(None, _close_all, exitpriority=0)

    def _work(self) -> None:
        while not self._closed:
            hurried = self._flushes_done < self._flushes_asked
            with contextlib.suppress(queue.Empty):
                self._wake.get(timeout=_HURRIED_PAUSE_S if hurried else self._flush_interval)
            ticket = self._flushes_asked
            if self._send_all():
                with self._lock:
                    self._flushes_done = max(ticket, self._flushes_done)
                    self._progress.notify_all()
            if time.monotonic() >= self._next_report:
                self._report()
        self._disconnect()

    def _send_all(self) -> bool:
        is_sent = self._send_sealed()
        with self._lock:
            now = time.time()
            if is_sent:
                self._sealed, self._sealed_at, self._bytes = self._counts, None, 0
            # An outage must not look like a silence and then a flood. Half the room is kept for
            # symbols that have not been seen.
            elif now // 60 != self._counts_since // 60 and self._bytes < self._half_bytes // 2:
                self._held.append((int(self._counts_since), self._counts))
            else:
                return False
            self._counts, self._counts_since = {}, now
        return is_sent and self._send_sealed()

    def _send_sealed(self) -> bool:
        while True:
            with self._lock:
                while self._held and not self._sealed:
                    self._sealed_at, self._sealed = self._held.popleft()
                if self._batch is None and not self._sealed:
                    return True
                batch = self._batch = self._batch or take_batch(self._sealed, self._sealed_at)
            try:
                accepted, reason = self._send(batch)
            except Exception as error:  # A transport of the user's can raise anything.
                self._last_error = str(error)
                return False
            lost = batch.total() - accepted
            with self._lock:
                if not self._closed:
                    self._batch = None
                    self._sent += accepted
                    if lost:
                        self._drop(lost, reason)

    def _send(self, batch: Batch) -> tuple[int, str]:
        """Return the events accepted and why any others were not, or raise to try again later."""
        now = time.monotonic()
        if batch.in_doubt_since is not None and now - batch.in_doubt_since > SAFE_RETRY_S:
            return 0, "unconfirmed for so long that sending again might count twice"
        self._client = self._client or self._connect()
        try:
            receipt = self._client.send(
                self.stream, batch.body(), format="json", idempotency_key=batch.idempotency_key
            )
        except RefusedError as error:
            return 0, error.detail
        except EntropydError as error:
            if error.in_doubt and batch.in_doubt_since is None:
                batch.in_doubt_since = now
            raise
        return receipt.accepted, "; ".join(error.detail for error in receipt.errors[:1])

    def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()

    def _report(self) -> None:
        with self._lock:
            unreported, self._reported = self._dropped - self._reported, self._dropped
        if unreported:
            self._next_report = time.monotonic() + _REPORT_EVERY_S
            _log.warning("dropped %d events of %s: %s", unreported, self.stream, self._last_error)


_open_recorders: set[Recorder] = set()


def finish_all(finish: Callable[[Recorder, float], object]) -> None:
    """Flush or close every recorder of this process, within one wait."""
    deadline = time.monotonic() + _WAIT_S
    recorders = list(_open_recorders)
    for recorder in recorders:
        recorder.flush(0)
    for recorder in recorders:
        finish(recorder, max(0, deadline - time.monotonic()))


@atexit.register
def _close_all() -> None:
    finish_all(Recorder.close)


def _after_fork() -> None:
    for recorder in _open_recorders:
        recorder._start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
