"""The time that readings, listings and scrapes take."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from itertools import product
from statistics import median
from typing import Any

import msgspec

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, heading, ratio, row, spread
from benchmarks.speed.rig import NO_STEP, Rig
from benchmarks.speed.wire import call, posts, pour, timings
from benchmarks.speed.writes import SENDERS

_EVENTS = 10_000_000


def beside_databases(rig: Rig) -> None:
    import duckdb
    from chdb.session import Session

    symbols, file = events.zipf(_EVENTS), rig.folder / "symbols.txt"
    file.write_text("\n".join(symbols))
    lines = range(0, _EVENTS, 1_000_000)
    messages = posts("s", ["\n".join(symbols[at : at + lines.step]).encode() for at in lines])
    loads = []
    for _ in range(rig.runs):
        rig.reset(s=NO_STEP)
        loads.append(pour(rig.port, messages, 2))
    ours = _typical(rig, "s")
    bits = rig.reading("s", "?unit=bits")["plugin"]

    def timed(action: Callable[[], Any]) -> list[float]:
        seconds = []
        for _ in range(rig.runs + 1):
            began = time.perf_counter()
            action()
            seconds.append(time.perf_counter() - began)
        return seconds[1:]  # the first warms up

    def compare(name: str, query: Callable[[], Any]) -> None:
        check(math.isclose(float(query()), bits, rel_tol=1e-6), True, name)
        seconds = timed(query)
        row(name, spread(seconds, 1e3), ratio(seconds, ours))

    heading("Entropy of 10^7 events", "Milliseconds", "Over entropyd")
    row("entropyd, over HTTP", spread(ours, 1e3), "")
    with duckdb.connect() as duck:
        source = f"read_csv('{file}', header=false, columns={{symbol: 'VARCHAR'}})"
        duck_loads = timed(lambda: duck.execute(f"CREATE OR REPLACE TABLE e AS FROM {source}"))
        compare("DuckDB", lambda: duck.sql("SELECT entropy(symbol) FROM e").fetchall()[0][0])
    with closing(Session(str(rig.folder / "clickhouse"))) as house:
        table = "ENGINE MergeTree ORDER BY tuple() AS SELECT"
        house.query(f"CREATE TABLE e {table} line FROM file('{file}', LineAsString)")
        house.query(f"CREATE TABLE stored {table} entropyState(line) AS state FROM e")
        compare("ClickHouse", lambda: str(house.query("SELECT entropy(line) FROM e")))
        merge = "SELECT entropyMerge(state) FROM stored"
        compare("ClickHouse, stored state", lambda: str(house.query(merge)))
    print()
    heading("Loading them once", "Seconds")
    row("entropyd, no step, requests of 10^6 lines", spread(loads))
    row("DuckDB, from a file into memory", spread(duck_loads))


def by_stream_size(rig: Rig) -> None:
    rig.reset(small=NO_STEP, large=NO_STEP)
    pour(rig.port, posts("small", events.bodies(events.unique(1_000))), 1)
    for first in range(0, _EVENTS, 1_000_000):
        pour(rig.port, posts("large", events.bodies(events.unique(1_000_000, first))), SENDERS)
    check(rig.reading("large")["distinct"], _EVENTS, "large")
    rig.await_rewrite()
    small, large = [], []
    for _ in range(rig.runs):
        small += _typical(rig, "small")
        large += _typical(rig, "large")
    heading("Distinct symbols", "Milliseconds a reading", "Ratio")
    row("10^3", spread(small, 1e3), "")
    row("10^7", spread(large, 1e3), ratio(large, small))


def _typical(rig: Rig, stream: str) -> list[float]:
    path = f"/v1/streams/{stream}/entropy"
    return [median(timings(rig.port, path, 1_000)) for _ in range(rig.runs)]


def robust_windows(rig: Rig) -> None:
    heading("Symbols in each step of a window", "adjusted, ms", "robust, ms", "Over adjusted")
    for size in 100, 200_000:
        rig.reset(s={"step": "1h", "windows": ["6h"]})
        counts, now = dict.fromkeys(events.unique(size), 2), int(time.time())
        steps = [{"time": now - 3_600 * hour, "counts": counts} for hour in range(5)]
        pour(rig.port, posts("s", [msgspec.json.encode(step) for step in steps]), 1)
        path = "/v1/streams/s/entropy?window=6h&method="
        while call(rig.port, "GET", f"{path}robust")["interval"]["method"] != "robust":
            time.sleep(0.1)
        seconds: dict[str, list[float]] = {"adjusted": [], "robust": []}
        for _, method in product(range(rig.runs), seconds):
            seconds[method].append(median(timings(rig.port, path + method, 1_000)))
        adjusted, robust = seconds.values()
        row(f"{size:,}", spread(adjusted, 1e3), spread(robust, 1e3), ratio(robust, adjusted))
