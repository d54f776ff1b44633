"""Many streams with full histories: how soon their steps are scored, and what a scrape takes.

Two instances share the scoring, and one takes all requests. It needs about 12 GB of memory.
"""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from statistics import median

import msgspec

from benchmarks.speed import workloads as events
from benchmarks.speed.report import check, figure, heading, row, spread
from benchmarks.speed.rig import Rig, python_server
from benchmarks.speed.wire import Connection, call, posts, pour, request, timings

_STREAMS, _BUSY, _EVENTS, _MINUTES = 10_000, 1_000, 2_000, 2
_SCRAPE_EVERY_S = 15


def _fill(rig: Rig, batches: list[list[str]]) -> None:
    """One busy and one quiet stream are written, and the others are copies of their keys."""
    now = int(time.time()) // 60 * 60
    for name, busy_steps, copies in ("busy", 100, _BUSY), ("quiet", 0, _STREAMS - _BUSY):
        steps = (
            Counter(batches[age % len(batches)])
            if age <= busy_steps
            else {"a": 8, "b": 2 + age % 3}
            for age in range(1_440, 0, -1)
        )
        lines = (
            msgspec.json.encode({"time": now - 60 * (1_440 - at), "counts": counts})
            for at, counts in enumerate(steps)
        )
        pour(rig.port, posts(name, [b"\n".join(lines)]), 1)
        pour(
            rig.port, [request("GET", f"/v1/streams/{name}/export")], 1
        )  # It files all that is due.
        call(rig.port, "GET", f"/v1/streams/{name}/changes")
        call(rig.port, "GET", f"/v1/streams?prefix={name}")
        keys = rig.redis.keys(f"entropyd:{{{name}}}:*")
        for number in range(copies):
            with rig.redis.pipeline(transaction=False) as pipeline:
                for key in keys:
                    pipeline.copy(key, key.replace(name.encode(), f"{name}{number}".encode(), 1))
                pipeline.execute()
        call(rig.port, "DELETE", f"/v1/streams/{name}")
    names = [f"busy{n}" for n in range(_BUSY)] + [f"quiet{n}" for n in range(_STREAMS - _BUSY)]
    rig.redis.zadd("entropyd:streams", dict.fromkeys(names, 0))


def scoring(rig: Rig) -> None:
    """A small site: 13 days of 30 events a minute."""
    steps, first = 13 * 1_440, int(time.time()) // 60 * 60 - 14 * 86_400
    ranks = events.zipf_ranks(30 * steps).reshape(steps, 30).tolist()
    lines = [
        {"time": first + 60 * at, "counts": Counter(map(str, step))}
        for at, step in enumerate(ranks)
    ]
    seconds = []
    for _ in range(rig.runs):
        rig.reset(s={"history": steps, "sensitivity": "off"})
        began = rig.cpu_s()
        pour(rig.port, posts("s", [msgspec.json.Encoder().encode_lines(lines)]), 1)
        pour(rig.port, [request("GET", "/v1/streams/s/export")], 1)
        profiled = rig.cpu_s()
        call(rig.port, "PUT", "/v1/streams/s", {"sensitivity": "normal"})
        while call(rig.port, "GET", "/v1/incidents")["pending"]:
            pass
        seconds.append((profiled - began, rig.cpu_s() - profiled))
    heading("The worker's CPU a step", "Storing, profiling and exporting, ms", "Scoring, ms")
    row("A small site", *(spread(each, 1e3 / steps) for each in zip(*seconds, strict=True)))


def many_streams(rig: Rig) -> None:
    """A busy stream gets 2,000 events a minute, and a quiet one an event in ten minutes."""
    rig.reset()
    rig.redis.config_set("auto-aof-rewrite-percentage", 0)
    symbols = events.zipf(100 * _EVENTS)
    batches = [symbols[at : at + _EVENTS] for at in range(0, len(symbols), _EVENTS)]
    _fill(rig, batches)
    bodies, first = events.bodies(symbols, _EVENTS), (int(time.time()) + 5) // 60 * 60 + 60

    def write() -> None:
        time.sleep(first - time.time())  # An idle connection would be closed.
        with closing(Connection(rig.port)) as connection:
            for turn in range(_BUSY * (_MINUTES + 1)):
                time.sleep(
                    max(0, first + 50 * (turn % _BUSY) / _BUSY + turn // _BUSY * 60 - time.time())
                )
                connection.send(posts(f"busy{turn % _BUSY}", [bodies[turn % 97]])[0])
                connection.send(posts(f"quiet{turn % (_STREAMS - _BUSY)}", [b'["a"]'])[0])

    def scrape() -> list[float]:
        seconds = []
        for at in range(first + 60, first + 60 * (_MINUTES + 1), _SCRAPE_EVERY_S):
            time.sleep(max(0, at - time.time()))
            seconds += timings(rig.port, "/metrics", 1)
        return seconds

    def scored_until() -> int:
        with rig.redis.pipeline(transaction=False) as pipeline:
            for number in range(_BUSY):
                pipeline.hget(f"entropyd:{{busy{number}}}:state", "scoring")
            return min(
                int(msgspec.json.decode(trend)["next_start"]) for trend in pipeline.execute()
            )

    lags = []
    second = python_server(
        rig.folder / "second", "entropyd", "serve", "--redis-url", rig.redis_url, python=rig.python
    )
    with second, ThreadPoolExecutor() as pool:
        writing, scraping = pool.submit(write), pool.submit(scrape)
        for end in range(first + 60, first + 60 * (_MINUTES + 1), 60):
            time.sleep(max(0, end - time.time()))
            while scored_until() < end and time.time() < end + 120:
                time.sleep(1)
            lags.append(time.time() - end)
        writing.result()
    heading("10,000 streams", "Median s", "Slowest s")
    row(
        "From a step's end until every busy stream is scored",
        figure(median(lags)),
        figure(max(lags)),
    )
    for name, seconds in {
        "A scrape": scraping.result(),
        "A list of 1,000, with trends": timings(rig.port, "/v1/streams?limit=1000&trend=true", 5),
    }.items():
        row(name, figure(median(seconds)), figure(max(seconds)))
    with closing(Connection(rig.port)) as connection:
        scraped = connection.send(request("GET", "/metrics"))
    check(scraped.count(b"\nentropyd_stream_change_score{"), _STREAMS, "the scrape")
    rig.redis.config_set("appendonly", "no")
