"""Events a second in the steady state: with keys and a reader, while steps leave and are sealed."""

import itertools
import json
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from statistics import median
from typing import Any, NamedTuple

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, percentile, ratio, row, spread
from benchmarks.speed.rig import DEFAULTS, NO_STEP, Rig
from benchmarks.speed.wire import Connection, call, pour, request
from benchmarks.speed.writes import SENDERS, redis_alone
from entropyd_client import Client

_SAMPLE = 10_000_000
_POLL_S, _MEASURE_S = 0.02, 12
_PATH = "/v1/streams/s/events"

Send = Callable[[int], object]
"""Sends the batch with this number."""


class Case(NamedTuple):
    name: str
    settings: Mapping[str, Any]
    warm_up_s: int = 3
    measure_s: int = _MEASURE_S


_BRISK = {"step": "1s", "lateness": "2s"}
CASES = (
    Case("No step", NO_STEP),
    # In any whole minute, one step leaves the window and one is sealed.
    Case("Default settings", DEFAULTS, measure_s=60),
    Case("1s steps, a 5s window", _BRISK | {"windows": ["5s"]}, 7),
    Case("1s steps, windows of 2s, 5s and 10s", _BRISK | {"windows": ["2s", "5s", "10s"]}, 12),
)


class Outcome(NamedTuple):
    rate: float
    batches: int
    """With those of the warm-up."""
    readings_s: list[float]
    longest_call_s: float


def steady_state(rig: Rig) -> None:
    symbols = events.zipf(_SAMPLE)
    bodies, counts = events.bodies(symbols), Counter(symbols)
    runs = [[of_case(rig, case, bodies, counts) for case in CASES] for _ in range(rig.runs)]
    base = [outcomes[0].rate for outcomes in runs]
    readings = "A reading: median ms", "99th percentile", "Slowest"
    heading("Stream", "Million events/s", "Against no step", *readings, "Longest call to Redis, ms")
    for case, outcomes in zip(CASES, zip(*runs, strict=True), strict=True):
        rates = [outcome.rate for outcome in outcomes]
        waits = [wait for outcome in outcomes for wait in outcome.readings_s]
        longest = max(outcome.longest_call_s for outcome in outcomes)
        times = median(waits), percentile(waits, 0.99), max(waits), longest
        row(case.name, spread(rates, 1e-6), ratio(rates, base), *(figure(1e3 * t) for t in times))

    others: dict[str, Callable[[], float]] = {
        "FastAPI, a Counter and a pipeline": lambda: _peer(rig, bodies),
        "`redis-benchmark -P 200`, HINCRBY": lambda: redis_alone(rig, len(counts)),
        "`Client.add`, no step": lambda: _through_client(rig, symbols),
    }
    for name, measure in others.items():
        rates = [measure() for _ in range(rig.runs)]
        row(name, spread(rates, 1e-6), ratio(rates, base), "", "", "", "")


def of_case(rig: Rig, case: Case, bodies: Sequence[bytes], counts: Mapping[str, int]) -> Outcome:
    rig.reset(s=case.settings)
    earlier = _fill_window(rig, counts) if case.settings is DEFAULTS else 0
    outcome = _sustain(rig, case, partial(_sender, rig.port, _PATH, bodies), rig.port)
    check(rig.reading("s")["n"], earlier + outcome.batches * events.BATCH, case.name)
    return outcome


def _fill_window(rig: Rig, counts: Mapping[str, int]) -> int:
    """Give the last five steps and this one as many symbols as a minute of the load has."""
    rows = "".join(f"{json.dumps({'symbol': s, 'count': n})[:-1]},@" for s, n in counts.items())
    for minutes in range(5, -1, -1):
        body = rows.replace("@", f'"time":{int(time.time()) - 60 * minutes}}}\n')
        pour(rig.port, [request("POST", _PATH, body.encode())], 1)
    # A stream that had been running would have scored and sketched these by now.
    call(rig.port, "GET", "/v1/streams/s/entropy?from=-1h&method=robust")
    call(rig.port, "GET", "/v1/streams/s/changes")
    rig.await_rewrite()
    return 6 * sum(counts.values())


def _peer(rig: Rig, bodies: Sequence[bytes]) -> float:
    rig.reset()
    outcome = _sustain(rig, CASES[0], partial(_sender, rig.peer_port, "/batch", bodies))
    check(sum(map(int, rig.redis.hvals("peer"))), outcome.batches * events.BATCH, "the peer")
    return outcome.rate


def _through_client(rig: Rig, symbols: Sequence[str]) -> float:
    def add(number: int) -> None:
        at = number * events.BATCH % len(symbols)
        client.add("s", symbols[at : at + events.BATCH])

    rig.reset(s=NO_STEP)
    with Client(f"http://127.0.0.1:{rig.port}") as client:
        outcome = _sustain(rig, CASES[0], lambda: (add, lambda: None), rig.port)
    check(rig.reading("s")["n"], outcome.batches * events.BATCH, "the client")
    return outcome.rate


def _sender(port: int, path: str, bodies: Sequence[bytes]) -> tuple[Send, Callable[[], None]]:
    connection = Connection(port)

    def send(number: int) -> None:
        key = f"Idempotency-Key: batch-{number}\r\n"
        connection.send(request("POST", path, bodies[number % len(bodies)], key))

    return send, connection.close


def _sustain(
    rig: Rig,
    case: Case,
    open_sender: Callable[[], tuple[Send, Callable[[], None]]],
    reader_port: int | None = None,
) -> Outcome:
    numbers, stop = itertools.count(), threading.Event()
    stored: list[float] = []
    readings: list[tuple[float, float]] = []

    def pour_in() -> None:
        send, close = open_sender()
        while not stop.is_set():
            send(next(numbers))
            stored.append(time.monotonic())
        close()

    def poll(port: int) -> None:
        message = request("GET", "/v1/streams/s/entropy?window=shortest")
        with closing(Connection(port)) as connection:
            while not stop.wait(_POLL_S):
                readings.append((time.monotonic(), connection.seconds(message)))

    rig.redis.config_set("slowlog-log-slower-than", 2_000)
    rig.redis.config_set("slowlog-max-len", 100_000)
    with ThreadPoolExecutor(SENDERS + 1) as pool:
        work = [pool.submit(pour_in) for _ in range(SENDERS)]
        work += [pool.submit(poll, reader_port)] if reader_port else []
        try:
            time.sleep(case.warm_up_s)
            rig.redis.slowlog_reset()
            began = time.monotonic()
            time.sleep(case.measure_s)
        finally:
            stop.set()
    for each in work:
        each.result()
    if case.settings.get("lateness"):
        points = call(rig.port, "GET", "/v1/streams/s/history")["points"]
        check(sum(point["n"] for point in points), len(stored) * events.BATCH, "history")
    batches = sum(began <= at < began + case.measure_s for at in stored)
    longest = max((entry["duration"] for entry in rig.redis.slowlog_get(100_000)), default=0)
    waits = [wait for at, wait in readings if at >= began]
    return Outcome(batches * events.BATCH / case.measure_s, len(stored), waits, longest / 1e6)
