"""The time that a group of many streams takes to read, and what that does to writes."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import msgspec

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, percentile, row, spread
from benchmarks.speed.rig import Rig
from benchmarks.speed.wire import Connection, call, posts, timings

_HOSTS, _MINUTES = 100, 300
"""An hour, and the four before it that its usual ranges need."""


def _load(rig: Rig, size: int, end: int) -> None:
    names = [f"web.path:{host}" for host in range(_HOSTS)]
    rig.reset(s={}, **{name: {"sensitivity": "off"} for name in names})
    ranks = events.zipf_ranks(_HOSTS * _MINUTES * size).reshape(_HOSTS, _MINUTES, size)
    times = range(end - 60 * _MINUTES, end, 60)
    with closing(Connection(rig.port)) as connection:
        for name, steps in zip(names, ranks, strict=True):
            lines = [
                {"counts": Counter(map(str, step.tolist())), "time": at}
                for at, step in zip(times, steps, strict=True)
            ]
            connection.send(posts(name, [msgspec.json.Encoder().encode_lines(lines)])[0])
    rig.await_rewrite()


def fleet(rig: Rig) -> None:
    heading(
        "Events a minute on each",
        "Reading, s",
        "Top, s",
        "History, s",
        "A write meanwhile: median ms",
        "99th percentile",
    )
    for size in 100, 1_000:
        end = int(time.time()) // 60 * 60
        _load(rig, size, end)
        hour = f"from={end - 3_600}&to={end}"
        reading = f"/v1/groups/web.path/entropy?{hour}&method=robust"
        check(call(rig.port, "GET", reading)["n"], _HOSTS * 60 * size, "the hour")
        others = [f"/v1/groups/web.path/{what}?{hour}" for what in ("top", "history")]
        seconds = [timings(rig.port, path, rig.runs) for path in (reading, *others)]

        [write], waits = posts("s", events.bodies(events.zipf(100))), []
        with ThreadPoolExecutor(1) as pool, closing(Connection(rig.port)) as connection:
            readings = pool.submit(timings, rig.port, reading, rig.runs)
            while not readings.done():
                waits.append(connection.seconds(write))
        row(
            f"{size:,}",
            *map(spread, seconds),
            *(figure(1e3 * percentile(waits, share)) for share in (0.5, 0.99)),
        )
