"""The time that a group of many streams takes to read, and what that does to writes."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import msgspec

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, percentile, row, spread
from benchmarks.speed.rig import Rig
from benchmarks.speed.wire import Connection, call, posts, timings

_MEMBERS = [f"web.path:{host}" for host in range(100)]
_CASES = (100, 60), (1_000, 60), (100, 300)
"""Events a minute, and minutes. Usual ranges read the four hours before a history too."""


def _load(rig: Rig, size: int, minutes: int, end: int) -> None:
    rig.reset(s={}, **{name: {"sensitivity": "off"} for name in _MEMBERS})
    ranks = events.zipf_ranks(len(_MEMBERS) * minutes * size).reshape(-1, minutes, size)
    times = range(end - 60 * minutes, end, 60)
    with closing(Connection(rig.port)) as connection:
        for name, steps in zip(_MEMBERS, ranks, strict=True):
            lines = [
                {"counts": Counter(map(str, step.tolist())), "time": at}
                for at, step in zip(times, steps, strict=True)
            ]
            connection.send(posts(name, [msgspec.json.Encoder().encode_lines(lines)])[0])


def _file_closed_steps(rig: Rig) -> None:
    """As live traffic's would be by now. An export files all that is due."""
    with httpx.Client(
        base_url=f"http://127.0.0.1:{rig.port}", trust_env=False, timeout=120
    ) as http:
        for name in _MEMBERS:
            http.get(f"/v1/streams/{name}/export").raise_for_status()
    rig.await_rewrite()


def fleet(rig: Rig) -> None:
    heading(
        "Events a minute on each",
        "Hours kept",
        "Just loaded: reading, s",
        "Reading, s",
        "Top, s",
        "History, s",
        "A write meanwhile: median ms",
        "99th percentile",
    )
    for size, minutes in _CASES:
        end = int(time.time()) // 60 * 60
        _load(rig, size, minutes, end)
        hour = f"from={end - 3_600}&to={end}"
        reading = f"/v1/groups/web.path/entropy?{hour}&method=robust"
        [just_loaded] = timings(rig.port, reading, 1)
        _file_closed_steps(rig)
        check(call(rig.port, "GET", reading)["n"], len(_MEMBERS) * 60 * size, "the hour")
        others = [f"/v1/groups/web.path/{what}?{hour}" for what in ("top", "history")]
        others[1] += "&method=robust"
        seconds = [timings(rig.port, path, rig.runs) for path in (reading, *others)]

        [write], waits = posts("s", events.bodies(events.zipf(100))), []
        with ThreadPoolExecutor(1) as pool, closing(Connection(rig.port)) as connection:
            readings = pool.submit(timings, rig.port, reading, rig.runs)
            while not readings.done():
                waits.append(connection.seconds(write))
        row(
            f"{size:,}",
            str(minutes // 60),
            figure(just_loaded),
            *map(spread, seconds),
            *(figure(1e3 * percentile(waits, share)) for share in (0.5, 0.99)),
        )
