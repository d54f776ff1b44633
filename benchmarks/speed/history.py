"""The memory that history takes, and the time that ranges do."""

import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, percentile, row, spread
from benchmarks.speed.rig import Rig
from benchmarks.speed.wire import Connection, call, posts, timings

_MINUTE, _HOUR, _DAY = 60, 3_600, 86_400


def _load(rig: Rig, steps: Iterable[tuple[int, Mapping[str, int]]]) -> None:
    lines = (msgspec.json.encode({"counts": counts, "time": at}) for at, counts in steps)
    with closing(Connection(rig.port)) as connection:
        while batch := b"\n".join(islice(lines, 30)):
            connection.send(posts("s", [batch])[0])


def full_history(rig: Rig) -> None:
    """Every step, hour and day that the default settings keep is there, and as full as it gets."""
    end = int(time.time()) // _DAY * _DAY - _DAY
    starts = [*range(end - 400 * _DAY, end - 14 * _DAY, _DAY)]
    starts += [*range(end - 14 * _DAY, end - _DAY, _HOUR), *range(end - _DAY, end, _MINUTE)]
    rng = np.random.default_rng(1)

    def hardest(at: int) -> dict[str, int]:
        size = 2_048 if at >= end - _DAY else 8_000
        counts = dict(
            zip(events.unique(size, at), rng.integers(1, 10**7, size).tolist(), strict=True)
        )
        return counts | {secrets.token_urlsafe(192): 10**8 for _ in range(100)}

    twenty = events.unique(20)
    sources: dict[str, Callable[[int], Mapping[str, int]]] = {
        "20 symbols": lambda _: dict(zip(twenty, rng.integers(1, 5_000, 20).tolist(), strict=True)),
        "Ever new symbols, large counts, top symbols of 256 random bytes": hardest,
    }
    heading("Full history of", "MB")
    for name, source in sources.items():
        rig.reset(s={"all_time": False, "lateness": "0s", "windows": []})
        before = rig.redis_bytes()
        _load(rig, ((at, source(at)) for at in starts))
        call(rig.port, "POST", "/v1/streams/s/events", [{"symbol": "last", "time": end - 1}])
        # An export files all that is due.
        with closing(Connection(rig.port)) as connection:
            connection.send(b"GET /v1/streams/s/export HTTP/1.1\r\nHost: localhost\r\n\r\n")
        for step, kept in ("1m", 1_440), ("1h", 336), ("1d", 400):
            points = call(rig.port, "GET", f"/v1/streams/s/history?step={step}")["points"]
            check(len(points), kept, step)
        time.sleep(2)
        row(name, figure((rig.redis_bytes() - before) / 1e6))


def ranges(rig: Rig) -> None:
    """Thirty days up to now: a step in each hour, and in the last day one in each minute."""
    import duckdb

    now = int(time.time()) // _MINUTE * _MINUTE + _MINUTE
    sizes = dict.fromkeys(range(now - 30 * _DAY, now - _DAY, _HOUR), 20_000)
    sizes |= dict.fromkeys(range(now - _DAY, now, _MINUTE), 5_000)
    ranks, times = (
        events.zipf_ranks(sum(sizes.values())),
        np.repeat(list(sizes), list(sizes.values())),
    )

    def counted(at: int, step: Any) -> tuple[int, dict[str, int]]:
        symbols, counts = np.unique(step, return_counts=True)
        return at, dict(zip(map("s{}".format, symbols.tolist()), counts.tolist(), strict=True))

    rig.reset(s={})
    _load(rig, map(counted, sizes, np.split(ranks, np.cumsum(list(sizes.values())))))
    rig.await_rewrite()

    heading(
        "Range",
        "Million events",
        "entropyd, ms",
        "DuckDB, ms",
        "Difference, nats",
        "`sketch_error`",
    )
    with duckdb.connect() as duck:
        duck.register("arrays", {"time": times, "rank": ranks})
        duck.execute("CREATE TABLE e AS SELECT time, 's' || rank AS symbol FROM arrays")
        for name, length in ("30 days", 30 * _DAY), ("A day", _DAY), ("An hour", _HOUR):
            query = f"?from={now - length}&to={now}&method=robust"
            reading = rig.reading("s", query)
            ours, theirs = timings(rig.port, f"/v1/streams/s/entropy{query}", 7 * rig.runs), []
            for _ in range(rig.runs):
                began = time.perf_counter()
                where = f"time >= epoch(TIMESTAMPTZ '{reading['start']}')"
                [(bits, n)] = duck.sql(
                    f"SELECT entropy(symbol), count() FROM e WHERE {where}"
                ).fetchall()
                theirs.append(time.perf_counter() - began)
            check(reading["n"], n, name)
            errors = reading["plugin"] - bits * np.log(2), reading["sketch_error"]
            row(
                name,
                figure(n / 1e6),
                spread(ours, 1e3),
                spread(theirs, 1e3),
                *(f"{e:.3f}" for e in errors),
            )

    print()
    heading("A write of 100 events", "Median ms", "99th percentile ms")
    writes = posts("s", events.bodies(events.zipf(100)))
    for name, readers in ("Alone", 0), ("While 30 days are read without a pause", 1):
        with ThreadPoolExecutor(1) as pool, closing(Connection(rig.port)) as connection:
            path = f"/v1/streams/s/entropy?from={now - 30 * _DAY}"
            reading = pool.submit(timings, rig.port, path, 60 * readers)
            seconds = [connection.seconds(writes[0]) for _ in range(300)]
            while not reading.done():
                seconds.append(connection.seconds(writes[0]))
        row(name, *(figure(1e3 * percentile(seconds, share)) for share in (0.5, 0.99)))
